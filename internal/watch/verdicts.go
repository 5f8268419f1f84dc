package watch

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/store"
	"github.com/inquest-bft/inquest/internal/view"
)

// maxCited bounds the heights with findings that a run keeps, since they stay in memory and are never pruned. Forks
// have as much room again.
const maxCited = 10_000

// keptForEach is how many proven findings against a validator are kept even past maxCited.
const keptForEach = 8

// incidentWindow is how long a new finding joins the alert of an earlier one at its height or against its validator.
const incidentWindow = time.Hour

// verdicts is what a run's readers are told.
type verdicts struct {
	cited        map[int64]*cited
	citedHeights spans
	forks        []detect.Fork
	sightings    map[string]store.Sighting
	// sighted lists the IDs of each height's sightings.
	sighted map[int64][]string
	notes   noteIndex
	// snapshot is the whole Result, or nil if that has changed.
	snapshot *detect.Result
	// incidents are the alerts as of considered, and reconsider is set if they may no longer match.
	incidents  []incident
	considered time.Time
	reconsider bool
}

// cited is the forks and findings of one height, and the heights that they rest on.
type cited struct {
	detect.Result
	spared spans
}

func newVerdicts() verdicts {
	return verdicts{
		cited: map[int64]*cited{}, sightings: map[string]store.Sighting{}, sighted: map[int64][]string{}, notes: noteIndex{}, reconsider: true,
	}
}

func (v *verdicts) remember(s store.Sighting) {
	if _, known := v.sightings[s.ID]; !known {
		v.sighted[s.Height] = append(v.sighted[s.Height], s.ID)
	}
	v.sightings[s.ID] = s
}

func (r *run) putSighting(s store.Sighting) {
	r.verdicts.remember(s)
	store.SightingTable.Put(&r.engine.unsaved.batch, r.state.ID, s.ID, s)
	r.engine.unsaved.bytes += recordCost + len(s.Explanation)
}

// hasRoomFor keeps room for a validator's first findings, so that another cannot hide them by offending without end.
func (j *round) hasRoomFor(verdict detect.Result) bool {
	if len(j.verdicts.cited)+len(j.changes) < maxCited*(1+len(verdict.Forks)) {
		return true
	}
	heights := map[chain.Address]int{}
	count := func(findings []detect.Finding) {
		for _, f := range findings {
			if f.Verdict == detect.Proven {
				heights[f.Validators[0]]++
			}
		}
	}
	for _, c := range j.verdicts.cited {
		count(c.Findings)
	}
	for _, changed := range j.changes {
		count(changed.Findings)
	}
	return slices.ContainsFunc(verdict.Findings, func(f detect.Finding) bool {
		return f.Verdict == detect.Proven && f.Power > 0 && heights[f.Validators[0]] < keptForEach
	})
}

func forkID(height int64) string { return fmt.Sprintf("fork-%d", height) }

// announce puts a round's findings on disk, and only then shows them to readers and subscribers.
func (j *round) announce() {
	e := j.engine
	var events []view.Event
	if len(j.changes) > 0 {
		heights := slices.Sorted(maps.Keys(j.changes))
		spared := map[int64]spans{}
		for _, height := range heights {
			spared[height] = j.cite(height)
			events = append(events, j.sight(height)...)
			j.edit(height).summary.Flags &^= store.Unjudged
		}
		if e.flush(); e.err != nil {
			return
		}
		j.publish(spared)
	}
	if j.highest > 0 {
		events = append(events, view.Event{Kind: view.HeightEvent, Height: j.highest})
	}
	for _, event := range events {
		event.Chain = j.name()
		e.events.send(event)
		if id := event.Finding; event.Kind != view.HeightEvent {
			if id == "" {
				id = forkID(event.Height)
			}
			s := j.verdicts.sightings[id]
			e.log.Warn(string(event.Kind), "chain", event.Chain, "height", s.Height, "id", id, "state", stateOf(s), "explanation", s.Explanation)
		}
	}
}

func stateOf(s store.Sighting) string {
	switch {
	case s.Withdrawn:
		return "withdrawn"
	case s.Verdict == "":
		return "found"
	}
	return string(s.Verdict)
}

func (j *round) publish(spared map[int64]spans) {
	v := &j.verdicts
	for height, verdict := range j.changes {
		v.cited[height] = &cited{verdict, spared[height]}
		if isEmpty(verdict) {
			delete(v.cited, height)
		}
		v.citedHeights.set(height, !isEmpty(verdict))
	}
	v.forks, v.snapshot, v.reconsider, j.spared = j.forks, nil, true, nil
}

