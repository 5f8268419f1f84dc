package demo

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/internal/view"
	"github.com/inquest-bft/inquest/internal/watch"
)

// longestPause cuts short the timeouts in which a visitor would see nothing happen.
const longestPause = 1500 * time.Millisecond

// Network plays an execution to a watcher, as its recorded nodes saw it. It is a collector.Source.
type Network struct {
	// Pause lets virtual time pass before the messages of a height are delivered. It returns early if ctx ends.
	Pause func(ctx context.Context, d time.Duration, height int64)

	execution *sim.Execution
	ended     chan struct{}
	mu        sync.Mutex
	heights   map[string]int64
	stopped   time.Time
}

// NewNetwork returns a network that plays in real time.
func NewNetwork(e *sim.Execution) *Network {
	return &Network{Pause: pause, execution: e, ended: make(chan struct{}), heights: map[string]int64{}}
}

func pause(ctx context.Context, d time.Duration, _ int64) {
	select {
	case <-ctx.Done():
	case <-time.After(min(d, longestPause)):
	}
}

// Feed is the network as a watcher follows it.
func (n *Network) Feed() watch.Feed {
	return watch.Feed{Kind: watch.Simulator, Source: n, Contacts: n.contacts}
}

// Ended is closed once everything has been delivered.
func (n *Network) Ended() <-chan struct{} { return n.ended }

// Now is the watcher's clock. It stops with the execution, whose end would otherwise look like a halt.
func (n *Network) Now() time.Time {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.stopped.IsZero() {
		return time.Now()
	}
	return n.stopped
}

// Collect implements collector.Source. It may be called once.
func (n *Network) Collect(ctx context.Context, deliver collector.Sink) error {
	cues := script(n.execution)
	for i, c := range cues {
		n.Pause(ctx, c.at.Sub(cues[max(0, i-1)].at), c.height)
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := deliver(c.batch); err != nil {
			return err
		}
		n.mu.Lock()
		n.heights[c.batch.Origin] = c.height
		n.mu.Unlock()
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.halts() {
		n.stopped = time.Now()
	}
	close(n.ended)
	return nil
}

// halts reports whether time goes on after the last message.
func (n *Network) halts() bool { return n.execution.Truth.HaltHeight != 0 }

func (n *Network) contacts() (contacts []watch.Contact) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, origin := range slices.Sorted(maps.Keys(n.heights)) {
		source := view.Source{Name: origin, Connected: true, Height: n.heights[origin]}
		contacts = append(contacts, watch.Contact{Source: source, ChainID: n.execution.Genesis.ChainID})
	}
	return contacts
}
