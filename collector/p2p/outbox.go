package p2p

import (
	"context"
	"sync"
	"time"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/backoff"
)

const (
	// maxHeldBytes bounds the messages that wait for the sink, by their size on the wire: about 20,000 votes.
	maxHeldBytes = 4 << 20
	// gather is the pause between batches, in which a burst of votes becomes one batch.
	gather = 25 * time.Millisecond
)

// outbox stands between the connection and the sink. The connection must never wait for the sink, since a node drops
// a peer that answers its ping late.
type outbox struct {
	origin string
	ready  chan struct{}

	mu    sync.Mutex
	batch collector.Batch
	bytes int
}

func newOutbox(origin string) *outbox { return &outbox{origin: origin, ready: make(chan struct{}, 1)} }

// add holds what was found in a message at a height. If there is no room, it records a gap and reports false.
func (o *outbox) add(chainID string, height int64, found collector.Batch, size int) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	select {
	case o.ready <- struct{}{}:
	default:
	}
	b := &o.batch
	if b.ChainID != "" && b.ChainID != chainID {
		return false // The node came back on another chain before the sink took the last of the old one.
	}
	b.Origin, b.ChainID = o.origin, chainID
	if o.bytes+size > maxHeldBytes {
		if b.Gaps == nil {
			b.Gaps = []collector.Gap{{From: height, Reason: "gossip arrived faster than it could be checked, and some was dropped"}}
		}
		b.Gaps[0].To = max(b.Gaps[0].To, height)
		return false
	}
	o.bytes += size
	b.Votes, b.Proposals = append(b.Votes, found.Votes...), append(b.Proposals, found.Proposals...)
	b.Headers, b.Lists = append(b.Headers, found.Headers...), append(b.Lists, found.Lists...)
	b.Keys, b.Evidence = append(b.Keys, found.Keys...), append(b.Evidence, found.Evidence...)
	return true
}

func (o *outbox) take() collector.Batch {
	o.mu.Lock()
	defer o.mu.Unlock()
	batch := o.batch
	o.batch, o.bytes = collector.Batch{}, 0
	return batch
}

// drain delivers until ctx ends or deliver fails.
func (o *outbox) drain(ctx context.Context, deliver collector.Sink) error {
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-o.ready:
		}
		if batch := o.take(); batch.ChainID != "" {
			if err := deliver(batch); err != nil {
				return err
			}
		}
		if err := backoff.Sleep(ctx, gather); err != nil {
			return err
		}
	}
}
