package watch

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/p2p"
	"github.com/inquest-bft/inquest/collector/rpc"
	"github.com/inquest-bft/inquest/internal/view"
)

// Kind is a kind of source.
type Kind string

// The kinds of source.
const (
	// RPC follows a node's headers, and says which run of the chain it is on.
	RPC Kind = "rpc"
	// Peer gives votes and proposals only.
	Peer Kind = "peer"
	// Simulator is any source in this process. Its batches are taken in any order.
	Simulator Kind = "simulator"
	uploaded  Kind = "upload"
)

// Feed is a source to follow. Its batches must name their chain, or follow one from the same origin that does.
type Feed struct {
	Kind   Kind
	Source collector.Source
	// Contacts says how each of the source's origins stands. If it is nil, every origin that has delivered a batch is
	// connected for as long as Collect runs.
	Contacts func() []Contact
}

// Contact is how one origin stands. The engine fills in Kind, Lag and Rejected.
type Contact struct {
	view.Source
	// ChainID is "" until the origin has answered.
	ChainID string
}

// NodeFeed follows nodes over RPC.
func NodeFeed(follower *rpc.Follower) Feed {
	return Feed{Kind: RPC, Source: follower, Contacts: func() (contacts []Contact) {
		for _, s := range follower.Status() {
			contacts = append(contacts, Contact{
				view.Source{Name: s.Origin, Connected: s.Connected, Height: s.Tip, LastHeard: s.LastContact, Error: s.LastError}, s.ChainID,
			})
		}
		return contacts
	}}
}

// PeerFeed follows a node over its peer-to-peer port.
func PeerFeed(peer *p2p.Peer) Feed {
	return Feed{Kind: Peer, Source: peer, Contacts: func() []Contact {
		s := peer.Status()
		return []Contact{{
			view.Source{Name: peer.Name(), Connected: s.Connected, Height: max(0, s.Height-1), LastHeard: s.LastHeard, Error: s.LastError}, s.ChainID,
		}}
	}}
}

// followed is a feed that runs.
type followed struct {
	Feed
	mu      sync.Mutex
	origins map[string]bool
	// ended is why Collect returned, or "".
	ended string
}

func (e *Engine) follow(feeds []Feed) (all []*followed) {
	for _, feed := range feeds {
		all = append(all, &followed{Feed: feed, origins: map[string]bool{}})
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.lookout.following, e.lookout.started = len(feeds) > 0, e.opts.Now()
	return all
}

func (f *followed) collect(ctx context.Context, e *Engine) {
	sink := e.Sink(f.Kind)
	err := f.Source.Collect(ctx, func(batch collector.Batch) error {
		f.mu.Lock()
		f.origins[batch.Origin] = true
		f.mu.Unlock()
		return sink(batch)
	})
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ended = "the source has ended"; err != nil && ctx.Err() == nil {
		f.ended = err.Error()
		e.log.Error("a source failed", "cause", err)
	}
}

func (f *followed) contacts() (contacts []Contact) {
	if f.Contacts != nil {
		return f.Contacts()
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, origin := range slices.Sorted(maps.Keys(f.origins)) {
		contacts = append(contacts, Contact{Source: view.Source{Name: origin, Connected: f.ended == "", Error: f.ended}})
	}
	return contacts
}
