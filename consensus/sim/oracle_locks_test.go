package sim_test

import (
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
)

// polka is a value in a round, whether or not it has the prevotes.
type polka struct {
	round int32
	value chain.Hash
}

func polkaOf(v *chain.Vote) polka { return polka{v.Round, v.Block.Hash} }

// The table of rule sets. V last precommitted A at round r, and prevotes X at round R > r.

func needsExcuse(rules consensus.Rules, lock, prevote *chain.Vote) bool {
	nilIsFree := rules == consensus.Paper || rules == consensus.Auto
	return prevote.Block.Hash != lock.Block.Hash && (!prevote.Block.IsNil() || !nilIsFree)
}

func excuses(rules consensus.Rules, lock, prevote *chain.Vote, p polka) bool {
	a, r, x, bigR, q := lock.Block.Hash, lock.Round, prevote.Block.Hash, prevote.Round, p.round
	switch rules {
	case consensus.Spec:
		return p.value != a && r < q && q < bigR
	case consensus.Classic:
		return p.value != a && r < q && q <= bigR
	case consensus.Paper:
		return p.value == x && r <= q && q < bigR
	}
	return excuses(consensus.Classic, lock, prevote, p) || excuses(consensus.Paper, lock, prevote, p)
}

// sight says whether a validator counts towards a polka.
type sight func(chain.Address, polka) bool

func (o *oracle) seen(v chain.Address, p polka) bool {
	return o.cast(v, chain.Prevote, p.round, p.value)
}

// conceivable also counts those with no prevote at hand in that round, and those who are proven to sign twice.
func (o *oracle) conceivable(v chain.Address, p polka) bool {
	return o.seen(v, p) || o.signedTwice[v] ||
		!slices.ContainsFunc(o.votesOf(v), func(x *chain.Vote) bool { return x.Type == chain.Prevote && x.Round == p.round })
}

// stands reports whether a polka has its quorum without the challenged vote, which may be nil.
func (o *oracle) stands(p polka, by sight, challenged *chain.Vote) bool {
	return overTwoThirds(o.set, func(v chain.Address) bool {
		return by(v, p) && (challenged == nil || challenged.Validator != v || polkaOf(challenged) != p)
	})
}

// excusing returns the polkas that stand and excuse a prevote.
func (o *oracle) excusing(lock, prevote *chain.Vote, by sight) (polkas []polka) {
	for round := int32(0); round <= prevote.Round; round++ {
		for _, value := range o.values {
			if p := (polka{round, value}); excuses(o.rules, lock, prevote, p) && o.stands(p, by, prevote) {
				polkas = append(polkas, p)
			}
		}
	}
	return polkas
}

// lastPrecommit returns a validator's last precommit before a round for one of the wanted blocks, or nil. Of two in one
// round it takes the greater, as detect does: their signer is proven either way.
func (o *oracle) lastPrecommit(v chain.Address, before int32, wanted func(chain.Hash) bool) (last *chain.Vote) {
	for _, x := range o.votesOf(v) {
		if x.Type == chain.Precommit && x.Round < before && wanted(x.Block.Hash) && (last == nil || x.Compare(last) > 0) {
			last = x
		}
	}
	return last
}

func (o *oracle) testified(vote *chain.Vote) bool {
	return slices.ContainsFunc(o.testimony, func(t chain.Testimony) bool {
		return t.Validator == vote.Validator && slices.ContainsFunc(t.Votes, func(listed chain.Vote) bool { return listed.Compare(vote) == 0 })
	})
}

// accuse charges a vote that lacks its polka.
func (o *oracle) accuse(offence detect.Offence, vote *chain.Vote) {
	if o.charge(offence, vote.Validator, detect.Unjustified); o.testified(vote) {
		o.charge(offence, vote.Validator, detect.Proven)
	}
}

