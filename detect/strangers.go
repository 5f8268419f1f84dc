package detect

import (
	"maps"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// withoutStrangers leaves out the commits that anyone could have made with keys of their own: they can fool nobody.
func (q *inquiry) withoutStrangers(sides []Committed) []Committed {
	if len(sides) < 2 {
		return sides
	}
	anchored := slices.DeleteFunc(slices.Clone(sides), func(c Committed) bool {
		if q.trusted != nil {
			return c.Header != q.trusted
		}
		return !q.overAThirdAtGenesis(signersOf(c.Votes))
	})
	kept := slices.DeleteFunc(slices.Clone(sides), func(c Committed) bool {
		if len(anchored) > 0 {
			return !slices.ContainsFunc(anchored, func(o Committed) bool { return o.Block == c.Block || !q.strangeTo(c, o) })
		}
		// With nothing to say which is real, a side stays if it could fool the clients of another, or the other its own.
		return !slices.ContainsFunc(sides, func(o Committed) bool {
			return o.Block != c.Block && (!q.strangeTo(c, o) || overAThird(c.Tally.Set(), signersOf(o.Votes)))
		})
	})
	if len(kept) < len(sides) {
		q.notice(Strangers, nil, "a header is signed only by keys that are in none of the chain's validator sets at hand. It is "+
			"made up, or comes from another network with the same chain ID")
	}
	return kept
}

// strangeTo reports whether none of a commit's signers is known to have been a validator of another side's chain.
func (q *inquiry) strangeTo(c, side Committed) bool {
	if side.Header == nil {
		return false
	}
	known, told := q.members(side.Header, signersOf(c.Votes))
	return told && len(known) == 0
}

func overAThird(set *chain.ValidatorSet, signers []chain.Address) bool {
	return set != nil && consensus.OverOneThird(powerOf(set, signers), set.TotalPower())
}

func (j *Judge) overAThirdAtGenesis(signers []chain.Address) bool {
	genesis := j.record.Genesis()
	return genesis != nil && overAThird(genesis.Validators, signers)
}

// dismissStrangers drops the charges against keys that are known never to have been in the validator set. Anyone can
// make up a key and sign twice with it.
func (q *inquiry) dismissStrangers() {
	if len(q.docket.charges) == 0 || !q.view.Confirmed {
		return
	}
	outside := map[chain.Address]bool{}
	for c := range q.docket.charges {
		inSet := func(set *chain.ValidatorSet) bool { return set.Has(c.validator) }
		if !inSet(q.view.Set) && !slices.ContainsFunc(q.view.rivalSets, inSet) {
			outside[c.validator] = true
		}
	}
	if len(outside) == 0 {
		return
	}
	for _, header := range q.landmarks() {
		known, _ := q.members(header, sortedAddresses(outside))
		maps.DeleteFunc(outside, func(address chain.Address, _ bool) bool { return known[address] })
	}
	// The rules on headers have already asked for a past in the set, which may lie on another side than the view's.
	for c := range q.docket.charges {
		if c.offence == Lunatic && !slices.ContainsFunc(q.docket.charges[c].acts[0], func(a Act) bool { return a.Rule == OneStatePerHeight }) {
			delete(outside, c.validator)
		}
	}
	if len(outside) > 0 {
		maps.DeleteFunc(q.docket.charges, func(c charge, _ *sheet) bool { return outside[c.validator] })
		q.notice(Strangers, sortedAddresses(outside), "keys that are in none of the chain's validator sets at hand signed "+
			"conflicting messages. If they were validators earlier, add the headers and sets of that time")
	}
}

// landmarks returns headers from which the past of the view's set can be traced. It may hold nil, for genesis alone.
func (q *inquiry) landmarks() []*chain.Header {
	landmarks := []*chain.Header{nil}
	for _, header := range q.record.Headers(q.view.height - 1) {
		if header.NextValidators() == q.view.Set.Hash() {
			landmarks = append(landmarks, header)
		}
	}
	for _, header := range q.view.headers {
		if len(landmarks) == 1 && header.Validators() == q.view.Set.Hash() {
			landmarks = append(landmarks, header)
		}
	}
	return landmarks
}
