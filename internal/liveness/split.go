package liveness

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

const (
	// splitRounds is how many contested rounds show a split when no headers do. Fewer happen by chance on a bad network.
	splitRounds = 8
	// splitWindow is how many of the latest contested rounds are looked at.
	splitWindow = 200
)

// contest is a round in which some prevoted for a block, others nil, and the block got no polka.
type contest struct {
	block   string
	poll    poll
	backers []int
}

// side is the contests whose blocks had much the same backers, and those who steadily backed them.
type side struct {
	contests []contest
	members  []int
	power    int64
	header   *chain.Header
}

// findCamps returns the groups that keep rejecting each other's blocks, or none.
func findCamps(b *ballots, headers []*chain.Header) []Camp {
	contests := b.contests()
	sides := b.takeSides(contests)
	b.enlist(sides)
	sides = slices.DeleteFunc(sides, func(s *side) bool { return len(s.members) == 0 })
	var power int64
	var rounds int
	for _, s := range sides {
		if consensus.HasQuorum(s.power, b.set.TotalPower()) {
			return nil
		}
		s.header = s.findHeader(headers)
		power, rounds = power+s.power, rounds+len(s.contests)
	}
	steady := len(sides) > 1 && mostly(rounds, len(contests))
	// Where only its proposer backs each block, the proposals may simply be reaching nobody.
	grouped := slices.ContainsFunc(sides, func(s *side) bool { return len(s.members) > 1 })
	lasting := grouped && rounds >= max(splitRounds, 2*len(sides)) && consensus.HasQuorum(power, b.set.TotalPower())
	if !steady || !lasting && !statesDiffer(sides) {
		return nil
	}
	camps := make([]Camp, len(sides))
	for i, s := range sides {
		camps[i] = s.camp(b.set)
	}
	slices.SortFunc(camps, func(a, b Camp) int {
		return cmp.Or(cmp.Compare(b.Power, a.Power), a.Validators[0].Compare(b.Validators[0]))
	})
	return camps
}

// mostly leaves room for the odd proposal that arrives too late.
func mostly(part, whole int) bool { return whole > 0 && 4*part >= 3*whole }

func (b *ballots) contests() []contest {
	var contests []contest
	for _, s := range slices.Backward(b.stages) {
		if s.step != chain.Prevote || !consensus.HasQuorum(b.power(s), b.set.TotalPower()) {
			continue
		}
		choices := b.step(s).Choices
		best := slices.IndexFunc(choices, func(c Choice) bool { return c.Block != "" })
		if best >= 0 && consensus.HasQuorum(choices[best].Power, b.set.TotalPower()) {
			// A quorum agreed on a block, so it was not split before.
			break
		}
		if best < 0 || len(choices) < 2 {
			continue
		}
		c := contest{block: choices[best].Block, poll: b.polls[s]}
		for _, address := range choices[best].Validators {
			place, _ := b.set.Index(address)
			c.backers = append(c.backers, place)
		}
		if contests = append(contests, c); len(contests) == splitWindow {
			break
		}
	}
	return contests
}

// takeSides puts each contest with the first side whose leading contest had most of its backers. The contests with the
// most backers lead, since a late proposal takes backers away and nothing adds any.
func (b *ballots) takeSides(contests []contest) []*side {
	slices.SortStableFunc(contests, func(a, b contest) int { return cmp.Compare(len(b.backers), len(a.backers)) })
	var sides []*side
	for _, c := range contests {
		i := slices.IndexFunc(sides, func(s *side) bool {
			shared := 0
			for _, place := range c.backers {
				if backed, _ := s.contests[0].stance(place); backed {
					shared++
				}
			}
			return 2*shared > len(c.backers)
		})
		if i < 0 {
			i, sides = len(sides), append(sides, &side{})
		}
		sides[i].contests = append(sides[i].contests, c)
	}
	return sides
}

func (c contest) stance(place int) (backed, voted bool) {
	cast := c.poll[place]
	return slices.ContainsFunc(cast, func(b ballot) bool { return b.block == c.block }), len(cast) > 0
}

// enlist gives each side the validators that mostly backed its blocks and rejected all others. A good block may
// come too late for a vote, but a block with the wrong state never gets one.
func (b *ballots) enlist(sides []*side) {
	for place, member := range b.set.Members() {
		backed, voted := make([]int, len(sides)), make([]int, len(sides))
		var allBacked, allVoted int
		for i, s := range sides {
			for _, c := range s.contests {
				yes, cast := c.stance(place)
				backed[i], voted[i] = backed[i]+count(yes), voted[i]+count(cast)
			}
			allBacked, allVoted = allBacked+backed[i], allVoted+voted[i]
		}
		for i, s := range sides {
			if mostly(backed[i], voted[i]) && allVoted > voted[i] && allBacked == backed[i] {
				s.members, s.power = append(s.members, place), s.power+member.Power
			}
		}
	}
}

func count(yes bool) int {
	if yes {
		return 1
	}
	return 0
}

func (s *side) findHeader(headers []*chain.Header) *chain.Header {
	for _, header := range headers {
		names := []string{header.Hash().String(), header.Hash().Short()}
		if slices.ContainsFunc(s.contests, func(c contest) bool { return slices.Contains(names, c.block) }) {
			return header
		}
	}
	return nil
}

func statesDiffer(sides []*side) bool {
	var first *chain.Header
	for _, s := range sides {
		if first = cmp.Or(first, s.header); s.header != nil && len(first.StateDiff(s.header)) > 0 {
			return true
		}
	}
	return false
}

func (s *side) camp(set *chain.ValidatorSet) Camp {
	camp := Camp{Power: s.power}
	for _, place := range s.members {
		camp.Validators = append(camp.Validators, set.Members()[place].Address)
	}
	slices.SortFunc(camp.Validators, chain.Address.Compare)
	if s.header != nil {
		camp.AppHash = fmt.Sprintf("%X", s.header.Proto().AppHash)
	}
	return camp
}
