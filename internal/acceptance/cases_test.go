package acceptance

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testkit"
)

func eachCase(t *testing.T, test func(t *testing.T, dir string)) {
	dirs, err := filepath.Glob(filepath.Join(testkit.Shared(t, "cases"), "*"))
	check(t, err)
	for _, dir := range dirs {
		t.Run(filepath.Base(dir), func(t *testing.T) {
			t.Parallel()
			test(t, dir)
		})
	}
}

// scale lets an environment variable lengthen a batch.
func scale(t *testing.T, name string, quick int) int {
	given := os.Getenv(name)
	if given == "" {
		return quick
	}
	n, err := strconv.Atoi(given)
	check(t, err)
	return n
}

func testRecording(t *testing.T, dir string) {
	truth, all := testkit.ReadTruth(t, dir), filesUnder(t, filepath.Join(dir, "data"))
	for _, withWALs := range []bool{true, false} {
		paths := slices.DeleteFunc(slices.Clone(all), func(p string) bool { return isWAL(p) && !withWALs })
		for _, rules := range []consensus.Rules{consensus.Auto, consensus.Classic} {
			isRight(t, analyze(t, pipeline.Options{Options: detect.Options{Rules: rules}}, paths), truth, withWALs)
		}
		if truth.TrustedHeight == 0 {
			continue
		}
		node := filepath.Join(dir, "data", truth.EvidenceChain)
		for _, trusted := range []string{node, filepath.Join(node, fmt.Sprintf("commit-%d.json", truth.TrustedHeight))} {
			isRight(t, analyze(t, pipeline.Options{}, paths, trusted), truth, withWALs)
		}
	}
}

func TestRecordings(t *testing.T) { eachCase(t, testRecording) }

func TestForkKinds(t *testing.T) {
	eachCase(t, func(t *testing.T, dir string) {
		kind, _, _ := strings.Cut(strings.Replace(filepath.Base(dir), "phantom", "lunatic", 1), "-")
		for _, fork := range analyze(t, pipeline.Options{}, []string{filepath.Join(dir, "data")}).Chains[0].Forks {
			if string(fork.Kind) != kind || (fork.Scope == detect.LightFork) != (kind == "lunatic") || fork.Scope == detect.UnknownScope {
				t.Errorf("a %s %s fork", fork.Scope, fork.Kind)
			}
		}
	})
}

func testSubsets(t *testing.T, dir string, subsets int) {
	truth, all := testkit.ReadTruth(t, dir), filesUnder(t, filepath.Join(dir, "data"))
	rng := rand.New(rand.NewPCG(1, uint64(len(all))))
	for i := range subsets {
		keep := 0.05 + 0.9*rng.Float64()
		paths := slices.DeleteFunc(slices.Clone(all), func(string) bool { return rng.Float64() > keep })
		options := pipeline.Options{ChainID: truth.ChainID}
		options.Rules = []consensus.Rules{consensus.Auto, consensus.Classic}[i%2]
		// Trust in any one honest node's header must not convict the honest followers of another branch.
		var trusted []string
		commits := slices.DeleteFunc(slices.Clone(paths), func(p string) bool {
			return !strings.HasPrefix(filepath.Base(p), "commit-") || strings.Contains(p, "witness")
		})
		if i%3 == 0 && len(commits) > 0 {
			trusted = []string{commits[rng.IntN(len(commits))]}
		}
		r := analyze(t, options, paths, trusted...)
		if accusesNoInnocent(t, r, truth); truth.ForkHeight == 0 && len(r.Chains) > 0 && len(r.Chains[0].Forks) > 0 {
			t.Errorf("a fork where there is none")
		}
		if t.Failed() {
			t.Fatalf("from %v, trusting %v", paths, trusted)
		}
	}
}

func TestNoSubsetConvictsTheHonest(t *testing.T) {
	eachCase(t, func(t *testing.T, dir string) { testSubsets(t, dir, scale(t, "INQUEST_SUBSETS", 30)) })
}

