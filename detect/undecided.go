package detect

import (
	"iter"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// undecided returns nil unless the height has votes, a validator set and no commit.
func (v *View) undecided() *Undecided {
	if v.Tally == nil || len(v.Committed) > 0 || len(v.Tally.Steps()) == 0 {
		return nil
	}
	step, total := v.Tally.Steps()[len(v.Tally.Steps())-1], v.Set.TotalPower()
	u := &Undecided{
		Height: v.height, Round: step.Round, Step: step.Type, Silent: []chain.Address{},
		MissingPower: max(0, consensus.Quorum(total)-step.Power), TotalPower: total, PowersConfirmed: v.Confirmed,
	}
	voted := map[chain.Address]bool{}
	for _, group := range step.Groups {
		for _, vote := range group.Votes {
			voted[vote.Validator] = true
		}
	}
	for _, member := range v.Set.Members() {
		if !voted[member.Address] {
			u.Silent = append(u.Silent, member.Address)
		}
	}
	slices.SortFunc(u.Silent, chain.Address.Compare)
	return u
}

// maxUncommitted bounds the search through heights above the last commit, which any one validator can sign for.
const maxUncommitted = 1000

// LatestUndecided returns the highest height that has votes and no commit, or nil if the chain is known to have gone
// past all such heights. heights are the record's, from the highest down. A stray vote for a far-off height does not
// displace a height at which more than a third of the power voted.
func (j *Judge) LatestUndecided(heights iter.Seq[int64], forks []Fork) *Undecided {
	var stray *Undecided
	searched := 0
	for height := range heights {
		if searched++; searched > maxUncommitted {
			break
		}
		view := j.View(height)
		backdated := slices.ContainsFunc(forks, func(f Fork) bool { return f.Height == height && len(f.Branches) == 1 })
		if len(view.Committed) > 0 && !backdated || slices.ContainsFunc(view.headers, func(h *chain.Header) bool {
			return j.record.Decided(height, h.Hash())
		}) {
			break
		}
		u := view.undecided()
		switch {
		case u == nil:
		case view.turnout(view.Set)*3 > 1:
			return u
		case stray == nil:
			stray = u
		}
	}
	return stray
}
