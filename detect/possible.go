package detect

import (
	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/jset"
)

// possiblePolkas knows which polkas could exist without anyone signing twice who is not yet proven to have. A validator
// with no prevote at hand, or one that has signed twice, may have prevoted for anything.
type possiblePolkas struct {
	set *chain.ValidatorSet
	// closed holds the rounds in which that open power alone is no quorum. In any other, every polka is possible.
	closed map[int32]*closedRound
	// candidates indexes the closed rounds' possible polkas.
	candidates *jset.Polkas
}

type closedRound struct {
	// runStart is the first of the unbroken run of closed rounds that ends here.
	runStart int32
}

func newPossiblePolkas(tally *jset.Tally, messages *jset.Height, signedTwice map[chain.Address]bool) *possiblePolkas {
	p := &possiblePolkas{set: tally.Set(), closed: map[int32]*closedRound{}}
	looseInStep, looseInGroup := loosePower(tally, messages, signedTwice)
	total := p.set.TotalPower()
	var candidates []*jset.Group
	for _, step := range tally.Steps() {
		open := total - step.Power + looseInStep[step]
		if step.Type != chain.Prevote || consensus.HasQuorum(open, total) {
			continue
		}
		round := &closedRound{runStart: step.Round}
		if before := p.closed[step.Round-1]; before != nil {
			round.runStart = before.runStart
		}
		p.closed[step.Round] = round
		for _, g := range step.Groups {
			if most := open + g.Power - looseInGroup[g]; consensus.HasQuorum(most, total) {
				candidates = append(candidates, &jset.Group{Round: g.Round, Block: g.Block, Power: most})
			}
		}
	}
	p.candidates = jset.NewPolkas(candidates)
	return p
}

// loosePower returns how much of each prevote step and group comes from validators who have signed twice.
func loosePower(tally *jset.Tally, messages *jset.Height, signedTwice map[chain.Address]bool) (map[*jset.Step]int64, map[*jset.Group]int64) {
	inStep, inGroup := map[*jset.Step]int64{}, map[*jset.Group]int64{}
	for validator := range signedTwice {
		power := tally.Set().Power(validator)
		var last *chain.Vote
		for _, vote := range messages.Signer(validator).Votes {
			if vote.Type != chain.Prevote || power == 0 {
				continue
			}
			step := tally.Step(vote.Round, chain.Prevote)
			if last == nil || last.Round != vote.Round {
				inStep[step] += power
			}
			if last == nil || jset.ValueOf(last) != jset.ValueOf(vote) {
				inGroup[step.Group(vote.Block.Hash)] += power
			}
			last = vote
		}
	}
	return inStep, inGroup
}

// justify reports whether the polka behind a precommit could exist.
func (p *possiblePolkas) justify(precommit *chain.Vote) bool {
	return p.closed[precommit.Round] == nil || p.candidates.Justifying(jset.ValueOf(precommit)) != nil
}

// excuse reports whether a polka that excuses prevote could exist.
func (p *possiblePolkas) excuse(rules consensus.Rules, lock, prevote *chain.Vote) bool {
	held, cast := jset.ValueOf(lock), jset.ValueOf(prevote)
	lastOpen := cast.Round - 1
	if round := p.closed[lastOpen]; round != nil {
		lastOpen = round.runStart - 1
	}
	// Where any polka is possible, one for the prevote's own value serves under every rule set.
	if rules.Excuses(held, cast, consensus.Value{Round: lastOpen, Block: cast.Block}) || p.candidates.EarlierExcuse(rules, held, cast) != nil {
		return true
	}
	if p.closed[cast.Round] == nil {
		return rules.Excuses(held, cast, cast)
	}
	for _, polka := range p.candidates.In(cast.Round) {
		power := polka.Power
		if polka.Block == cast.Block {
			power -= p.set.Power(prevote.Validator)
		}
		if consensus.HasQuorum(power, p.set.TotalPower()) && rules.Excuses(held, cast, polka.Value()) {
			return true
		}
	}
	return false
}
