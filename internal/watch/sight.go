package watch

import (
	"cmp"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/internal/view"
)

// lookEvery is how often the sources' state is read.
const lookEvery = 250 * time.Millisecond

// lookout is how the sources stand, apart from their runs.
type lookout struct {
	// following is set if there are sources, and seeing if one of them answers.
	following, seeing bool
	started           time.Time
	// looked is set once the sources have been read.
	looked bool
	// unplaced are the sources that have never delivered a chain.
	unplaced []view.Source
	// measured is when the store's size was last read.
	measured time.Time
}

// look brings each run's Sight up to date.
func (e *Engine) look(feeds []*followed) error {
	var contacts []Contact
	for _, f := range feeds {
		for _, contact := range f.contacts() {
			contact.Kind = string(f.Kind)
			contacts = append(contacts, contact)
		}
	}
	slices.SortFunc(contacts, func(a, b Contact) int { return cmp.Compare(a.Name, b.Name) })
	if time.Since(e.lookout.measured) > 5*time.Second {
		e.lookout.measured = time.Now()
		e.diskBytes.Store(e.db.Size())
	}
	return e.write(func() {
		byRun := e.place(contacts)
		for _, r := range e.runs {
			r.see(byRun[r])
		}
	})
}

// place sorts the sources by the run that each is on.
func (e *Engine) place(contacts []Contact) map[*run][]view.Source {
	byRun := map[*run][]view.Source{}
	e.lookout.unplaced, e.lookout.seeing, e.lookout.looked = nil, false, true
	for _, c := range contacts {
		c.Error, e.lookout.seeing = clip(c.Error), e.lookout.seeing || c.Connected
		s := e.sources[c.Name]
		if s == nil || len(s.Links) == 0 {
			e.lookout.unplaced = append(e.lookout.unplaced, c.Source)
			continue
		}
		s.kind = Kind(c.Kind)
		link := cmp.Or(e.link(s, c.ChainID), e.link(s, ""))
		r := e.run(link.Run)
		c.Height, c.LastHeard, c.Rejected = cmp.Or(c.Height, link.Head), later(c.LastHeard, s.heard), link.Rejected
		c.Lag = max(0, r.state.Tip.Height-c.Height)
		byRun[r] = append(byRun[r], c.Source)
	}
	return byRun
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// see decides whether the run is halted or out of sight. A halt ends only with a block, and loss of sight only when a
// source answers, so that neither a restart nor a flapping node raises an alert twice.
func (r *run) see(sources []view.Source) {
	e, old, moved := r.engine, r.sight, r.moving()
	defer func() {
		if r.looked = true; r.moving() != moved {
			r.verdicts.snapshot = nil
		}
	}()
	if len(sources) == 0 {
		if r.sight = nil; old != nil {
			e.events.send(view.Event{Kind: view.StatusEvent, Chain: r.name()})
		}
		return
	}
	now, tip := e.opts.Now(), r.state.Tip
	sight := &view.Sight{LastCommit: tip.Arrived, Sources: sources}
	for _, s := range sources {
		sight.LastHeard = later(sight.LastHeard, s.LastHeard)
	}
	connected := slices.ContainsFunc(sources, func(s view.Source) bool { return s.Connected })
	if connected != r.connected || r.connectedSince.IsZero() {
		r.connected, r.connectedSince = connected, now
	}
	sight.Lost = !connected && now.Sub(r.connectedSince) >= e.opts.LostAfter

	haltedAt := r.state.HaltedAt
	if haltedAt != tip.Height {
		haltedAt = 0
	}
	if connected && now.Sub(later(tip.Arrived, r.connectedSince)) >= e.opts.HaltAfter {
		haltedAt = tip.Height
	}
	if haltedAt != r.state.HaltedAt {
		r.state.HaltedAt, r.changed = haltedAt, true
	}
	sight.Halted = haltedAt > 0 && !sight.Lost

	r.sight = sight
	sameSource := func(a, b view.Source) bool { return a.Name == b.Name && a.Connected == b.Connected }
	if old == nil || old.Lost != sight.Lost || old.Halted != sight.Halted || !slices.EqualFunc(old.Sources, sources, sameSource) {
		e.events.send(view.Event{Kind: view.StatusEvent, Chain: r.name()})
	}
	if old = cmp.Or(old, &view.Sight{}); old.Lost != sight.Lost || old.Halted != sight.Halted {
		e.log.Warn("status", "chain", r.name(), "height", tip.Height, "halted", sight.Halted, "sight_lost", sight.Lost)
	}
}
