package sim_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/detect"
)

var ruleSets = []consensus.Rules{consensus.Classic, consensus.Paper, consensus.Spec}

func setting(t *testing.T, name string, otherwise uint64) uint64 {
	t.Helper()
	if os.Getenv(name) == "" {
		return otherwise
	}
	n, err := strconv.ParseUint(os.Getenv(name), 10, 64)
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return n
}

// TestProperties plays INQUEST_EXECUTIONS random adversaries, from seed INQUEST_SEED on. The seed picks the rule set.
func TestProperties(t *testing.T) {
	first, count := setting(t, "INQUEST_SEED", 0), setting(t, "INQUEST_EXECUTIONS", 3000)
	for i, rules := range ruleSets {
		t.Run(string(rules), func(t *testing.T) {
			t.Parallel()
			var c census
			for seed := first; seed < first+count; seed++ {
				if seed%uint64(len(ruleSets)) == uint64(i) {
					examine(t, sim.Config{Scenario: "random", Seed: seed, Rules: rules, Unsigned: true}, &c)
				}
			}
			t.Logf("%+v", c)
			if c.Executions >= 500 {
				c.assertSteered(t, rules)
			}
		})
	}
}

// TestPropertiesInScriptedScenarios adds what the random adversary never does: set changes and made-up validator sets.
func TestPropertiesInScriptedScenarios(t *testing.T) {
	for _, s := range sim.Scenarios() {
		t.Run(s.Name, func(t *testing.T) {
			t.Parallel()
			for seed := range uint64(24) {
				examine(t, sim.Config{
					Scenario: s.Name, Seed: seed, Rules: ruleSets[seed%3], Validators: 4 + int(seed%8), Heights: 1 + int(seed%7), Unsigned: true,
				}, &census{})
			}
		})
	}
}

// TestMissingDataIsNeverAFinding asks more where nobody is faulty: no part of the run may give even a challenge, though
// the validator set changes and the judge may hold the wrong one.
func TestMissingDataIsNeverAFinding(t *testing.T) {
	t.Parallel()
	for seed := range setting(t, "INQUEST_EXECUTIONS", 3000) / 100 {
		config := sim.Config{Scenario: "honest-lossy", Seed: seed, Rules: ruleSets[seed%3], Validators: 4 + int(seed%4), Heights: 10, Unsigned: true}
		run, err := sim.Run(config)
		if err != nil {
			t.Fatal(err)
		}
		e, r := &examination{T: t, Execution: run, config: config}, rand.New(rand.NewPCG(seed, 1))
		for range 20 {
			x, loss := anySubset(run, 1+r.Int64N(10), r), r.Float64()
			x.lose = func() bool { return r.Float64() < loss }
			result := x.judge([]consensus.Rules{config.Rules, consensus.Auto}[r.IntN(2)])
			for _, f := range result.Findings {
				e.fail(x, f.Height, "%s", f.Explanation)
			}
			for _, f := range result.Forks {
				e.fail(x, f.Height, "%s", f.Explanation)
			}
		}
	}
}

// census counts what the executions came to, so that a property cannot hold for want of cases.
type census struct {
	Executions int
	// Strong adversaries have a third of the power or more. Forks are theirs, and so are the next three.
	Strong, Forks int
	// Quiet forks had under a third signing twice. In Full forks honest validators decided different blocks.
	Quiet, Full, Joint int
	// HonestLockChanges are executions in which an honest validator's prevote needed an excuse, and HonestCleared those in
	// which one was challenged at a fork and cleared.
	HonestLockChanges, HonestCleared int
	// ByTestimony are executions in which testimony convicted someone.
	ByTestimony int
	// Compared counts the judgements that were held against the oracle's.
	Compared int
}

func (c *census) assertSteered(t *testing.T, rules consensus.Rules) {
	t.Helper()
	for claim, holds := range map[string]bool{
		"a quarter of the adversaries are weak":                 4*(c.Executions-c.Strong) >= c.Executions,
		"half of the adversaries are strong":                    2*c.Strong >= c.Executions,
		"a tenth of the strong ones fork":                       10*c.Forks >= c.Strong,
		"most forks have under a third signing twice":           2*c.Quiet > c.Forks,
		"a third of the forks split the honest validators":      3*c.Full >= c.Forks,
		"honest validators change lock":                         c.HonestLockChanges > 0,
		"honest validators are challenged at forks and cleared": c.HonestCleared > 0,
		"testimony convicts":                                    c.ByTestimony > 0,
		"there are joint findings under classic, and only then": c.Joint > 0 == (rules == consensus.Classic),
	} {
		if !holds {
			t.Errorf("the batch is too tame; it should be that %s", claim)
		}
	}
}

