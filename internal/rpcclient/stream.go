package rpcclient

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/gorilla/websocket"
)

const (
	streamRoute = "websocket"
	// largestEvent is far above a vote with its extension, or a header with a block's results as 0.34 sends it.
	largestEvent = 16 << 20
	// longestSilence spans two of the pings that a node sends every 27 s.
	longestSilence = 75 * time.Second
)

// Stream is a WebSocket with its subscriptions. One goroutine reads it; any may close it.
type Stream struct {
	client *Client
	socket *websocket.Conn
	unhook func() bool
}

// Subscribe opens a WebSocket and subscribes to each query. The stream is closed when ctx ends. A node's refusal of a
// query comes from Next.
func (c *Client) Subscribe(ctx context.Context, queries ...string) (*Stream, error) {
	socket, err := c.dial(ctx)
	if err != nil {
		return nil, err
	}
	s := &Stream{client: c, socket: socket}
	s.unhook = context.AfterFunc(ctx, s.hangUp)
	socket.SetReadLimit(largestEvent)
	pong := socket.PingHandler()
	socket.SetPingHandler(func(data string) error {
		return errors.Join(socket.SetReadDeadline(time.Now().Add(longestSilence)), pong(data))
	})
	err = socket.SetWriteDeadline(time.Now().Add(c.options.Timeout))
	for i, query := range queries {
		params, _ := json.Marshal(Params{"query": query}) // a map of strings always encodes
		err = errors.Join(err, socket.WriteMessage(websocket.TextMessage, rpcRequest(i+1, "subscribe", params)))
	}
	if err != nil {
		s.Close()
		return nil, c.sign(transportError(err, c.options.Timeout), streamRoute)
	}
	return s, nil
}

func (c *Client) dial(ctx context.Context) (*websocket.Conn, error) {
	if err := c.takeTurn(ctx, streamRoute); err != nil {
		return nil, err
	}
	c.throttle.leave()
	target := c.address.route(streamRoute, nil)
	target.Scheme = strings.Replace(target.Scheme, "http", "ws", 1)
	// The dialer heeds a context's deadline during the handshake, but not its cancellation.
	dialed := make(chan struct{})
	defer close(dialed)
	var capped *cappedConn
	dialer := websocket.Dialer{
		Proxy: c.transport.Proxy, TLSClientConfig: c.transport.TLSClientConfig, HandshakeTimeout: c.options.Timeout,
		NetDialContext: func(handshake context.Context, network, address string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(handshake, network, address)
			if err != nil {
				return nil, err
			}
			go func() {
				select {
				case <-ctx.Done():
					conn.Close()
				case <-dialed:
				}
			}()
			capped = &cappedConn{Conn: conn, left: largestHeader}
			return capped, nil
		},
	}
	socket, response, err := dialer.DialContext(ctx, target.String(), c.address.header())
	if response != nil {
		defer response.Body.Close()
	}
	switch {
	case err == nil:
		capped.lift()
		return socket, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case response == nil || response.StatusCode == http.StatusSwitchingProtocols:
		return nil, c.sign(transportError(err, c.options.Timeout), streamRoute)
	}
	failure := gatekeeperError(response)
	if failure == nil && response.StatusCode > http.StatusNotImplemented { // the node may be back in a moment
		failure = &Error{Kind: Unreachable, Text: statusText(response.StatusCode) + " from a gateway in front of the node"}
	}
	if failure == nil {
		failure = &Error{Kind: NoRoute, Text: "no WebSocket is served (" + statusText(response.StatusCode) + ")"}
	}
	return nil, c.sign(failure, streamRoute)
}

// Event is one message of a subscription.
type Event struct {
	// Type is such as "tendermint/event/Vote".
	Type  string          `json:"type"`
	Value json.RawMessage `json:"value"`
}

// Next waits for an event. After an error the stream is of no more use: a node that cancels a subscription says so
// once and leaves the socket open.
func (s *Stream) Next() (Event, error) {
	for {
		_ = s.socket.SetReadDeadline(time.Now().Add(longestSilence)) // on a broken socket the read fails too
		_, message, err := s.socket.ReadMessage()
		if err != nil {
			return Event{}, s.client.sign(transportError(err, longestSilence), streamRoute)
		}
		result, refusal := unwrap(message)
		if refusal != nil {
			return Event{}, s.client.sign(refusal, streamRoute)
		}
		var reply struct{ Data Event }
		if json.Unmarshal(result, &reply) != nil {
			return Event{}, s.client.malformed(streamRoute, "a message is not an event")
		}
		if reply.Data.Type != "" { // the answer to a subscription is empty
			return reply.Data, nil
		}
	}
}

// Close ends the stream and interrupts Next.
func (s *Stream) Close() {
	s.unhook()
	s.hangUp()
}

// hangUp says goodbye, or the node logs an error.
func (s *Stream) hangUp() {
	goodbye := websocket.FormatCloseMessage(websocket.CloseNormalClosure, "")
	_ = s.socket.WriteControl(websocket.CloseMessage, goodbye, time.Now().Add(time.Second)) // the socket may be broken
	s.socket.Close()
}
