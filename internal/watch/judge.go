package watch

import (
	"cmp"
	"reflect"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/store"
)

const (
	// neighbourhood is how far the judging of an ordinary height reads on either side of it.
	neighbourhood = 2
	// topmost is how many of the highest open heights are swept with those that have findings. A header that is forged
	// above the tip is among them.
	topmost = 8
	// A sweep takes sweepSlice at a time, and then rests sweepRest times as long as it took.
	sweepSlice = 10 * time.Millisecond
	sweepRest  = 20
	sweepEvery = 500 * time.Millisecond
)

// queues are the heights that are to be judged. A verdict may rest on any height, so besides the neighbours of what
// has changed, all heights that are not settled are swept again at leisure.
type queues struct {
	now, soon, later spans
	// stale is set if anything has changed since soon was filled, and swept if nothing has since later was.
	stale, swept bool
	filled, rest time.Time
}

func (q *queues) touch(height int64) {
	q.now.add(max(1, height-neighbourhood), plus(height, neighbourhood))
	q.stale = true
}

func (q *queues) idle() bool { return len(q.now)+len(q.soon)+len(q.later) == 0 && !q.stale && q.swept }

// round is one sitting of the judge on a run. Readers see what it finds only once that is on disk.
type round struct {
	*run
	forks []detect.Fork
	// changes has the forks and findings of each height where they differ from those announced.
	changes map[int64]detect.Result
	// highest is the highest height that had something new.
	highest int64
}

func (r *run) newRound() *round {
	return &round{run: r, forks: slices.Clone(r.verdicts.forks), changes: map[int64]detect.Result{}}
}

// judgeUrgent judges what has changed, and then all that has findings.
func (r *run) judgeUrgent() *round {
	j := r.newRound()
	r.refill(true)
	r.queues.now.addAll(r.queues.soon)
	r.queues.soon = nil
	j.drain(&r.queues.now, time.Time{})
	return j
}

// judgeQueued judges what is urgent and a slice of the rest, or with thorough all of it.
func (r *run) judgeQueued(thorough bool) *round {
	j, q := r.newRound(), &r.queues
	j.drain(&q.now, time.Time{})
	start := time.Now()
	if !thorough && start.Before(q.rest) {
		return j
	}
	r.refill(thorough || start.Sub(q.filled) >= sweepEvery)
	var deadline time.Time
	if !thorough {
		deadline = start.Add(sweepSlice)
	}
	j.drain(&q.soon, deadline)
	j.drain(&q.later, deadline)
	q.rest = time.Now().Add(sweepRest * time.Since(start))
	j.drain(&q.now, time.Time{})
	if len(q.later) == 0 && r.state.JudgedUnder != r.engine.judgedUnder {
		r.state.JudgedUnder, r.changed = r.engine.judgedUnder, true
	}
	return j
}

func (r *run) refill(due bool) {
	q := &r.queues
	if !due {
		return
	}
	if q.stale && len(q.soon) == 0 {
		q.soon.addAll(r.verdicts.citedHeights)
		_, height := r.open.bounds()
		for n, found := 0, height > 0; found && n < topmost; n++ {
			q.soon.set(height, true)
			height, found = r.open.atOrBelow(height - 1)
		}
		q.stale, q.swept, q.filled = false, false, time.Now()
	}
	if !q.swept && len(q.later) == 0 {
		q.later.addAll(r.open)
		q.swept = true
	}
}

// drain judges a queue from the lowest height up. With a deadline it stops there, after at least one.
func (j *round) drain(queue *spans, deadline time.Time) {
	for j.engine.err == nil {
		height, found := queue.pop()
		if !found {
			return
		}
		if j.stored.has(height) {
			j.judgeHeight(height)
		}
		if !deadline.IsZero() && time.Now().After(deadline) {
			return
		}
	}
}

func (j *round) judgeHeight(height int64) {
	var result detect.Result
	var seen *detect.View
	var plain bool
	before := j.before(height)
	if j.held.has(height) {
		var err error
		j.engine.unlocked(func() {
			seen = j.judge.View(height)
			result, plain = j.judge.Viewed(seen, j.forks), j.isPlain(seen)
			if !reflect.DeepEqual(result.Findings, before.Findings) {
				err = pipeline.Recheck(j.run, result.Findings)
			}
		})
		if j.engine.failOn(err) {
			return
		}
		j.advance(height, seen)
	}
	verdict := detect.Result{Forks: result.Forks, Findings: result.Findings}
	if isEmpty(before) && !isEmpty(verdict) && !j.hasRoomFor(verdict) {
		verdict = detect.Result{}
		result.Gaps = append(result.Gaps, detect.Note{Kind: findingsDropped, From: height, To: height, Message: findingsDroppedMessage})
	}
	// At start a cited height has no verdict yet, and may turn out to have none.
	if isEmpty(verdict) && (!isEmpty(before) || j.verdicts.cited[height] != nil) || !isEmpty(verdict) && !reflect.DeepEqual(verdict, before) {
		j.change(height, before, verdict)
	}
	j.conclude(height, result, plain && isEmpty(verdict))
}

