package watch

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/view"
)

// Chains implements view.Backend.
func (e *Engine) Chains() []view.Chain {
	e.mu.Lock()
	defer e.mu.Unlock()
	chains := make([]view.Chain, 0, len(e.runs))
	for _, r := range slices.SortedFunc(slices.Values(e.runs), func(a, b *run) int { return cmp.Compare(a.name(), b.name()) }) {
		chains = append(chains, r)
	}
	return chains
}

// Skipped implements view.Backend. It lists the sources that have named no chain yet, too.
func (e *Engine) Skipped() []collector.Skipped {
	e.mu.Lock()
	defer e.mu.Unlock()
	skipped := slices.Clone(e.skipped)
	for _, s := range e.lookout.unplaced {
		skipped = append(skipped, collector.Skipped{Path: s.Name, Reason: cmp.Or(s.Error, "it has given nothing yet")})
	}
	slices.SortFunc(skipped, func(a, b collector.Skipped) int {
		return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(a.Reason, b.Reason))
	})
	return skipped
}

// Info implements view.Backend.
func (e *Engine) Info() view.Info {
	return view.Info{Live: true, Simulated: e.opts.Simulated, Uploads: e.opts.Uploads, StoreBytes: e.diskBytes.Load()}
}

// Ready implements view.Backend. A watcher is ready while its store works and, if it has sources, one of them answers.
func (e *Engine) Ready() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case e.err != nil:
		return e.err
	case e.closed:
		return errClosed
	case e.lookout.following && !e.lookout.seeing:
		return errors.New("no source answers")
	}
	return nil
}

// Subscribe implements view.Backend.
func (e *Engine) Subscribe(ctx context.Context) <-chan view.Event { return e.events.subscribe(ctx) }

// hub passes events to subscribers.
type hub struct {
	mu          sync.Mutex
	subscribers map[chan view.Event]bool
}

// eventBuffer holds a finding for each validator of a large chain.
const eventBuffer = 1024

func (h *hub) subscribe(ctx context.Context) <-chan view.Event {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.subscribers == nil {
		h.subscribers = map[chan view.Event]bool{}
	}
	events := make(chan view.Event, eventBuffer)
	h.subscribers[events] = true
	context.AfterFunc(ctx, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.drop(events)
	})
	return events
}

func (h *hub) drop(events chan view.Event) {
	if h.subscribers[events] {
		delete(h.subscribers, events)
		close(events)
	}
}

func (h *hub) send(event view.Event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for events := range h.subscribers {
		select {
		case events <- event:
		default:
			h.drop(events)
		}
	}
}
