// Package p2p collects votes, proposals and evidence from the gossip of a CometBFT node, as a passive peer.
//
// It dials the one node that it is given and accepts no connections. All that it ever sends is where it stands and what
// it needs, so it signs no vote and relays nothing.
package p2p

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/backoff"
	"github.com/inquest-bft/inquest/internal/text"
)

const (
	firstRetry   = 500 * time.Millisecond
	longestRetry = 30 * time.Second
	// A connection that lasted this long starts the back-off afresh.
	steadyAfter = time.Minute
)

// Options are all optional.
type Options struct {
	// ChainID refuses a node of any other chain. Without it, the chain is the one that the node names.
	ChainID string
	// Log is told of connections made and lost.
	Log *slog.Logger
}

// Status describes a peer. What it says of the node is the node's own unsigned word. Counts run over all connections.
type Status struct {
	Connected bool
	// ChainID, Moniker and Version are from the latest handshake.
	ChainID, Moniker, Version string
	// Height and Round are those that the node is working on, or 0 until it says.
	Height int64
	Round  int32
	// LastHeard is when the node last sent a message.
	LastHeard   time.Time
	Connections int64
	// Votes counts the well-formed votes received, copies included.
	Votes int64
	// Missed counts the votes that the node said it had and did not send before it moved on.
	Missed int64
	// Junk counts messages that were malformed or were not asked for.
	Junk int64
	// Dropped counts messages that arrived while the sink was too far behind.
	Dropped int64
	// LastError is why the last connection failed or ended, or "" while there is one.
	LastError string
}

// Peer is a source that follows one node. Its methods are safe for concurrent use.
type Peer struct {
	address address
	key     Key
	options Options

	mu     sync.Mutex
	status Status
}

// New prepares to follow the node at ID@HOST:PORT. It does not touch the network.
func New(address string, key Key, options Options) (*Peer, error) {
	parsed, err := parseAddress(address)
	if err != nil {
		return nil, err
	}
	if parsed.id == key.ID() {
		return nil, fmt.Errorf("peer %s has our own node key: give Inquest a key of its own", parsed)
	}
	if options.Log == nil {
		options.Log = slog.New(slog.DiscardHandler)
	}
	return &Peer{address: parsed, key: key, options: options}, nil
}

// Name returns ID@HOST:PORT, the origin of the peer's batches.
func (p *Peer) Name() string { return p.address.String() }

// Status returns the peer's present state.
func (p *Peer) Status() Status {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.status
}

func (p *Peer) update(change func(*Status)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(&p.status)
}

// Collect follows the node, and connects again whenever it must, until ctx ends or deliver fails.
func (p *Peer) Collect(ctx context.Context, deliver collector.Sink) error {
	out := newOutbox(p.Name())
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return out.drain(ctx, deliver) })
	group.Go(func() error { return p.stayConnected(ctx, out) })
	return group.Wait()
}

func (p *Peer) stayConnected(ctx context.Context, out *outbox) error {
	for failures := 1; ; failures++ {
		began := time.Now()
		err := p.follow(ctx, out)
		if ctx.Err() != nil {
			p.update(func(s *Status) { s.Connected = false })
			return ctx.Err()
		}
		if time.Since(began) > steadyAfter {
			failures = 1
		}
		reason := text.Clean(err.Error())
		if reason != p.Status().LastError {
			p.options.Log.Warn("no connection to peer; trying again", "peer", p.Name(), "reason", reason)
		}
		p.update(func(s *Status) { s.Connected, s.LastError = false, reason })
		if err := backoff.Sleep(ctx, backoff.Delay(failures, firstRetry, longestRetry)); err != nil {
			return err
		}
	}
}

// follow makes one connection and returns the reason for its end.
func (p *Peer) follow(ctx context.Context, out *outbox) error {
	link, err := dial(ctx, p.address, p.key, p.options.ChainID)
	if err != nil {
		return err
	}
	defer link.close()
	node := link.node
	p.update(func(s *Status) {
		s.Connected, s.LastError, s.Height, s.Round = true, "", 0, 0
		s.ChainID, s.Moniker, s.Version = node.Network, node.Moniker, node.Version
		s.Connections++
	})
	p.options.Log.Info("connected to peer", "peer", p.Name(), "chain", text.Clean(node.Network), "as", p.key.ID())
	return newSession(p, link, out).run(ctx)
}