// essence is a report without the names of its sources.
func essence(r report.Report) []string {
	var lines []string
	for _, c := range r.Chains {
		lines = append(lines, fmt.Sprint(c.ChainID, c.Votes, c.Undecided, c.ChainEvidence))
		for _, f := range c.Forks {
			lines = append(lines, fmt.Sprint(f.Height, f.Kind, f.Scope, f.Blocks, f.Explanation, f.Needs))
		}
		for _, f := range c.Findings {
			lines = append(lines, fmt.Sprint(f.ID, f.Offence, f.Verdict, f.Explanation, f.Power))
			for _, act := range f.Acts {
				for _, v := range act.Votes {
					lines = append(lines, fmt.Sprintf("%s %x", act.Rule, v.Signature))
				}
			}
		}
	}
	return lines
}

func testShuffled(t *testing.T, data string) {
	paths, heap := filesUnder(t, data), t.TempDir()
	for i, place := range rand.New(rand.NewPCG(2, 2)).Perm(len(paths)) {
		content, err := os.ReadFile(paths[i])
		check(t, err)
		check(t, os.WriteFile(filepath.Join(heap, fmt.Sprintf("%04d.txt", place)), content, 0o600))
	}
	want, got := essence(analyze(t, pipeline.Options{}, []string{data})), essence(analyze(t, pipeline.Options{}, []string{heap}))
	if len(want) == 0 || !reflect.DeepEqual(got, want) {
		t.Errorf("renamed and shuffled:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestNamesAndOrderDoNotMatter(t *testing.T) {
	eachCase(t, func(t *testing.T, dir string) { testShuffled(t, filepath.Join(dir, "data")) })
}

func TestExampleInAnyOrder(t *testing.T) {
	testShuffled(t, testkit.Root(t, "examples", "amnesia-fork"))
}

// Two chains in one heap: WALs and events name neither, and each must find its own.
func TestSeveralChains(t *testing.T) {
	var paths, want []string
	for _, name := range []string{"double-sign-no-fork", "amnesia-fork-honest-in-both", "phantom"} {
		paths = append(paths, testkit.Shared(t, "cases", name, "data"))
		want = append(want, essence(analyze(t, pipeline.Options{}, paths[len(paths)-1:]))...)
	}
	got := essence(analyze(t, pipeline.Options{}, paths))
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Errorf("together:\n%s\napart:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

// TestFreshRecordings plays each scenario on real nodes with drawn options. INQUEST_FRESH_RUNS sets how many runs.
func TestFreshRecordings(t *testing.T) {
	forklab := testkit.Tool(t, "forklab")
	listed, err := exec.Command(forklab, "list").Output()
	check(t, err)
	scenarios := strings.Fields(string(listed))
	for run := range scale(t, "INQUEST_FRESH_RUNS", len(scenarios)) {
		scenario := scenarios[run%len(scenarios)]
		t.Run(fmt.Sprintf("%s-%d", scenario, run), func(t *testing.T) {
			t.Parallel()
			dir := record(t, forklab, scenario, uint64(run))
			testRecording(t, dir)
			testSubsets(t, dir, 6)
		})
	}
}

// record draws again where the options do not suit the scenario.
func record(t *testing.T, forklab, scenario string, seed uint64) string {
	rng := rand.New(rand.NewPCG(seed, 3))
	var out []byte
	for range 10 {
		dir := filepath.Join(t.TempDir(), "case")
		args := []string{"gen", "--scenario", scenario, "--out", dir, "--seed", fmt.Sprint(100 + rng.IntN(1e6)), "--heights", "8",
			"--validators", fmt.Sprint(4 + rng.IntN(8)), "--round", fmt.Sprint(rng.IntN(3)), "--per-page", fmt.Sprint(2 + rng.IntN(9))}
		for _, option := range []string{"--equal", "--reweigh", "--extensions", "--record=2"} {
			if rng.IntN(3) == 0 {
				args = append(args, option)
			}
		}
		var err error
		if out, err = exec.Command(forklab, args...).CombinedOutput(); err == nil {
			t.Log(args)
			return dir
		}
	}
	t.Fatalf("forklab: %s", out)
	return ""
}
