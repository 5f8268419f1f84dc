package watch

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/store"
	"github.com/inquest-bft/inquest/internal/view"
)

// run is the record of one life of a chain, from its genesis until it is reset. It implements view.Chain. Its exported
// methods take the engine's mu, and the others expect it to be held unless they say otherwise.
type run struct {
	engine *Engine
	state  store.Run
	// changed is set if state must be written.
	changed bool
	judge   *detect.Judge
	keys    *store.Keys
	// establishedKeys counts the keys whose votes are taken.
	establishedKeys int

	heights map[int64]*height
	sets    map[chain.Hash]*heldSet
	// stored has every height of which anything is kept; held, listed and open have some of those.
	stored, held, listed, open spans
	timeline                   pipeline.Timeline

	queues   queues
	verdicts verdicts
	waiting  map[*source]*waiting
	// lists are the pages and unsorted lists of validators that may yet make a set.
	lists []collector.ValidatorList

	gaps        map[store.SourceID][]detect.Note
	unsavedGaps map[store.SourceID]bool
	evidence    []collector.Evidence
	labels      map[chain.Address]store.Label
	named       map[chain.Address]chain.Label
	states      map[string]collector.RoundState
	submissions map[string]store.Submission
	// sight is nil unless a source that is followed is on this run.
	sight *view.Sight
	// looked is set once sight has been worked out.
	looked bool
	// connected says whether one of them answers, as it has or has not since connectedSince.
	connected      bool
	connectedSince time.Time
	// spared is the heights that findings and forks rest on, or nil if that has changed.
	spared spans
	// pruneFrom is where the search for expired heights goes on.
	pruneFrom int64
}

func (e *Engine) loadRun(state store.Run) (*run, error) {
	r := &run{
		engine: e, state: state, heights: map[int64]*height{}, sets: map[chain.Hash]*heldSet{}, verdicts: newVerdicts(),
		waiting: map[*source]*waiting{}, gaps: map[store.SourceID][]detect.Note{}, labels: map[chain.Address]store.Label{},
		states: map[string]collector.RoundState{}, submissions: map[string]store.Submission{},
		unsavedGaps: map[store.SourceID]bool{},
	}
	r.judge = detect.NewJudge(r, e.opts.Judge)
	var err error
	if r.keys, err = e.db.Keys(state.ID); err != nil {
		return nil, err
	}
	for _, key := range r.keys.List() {
		if key.Established {
			r.establishedKeys++
		}
	}
	err = errors.Join(
		e.db.Summaries(state.ID, func(s store.Summary) {
			r.index(s)
			if s.Flags&store.Unjudged != 0 {
				r.queues.touch(s.Height)
			}
		}),
		store.NotesTable.Each(e.db, state.ID, func(n store.Notes) { r.verdicts.notes.set(n, true) }),
		store.CitationTable.Each(e.db, state.ID, func(c store.Citation) {
			r.verdicts.cited[c.Height] = &cited{spared: c.Spared}
			r.verdicts.citedHeights.set(c.Height, true)
			r.queues.now.set(c.Height, true)
		}),
		store.SightingTable.Each(e.db, state.ID, r.verdicts.remember),
		store.GapsTable.Each(e.db, state.ID, func(g store.Gaps) { r.gaps[g.Source] = g.Notes }),
		store.EvidenceTable.Each(e.db, state.ID, func(ev store.Evidence) { r.evidence = append(r.evidence, collector.Evidence(ev)) }),
		store.LabelTable.Each(e.db, state.ID, func(l store.Label) { r.labels[l.Validator] = l }),
		store.SubmissionTable.Each(e.db, state.ID, func(s store.Submission) { r.submissions[s.Finding] = s }),
	)
	slices.SortFunc(r.evidence, compareEvidence)
	r.queues.stale = true
	if state.JudgedUnder != e.judgedUnder {
		r.queues.later.addAll(r.stored)
	}
	return r, err
}

// index brings what is kept in memory of every height in line with a summary.
func (r *run) index(s store.Summary) {
	r.stored.set(s.Height, true)
	r.held.set(s.Height, s.Flags&store.HasMessages != 0)
	r.listed.set(s.Height, s.Flags&store.HasListings != 0)
	r.open.set(s.Height, s.Flags&store.HasMessages != 0 && s.Flags&store.Settled == 0)
	if s.Flags&store.HasHeaders != 0 {
		r.timeline.Add(s.Height, s.Dated)
	}
}

func (r *run) established(address chain.Address) bool {
	key, _ := r.keys.Signer(address)
	return key.Established
}

func compareEvidence(a, b collector.Evidence) int {
	return cmp.Or(cmp.Compare(a.Height, b.Height), cmp.Compare(a.CommittedAt, b.CommittedAt), cmp.Compare(a.Type, b.Type),
		slices.CompareFunc(a.Validators, b.Validators, chain.Address.Compare))
}
