package main

import (
	"encoding/json"
	"fmt"
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/internal/testkit"
)

// blame is a set of validators for each "verdict offence" that accuses.
type blame map[string][]chain.Address

func blameOnAll(charges ...string) func(testkit.Truth) blame {
	return func(truth testkit.Truth) blame {
		b := blame{}
		for _, charge := range charges {
			b[charge] = truth.Faulty
		}
		return b
	}
}

func provableAgainst(truth testkit.Truth, offence string) []chain.Address {
	return slices.DeleteFunc(slices.Clone(truth.Faulty), func(v chain.Address) bool { return !slices.Contains(truth.Provable[v], offence) })
}

// scenarioBlame gives each scenario's kind of fork, and all the blame that it must end in.
var scenarioBlame = map[string]struct {
	fork  string
	blame func(testkit.Truth) blame
}{
	"honest":       {"", blameOnAll()},
	"honest-lossy": {"", blameOnAll()},
	"halt":         {"", blameOnAll()},
	"censorship":   {"", blameOnAll()},

	"double-proposal":    {"", blameOnAll("proven double_proposal")},
	"double-sign":        {"", blameOnAll("proven duplicate_vote")},
	"spurious-precommit": {"", blameOnAll("unjustified spurious_precommit")},

	"equivocation": {"equivocation", func(truth testkit.Truth) blame {
		return blame{"proven duplicate_vote": truth.Faulty, "proven double_proposal": provableAgainst(truth, "double_proposal")}
	}},
	"equivocation-light":     {"equivocation", blameOnAll("proven duplicate_vote")},
	"amnesia":                {"amnesia", blameOnAll("unjustified amnesia")},
	"amnesia-honest-in-both": {"amnesia", blameOnAll("unjustified amnesia")},
	// Only the group that had locked.
	"amnesia-supermajority": {"amnesia", func(truth testkit.Truth) blame { return blame{"unjustified amnesia": truth.Unjustified} }},
	"back-to-the-past": {"amnesia", func(truth testkit.Truth) blame {
		return blame{"proven duplicate_vote": provableAgainst(truth, "duplicate_vote")[:1], "unjustified amnesia": truth.Faulty}
	}},
	"phantom": {"lunatic", blameOnAll("proven lunatic", "proven phantom")},
	// They precommitted the real block in the same round.
	"lunatic": {"lunatic", blameOnAll("proven lunatic", "proven duplicate_vote")},
}

func TestScenariosEndInTheirBlame(t *testing.T) {
	for _, scenario := range sim.Scenarios() {
		if scenario.Name == "random" {
			continue
		}
		for i, rules := range []string{"classic", "paper", "spec"} {
			t.Run(scenario.Name+"/"+rules, func(t *testing.T) {
				t.Parallel()
				dir := t.TempDir()
				out, err := exec.Command("inquest", "simulate", "--scenario", scenario.Name, "--rules", rules, "--seed", fmt.Sprint(i+1),
					"--validators", fmt.Sprint(7+i*i), "--nodes", "4", "--out", dir).CombinedOutput()
				if err != nil {
					t.Fatalf("%v\n%s", err, out)
				}
				checkScenarioBlame(t, scenario.Name, rules, dir)
			})
		}
	}
}

func checkScenarioBlame(t *testing.T, scenario, rules, dir string) {
	want, listed := scenarioBlame[scenario]
	if !listed {
		t.Fatal("say in scenarioBlame what the scenario must end in")
	}
	var report struct {
		Chains []struct {
			Votes struct{ Rejected, Unverifiable int }
			Forks []struct {
				Height    int64
				Kind      string
				Accounted int64 `json:"accounted_power"`
				Total     int64 `json:"total_power"`
			}
			Findings []struct {
				Offence, Verdict string
				Validators       []chain.Address
			}
			Undecided struct{ Silent []chain.Address }
		}
		Skipped []any
	}
	analyze := exec.Command("inquest", "analyze", filepath.Join(dir, "data"), "--rules", rules, "--json")
	out, _ := analyze.Output()
	if err := json.Unmarshal(out, &report); err != nil || len(report.Chains) != 1 || len(report.Skipped) > 0 {
		t.Fatalf("%v\n%s", err, out)
	}
	c, truth, got := report.Chains[0], testkit.ReadTruth(t, dir), blame{}
	for _, f := range c.Findings {
		if charge := f.Verdict + " " + f.Offence; f.Verdict != "cleared" {
			got[charge] = slices.SortedFunc(slices.Values(append(got[charge], f.Validators...)), chain.Address.Compare)
		}
	}
	if !maps.EqualFunc(got, want.blame(truth), slices.Equal) {
		t.Errorf("blames %v, want %v", got, want.blame(truth))
	}
	if status := analyze.ProcessState.ExitCode(); status != min(len(got), 1) || c.Votes.Rejected+c.Votes.Unverifiable > 0 {
		t.Errorf("exit status %d, votes %+v", status, c.Votes)
	}
	if want.fork == "" && len(c.Forks) > 0 || want.fork != "" && (len(c.Forks) != 1 || c.Forks[0].Kind != want.fork ||
		c.Forks[0].Height != truth.ForkHeight || 3*c.Forks[0].Accounted <= c.Forks[0].Total) {
		t.Errorf("forks %+v, want kind %q at height %d with over a third accounted for", c.Forks, want.fork, truth.ForkHeight)
	}
	if scenario == "amnesia-supermajority" && len(truth.Unjustified) >= len(truth.Faulty) {
		t.Error("every faulty validator had locked")
	}
	if scenario == "halt" && (len(truth.Silent) == 0 || !slices.Equal(c.Undecided.Silent, truth.Silent)) {
		t.Errorf("%v are silent, want %v", c.Undecided.Silent, truth.Silent)
	}
}
