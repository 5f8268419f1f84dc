package watch

import (
	"slices"
	"time"

	"github.com/inquest-bft/inquest/internal/store"
)

// source is an origin of batches.
type source struct {
	store.Source
	kind Kind
	// changed is set if the record must be written.
	changed bool
	heard   time.Time
}

// A source cannot forge a validator's signature, but it can make up anything else without end. So what no established
// validator vouches for is stored on the source's credit, which comes back slowly. An honest source uses next to none.
const (
	credit       = 16 << 20
	creditPerDay = 4 << 20

	// What things cost in credit, where it is not their size. Some cost more than their bytes, in memory or in judging.
	heightCost   = 2 << 10
	headerCost   = 2 << 10
	voteCost     = 1 << 10
	proposalCost = 8 << 10
	keyCost      = 256
	recordCost   = 256
	doubtCost    = 32
)

// A source may begin only so many chains, or runs of one, in a period.
const (
	maxOpenings   = 16
	openingPeriod = 30 * 24 * time.Hour
)

func (e *Engine) source(name string, kind Kind) *source {
	s := e.sources[name]
	if s == nil {
		s = e.addSource(store.Source{ID: store.SourceID(len(e.sourceList)), Name: name})
		s.changed = true
	}
	s.kind = kind
	return s
}

func (e *Engine) addSource(record store.Source) *source {
	s := &source{Source: record}
	e.sources[s.Name], e.sourceList = s, append(e.sourceList, s)
	return s
}

func (e *Engine) sourceName(id store.SourceID) string {
	if int(id) >= len(e.sourceList) {
		return "an unknown source"
	}
	return e.sourceList[id].Name
}

// borrow takes from the source's credit if it has enough. Whoever holds the write token is not rationed.
func (s *source) borrow(cost int, now time.Time) bool {
	if s.kind == uploaded {
		return true
	}
	if repaid := int64(now.Sub(s.Reckoned).Hours() / 24 * creditPerDay); repaid > 0 {
		s.Debt, s.Reckoned = max(0, s.Debt-repaid), now
	}
	if s.Debt+int64(cost) > credit {
		return false
	}
	s.Debt, s.changed = s.Debt+int64(cost), true
	return true
}

// mayOpen counts one more chain or run against the source if it has any left.
func (s *source) mayOpen(now time.Time) bool {
	s.Opened = slices.DeleteFunc(s.Opened, func(t time.Time) bool { return now.Sub(t) > openingPeriod })
	if len(s.Opened) >= maxOpenings {
		return false
	}
	s.Opened, s.changed = append(s.Opened, now), true
	return true
}

// link returns the source's standing on a chain, or on its latest chain for "". It returns nil if it has none.
func (e *Engine) link(s *source, chainID string) *store.Link {
	for _, link := range slices.Backward(s.Links) {
		if chainID == "" || e.run(link.Run).state.ChainID == chainID {
			return link
		}
	}
	return nil
}

// attach puts a source on a run, in place of any other run of that chain.
func (e *Engine) attach(s *source, r *run) *store.Link {
	old := e.link(s, r.state.ChainID)
	link := old
	if old == nil || old.Run != r.state.ID {
		link = &store.Link{Run: r.state.ID}
	}
	s.Links = append(slices.DeleteFunc(s.Links, func(l *store.Link) bool { return l == old }), link)
	s.changed = true
	return link
}

// links returns the sources that are on a run, with their standing there.
func (r *run) links() map[*source]*store.Link {
	links := map[*source]*store.Link{}
	for _, s := range r.engine.sourceList {
		for _, link := range s.Links {
			if link.Run == r.state.ID {
				links[s] = link
			}
		}
	}
	return links
}
