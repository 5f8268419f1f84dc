package watch

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/store"
	"github.com/inquest-bft/inquest/internal/text"
)

// The kinds of notice and gap that only a watcher gives.
const (
	pruned          detect.NoteKind = "pruned"
	sizeCap         detect.NoteKind = "size_cap"
	stillFetching   detect.NoteKind = "still_fetching"
	refused         detect.NoteKind = "refused"
	withdrawn       detect.NoteKind = "withdrawn"
	findingsDropped detect.NoteKind = "findings_dropped"
)

const findingsDroppedMessage = "there are findings here, and no room for more; run analyze on these heights, or watch with a new --home"

// maxRanges is how many ranges of heights one note is listed for. The lower ones past that become one.
const maxRanges = 200

// noteIndex has the judge's notes of all heights, each with the heights that it is about.
type noteIndex map[string]*indexedNote

type indexedNote struct {
	detect.Note
	isGap   bool
	heights spans
}

// set adds or removes a height's notes.
func (index noteIndex) set(notes store.Notes, present bool) {
	for i, note := range slices.Concat(notes.Notices, notes.Gaps) {
		key := fmt.Sprint(note.Kind, note.Validators, note.Message)
		if index[key] == nil {
			index[key] = &indexedNote{Note: note, isGap: i >= len(notes.Notices)}
		}
		if index[key].heights.set(notes.Height, present); len(index[key].heights) == 0 {
			delete(index, key)
		}
	}
}

// spread repeats a note for each span.
func spread(note detect.Note, heights spans) (notes []detect.Note) {
	if excess := len(heights) - maxRanges; excess > 0 {
		first := note
		first.From, first.To, first.Message = heights[0].From, heights[excess].To, "at many of these heights: "+note.Message
		notes, heights = append(notes, first), heights[excess+1:]
	}
	for _, span := range heights {
		note.From, note.To = span.From, span.To
		notes = append(notes, note)
	}
	return notes
}

func (r *run) result() detect.Result {
	v := &r.verdicts
	if v.snapshot != nil {
		return *v.snapshot
	}
	result := detect.Result{Forks: v.forks, Notices: r.notices(), Gaps: slices.Concat(r.unheld(), r.sourceGaps())}
	for height := range v.citedHeights.all() {
		result.Findings = append(result.Findings, v.cited[height].Findings...)
	}
	for _, n := range v.notes {
		if n.isGap {
			result.Gaps = append(result.Gaps, spread(n.Note, r.exceptUnderWay(n))...)
		} else {
			result.Notices = append(result.Notices, spread(n.Note, n.heights)...)
		}
	}
	result.Notices, result.Gaps = pipeline.SortNotes(result.Notices), pipeline.SortNotes(result.Gaps)
	v.snapshot = &result
	return result
}

// exceptUnderWay returns a gap's heights, less the one that a moving chain is still deciding.
func (r *run) exceptUnderWay(gap *indexedNote) spans {
	if gap.Kind != detect.NoCommit || !r.moving() {
		return gap.heights
	}
	heights := slices.Clone(gap.heights)
	heights.set(plus(r.state.Tip.Height, 1), false)
	return heights
}

func (r *run) moving() bool { return r.sight != nil && !r.sight.Halted && !r.sight.Lost }

// unheld lists every height that is not held, from the lowest that was asked for to the tip. It is worked out from what
// is held, so no crash can leave a height out.
func (r *run) unheld() []detect.Note {
	first, _ := r.held.bounds()
	last := r.state.Tip.Height
	var owed spans
	for _, link := range r.links() {
		if link.Resume == nil {
			continue
		}
		if lowest := link.Resume.Lowest; lowest > 0 {
			first = min(cmp.Or(first, lowest), lowest)
		}
		last = max(last, min(link.Resume.Tip.Height, r.horizon()))
		for _, span := range link.Resume.Owed {
			owed.add(span.From, span.To)
		}
	}
	gone := r.state.Pruned
	if gone.From > 0 {
		first = min(cmp.Or(first, gone.From), gone.From)
	}
	unseen := r.held.missing(max(first, 1), last)
	unseen.addAll(r.open.within(owed)) // Some of their votes were heard, and their blocks are still to come.
	part := func(within spans) (taken spans) {
		taken = unseen.within(within)
		for _, span := range within {
			unseen.remove(span.From, span.To)
		}
		return taken
	}
	return slices.Concat(
		spread(detect.Note{Kind: pruned, Message: "no longer held; whatever was held here was judged before it went"}, part(spans{gone})),
		spread(detect.Note{Kind: stillFetching, Message: "not fetched yet"}, part(owed)),
		spread(detect.Note{Kind: pipeline.NotSeen, Message: "no header and no verified vote is at hand"}, unseen),
	)
}

func (r *run) sourceGaps() (gaps []detect.Note) {
	for _, notes := range r.gaps {
		gaps = append(gaps, notes...)
	}
	for s, link := range r.links() {
		if link.Refused > 0 {
			gaps = append(gaps, detect.Note{Kind: refused, Source: s.Name, Message: fmt.Sprintf("%s of this source went unkept: it gave "+
				"more than any known validator vouches for, or messages from before or after a reset. The counts of rejected and unverifiable votes may be short; check the node",
				text.Count(link.Refused, "message"))})
		}
	}
	if n := r.state.Unverifiable; n > 0 {
		gaps = append(gaps, detect.Note{Kind: pipeline.KeyMissing, Message: fmt.Sprintf("%s could not be checked: no validator of this "+
			"chain has that address, its key is of an unsupported type, or no --rpc node has given the set", text.Count(n, "vote"))})
	}
	if r.state.Rejected > 0 && r.state.Verified == 0 {
		gaps = append(gaps, detect.Note{Kind: pipeline.NothingVerifies,
			Message: fmt.Sprintf("no vote verifies under this chain ID. Either the sources name the wrong one, or %v", chain.ErrUnsupported)})
	}
	if r.state.Capped > 0 {
		gaps = append(gaps, detect.Note{Kind: sizeCap, From: r.state.Pruned.From, To: r.state.Capped,
			Message: "pruned to stay under store.max_size, though evidence may still have been possible; raise it to keep more"})
	}
	return gaps
}

func (r *run) notices() (notices []detect.Note) {
	for s, link := range r.links() {
		if link.Rejected > 0 && r.state.Verified > 0 {
			notices = append(notices, detect.Note{Kind: pipeline.RejectedVotes, Source: s.Name, Message: fmt.Sprintf("the signature fails on %s. "+
				"That counts against this source or a peer of it, never against the validator named", text.Count(link.Rejected, "vote"))})
		}
	}
	if len(r.engine.runsOf(r.state.ChainID)) > 1 {
		notices = append(notices, detect.Note{Kind: detect.ReusedChainID, Message: severalRunsMessage})
	}
	var gone []detect.Note
	for _, s := range r.verdicts.sightings {
		if s.Withdrawn {
			gone = append(gone, detect.Note{Kind: withdrawn, From: s.Height, To: s.Height,
				Message: fmt.Sprintf("%s was announced, and no longer follows from the messages, rules and trust at hand", s.ID)})
		}
	}
	return append(notices, latest(pipeline.SortNotes(gone), maxRanges)...)
}

const severalRunsMessage = "this chain ID has been seen on more than one chain: it was reset, or a node is on another network. " +
	"Each has a record of its own, and no evidence is submitted without a person"
