package sim

import (
	"fmt"
	"slices"
	"strings"
)

// Scenario is something that Run can play.
type Scenario struct {
	Name string
	// Description is one line.
	Description string
}

type scenario struct {
	Scenario
	// heights is the default of Config.Heights.
	heights int
	shares  shares
	// prepare may draw the scenario's terms by the seed. It returns the number of validators.
	prepare func(*world, *scenario) int
	// fits says whether the roles have the powers that the script needs, and proposers whether the turns suit it.
	fits, proposers func(*world) bool
	play            func(*world)
}

var (
	allHonest = shares{left: 1}
	minority  = shares{plotters: 0.2, left: 0.4, right: 0.4}
	twoFifths = shares{plotters: 0.4, left: 0.3, right: 0.3}
)

var scenarios = []scenario{
	{
		Scenario: Scenario{"honest", "Every validator keeps the rules, on a good network"},
		heights:  6, shares: allHonest, play: playHonest,
	},
	{
		Scenario: Scenario{"honest-lossy", "Every validator keeps the rules through loss, partitions, crashes and set changes"},
		heights:  20, shares: allHonest, play: playLossy,
	},
	{
		Scenario: Scenario{"equivocation", "A third or more vote for two blocks in one round, and the chain forks"},
		heights:  3, shares: twoFifths, fits: eitherSideCommits, proposers: plotterProposes, play: playEquivocation,
	},
	{
		Scenario: Scenario{"equivocation-light", "Over two thirds sign a second block of a decided round for a light client"},
		heights:  3, shares: shares{plotters: 0.75, left: 0.25}, play: playLightEquivocation,
		fits: func(w *world) bool { return w.quorum(w.plotters) },
	},
	{
		Scenario: Scenario{"amnesia", "A third or more ignore their lock and fork the chain without signing twice"},
		heights:  3, shares: shares{plotters: 0.45, left: 0.33, right: 0.22}, play: playAmnesia,
		fits:      func(w *world) bool { return eitherSideCommits(w) && needsEach(w, w.plotters, w.right) },
		proposers: func(w *world) bool { return !w.right.has(w.proposer(0)) && w.right.has(w.proposer(1)) },
	},
	{
		Scenario: Scenario{"amnesia-honest-in-both", "The same, and an honest validator is in both commits because it saw the second polka"},
		heights:  3, shares: shares{plotters: 0.42, left: 0.33, right: 0.25}, play: playHonestInBoth,
		fits: func(w *world) bool {
			return len(w.left) > 1 && eitherSideCommits(w) && needsEach(w, w.plotters, w.right) && !w.quorum(w.plotters, w.left[:1])
		},
		proposers: func(w *world) bool { return !w.right.has(w.proposer(0)) && w.right.has(w.proposer(1)) },
	},
	{
		Scenario: Scenario{"amnesia-supermajority", "Over two thirds do the same with no honest help; some of them never locked"},
		heights:  3, shares: shares{plotters: 0.45, helpers: 0.22, left: 0.33}, play: playSupermajorityAmnesia,
		fits: func(w *world) bool {
			return w.quorum(w.plotters, w.left) && !w.quorum(w.plotters) && needsEach(w, w.plotters, w.helpers)
		},
		proposers: func(w *world) bool { return !w.helpers.has(w.proposer(0)) && w.helpers.has(w.proposer(1)) },
	},
	{
		Scenario: Scenario{"back-to-the-past", "A third or more go back and complete the commit of an earlier round"},
		heights:  3, shares: shares{plotters: 1.0 / 3, helpers: justOne, left: 1.0 / 3, right: 1.0 / 3}, play: playBackToThePast,
		fits: func(w *world) bool {
			return eitherSideCommits(w) && w.quorum(w.honest(), w.helpers) && needsEach(w, w.plotters, join(w.helpers, w.right))
		},
		proposers: func(w *world) bool { return !w.right.has(w.proposer(0)) && w.right.has(w.proposer(1)) },
	},
	{
		Scenario: Scenario{"phantom", "Validators who have left the set sign a header with a made-up set"},
		heights:  4, shares: twoFifths, fits: overAThird, play: playPhantom,
	},
	{
		Scenario: Scenario{"lunatic", "A third or more sign a header with a made-up application state"},
		heights:  3, shares: twoFifths, fits: overAThird, play: playLunatic,
	},
	{
		Scenario: Scenario{"double-proposal", "A proposer signs two blocks for one round"},
		heights:  3, shares: shares{plotters: 0.2, left: 0.8}, fits: underAThird, proposers: plotterProposes, play: playDoubleProposal,
	},
	{
		Scenario: Scenario{"double-sign", "Under a third prevote both a block and nil; there is no fork"},
		heights:  3, shares: minority, fits: underAThird, play: playDoubleSign,
	},
	{
		Scenario: Scenario{"spurious-precommit", "Under a third precommit a block that had no polka"},
		heights:  3, shares: minority, fits: underAThird, play: playSpuriousPrecommit,
	},
	{
		Scenario: Scenario{"halt", "A third or more fall silent, and the chain stops"},
		heights:  3, shares: shares{left: 0.6, right: 0.4}, play: playHalt,
		fits: func(w *world) bool { return w.blocks(w.right) && w.blocks(w.left) },
	},
	{
		Scenario: Scenario{"censorship", "A third or more prevote nil on the blocks of certain proposers"},
		heights:  40, shares: shares{plotters: 0.4, left: 0.4, right: 0.2}, play: playCensorship,
		fits: func(w *world) bool { return overAThird(w) && !w.blocks(w.right) && w.right.power()*8 > w.nodes.power() },
	},
	{
		Scenario: Scenario{"random", "An adversary of any size signs and delivers whatever it likes"},
		prepare:  prepareRandom, play: playRandom,
	},
}

// Scenarios lists what Run can play.
func Scenarios() []Scenario {
	list := make([]Scenario, len(scenarios))
	for i, s := range scenarios {
		list[i] = s.Scenario
	}
	return list
}

func findScenario(name string) (scenario, error) {
	var names []string
	for _, s := range scenarios {
		if s.Name == name {
			return s, nil
		}
		names = append(names, s.Name)
	}
	return scenario{}, fmt.Errorf("there is no scenario %q; choose one of %s", name, strings.Join(names, ", "))
}

func underAThird(w *world) bool { return w.quorum(w.honest()) }
func overAThird(w *world) bool  { return w.blocks(w.faulty()) && !w.quorum(w.faulty()) }

func eitherSideCommits(w *world) bool {
	return overAThird(w) && w.quorum(w.faulty(), w.left) && w.quorum(w.faulty(), w.right)
}

func plotterProposes(w *world) bool { return w.plotters.has(w.proposer(0)) }

// needsEach reports whether the locked and the free make a polka that lacks a quorum without any one of the locked. None
// of them can then say that the others' polka unlocked it.
func needsEach(w *world, locked, free group) bool {
	return w.quorum(locked, free) && !slices.ContainsFunc(locked, func(n *node) bool {
		return w.quorum(locked.without(group{n}), free)
	})
}
