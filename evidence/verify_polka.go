package evidence

import (
	"cmp"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/jset"
)

// The two rules below are proven by the accused's testimony: its signed list of all the votes that it saw.

func (v *verifier) keepLock(a *act) error {
	locked, vote := a.votes[0], a.votes[1]
	if err := cmp.Or(
		precommits(locked, a.headers[0]),
		need(vote.Height == v.height && vote.Round > locked.Round, "the second vote is not of a later round"),
		need(vote.Block.Hash != locked.Block.Hash, "the second vote is for the locked block"),
	); err != nil {
		return err
	}
	v.state("It locked with a %s, and then signed a %s.", describe(locked), describe(vote))
	if vote.Type == chain.Precommit {
		return v.lacksOwnPolka(a, vote)
	}
	polkas, err := v.testifiedPolkas(a, vote)
	if err != nil {
		return err
	}
	lock, prevote := jset.ValueOf(&locked), jset.ValueOf(&vote)
	breaks := func(rules consensus.Rules) bool {
		return rules.NeedsExcuse(lock, prevote) &&
			!slices.ContainsFunc(polkas, func(polka consensus.Value) bool { return rules.Excuses(lock, prevote, polka) })
	}
	if breaks(v.rules) {
		v.state("Its testimony lists that vote, and no polka that allows it under the %s rules.", v.rules)
		v.assume("The chain's lock rules are no more lenient than %s.", v.rules)
		return nil
	}
	for _, rules := range []consensus.Rules{consensus.Classic, consensus.Paper, consensus.Spec} {
		if v.rules == consensus.Auto && breaks(rules) {
			return invalid(NoOffence, "the auto rules allow the vote and the %s rules do not; "+
				"if you know that the chain runs them, pass --rules %[1]s", rules)
		}
	}
	return invalid(NoOffence, "the %s rules allow the vote, given what the testimony lists", v.rules)
}

func (v *verifier) precommitNeedsPolka(a *act) error {
	v.state("It signed a %s.", describe(a.votes[0]))
	return cmp.Or(precommits(a.votes[0], a.headers[0]), v.lacksOwnPolka(a, a.votes[0]))
}

func (v *verifier) lacksOwnPolka(a *act, precommit chain.Vote) error {
	polkas, err := v.testifiedPolkas(a, precommit)
	v.state("Its testimony lists that precommit, and no polka for that block in that round.")
	return cmp.Or(err,
		need(!precommit.Block.IsNil(), "a precommit for nil needs no polka"),
		need(!slices.ContainsFunc(polkas, func(polka consensus.Value) bool {
			return consensus.JustifiesPrecommit(jset.ValueOf(&precommit), polka)
		}), "the testimony holds the polka for that precommit"),
	)
}

// testifiedPolkas returns the polkas that the testimony holds without the challenged vote, by the powers of the set
// that the act's header names.
func (v *verifier) testifiedPolkas(a *act, challenged chain.Vote) ([]consensus.Value, error) {
	isChallenged := func(vote chain.Vote) bool {
		return vote.Validator == v.accused && vote.Height == v.height && vote.Type == challenged.Type &&
			jset.ValueOf(&vote) == jset.ValueOf(&challenged)
	}
	set := v.set(a.headers[0].Validators())
	if err := cmp.Or(
		need(set != nil, "the file lacks the validator set that the header names"),
		need(slices.ContainsFunc(a.testimony.Votes, isChallenged), "the testimony does not list the vote, and may be older"),
	); err != nil {
		return nil, err
	}
	v.assume("Nobody holds the missing polka. One that is known from anywhere else would still clear the validator.")
	v.assume("Powers are those of set %s, which the block that it precommitted names.", set.Hash())

	// A set's hash does not cover the address beside a key that cannot be checked. So any vote that cannot be checked
	// counts in the accused's favour as the vote of all such members, who stand together under the zero address.
	keys, power := keysOf([]*chain.ValidatorSet{set}), map[chain.Address]int64{{}: set.TotalPower()}
	for address := range keys {
		power[address] = set.Power(address)
		power[chain.Address{}] -= set.Power(address)
	}
	type ballot struct {
		consensus.Value
		voter chain.Address
	}
	counted, sums := map[ballot]bool{}, map[consensus.Value]int64{}
	var polkas []consensus.Value
	for _, vote := range a.testimony.Votes {
		b := ballot{Value: jset.ValueOf(&vote)}
		key, checkable := keys[vote.Validator]
		if checkable {
			b.voter = vote.Validator
		}
		if vote.Type != chain.Prevote || vote.Height != v.height || isChallenged(vote) || counted[b] ||
			checkable && !key.Verify(vote.SignBytes(v.chainID), vote.Signature) {
			continue
		}
		counted[b] = true
		if sums[b.Value] += power[b.voter]; consensus.HasQuorum(sums[b.Value], set.TotalPower()) {
			polkas = append(polkas, b.Value)
		}
	}
	return polkas, nil
}
