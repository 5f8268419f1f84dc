package watch

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/store"
	"github.com/inquest-bft/inquest/internal/view"
	"github.com/inquest-bft/inquest/jset"
)

// locked reads something of the engine's under its lock.
func locked[T any](e *Engine, read func() T) T {
	e.mu.Lock()
	defer e.mu.Unlock()
	return read()
}

// ChainID implements detect.Record.
func (r *run) ChainID() string { return r.state.ChainID }

// Genesis implements detect.Record.
func (r *run) Genesis() *chain.Genesis {
	return locked(r.engine, func() *chain.Genesis {
		g := r.state.Genesis
		if g == nil || g.Disputed {
			return nil
		}
		return &chain.Genesis{ChainID: r.state.ChainID, InitialHeight: g.InitialHeight, Time: g.Time, Validators: r.set(g.Set)}
	})
}

// Messages implements detect.Record.
func (r *run) Messages(height int64) *jset.Height {
	return locked(r.engine, func() *jset.Height { return r.height(height).messages() })
}

// Testimony implements detect.Record.
func (r *run) Testimony(height int64) []chain.Testimony {
	return locked(r.engine, func() []chain.Testimony { return r.height(height).blocks.Testimony })
}

// Headers implements detect.Record.
func (r *run) Headers(height int64) []*chain.Header {
	return locked(r.engine, func() []*chain.Header { return r.height(height).blocks.Headers })
}

// Decided implements detect.Record.
func (r *run) Decided(height int64, block chain.Hash) bool {
	return locked(r.engine, func() bool { return slices.Contains(r.height(height).blocks.Decided, block) })
}

// Set implements detect.Record.
func (r *run) Set(hash chain.Hash) *chain.ValidatorSet {
	return locked(r.engine, func() *chain.ValidatorSet { return r.set(hash) })
}

// Listings implements detect.Record.
func (r *run) Listings(height int64) []chain.Listing {
	return locked(r.engine, func() []chain.Listing { return r.listings(height) })
}

func (r *run) listings(height int64) (listings []chain.Listing) {
	nearest, found := r.listed.atOrBelow(height)
	if !found {
		nearest, _ = r.listed.atOrAbove(height)
	}
	for _, l := range r.height(nearest).blocks.Listings {
		if set := r.set(l.Set); set != nil {
			listings = append(listings, chain.Listing{Height: nearest, Set: set, Priorities: l.Priorities})
		}
	}
	return listings
}

// Key implements detect.Record.
func (r *run) Key(address chain.Address) (chain.PublicKey, bool) {
	r.engine.mu.Lock()
	defer r.engine.mu.Unlock()
	key, known := r.keys.Signer(address)
	return key.Key, known
}

// walk yields the heights that next finds, each from the one before. It holds the lock only while it looks.
func (r *run) walk(start int64, next func(from int64) (int64, bool), step int64) iter.Seq[int64] {
	return func(yield func(int64) bool) {
		for from := start; ; {
			r.engine.mu.Lock()
			height, found := next(from)
			r.engine.mu.Unlock()
			if !found || !yield(height) || plus(height, step) == height {
				return
			}
			from = height + step
		}
	}
}

// DatedFrom implements detect.Record.
func (r *run) DatedFrom(t time.Time, below int64) iter.Seq[int64] {
	return r.timeline.DatedFrom(t, below)
}

// Heights implements pipeline.Case.
func (r *run) Heights(first, last int64) iter.Seq[int64] {
	if last < first {
		return r.walk(first, func(from int64) (int64, bool) {
			height, found := r.held.atOrBelow(from)
			return height, found && height >= last
		}, -1)
	}
	return r.walk(first, func(from int64) (int64, bool) {
		height, found := r.held.atOrAbove(from)
		return height, found && height <= last
	}, 1)
}

// Span implements pipeline.Case. Anyone can make up a header, so heights far above the tip count only if they have a
// fork or a finding: pages show the top of the span as the present.
func (r *run) Span() (lowest, highest int64) {
	r.engine.mu.Lock()
	defer r.engine.mu.Unlock()
	lowest, highest = r.held.bounds()
	if r.state.Tip.Height > 0 {
		near, _ := r.held.atOrBelow(r.horizon())
		_, cited := r.verdicts.citedHeights.bounds()
		highest = max(near, cited, lowest)
	}
	return lowest, highest
}

