package watch

import (
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
)

// dropOtherRuns takes out of a batch what was signed in another life of its chain. Honest validators sign the same
// heights again after a reset, so a node that mixed the two could frame them all.
func (in *intake) dropOtherRuns(batch *collector.Batch) {
	others := slices.DeleteFunc(in.engine.runsOf(in.state.ChainID), func(o *run) bool { return o.state.Resets == in.state.Resets })
	if len(others) == 0 {
		return
	}
	alien := func(height int64, signed time.Time) bool {
		return slices.ContainsFunc(others, func(o *run) bool { return in.predates(o, height, signed) || in.outlives(o, height, signed) })
	}
	before := len(batch.Votes) + len(batch.Proposals)
	batch.Votes = slices.DeleteFunc(batch.Votes, func(v chain.Vote) bool { return alien(v.Height, v.Time) })
	batch.Proposals = slices.DeleteFunc(batch.Proposals, func(p chain.Proposal) bool { return alien(p.Height, p.Time) })
	if dropped := before - len(batch.Votes) - len(batch.Proposals); dropped > 0 {
		in.refuse(dropped)
	}
}

// predates reports whether a message is dated before this run began, and so is of an earlier one.
func (r *run) predates(earlier *run, height int64, signed time.Time) bool {
	start := r.state.Start
	if earlier.state.Resets > r.state.Resets {
		return false
	}
	if start.Height > 0 && height >= start.Height {
		return signed.Before(start.Time)
	}
	// A run that goes on past this one's start, or is dated in the future, is no earlier life of it.
	ended := earlier.state.Tip.Time
	return signed.Before(ended) && (start.Height == 0 || ended.Before(start.Time))
}

// outlives reports whether a message is for a height that this run has decided, and dated after its end and in a later
// run's time. A node that makes up a reset gains nothing: the real chain's next block is dated after the false start.
func (r *run) outlives(later *run, height int64, signed time.Time) bool {
	start, tip := later.state.Start, r.state.Tip
	if later.state.Resets < r.state.Resets || !tip.Time.Before(start.Time) || height > tip.Height || start.Time.After(r.engine.opts.Now()) {
		return false
	}
	return !signed.Before(start.Time) || height < min(start.Height, tip.Height-1) && signed.After(tip.Time)
}
