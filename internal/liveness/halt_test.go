package liveness_test

import (
	"fmt"
	"math"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/casetest"
	"github.com/inquest-bft/inquest/internal/liveness"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testkit"
)

// printed returns the text report with its lines unwrapped.
func printed(t *testing.T, r report.Report) string {
	t.Helper()
	var out strings.Builder
	casetest.Check(t, report.WriteText(&out, r, report.Style{}))
	t.Log("\n" + out.String())
	return strings.Join(strings.Fields(out.String()), " ")
}

func says(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("the report does not say %q", phrase)
		}
	}
}

func sorted(addresses []chain.Address) []chain.Address {
	return slices.SortedFunc(slices.Values(addresses), chain.Address.Compare)
}

// holdsToTruth works out the figures from the true powers, and tries every smaller group than Restart.
func holdsToTruth(t *testing.T, r report.Report, height int64, silent []chain.Address, powers map[chain.Address]int64) {
	t.Helper()
	h := r.Chains[0].Halt
	if h == nil || !h.Stalled || h.Cause != liveness.Silence || h.Height != height || !slices.Equal(h.Silent, sorted(silent)) {
		t.Fatalf("want %v silent at height %d, got %+v", silent, height, h)
	}
	var total, absent, back int64
	for validator, power := range powers {
		if total += power; slices.Contains(silent, validator) {
			absent += power
		}
		if slices.Contains(h.Restart, validator) {
			back += power
		}
	}
	missing := total*2/3 + 1 - (total - absent)
	if h.MissingPower != missing || h.SilentPower != absent || h.TotalPower != total || back < missing {
		t.Errorf("want %d missing and %d silent of %d, got %+v", missing, absent, total, h)
	}
	for mask := range 1 << len(silent) {
		var size int
		var power int64
		for i, validator := range silent {
			if mask>>i&1 == 1 {
				size, power = size+1, power+powers[validator]
			}
		}
		if power >= missing && size < len(h.Restart) {
			t.Fatalf("%d validators would do, and %d are asked for", size, len(h.Restart))
		}
	}
	if u := r.Chains[0].Undecided; u == nil || u.MissingPower != missing || !slices.Equal(u.Silent, h.Silent) {
		t.Errorf("undecided disagrees with the halt: %+v", u)
	}
	if r.Found() || slices.ContainsFunc(h.Rounds, func(r liveness.Round) bool { return r.Proposer == nil }) {
		t.Errorf("want no finding and every proposer, got %+v", r.Chains[0])
	}
	text := printed(t, r)
	says(t, text, "HALTED: ", fmt.Sprintf("bring back %d power", missing), "priv_validator_state.json")
	for _, validator := range silent {
		says(t, text, validator.String())
	}
}

func TestRecordedHaltsGiveTheSilentAndTheMissingPower(t *testing.T) {
	hold := func(t *testing.T, dir string) *liveness.Halt {
		truth, r := testkit.ReadTruth(t, dir), casetest.Files(t, filepath.Join(dir, "data")).Report
		holdsToTruth(t, r, truth.HaltHeight, truth.Silent, truth.Powers)
		return r.Chains[0].Halt
	}
	hold(t, testkit.Shared(t, "cases", "halt"))
	for scenario, step := range map[string]chain.VoteType{"halt": chain.Prevote, "halt-mid-round": chain.Precommit} {
		for seed, validators := range []int{4, 9} {
			t.Run(fmt.Sprint(scenario, "/", validators), func(t *testing.T) {
				dir := filepath.Join(t.TempDir(), "case")
				gen := exec.Command(testkit.Tool(t, "forklab"), "gen", "--scenario", scenario, "--seed", fmt.Sprint(seed+1),
					"--validators", fmt.Sprint(validators), "--out", dir)
				if out, err := gen.CombinedOutput(); err != nil {
					t.Fatalf("%v\n%s", err, out)
				}
				if h := hold(t, dir); h.Step != step {
					t.Errorf("stopped at the %s, want the %s", h.Step, step)
				}
			})
		}
	}
}

func TestNoOtherRecordingIsAHalt(t *testing.T) {
	casetest.EachRecording(t, func(t *testing.T, data string) {
		c := casetest.Files(t, data).Report.Chains[0]
		if halt := strings.HasSuffix(t.Name(), "/halt"); (c.Halt != nil) != halt || len(c.Participation.Censorship) > 0 {
			t.Errorf("got halt %+v and censorship %+v", c.Halt, c.Participation.Censorship)
		}
	})
}

