package testnet

// This file gives a node inside a test what it would get from being a process of its own: a log, and an end to its
// connections and file locks when it stops.

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/libs/log"
)

var portsGiven sync.Map

// FreeAddress returns a loopback HOST:PORT on which nothing listens. The port is below the range that the kernel
// gives to outgoing connections, which could otherwise take it while its node is down.
func FreeAddress(t testing.TB) string {
	t.Helper()
	for range 1000 {
		address := fmt.Sprint("127.0.0.1:", 10000+rand.IntN(16000))
		if _, given := portsGiven.LoadOrStore(address, true); given {
			continue
		}
		if l, err := net.Listen("tcp", address); err == nil {
			check(t, l.Close())
			return address
		}
	}
	t.Fatal("testnet: no free port")
	return ""
}

// relay stands before a node's RPC server, which leaves WebSockets and kept-alive connections open when it stops.
type relay struct {
	listener net.Listener
	closed   chan struct{}
}

func newRelay(from, to string) (*relay, error) {
	listener, err := net.Listen("tcp", from)
	if err != nil {
		return nil, err
	}
	r := &relay{listener: listener, closed: make(chan struct{})}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go r.join(client, to)
		}
	}()
	return r, nil
}

func (r *relay) join(client net.Conn, to string) {
	defer client.Close()
	server, err := net.Dial("tcp", to)
	if err != nil {
		return
	}
	defer server.Close()
	ended := make(chan struct{}, 2)
	pipe := func(dst, src net.Conn) {
		_, _ = io.Copy(dst, src)
		ended <- struct{}{}
	}
	go pipe(client, server)
	go pipe(server, client)
	select {
	case <-ended:
	case <-r.closed:
	}
}

func (r *relay) close() {
	_ = r.listener.Close()
	close(r.closed)
}

// lingeringDB reads as empty once it is closed. A node's gossip routines outlive it, and panic at a closed database.
type lingeringDB struct {
	dbm.DB
	mu     sync.RWMutex
	closed bool
}

func openDB(ctx *config.DBContext) (dbm.DB, error) {
	db, err := config.DefaultDBProvider(ctx)
	return &lingeringDB{DB: db}, err
}

func (d *lingeringDB) Get(key []byte) ([]byte, error) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if d.closed {
		return nil, nil
	}
	return d.DB.Get(key)
}

func (d *lingeringDB) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.closed = true
	return d.DB.Close()
}

type errorLog struct {
	mu    sync.Mutex
	lines []string
}

func (l *errorLog) all() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.lines)
}

// logger keeps errors and drops the rest. CometBFT's interface is untyped.
type logger struct {
	errors  *errorLog
	stopped *atomic.Bool
	context []any
}

func (logger) Debug(string, ...any) {}
func (logger) Info(string, ...any)  {}
func (logger) Warn(string, ...any)  {}

func (l logger) Error(message string, fields ...any) {
	if l.stopped.Load() {
		return // The routines of a stopped node linger, and go on complaining.
	}
	line := fmt.Sprint(message, " ", slices.Concat(l.context, fields))
	l.errors.mu.Lock()
	defer l.errors.mu.Unlock()
	l.errors.lines = append(l.errors.lines, line)
}

func (l logger) With(fields ...any) log.Logger {
	return logger{errors: l.errors, stopped: l.stopped, context: slices.Concat(l.context, fields)}
}