// examination holds one execution to every property.
type examination struct {
	*testing.T
	*sim.Execution
	config sim.Config
	census *census
	// faultyPower and totalPower are at the height of the attack.
	faultyPower, totalPower int64
}

func examine(t *testing.T, config sim.Config, c *census) {
	run, err := sim.Run(config)
	if err != nil {
		t.Fatal(err)
	}
	e := &examination{T: t, Execution: run, config: config, census: c}
	for v, power := range run.Truth.Powers {
		if e.totalPower += power; e.faulty(v) {
			e.faultyPower += power
		}
	}
	c.Executions++

	whole := e.compare(everything(run), config.Rules)
	if 3*e.faultyPower < e.totalPower {
		e.checkSafeAndLive(whole)
	} else {
		c.Strong++
	}
	e.checkHonestKeptTheirLocks()
	e.checkPromise(whole)

	r := rand.New(rand.NewPCG(config.Seed, 0))
	rules := []consensus.Rules{config.Rules, config.Rules, consensus.Auto}[r.IntN(3)]
	subset := anySubset(run, run.Truth.PowersHeight, r)
	count(&c.ByTestimony, slices.ContainsFunc(e.compare(subset, rules).Findings, func(f detect.Finding) bool {
		return f.Offence == detect.Amnesia && f.Verdict == detect.Proven
	}))

	subset.name, subset.lose = "a subset that lacks headers and sets", func() bool { return r.IntN(3) == 0 }
	if n := run.Nodes[r.IntN(len(run.Nodes))]; !n.Faulty && len(n.Chain) > 0 {
		subset.trust = n.Chain[r.IntN(len(n.Chain))].Block
	}
	e.checkNoHonest(subset, subset.judge(rules), detect.Proven)
}

func count(n *int, when bool) {
	if when {
		*n++
	}
}

func (e *examination) faulty(v chain.Address) bool { return slices.Contains(e.Truth.Faulty, v) }

func (e *examination) fail(x *exhibit, height int64, format string, a ...any) {
	e.Fatalf("%s, seed %d, run under %s, given %s: %s%s", e.config.Scenario, e.config.Seed, e.config.Rules, x.name,
		fmt.Sprintf(format, a...), x.transcript(height))
}

// compare returns detect's judgement, which must be the oracle's and prove nothing against an honest validator.
func (e *examination) compare(x *exhibit, rules consensus.Rules) detect.Result {
	result := x.judge(rules)
	e.checkNoHonest(x, result, detect.Proven)
	if lines := differences(rulingOf(result), consult(x, rules)); lines != nil {
		e.fail(x, e.Truth.PowersHeight, "under %s detect and the oracle disagree:\n  %s", rules, strings.Join(lines, "\n  "))
	}
	e.census.Compared++
	return result
}

func (e *examination) checkNoHonest(x *exhibit, result detect.Result, verdict detect.Verdict) {
	for _, f := range result.Findings {
		if f.Verdict == verdict && !e.faulty(f.Validators[0]) {
			e.fail(x, f.Height, "an honest validator is %s: %s", verdict, f.Explanation)
		}
	}
}

func (e *examination) checkSafeAndLive(whole detect.Result) {
	if len(whole.Forks) > 0 || e.Truth.ForkHeight != nil {
		e.fail(everything(e.Execution), e.Truth.PowersHeight, "the chain forked with under a third faulty")
	}
	for _, n := range e.Nodes {
		if e.config.Scenario == "random" && !n.Faulty && int64(len(n.Chain)) <= e.Truth.PowersHeight {
			e.fail(everything(e.Execution), int64(len(n.Chain))+1, "%s did not get past the attack after the network healed", n.Address)
		}
	}
}