// locksAtFork returns the locks that a vote leaves on the earlier blocks of a fork, if its signer is in their commits.
func (o *oracle) locksAtFork(vote *chain.Vote) (locks []*chain.Vote) {
	for block, round := range o.committed {
		earlier := false
		for _, other := range o.committed {
			earlier = earlier || round < other
		}
		if o.atFork && earlier && vote.Round > round && vote.Block.Hash != block && o.cast(vote.Validator, chain.Precommit, round, block) {
			locks = append(locks, o.lastPrecommit(vote.Validator, vote.Round, func(h chain.Hash) bool { return h == block }))
		}
	}
	return locks
}

// judgeLocks returns the largest remainder of a joint finding.
func (o *oracle) judgeLocks() int64 {
	locked := map[polka]map[chain.Address]*chain.Vote{}
	for _, member := range o.set.Members() {
		for _, vote := range o.votesOf(member.Address) {
			if vote.Type == chain.Precommit {
				o.judgePrecommit(vote)
				continue
			}
			if own := polkaOf(vote); o.judgePrevote(vote) {
				if locked[own] == nil {
					locked[own] = map[chain.Address]*chain.Vote{}
				}
				locked[own][vote.Validator] = vote
			}
		}
	}
	return o.judgeSameRound(locked)
}

// countable is false for a block that names another set than its parent announced. That is for the rules on headers.
func (o *oracle) countable(precommit *chain.Vote) bool {
	return o.blocks[precommit.Block.Hash].Set.Hash() == o.set.Hash()
}

func (o *oracle) judgePrecommit(vote *chain.Vote) {
	if vote.Block.IsNil() {
		return
	}
	justified := o.stands(polkaOf(vote), o.seen, nil)
	if !justified && o.countable(vote) && (o.testified(vote) || !o.stands(polkaOf(vote), o.conceivable, nil)) {
		o.accuse(detect.SpuriousPrecommit, vote)
	}
	if len(o.locksAtFork(vote)) > 0 {
		if o.charge(detect.Amnesia, vote.Validator, detect.Cleared); !justified {
			o.accuse(detect.Amnesia, vote)
		}
	}
}

// judgePrevote settles a prevote, unless it is challenged at a fork and has no excuse but the polka that it is part of.
func (o *oracle) judgePrevote(vote *chain.Vote) (locked bool) {
	challenged := o.locksAtFork(vote)
	last := o.lastPrecommit(vote.Validator, vote.Round, func(h chain.Hash) bool { return !h.IsZero() })
	if last != nil && needsExcuse(o.rules, last, vote) && o.countable(last) && o.excusing(last, vote, o.seen) == nil &&
		(o.testified(vote) || o.excusing(last, vote, o.conceivable) == nil) {
		challenged = append(challenged, last)
	}
	own := polkaOf(vote)
	for _, lock := range challenged {
		switch {
		case !needsExcuse(o.rules, lock, vote):
		case slices.ContainsFunc(o.excusing(lock, vote, o.seen), func(p polka) bool { return p != own }):
			o.charge(detect.Amnesia, vote.Validator, detect.Cleared)
		case o.atFork && excuses(o.rules, lock, vote, own) && o.stands(own, o.seen, nil):
			locked = true
		default:
			o.accuse(detect.Amnesia, vote)
		}
	}
	return locked
}

func (o *oracle) judgeSameRound(groups map[polka]map[chain.Address]*chain.Vote) (largest int64) {
	for p, locked := range groups {
		for _, vote := range locked {
			if !o.stands(p, o.seen, vote) {
				o.accuse(detect.Amnesia, vote)
			}
		}
	}
	quorum := 2*o.set.TotalPower()/3 + 1
	for p, locked := range groups {
		var members []chain.Address
		for v := range locked {
			members = append(members, v)
			o.charge(detect.Amnesia, v, detect.Cleared)
		}
		minFaulty := quorum - powerOf(o.set, func(v chain.Address) bool { return o.seen(v, p) && locked[v] == nil })
		if remainder := minFaulty - powerOf(o.set, func(v chain.Address) bool { return locked[v] != nil && o.accused(v) }); remainder > 0 {
			o.findJoint(o.height, members, minFaulty)
			largest = max(largest, remainder)
		}
	}
	return largest
}