func TestSavedStatesOfHealthyPublicChainsAreNoHalt(t *testing.T) {
	for _, name := range []string{"kvstore-v0.34", "kvstore-v0.37", "kvstore-v0.38", "gaia"} {
		judged := casetest.Files(t, testkit.Shared(t, "public", name, "data"))
		if len(judged.Cases()[0].RoundStates()) == 0 {
			t.Errorf("%s: its /consensus_state was not read", name)
		}
		if h := judged.Report.Chains[0].Halt; h != nil {
			t.Errorf("%s: %+v", name, h)
		}
	}
}

// account is a node's unsigned word. It was asked live if waited is not 0.
func account(s *casetest.Script, height int64, step uint8, waited time.Duration, prevoters ...int) collector.Source {
	state := collector.RoundState{Height: height, Step: step, Started: s.Clock}
	if waited != 0 {
		state.Observed = s.Clock.Add(waited)
	}
	for _, v := range prevoters {
		state.Votes = append(state.Votes, collector.SeenVote{Type: chain.Prevote, Index: v, AddressPrefix: [6]byte(s.Addresses(v)[0][:6])})
	}
	return casetest.Batches{{Origin: fmt.Sprint("node at ", height), States: []collector.RoundState{state}}}
}

func failedRounds(s *casetest.Script, rounds int32, backers func(round int32) []int) {
	for round := range rounds {
		s.Vote(chain.Prevote, 2, round, fmt.Sprint("block ", round), backers(round)...)
		s.Vote(chain.Prevote, 2, round, "", slices.DeleteFunc([]int{0, 1, 2, 3, 4, 5}, func(v int) bool { return slices.Contains(backers(round), v) })...)
		s.Vote(chain.Precommit, 2, round, "", 0, 1, 2, 3, 4, 5)
	}
}

func TestCausesAreToldApart(t *testing.T) {
	type script = *casetest.Script
	for _, story := range []struct {
		name string
		// Six validators of power 10 have committed height 1.
		play    func(script) collector.Source
		cause   liveness.Cause
		stalled bool
		missing int64
		says    string
	}{
		{"two thirds exactly is no quorum", func(s script) collector.Source {
			s.Vote(chain.Prevote, 2, 0, "A", 0, 1, 2, 3)
			return account(s, 2, 4, time.Hour)
		}, liveness.Silence, true, 1, "have 40 of 60 voting power and need 41, so 1 is missing"},
		{"one log that ends in a step", func(s script) collector.Source {
			s.Vote(chain.Prevote, 2, 0, "A", 0)
			return nil
		}, liveness.Silence, false, 31, "or only where the record ends"},
		{"a node that has just begun", func(s script) collector.Source {
			s.Vote(chain.Prevote, 2, 0, "A", 0)
			return account(s, 2, 4, time.Second)
		}, liveness.InProgress, false, 31, "UNDECIDED"},
		{"votes that are only displayed", func(s script) collector.Source {
			return account(s, 2, 4, time.Hour, 0, 1, 2)
		}, liveness.Silence, true, 11, "* is a vote that a node displays"},
		{"a far round of one validator", func(s script) collector.Source {
			s.Vote(chain.Prevote, 2, 0, "A", 0, 1, 2)
			s.Vote(chain.Prevote, 2, math.MaxInt32, "", 5)
			return nil
		}, liveness.Silence, false, 11, "prevotes of round 0"},
		{"a far height of one validator", func(s script) collector.Source {
			s.Vote(chain.Prevote, 2, 0, "A", 0, 1, 2)
			s.Vote(chain.Prevote, 1<<40, 0, "", 5)
			return account(s, 2, 4, time.Hour)
		}, liveness.Silence, true, 11, "stopped at height 2"},
		{"nothing after the last commit", func(script) collector.Source { return nil }, liveness.Unobserved, false, 0, "NOTHING FOUND"},
		{"a state saved just before the last commit", func(s script) collector.Source {
			return account(s, 1, 3, 0)
		}, liveness.Unobserved, false, 0, "NOTHING FOUND"},
		{"a state saved before any vote", func(s script) collector.Source {
			return account(s, 2, 3, 0)
		}, liveness.InProgress, false, 41, "NOTHING FOUND"},
		{"a chain that makes no empty blocks", func(s script) collector.Source {
			return account(s, 2, 2, time.Hour)
		}, liveness.Idle, false, 0, "waits like this for a transaction"},
		{"an application that stopped at a block", func(s script) collector.Source {
			return account(s, 1, 8, time.Hour)
		}, liveness.DifferentHeights, true, 41, "as for an upgrade"},
		{"half never saw the commit", func(s script) collector.Source {
			s.Vote(chain.Prevote, 1, 1, "1", 3, 4, 5)
			s.Vote(chain.Prevote, 2, 0, "", 0, 1, 2)
			return nil
		}, liveness.DifferentHeights, true, 11, "3 validators with 50.0% of the power had not moved on"},
		{"one was slow to see the last commit", func(s script) collector.Source {
			s.Vote(chain.Prevote, 1, 1, "1", 5)
			return nil
		}, liveness.Unobserved, false, 0, "NOTHING FOUND"},
		{"groups that reject each other's blocks", func(s script) collector.Source {
			failedRounds(s, 12, func(round int32) []int { return [][]int{{0, 1, 2, 3}, {4, 5}}[round%2] })
			return nil
		}, liveness.StateSplit, true, 0, "Group 2: power 20 (33.3%)"},
		{"rounds that fail in no steady groups", func(s script) collector.Source {
			failedRounds(s, 12, func(round int32) []int { return []int{int(round) % 6, int(round+1) % 6, int(round+3) % 6} })
			return nil
		}, liveness.NoAgreement, true, 0, "no block has won by round 11"},
		{"proposals that reach nobody", func(s script) collector.Source {
			failedRounds(s, 14, func(round int32) []int { return []int{int(round) % 6} })
			return nil
		}, liveness.NoAgreement, true, 0, "8 earlier rounds"},
	} {
		t.Run(story.name, func(t *testing.T) {
			s := casetest.NewScript(t, "story-1", 10, 10, 10, 10, 10, 10)
			s.Commit(1, 0, 1, 2, 3, 4, 5)
			sources := []collector.Source{s}
			if more := story.play(s); more != nil {
				sources = append(sources, more)
			}
			judged := casetest.Judge(t, pipeline.Options{}, sources...)
			h := liveness.Describe(judged.Cases()[0])
			if h.Height != 2 || h.Cause != story.cause || h.Stalled != story.stalled || h.MissingPower != story.missing {
				t.Errorf("got height %d, %s, stalled %t, %d missing: %s", h.Height, h.Cause, h.Stalled, h.MissingPower, h.Explanation)
			}
			text := printed(t, judged.Report)
			if says(t, text, story.says); strings.HasPrefix(text, "HALTED") != story.stalled || judged.Report.Found() {
				t.Error("the report's answer is wrong")
			}
		})
	}
}

