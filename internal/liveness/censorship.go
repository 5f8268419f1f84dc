package liveness

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/internal/text"
	"github.com/inquest-bft/inquest/jset"
)

const (
	// shortestStreak is the fewest heights that can show censorship.
	shortestStreak = 3
	// chance is the most that a streak's odds may be, on a network whose other rounds fail as often as this one's.
	chance = 0.01
)

// censorWatch follows, for each proposer, the streak of its turns in which one group has stopped its block. Streaks,
// unlike shares, show censorship that starts in the middle of a long range.
type censorWatch struct {
	// rounds counts those whose prevotes were seen, and failures those of them in which no block had a polka.
	rounds, failures int64
	byProposer       map[chain.Address]*streaks
	// unsettled counts the streaks that are still running.
	unsettled int
}

type streaks struct {
	running, longest *streak
}

type streak struct {
	proposer chain.Address
	set      *chain.ValidatorSet
	from, to int64
	// heights leaves out repeats within a height: a network that is stuck blocks every proposer alike.
	heights, rounds int64
	// nils counts the nil prevotes of those who have not prevoted for any block of the streak.
	nils map[chain.Address]int64
}

// canBlock reports whether the rest of the power is no quorum.
func canBlock(power, total int64) bool { return !consensus.HasQuorum(total-power, total) }

// observe reports whether the height had a step of prevotes that was seen well enough to look at.
func (w *censorWatch) observe(height int64, tally *jset.Tally, proposers *Turns) (seen bool) {
	set := tally.Set()
	for _, step := range tally.Steps() {
		if step.Type != chain.Prevote || !consensus.HasQuorum(step.Power, set.TotalPower()) {
			continue
		}
		seen = true
		nils, backers, polka := step.Group(chain.Hash{}), 0, false
		for _, group := range step.Groups {
			if group != nils {
				backers, polka = backers+len(group.Votes), polka || consensus.HasQuorum(group.Power, set.TotalPower())
			}
		}
		w.rounds, w.failures = w.rounds+1, w.failures+int64(count(!polka))
		// A block that only its proposer prevoted for may never have left that node.
		if backers < min(2, len(set.Members())) {
			continue
		}
		blocked := nils != nil && canBlock(nils.Power, set.TotalPower())
		if !blocked && w.unsettled == 0 {
			continue
		}
		// The signed messages come first here, as they cost nothing to read.
		proposer := proposers.signer(step.Round)
		if proposer == nil {
			proposer = proposers.Proposer(step.Round)
		}
		if proposer != nil {
			w.follow(*proposer, height, set, step, blocked)
		}
	}
	return seen
}

func (w *censorWatch) follow(proposer chain.Address, height int64, set *chain.ValidatorSet, step *jset.Step, blocked bool) {
	t := w.byProposer[proposer]
	if t != nil && t.running != nil && !t.running.survives(set, step) {
		t.running = nil
		w.unsettled--
	}
	if !blocked {
		return
	}
	if t == nil {
		if t = new(streaks); w.byProposer == nil {
			w.byProposer = map[chain.Address]*streaks{}
		}
		w.byProposer[proposer] = t
	}
	nils := step.Group(chain.Hash{}).Votes
	if t.running == nil {
		t.running = &streak{proposer: proposer, from: height, nils: map[chain.Address]int64{}}
		w.unsettled++
		for _, vote := range nils {
			t.running.nils[vote.Validator] = 0
		}
	}
	t.running.extend(height, set, nils)
	if t.longest == nil || t.running.heights > t.longest.heights {
		t.longest = t.running
	}
}

// survives drops those who prevote for a block in step, unless the rest could no longer stop one. A streak that ends
// keeps the group that it had.
func (s *streak) survives(set *chain.ValidatorSet, step *jset.Step) bool {
	var power int64
	var leavers []chain.Address
	for validator := range s.nils {
		if vote := voteIn(step, validator); vote != nil && !vote.Block.Hash.IsZero() {
			leavers = append(leavers, validator)
		} else {
			power += set.Power(validator)
		}
	}
	if !canBlock(power, set.TotalPower()) {
		return false
	}
	for _, validator := range leavers {
		delete(s.nils, validator)
	}
	return true
}

func (s *streak) extend(height int64, set *chain.ValidatorSet, nils []*chain.Vote) {
	s.heights += int64(count(height != s.to))
	s.rounds, s.to, s.set = s.rounds+1, height, set
	for _, vote := range nils {
		if _, member := s.nils[vote.Validator]; member {
			s.nils[vote.Validator]++
		}
	}
}

// group leaves out whoever prevoted nil once and was then silent.
func (s *streak) group() (members []chain.Address, power int64) {
	for _, validator := range slices.SortedFunc(maps.Keys(s.nils), chain.Address.Compare) {
		if mostly(int(s.nils[validator]), int(s.rounds)) {
			members, power = append(members, validator), power+s.set.Power(validator)
		}
	}
	return members, power
}

// groups returns the streaks that chance does not explain, joined where one group made several.
func (w *censorWatch) groups() []Censorship {
	var long []*streak
	for _, t := range w.byProposer {
		if t.longest.heights >= shortestStreak {
			long = append(long, t.longest)
		}
	}
	slices.SortFunc(long, func(a, b *streak) int { return a.proposer.Compare(b.proposer) })
	usual := w.usualRate(long)
	found := []Censorship{}
	for _, s := range long {
		members, power := s.group()
		if !canBlock(power, s.set.TotalPower()) || float64(w.rounds)*math.Pow(usual, float64(s.heights)) > chance {
			continue
		}
		i := slices.IndexFunc(found, func(c Censorship) bool { return slices.Equal(c.Group, members) })
		if i < 0 {
			i = len(found)
			found = append(found, Censorship{Group: members, Power: power, TotalPower: s.set.TotalPower(), FromHeight: s.from})
		}
		c := &found[i]
		c.Proposers, c.Blocked = append(c.Proposers, s.proposer), c.Blocked+s.rounds
		c.FromHeight, c.ToHeight = min(c.FromHeight, s.from), max(c.ToHeight, s.to)
		c.Explanation = c.explain()
	}
	return found
}

// usualRate is how often rounds fail apart from the long streaks. A streak of the same group that is still short,
// since its proposer has had few turns, is no sign of a bad network either.
func (w *censorWatch) usualRate(long []*streak) float64 {
	groupOf := func(s *streak) string {
		members, _ := s.group()
		return fmt.Sprint(members)
	}
	suspected := map[string]bool{}
	for _, s := range long {
		suspected[groupOf(s)] = true
	}
	rounds, failures := w.rounds, w.failures
	for _, t := range w.byProposer {
		if s := t.longest; s.heights >= shortestStreak || s == t.running && suspected[groupOf(s)] {
			rounds, failures = rounds-s.rounds, failures-s.rounds
		}
	}
	return float64(max(failures, 0)+1) / float64(rounds+2)
}

func (c *Censorship) explain() string {
	return fmt.Sprintf("In %s, %s with %s of the power prevoted nil on the blocks of %s in %s running, while others "+
		"prevoted for those blocks. A partition between them looks the same.",
		text.Heights(c.FromHeight, c.ToHeight), text.Count(len(c.Group), "validator"), text.Share(c.Power, c.TotalPower),
		text.Count(len(c.Proposers), "proposer"), text.Count(c.Blocked, "round"))
}
