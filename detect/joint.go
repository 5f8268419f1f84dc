package detect

import (
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/jset"
)

// Under the classic rules a node unlocks on a polka of its current round, before it has prevoted. So a polka can be
// the excuse of some of its own prevoters, though not of all: somebody went first.

// lockedGroup is the prevoters of a polka who were locked against it and have no other excuse. The rest are free.
type lockedGroup struct {
	polka   *jset.Group
	tally   *jset.Tally
	members []lockedPrevoter
	power   int64
}

type lockedPrevoter struct{ lock, vote *chain.Vote }

// joinOwnPolka files a prevote whose only possible excuse is the polka that it is part of, if there is one.
func (h *lockHearing) joinOwnPolka(tally *jset.Tally, lock, vote *chain.Vote) bool {
	cast := jset.ValueOf(vote)
	polka := tally.Polkas().Justifying(cast)
	if polka == nil || !h.rules.Excuses(jset.ValueOf(lock), cast, polka.Value()) {
		return false
	}
	group := h.locked[polka]
	if group == nil {
		group = &lockedGroup{polka: polka, tally: tally}
		h.locked[polka], h.lockedList = group, append(h.lockedList, group)
	}
	// Validators are heard one after another, so a second vote or lock of the same one can only follow its first.
	if n := len(group.members); n == 0 || group.members[n-1].vote.Validator != vote.Validator {
		group.members = append(group.members, lockedPrevoter{lock, vote})
		group.power += tally.Set().Power(vote.Validator)
	}
	return true
}

// shortfall is how much locked power must have prevoted before there was a polka: the quorum less the free power.
func (g *lockedGroup) shortfall() int64 {
	return consensus.Quorum(g.tally.Set().TotalPower()) - (g.polka.Power - g.power)
}

func (g *lockedGroup) needs(m lockedPrevoter) bool {
	set := g.tally.Set()
	return !consensus.HasQuorum(g.polka.Power-set.Power(m.vote.Validator), set.TotalPower())
}

// settleSameRound gives the locked prevoters their verdicts, and returns the joint findings.
func (h *lockHearing) settleSameRound() []Finding {
	for _, g := range h.lockedList {
		for _, m := range g.members {
			if g.needs(m) {
				h.accuse(g.tally, m.lock, m.vote)
			}
		}
	}
	if len(h.lockedList) == 0 {
		return nil
	}
	var joint []Finding
	accused := h.docket.accused()
	for _, g := range h.lockedList {
		finding := h.jointFinding(g)
		if remainder(finding, g.tally.Set(), accused) > 0 {
			joint = append(joint, finding)
			continue
		}
		for _, m := range g.members {
			if !g.needs(m) {
				h.clear(g.tally, m.lock, m.vote, g.polka)
			}
		}
	}
	// A member's other votes may be in order, but it must not read as cleared while its group is in question.
	for _, finding := range joint {
		for _, validator := range finding.Validators {
			c := charge{Amnesia, validator}
			if s := h.docket.charges[c]; s != nil && s.verdict() == Cleared {
				delete(h.docket.charges, c)
			}
		}
	}
	return joint
}

func (h *lockHearing) jointFinding(g *lockedGroup) Finding {
	subject := fmt.Sprintf("joint %d %s", g.polka.Round, g.polka.Block)
	f := Finding{
		ID: findingID(h.record.ChainID(), Amnesia, h.view.height, subject), Offence: Amnesia, Verdict: Joint,
		Height: h.view.height, MinFaultyPower: g.shortfall(),
	}
	for _, m := range g.members {
		f.Validators = append(f.Validators, m.vote.Validator)
		f.Acts = append(f.Acts, Act{
			Rule: KeepLock, Verdict: Joint, Votes: []chain.Vote{*m.lock, *m.vote}, Set: g.tally.Set(), Polka: g.polka,
			Wanted: wanted(h.rules, m.lock, m.vote),
		})
	}
	f.Explanation = explainJoint(f, g.tally.Set())
	return f
}

// remainder is what a joint finding adds to the power of the validators who are accused on their own.
func remainder(joint Finding, set *chain.ValidatorSet, accused map[chain.Address]bool) int64 {
	counted := slices.DeleteFunc(slices.Clone(joint.Validators), func(v chain.Address) bool { return !accused[v] })
	return joint.MinFaultyPower - powerOf(set, counted)
}