// Options implements pipeline.Case.
func (r *run) Options() detect.Options { return r.engine.opts.Judge }

// Counts implements pipeline.Case. They cover the store's whole life, pruned heights included.
func (r *run) Counts() pipeline.Counts {
	return locked(r.engine, func() pipeline.Counts {
		return pipeline.Counts{Verified: r.state.Verified, Rejected: r.state.Rejected, Unverifiable: r.state.Unverifiable}
	})
}

// Origins implements pipeline.Case.
func (r *run) Origins(height int64) map[string][]string {
	r.engine.mu.Lock()
	defer r.engine.mu.Unlock()
	origins, names := map[string][]string{}, map[store.Origins][]string{}
	add := func(signature []byte, o store.Origins) {
		if names[o] == nil {
			for _, id := range o.List() {
				names[o] = append(names[o], r.engine.sourceName(id))
			}
			slices.Sort(names[o])
		}
		origins[string(signature)] = names[o]
	}
	h := r.height(height)
	for _, votes := range h.loadVotes() {
		for i := range votes {
			add(votes[i].Signature, votes[i].Origins)
		}
	}
	for _, p := range h.blocks.Proposals {
		add(p.Signature, p.Origins)
	}
	return origins
}

// Labels implements pipeline.Case. The operator's names win over those that sources give.
func (r *run) Labels() map[chain.Address]chain.Label {
	return locked(r.engine, func() map[chain.Address]chain.Label {
		if r.named == nil {
			r.named = map[chain.Address]chain.Label{}
			for address, l := range r.labels {
				r.named[address] = chain.Label{Validator: address, Name: l.Name, Operator: l.Operator, Provider: l.Provider}
			}
			for _, l := range r.engine.opts.Labels {
				r.named[l.Validator] = pipeline.OverrideLabel(r.named[l.Validator], l)
			}
		}
		return r.named
	})
}

// ChainEvidence implements pipeline.Case.
func (r *run) ChainEvidence() []collector.Evidence {
	return locked(r.engine, func() []collector.Evidence { return r.evidence })
}

// RoundStates implements pipeline.Case.
func (r *run) RoundStates() (states []pipeline.NodeState) {
	r.engine.mu.Lock()
	defer r.engine.mu.Unlock()
	for _, origin := range slices.Sorted(maps.Keys(r.states)) {
		states = append(states, pipeline.NodeState{Origin: origin, RoundState: r.states[origin]})
	}
	return states
}

// Result implements pipeline.Case.
func (r *run) Result() detect.Result { return locked(r.engine, r.result) }

// Name implements view.Chain.
func (r *run) Name() string { return locked(r.engine, r.name) }

// Sight implements view.Chain. Until the sources have been read, a chain must not pass for a finished record.
func (r *run) Sight() *view.Sight {
	return locked(r.engine, func() *view.Sight {
		if !r.looked && r.engine.lookout.following {
			return &view.Sight{Sources: []view.Source{}}
		}
		return r.sight
	})
}

// FirstSeen implements view.Chain.
func (r *run) FirstSeen(findingID string) time.Time {
	return locked(r.engine, func() time.Time { return r.verdicts.sightings[findingID].FirstSeen })
}

// Submissions implements view.Chain.
func (r *run) Submissions() []view.Submission {
	r.engine.mu.Lock()
	defer r.engine.mu.Unlock()
	submissions := make([]view.Submission, 0, len(r.submissions))
	for _, s := range r.submissions {
		submissions = append(submissions, view.Submission{
			Findings: []string{s.Finding}, Height: s.Height, State: view.SubmissionState(s.State), Detail: s.Detail,
			CommittedAt: s.CommittedAt, Updated: s.Updated,
		})
	}
	slices.SortFunc(submissions, func(a, b view.Submission) int {
		return cmp.Or(cmp.Compare(a.Height, b.Height), cmp.Compare(a.Findings[0], b.Findings[0]))
	})
	return submissions
}