func isEmpty(verdict detect.Result) bool { return len(verdict.Forks)+len(verdict.Findings) == 0 }

func (j *round) before(height int64) detect.Result {
	if verdict, changed := j.changes[height]; changed {
		return verdict
	}
	if c := j.verdicts.cited[height]; c != nil {
		return c.Result
	}
	return detect.Result{}
}

// isPlain reports whether a height has one block, committed, that follows its parent. It runs without the lock.
func (r *run) isPlain(seen *detect.View) bool {
	if len(seen.Committed) != 1 || !seen.Confirmed || seen.Committed[0].Header == nil {
		return false
	}
	header := seen.Committed[0].Header
	parent := detect.ParentOf(r, header)
	return len(r.Headers(header.Height())) == 1 && parent != nil && header.Time().After(parent.Time())
}

func (j *round) change(height int64, before, verdict detect.Result) {
	j.changes[height] = verdict
	j.forks = slices.DeleteFunc(j.forks, func(f detect.Fork) bool { return f.Height == height })
	j.forks = append(j.forks, verdict.Forks...)
	slices.SortFunc(j.forks, func(a, b detect.Fork) int { return cmp.Compare(a.Height, b.Height) })
	if len(before.Forks) != len(verdict.Forks) {
		// A fork above this one may be only its continuation, or no longer one.
		for _, f := range j.forks {
			if f.Height > height {
				j.queues.now.set(f.Height, true)
			}
		}
		j.queues.stale = true
	}
	if len(before.Findings) != len(verdict.Findings) {
		j.queues.now.set(plus(height, 1), true)
	}
}

// conclude records a height's notes and that it has been judged. While an announcement is due, the height stays marked
// as unjudged, so that a flush before the announcement cannot lose it.
func (j *round) conclude(height int64, result detect.Result, plain bool) {
	h := j.height(height)
	notes := store.Notes{Height: height, Notices: result.Notices, Gaps: result.Gaps}
	flags := h.summary.Flags &^ (store.Unjudged | store.Settled | store.HasNotes)
	if len(notes.Notices)+len(notes.Gaps) > 0 {
		flags |= store.HasNotes
	} else if plain {
		flags |= store.Settled
	}
	if _, due := j.changes[height]; due {
		flags |= store.Unjudged
	}
	if h.summary.Flags&store.Unjudged != 0 && h.summary.Flags&store.HasMessages != 0 && height <= j.horizon() {
		j.highest = max(j.highest, height)
	}
	sameNotes := reflect.DeepEqual(h.notes.Notices, notes.Notices) && reflect.DeepEqual(h.notes.Gaps, notes.Gaps)
	if flags == h.summary.Flags && sameNotes {
		return
	}
	h = j.edit(height)
	h.summary.Flags = flags
	j.index(h.summary)
	if !sameNotes {
		j.verdicts.notes.set(h.notes, false)
		j.verdicts.notes.set(notes, true)
		h.notes, h.unsavedNotes, j.verdicts.snapshot = notes, true, nil
		j.engine.unsaved.bytes += 1024
	}
}

// advance moves the tip to a commit that follows from it, as a light client would, or that most nodes have reached.
// Pruning and halts go by the tip, so a few validators must not be able to move it.
func (r *run) advance(height int64, seen *detect.View) {
	for _, c := range seen.Committed {
		tip := store.Tip{Height: height, Set: c.Tally.Set().Hash(), Arrived: r.engine.opts.Now()}
		if c.Header != nil {
			tip.Time = c.Header.Time()
		}
		old := r.state.Tip
		if height <= old.Height || c.Header != nil && tip.Time.Before(old.Time) {
			continue
		}
		if old.Height == 0 || r.signedByTipSet(c.Votes) || r.mostNodesReached(height) {
			tip.Time = cmp.Or(tip.Time, old.Time)
			r.state.Tip, r.changed, r.verdicts.snapshot = tip, true, nil
		}
	}
}

func (r *run) signedByTipSet(votes []*chain.Vote) bool {
	set := r.set(r.state.Tip.Set)
	if set == nil {
		return false
	}
	var power int64
	for _, vote := range votes {
		power += set.Power(vote.Validator)
	}
	return consensus.OverOneThird(power, set.TotalPower())
}

func (r *run) mostNodesReached(height int64) bool {
	balance := 0
	for s, link := range r.links() {
		switch {
		case s.kind != RPC && s.kind != Simulator:
		case link.Head >= height:
			balance++
		default:
			balance--
		}
	}
	return balance > 0
}
