package rpcclient

import (
	"context"
	"errors"
	"math"
	"net"
	"sync"
)

// largestHeader bounds the head of a response.
const largestHeader = 1 << 20

// cappedConn bounds a WebSocket's handshake, of which the library would read any amount.
type cappedConn struct {
	net.Conn
	left int64
}

func (c *cappedConn) Read(p []byte) (int, error) {
	if c.left <= 0 {
		return 0, errors.New("the reply's header does not end")
	}
	n, err := c.Conn.Read(p)
	c.left -= int64(n)
	return n, err
}

func (c *cappedConn) lift() { c.left = math.MaxInt64 }

// speakingFirst reads nothing until it has written. A p2p port greets at once, and net/http answers a greeting that
// comes before its request with a line of bytes in the log and an error that says nothing.
type speakingFirst struct {
	net.Conn
	once   sync.Once
	spoken chan struct{}
}

func dialToSpeakFirst(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return &speakingFirst{Conn: conn, spoken: make(chan struct{})}, nil
}

func (c *speakingFirst) Read(p []byte) (int, error) {
	<-c.spoken
	return c.Conn.Read(p)
}

func (c *speakingFirst) Write(p []byte) (int, error) {
	c.listen()
	return c.Conn.Write(p)
}

func (c *speakingFirst) Close() error {
	c.listen()
	return c.Conn.Close()
}

func (c *speakingFirst) listen() { c.once.Do(func() { close(c.spoken) }) }