func TestADisplayedVoteNeverOverridesASignedOne(t *testing.T) {
	s := casetest.NewScript(t, "story-1", 40, 30, 20, 10)
	s.Commit(1, 0, 1, 2, 3)
	s.Vote(chain.Prevote, 2, 0, "A", 0)
	judged := casetest.Judge(t, pipeline.Options{}, s, account(s, 2, 4, time.Hour, 0, 3))
	c := judged.Report.Chains[0]
	choices := c.Halt.Rounds[0].Prevotes.Choices
	if len(choices) != 2 || choices[0].Block != casetest.Block("A").Hash.String() || !slices.Equal(choices[1].Unsigned, s.Addresses(3)) {
		t.Errorf("got %+v", choices)
	}
	if len(c.Findings) > 0 || c.Votes.Verified != 9 || c.Undecided.MissingPower != 27 || c.Halt.MissingPower != 17 {
		t.Errorf("the display may count in the halt and nowhere else: %+v", c)
	}
}

func TestAnOffenceDoesNotHideAHalt(t *testing.T) {
	s := casetest.NewScript(t, "story-1", 40, 30, 20, 10)
	s.Commit(1, 0, 1, 2, 3)
	s.Vote(chain.Prevote, 1, 0, "", 3)
	r := casetest.Judge(t, pipeline.Options{}, s, account(s, 2, 4, time.Hour, 0)).Report
	says(t, printed(t, r), "OFFENCE: ", "HALTED: story-1 has stopped at height 2: 60.0% of the power is silent.")
}

func TestAStateAloneSaysWhatItLacks(t *testing.T) {
	r := casetest.Judge(t, pipeline.Options{}, account(casetest.NewScript(t, "story-1", 10), 7, 4, 0, 0)).Report
	says(t, printed(t, r), "NOT CHECKED", "add every page of /validators?height=7")
}

func TestTheLastSignatureAndTheLockAreShown(t *testing.T) {
	s := casetest.NewScript(t, "story-1", 40, 30, 20, 10)
	s.Commit(1, 0, 1, 2)
	s.Vote(chain.Prevote, 2, 0, "A", 0, 1)
	s.Vote(chain.Precommit, 2, 0, "A", 0)
	s.Vote(chain.Precommit, 2, 0, "", 1)
	s.Vote(chain.Prevote, 2, 1, "A", 0)
	text, a := printed(t, casetest.Judge(t, pipeline.Options{}, s).Report), casetest.Block("A").Hash.Short()
	says(t, text,
		"power 40 (40.0%) height 2, round 1, prevote for block "+a+"; locked on block "+a+" in round 0",
		"power 30 (30.0%) height 2, round 0, precommit for nil",
		"power 20 (20.0%) height 1, round 0, precommit for block",
		"power 10 (10.0%) no vote seen")
}
