package watch

import (
	"cmp"
	"slices"
	"sync"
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
	before := len(batch.Votes) + len(batch.Proposals)
	for _, o := range others {
		carriesOn := in.carriesOnIn(o)
		batch.Votes = slices.DeleteFunc(batch.Votes, func(v chain.Vote) bool {
			return in.predates(o, v.Height, v.Time) || in.outlives(o, v.Height, v.Time) && carriesOn(v.Validator)
		})
		batch.Proposals = slices.DeleteFunc(batch.Proposals, func(p chain.Proposal) bool {
			return in.predates(o, p.Height, p.Time) || in.outlives(o, p.Height, p.Time)
		})
	}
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

// endedBefore reports whether a later run began after this one's last block. A node that makes up a reset gains nothing
// for long: the real chain's next block is dated after the false start.
func (r *run) endedBefore(later *run) bool {
	start := later.state.Start
	return later.state.Resets > r.state.Resets && r.state.Tip.Time.Before(start.Time) && !start.Time.After(r.engine.opts.Now())
}

// carriesOnIn returns a test of whether a validator may have signed in a later run: it signed that run's last commit, or
// over a third of this run's power did. A node that makes up a reset of a halted chain has neither to show.
func (r *run) carriesOnIn(later *run) func(chain.Address) bool {
	signers := sync.OnceValue(func() (votes []*chain.Vote) {
		if tip := later.state.Tip; tip.Height > 0 && !tip.Time.Before(later.state.Start.Time) {
			for _, round := range later.height(tip.Height).loadVotes() {
				for i := range round {
					votes = append(votes, &round[i].Vote)
				}
			}
		}
		slices.SortFunc(votes, func(a, b *chain.Vote) int { return a.Validator.Compare(b.Validator) })
		return slices.CompactFunc(votes, func(a, b *chain.Vote) bool { return a.Validator == b.Validator })
	})
	many := sync.OnceValue(func() bool { return r.signedByTipSet(signers()) })
	return func(validator chain.Address) bool {
		return many() || slices.ContainsFunc(signers(), func(v *chain.Vote) bool { return v.Validator == validator })
	}
}

// outlives reports whether a message is for a height that this run has reached, and dated after its end and in a later
// run's time.
func (r *run) outlives(later *run, height int64, signed time.Time) bool {
	start, tip := later.state.Start, r.state.Tip
	if !r.endedBefore(later) || height > plus(tip.Height, 1) {
		return false
	}
	return !signed.Before(start.Time) || height < min(start.Height, tip.Height-1) && signed.After(tip.Time)
}

// lives returns the runs that a file given to this one may be from, the latest first.
func (r *run) lives() []*run {
	lives := slices.DeleteFunc(r.engine.runsOf(r.state.ChainID), func(o *run) bool {
		return o != r && o.state.Resets >= r.state.Resets && (!r.endedBefore(o) || o.state.Tip.Height == 0)
	})
	slices.SortFunc(lives, func(a, b *run) int { return cmp.Or(cmp.Compare(b.state.Resets, a.state.Resets), compareSupport(b, a)) })
	return slices.CompactFunc(lives, func(a, b *run) bool { return a.state.Resets == b.state.Resets })
}

// byRun divides a batch by the dates of its messages, since a file cannot say which run of a chain it is from.
func (r *run) byRun(batch *collector.Batch) map[*run]*collector.Batch {
	lives := r.lives()
	if len(lives) == 1 {
		return map[*run]*collector.Batch{r: batch}
	}
	rest := *batch
	rest.Votes, rest.Proposals, rest.Headers, rest.Testimony = nil, nil, nil, nil
	parts := map[*run]*collector.Batch{r: &rest}
	part := func(height int64, signed time.Time) *collector.Batch {
		i := 0
		for i+1 < len(lives) && lives[i].predates(lives[i+1], height, signed) {
			i++
		}
		parts[lives[i]] = cmp.Or(parts[lives[i]], &collector.Batch{Lists: batch.Lists})
		return parts[lives[i]]
	}
	for _, vote := range batch.Votes {
		p := part(vote.Height, vote.Time)
		p.Votes = append(p.Votes, vote)
	}
	for _, proposal := range batch.Proposals {
		p := part(proposal.Height, proposal.Time)
		p.Proposals = append(p.Proposals, proposal)
	}
	for _, header := range batch.Headers {
		p := part(header.Height(), header.Time())
		p.Headers = append(p.Headers, header)
	}
	for _, t := range batch.Testimony {
		p := &rest
		if own := slices.IndexFunc(t.Votes, func(v chain.Vote) bool { return v.Validator == t.Validator }); own >= 0 {
			p = part(t.Height, t.Votes[own].Time)
		}
		p.Testimony = append(p.Testimony, t)
	}
	return parts
}
