package watch

import (
	"cmp"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/store"
)

// Retention says how long heights are kept. A height goes once it is older than both limits, as evidence expires.
type Retention struct {
	// Blocks and Duration take the place of the chain's own evidence age, if they are not nil.
	Blocks   *int64
	Duration *time.Duration
	// MaxBytes caps the size of all chains' data, if it is not 0. The oldest heights go first, expired or not.
	MaxBytes int64
}

// defaultAge is CometBFT's default, for as long as no node has said.
var defaultAge = collector.EvidenceAge{Blocks: 100_000, Duration: 48 * time.Hour}

const (
	// pruneSlice is how many heights are looked at in one go.
	pruneSlice = 500
	// pruneLeap is how far the search leaps past a height that is still young. Its neighbours mostly are too.
	pruneLeap = 500
	// recentHeights below the tip are never pruned.
	recentHeights = 16
	// followingWithin is how lately a source's height must have risen for it to hold pruning back.
	followingWithin = 10 * time.Minute
)

// age takes the longest that any source claims, so that none can shorten it.
func (r *run) age() collector.EvidenceAge {
	var age collector.EvidenceAge
	for _, link := range r.links() {
		if link.Age != nil {
			age = collector.EvidenceAge{Blocks: max(age.Blocks, link.Age.Blocks), Duration: max(age.Duration, link.Age.Duration)}
		} else if link.Resume != nil {
			age = collector.EvidenceAge{Blocks: max(age.Blocks, defaultAge.Blocks), Duration: max(age.Duration, defaultAge.Duration)}
		}
	}
	age = cmp.Or(age, defaultAge)
	retention := r.engine.opts.Retention
	return collector.EvidenceAge{
		Blocks: *cmp.Or(retention.Blocks, &age.Blocks), Duration: *cmp.Or(retention.Duration, &age.Duration),
	}
}

// agreedHeight is the tip, or the height of the slowest source that is still moving if that is lower.
func (r *run) agreedHeight() int64 {
	height := r.state.Tip.Height
	for s, link := range r.links() {
		if s.kind != uploaded && r.engine.opts.Now().Sub(link.Rose) < followingWithin {
			height = min(height, link.Head)
		}
	}
	return height
}

// prune removes a slice of what has expired or does not fit, and reports whether there may be more.
func (e *Engine) prune() (more bool) {
	for _, r := range e.runs {
		more = r.pruneExpired() || more
	}
	for range pruneSlice {
		if e.err != nil || e.opts.Retention.MaxBytes == 0 || e.dataBytes() <= e.opts.Retention.MaxBytes || !e.makeRoom() {
			return more
		}
	}
	return true
}

// pruneExpired measures a height's age by the watcher's own clock, from when it arrived: a source can set any other.
func (r *run) pruneExpired() (more bool) {
	age := r.age()
	below := r.agreedHeight() - max(age.Blocks, recentHeights)
	for range pruneSlice {
		number, found := r.prunable(r.pruneFrom)
		if !found || number >= below || r.engine.err != nil {
			r.pruneFrom = 0
			return false
		}
		if h := r.height(number); r.engine.opts.Now().Sub(h.summary.Stored) < age.Duration {
			r.pruneFrom = plus(number, pruneLeap)
		} else {
			r.remove(h)
		}
	}
	return true
}

func (r *run) sparedHeights() spans {
	if r.spared == nil {
		r.spared = spans{}
		for _, c := range r.verdicts.cited {
			r.spared.addAll(c.spared)
		}
	}
	return r.spared
}

// prunable returns the lowest height from one on that nothing cites.
func (r *run) prunable(from int64) (int64, bool) {
	spared := r.sparedHeights()
	for {
		number, found := r.stored.atOrAbove(from)
		if !found || !spared.has(number) {
			return number, found
		}
		if from = plus(spared[spared.search(number)].To, 1); spared.has(from) {
			return 0, false
		}
	}
}

func (e *Engine) dataBytes() (total int64) {
	for _, r := range e.runs {
		total += r.state.Bytes
	}
	return total
}

// makeRoom removes one height from the run that has most for each of its sources. A source that is on several runs
// counts for a part in each, so making up chains gains it no room.
func (e *Engine) makeRoom() bool {
	share := map[*run]float64{}
	for _, r := range e.runs {
		share[r] = 0.01
	}
	for _, s := range e.sourceList {
		for _, link := range s.Links {
			if s.kind != "" && s.kind != uploaded {
				share[e.run(link.Run)] += 1 / float64(len(s.Links))
			}
		}
	}
	load := func(r *run) float64 { return float64(r.state.Bytes) / share[r] }
	runs := slices.SortedFunc(slices.Values(e.runs), func(a, b *run) int { return cmp.Compare(load(b), load(a)) })
	for _, r := range runs {
		if number, found := r.prunable(plus(r.horizon(), 1)); found && r.state.Tip.Height > 0 {
			r.remove(r.height(number))
			return true
		}
		if number, found := r.prunable(0); found && number < r.state.Tip.Height-recentHeights {
			r.state.Capped = max(r.state.Capped, number)
			r.remove(r.height(number))
			return true
		}
	}
	return false
}

func (r *run) remove(h *height) {
	e, number := r.engine, h.summary.Height
	if h.unsaved != nil || e.unsaved.bytes > store.MaxPending {
		e.flush()
	}
	for _, hash := range h.namedSets() {
		r.editSet(hash).use.Heights--
	}
	e.unsaved.batch.DeleteHeight(r.state.ID, number, h.blocks.Rounds)
	e.unsaved.bytes += 512 + 64*len(h.blocks.Rounds)
	if h.summary.Flags&store.HasMessages != 0 && number <= r.state.Tip.Height {
		r.state.Pruned = store.Span{From: min(cmp.Or(r.state.Pruned.From, number), number), To: max(r.state.Pruned.To, number)}
	}
	r.state.Bytes -= h.summary.Bytes
	e.freed.add(store.StretchOf(r.state.ID, number), h.summary.Bytes)
	for _, heights := range []*spans{&r.stored, &r.held, &r.listed, &r.open} {
		heights.set(number, false)
	}
	r.timeline.Remove(number)
	r.verdicts.notes.set(h.notes, false)
	if cached := r.heights[number]; cached != nil {
		e.cache.drop(cached)
	}
	for id, notes := range r.gaps {
		expired := func(n detect.Note) bool { return n.To == number && n.To <= r.state.Pruned.To }
		if slices.ContainsFunc(notes, expired) {
			r.setGaps(id, slices.DeleteFunc(slices.Clone(notes), expired))
		}
	}
	r.changed, r.verdicts.snapshot = true, nil
}