// checkHonestKeptTheirLocks holds the state machine to the oracle's table, by what each node had seen when it signed.
func (e *examination) checkHonestKeptTheirLocks() {
	height, changed := e.Truth.PowersHeight, false
	for _, n := range e.Nodes {
		seen := map[chain.Address][]*chain.Vote{}
		o := &oracle{
			rules: e.config.Rules, height: height, set: e.Listings[height-1].Set, values: []chain.Hash{{}},
			signed: map[int64]map[chain.Address][]*chain.Vote{height: seen},
		}
		var lock *chain.Vote
		for i := range n.Log {
			v := n.Log[i].Vote
			if n.Faulty || v == nil || v.Height != height {
				continue
			}
			switch {
			case v.Validator != n.Address:
			case v.Type == chain.Precommit && !v.Block.IsNil():
				if lock = v; !o.stands(polkaOf(v), o.seen, nil) {
					e.fail(everything(e.Execution), height, "%s precommitted in round %d before it saw the polka", n.Address, v.Round)
				}
			case v.Type == chain.Prevote && lock != nil && needsExcuse(o.rules, lock, v):
				if changed = true; o.excusing(lock, v, o.seen) == nil {
					e.fail(everything(e.Execution), height, "%s left its lock in round %d before it saw an excuse", n.Address, v.Round)
				}
			}
			if seen[v.Validator] = append(seen[v.Validator], v); !slices.Contains(o.values, v.Block.Hash) {
				o.values = append(o.values, v.Block.Hash)
			}
		}
	}
	count(&e.census.HonestLockChanges, changed)
}

// checkPromise judges by what the honest validators saw. None of them may then be even challenged, and a fork is
// accounted for with more than a third of the power and no more than the faulty have.
func (e *examination) checkPromise(whole detect.Result) {
	x := honestView(e.Execution)
	x.trust = e.trustedSide()
	result := e.compare(x, e.config.Rules)
	e.checkBounded(x, result)
	e.checkBounded(everything(e.Execution), whole)
	if e.Truth.ForkHeight == nil {
		return
	}
	height := *e.Truth.ForkHeight
	if len(result.Forks) == 0 || result.Forks[0].Height != height {
		e.fail(x, height, "the fork at height %d is reported as %+v", height, result.Forks)
	}
	for _, fork := range result.Forks {
		if 3*fork.AccountedPower <= fork.TotalPower {
			e.fail(x, fork.Height, "only %d of %d is accounted for", fork.AccountedPower, fork.TotalPower)
		}
	}
	e.checkBounded(x, e.compare(x, consensus.Auto))

	c, decided := e.census, map[*sim.Block]bool{}
	for _, n := range e.Nodes {
		if !n.Faulty && int64(len(n.Chain)) >= height {
			decided[n.Chain[height-1].Block] = true
		}
	}
	var signedTwice int64
	for _, f := range whole.Findings {
		if f.Height == height && f.Offence == detect.DuplicateVote {
			signedTwice += f.Power
		}
	}
	c.Forks++
	count(&c.Quiet, 3*signedTwice < e.totalPower)
	count(&c.Full, len(decided) > 1)
	count(&c.Joint, result.Forks[0].JointPower > 0)
	count(&c.HonestCleared, slices.ContainsFunc(result.Findings, func(f detect.Finding) bool {
		return f.Verdict == detect.Cleared && !e.faulty(f.Validators[0])
	}))
}

// trustedSide is the block of an honest node at a fork with a forged header, or else nil.
func (e *examination) trustedSide() *sim.Block {
	if fork := e.Truth.ForkHeight; fork != nil && slices.ContainsFunc(e.Witness, func(d sim.Decided) bool { return d.Block.Forged }) {
		for _, n := range e.Nodes {
			if !n.Faulty && int64(len(n.Chain)) >= *fork {
				return n.Chain[*fork-1].Block
			}
		}
	}
	return nil
}

func (e *examination) checkBounded(x *exhibit, result detect.Result) {
	e.checkNoHonest(x, result, detect.Unjustified)
	for _, fork := range result.Forks {
		if faulty := powerOf(fork.Set, e.faulty); fork.AccountedPower > faulty {
			e.fail(x, fork.Height, "%d is accounted for, and the faulty have only %d", fork.AccountedPower, faulty)
		}
	}
	for _, f := range result.Findings {
		guilty := func(v chain.Address) bool { return e.faulty(v) && slices.Contains(f.Validators, v) }
		if f.Verdict == detect.Joint && f.MinFaultyPower > powerOf(f.Acts[0].Set, guilty) {
			e.fail(x, f.Height, "a joint finding overstates its faulty members: %s", f.Explanation)
		}
	}
}
