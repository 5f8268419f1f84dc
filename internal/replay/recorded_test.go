package replay_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/internal/replay"
	"github.com/inquest-bft/inquest/internal/testkit"
)

// compared counts the logs of real nodes that were replayed, and their votes.
type compared struct{ logs, votes atomic.Int64 }

func newCompared(t *testing.T) *compared {
	c := &compared{}
	t.Cleanup(func() {
		if t.Logf("compared %d votes in %d logs", c.votes.Load(), c.logs.Load()); c.votes.Load() == 0 {
			t.Error("no vote was compared")
		}
	})
	return c
}

// replayAll replays each log in a folder with that node's own files and genesis.
func (c *compared) replayAll(t *testing.T, data string) {
	t.Helper()
	nodes, _ := filepath.Glob(filepath.Join(data, "node*"))
	if len(nodes) == 0 {
		t.Fatalf("%s holds no node", data)
	}
	for _, node := range nodes {
		l, record := readLog(t, node), recordOf(t, filepath.Join(data, "genesis.json"), node)
		c.logs.Add(1)
		c.votes.Add(int64(assertConforms(t, l, record, consensus.Classic)))
	}
}

func TestExampleConforms(t *testing.T) {
	newCompared(t).replayAll(t, testkit.Root(t, "examples", "amnesia-fork"))
}

func TestRecordedLogsConform(t *testing.T) {
	cases, _ := filepath.Glob(testkit.Shared(t, "cases", "*", "data"))
	c := newCompared(t)
	for _, data := range cases {
		t.Run(filepath.Base(filepath.Dir(data)), func(t *testing.T) { c.replayAll(t, data) })
	}
}

// TestFreshChaosConforms records INQUEST_CHAOS_RUNS runs of real nodes on a network that loses and reorders messages.
// With -artifacts it keeps the recordings.
func TestFreshChaosConforms(t *testing.T) {
	forklab, runs := testkit.Tool(t, "forklab"), scale(t, "INQUEST_CHAOS_RUNS", 2)
	c := newCompared(t)
	for i := range runs {
		scenario := []string{"chaos-honest", "chaos-faulty"}[i%2]
		t.Run(fmt.Sprint(scenario, "-", i), func(t *testing.T) {
			t.Parallel()
			dir := filepath.Join(t.ArtifactDir(), "case")
			for seed := 1000 + i; ; seed += 1000 {
				cmd := exec.CommandContext(t.Context(), forklab, "gen", "--scenario", scenario, "--seed", strconv.Itoa(seed), "--out", dir,
					"--heights", "8", "--validators", strconv.Itoa(5+i/2%2), fmt.Sprint("--reweigh=", i%3 == 1), fmt.Sprint("--extensions=", i%5 == 1))
				cmd.Env = append(os.Environ(), "TMPDIR="+t.TempDir())
				out, err := cmd.CombinedOutput()
				if err == nil {
					break
				}
				// Forklab writes nothing where a run does not bear out its script.
				if t.Logf("seed %d: %v: %s", seed, err, out); seed >= 4000 {
					t.Fatal("forklab recorded nothing")
				}
			}
			c.replayAll(t, filepath.Join(dir, "data"))
		})
	}
}

func TestSameRoundUnlockDepartsUnderSpec(t *testing.T) {
	for name, node := range map[string]string{"honest-same-round-unlock": "node0", "honest-same-round-unlock-nil": "node4"} {
		data := testkit.Shared(t, "cases", name, "data")
		report := run(t, readLog(t, filepath.Join(data, node)).bytes(t), recordOf(t, data), replay.Options{Rules: consensus.Spec})
		if report.Verdict != replay.Departs || len(report.Fits) != 1 || report.Fits[0] != consensus.Classic {
			t.Fatalf("%s: want a departure, and classic alone to fit:\n%s", name, textOf(t, report))
		}
		d := report.Chosen().Departures[0]
		if d.Type != "prevote" || d.Expected.Reason != consensus.ReasonLocked || d.Lock.Block != d.Expected.Block ||
			d.Lock.Round >= d.Round || d.Actual.Block == d.Lock.Block {
			t.Errorf("%s: want a prevote against an earlier lock:\n%s", name, textOf(t, report))
		}
	}
}

func TestTraceShowsTheUnlock(t *testing.T) {
	data := testkit.Shared(t, "cases", "honest-same-round-unlock", "data")
	l, record := readLog(t, filepath.Join(data, "node0")).bytes(t), recordOf(t, data)
	for rules, want := range map[consensus.Rules]string{
		consensus.Classic: `polka for E27D\w+ in round 1 +unlocks\n.*\n.*block complete +prevotes E27D\w+ \(valid-proposal\), locks, precommits E27D`,
		consensus.Spec:    `block complete +prevotes 8C55\w+ \(locked\), locks, precommits E27D.*\n.*node prevotes E27D\w+ +NOT as the reference`,
	} {
		if shown := textOf(t, run(t, l, record, replay.Options{Rules: rules, Trace: 4})); !regexp.MustCompile(want).MatchString(shown) {
			t.Errorf("want %s in:\n%s", want, shown)
		}
	}
}

// The log of a stranger's network: restarts, several keys in one file, and an application that refuses blocks.
func TestPublicLogDoesNotDepart(t *testing.T) {
	data := testkit.Shared(t, "public", "wal-chaoschain", "data")
	report := run(t, readLog(t, data).bytes(t), recordOf(t, data), replay.Options{})
	if report.Verdict != replay.Incomplete || report.Votes != 51 || report.Chosen().Votes != 51 {
		t.Errorf("want the 51 votes that can be verified in order, and no verdict on the rest:\n%s", textOf(t, report))
	}
}