// cite records the heights that a height's forks and findings rest on, so that pruning spares them.
func (j *round) cite(height int64) spans {
	batch, verdict := &j.engine.unsaved.batch, j.changes[height]
	if isEmpty(verdict) {
		store.CitationTable.Delete(batch, j.state.ID, store.Number(height))
		return nil
	}
	var spared spans
	if c := j.verdicts.cited[height]; c != nil {
		spared = slices.Clone(c.spared)
	}
	spare := func(a, b int64) { spared.add(max(1, min(a, b)-neighbourhood), plus(max(a, b), neighbourhood)) }
	spare(height, height)
	if listings := j.listings(height); len(listings) > 0 {
		spared.set(listings[0].Height, true)
	}
	for _, fork := range verdict.Forks {
		if fork.SetHeight > 0 {
			spare(fork.SetHeight, fork.SetHeight)
		}
	}
	for _, finding := range verdict.Findings {
		for _, act := range finding.Acts {
			j.spareFor(act, height, spare)
		}
	}
	store.CitationTable.Put(batch, j.state.ID, store.Number(height), store.Citation{Height: height, Spared: spared})
	return spared
}

// spareFor names the ranges that an act rests on. Some rest on an unbroken line of headers.
func (j *round) spareFor(act detect.Act, height int64, spare func(a, b int64)) {
	for _, header := range act.Headers {
		if spare(header.Height(), header.Height()); act.Rule == detect.MembersOnly {
			spare(header.Height(), height)
		}
	}
	if genesis := j.state.Genesis; act.Rule == detect.ProposeInTurn && genesis != nil {
		spare(genesis.InitialHeight, height)
	}
	if act.Trusted == nil {
		return
	}
	trusted, nearest := act.Trusted.Height(), act.Trusted.Height()
	for _, anchor := range j.engine.opts.Judge.Trust {
		if anchor.Height >= trusted && (nearest == trusted || anchor.Height < nearest) {
			nearest = anchor.Height
		}
	}
	spare(trusted, nearest)
}

// sight records what is news about a height, and returns the events that tell of it.
func (j *round) sight(height int64) (events []view.Event) {
	var present []string
	tell := func(s store.Sighting, kind view.EventKind) {
		old, known := j.verdicts.sightings[s.ID]
		s.FirstSeen, s.Incident, s.Punished, s.Alerted = old.FirstSeen, old.Incident, old.Punished, old.Alerted
		if !known {
			s.FirstSeen = j.engine.opts.Now().UTC()
		}
		if s.Incident == "" && s.Verdict != detect.Cleared {
			s.Incident = j.incidentFor(s)
		}
		event := view.Event{Kind: kind, Height: height}
		if kind == view.FindingEvent {
			event.Finding = s.ID
		}
		if !known || stateOf(old) != stateOf(s) || kind == view.ForkEvent && old.Explanation != s.Explanation {
			events = append(events, event)
		}
		j.putSighting(s)
		present = append(present, s.ID)
	}
	for _, f := range j.changes[height].Forks {
		tell(store.Sighting{ID: forkID(height), Height: height, Explanation: f.Explanation}, view.ForkEvent)
	}
	for _, f := range j.changes[height].Findings {
		tell(store.Sighting{
			ID: f.ID, Height: height, Offence: f.Offence, Verdict: f.Verdict, Validators: f.Validators, Explanation: f.Explanation,
		}, view.FindingEvent)
	}
	for _, id := range j.verdicts.sighted[height] {
		if s := j.verdicts.sightings[id]; !s.Withdrawn && !slices.Contains(present, id) {
			kind := view.FindingEvent
			if s.Withdrawn = true; s.Verdict == "" {
				kind = view.ForkEvent
			}
			tell(s, kind)
		}
	}
	return events
}

// incidentFor returns the alert that a new sighting belongs to. A fork and its findings are one, whichever came first,
// and so is a fork that turns out to begin lower down, or a validator that signs twice at a hundred heights.
func (j *round) incidentFor(s store.Sighting) string {
	isFork := s.Verdict == ""
	if fork, known := j.verdicts.sightings[forkID(s.Height)]; known && !isFork && !fork.Withdrawn {
		return fork.Incident
	}
	var best store.Sighting
	for _, other := range j.verdicts.sightings {
		related := false
		if other.Verdict == "" {
			verdict, changed := j.changes[other.Height]
			related = isFork && !other.Withdrawn && changed && len(verdict.Forks) == 0
		} else if other.Incident != "" && !other.Punished && s.FirstSeen.Sub(other.FirstSeen) < incidentWindow {
			related = other.Height == s.Height || !isFork && slices.Equal(other.Validators, s.Validators)
		}
		if related && (best.ID == "" || other.ID < best.ID) {
			best = other
		}
	}
	if best.ID != "" {
		return best.Incident
	}
	return j.incidentKey(s.ID)
}
