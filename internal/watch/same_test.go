package watch

import (
	"encoding/json"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/files"
	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/simfiles"
	"github.com/inquest-bft/inquest/internal/testkit"
)

// verdictsOf gives the parts of a report that depend on the messages alone, each as JSON.
func verdictsOf(t *testing.T, c pipeline.Case) map[string]string {
	r := report.Build([]pipeline.Case{c}, nil).Chains[0]
	parts := map[string]string{}
	for name, part := range map[string]any{
		"forks": r.Forks, "findings": r.Findings, "evidence": r.ChainEvidence, "undecided": r.Undecided, "rejected": r.Votes.Rejected,
	} {
		encoded, err := json.Marshal(part)
		check(t, err)
		parts[name] = strings.ReplaceAll(string(encoded), "upload: ", "")
	}
	return parts
}

func sameAsAnalyze(t *testing.T, dir string) {
	source := files.Source{Paths: []string{dir}}
	investigation := pipeline.NewInvestigation(pipeline.Options{})
	defer investigation.Close()
	check(t, source.Collect(t.Context(), investigation.Add))
	check(t, investigation.Judge(t.Context()))
	analyzed := investigation.Cases()[0]
	want := verdictsOf(t, analyzed)
	compare := func(how string, b *bench) {
		t.Helper()
		for part, got := range verdictsOf(t, b.chain(analyzed.ChainID())) {
			if got != want[part] {
				same := 0
				for same < min(len(got), len(want[part])) && got[same] == want[part][same] {
					same++
				}
				same = max(0, same-100)
				t.Errorf("%s, the %s have\n%.300s\nwhere analyze has\n%.300s", how, part, got[same:], want[part][same:])
			}
		}
	}

	imported := open(t, Options{})
	_, err := imported.Import(t.Context(), source)
	check(t, err)
	check(t, imported.Settle())
	compare("imported", imported)
	imported.restart()
	compare("after a restart", imported)

	// A watcher judges as things come. Only the genesis file is first, as the root of trust.
	batches, err := gather(t.Context(), source)
	check(t, err)
	rand.New(rand.NewPCG(1, uint64(len(batches)))).Shuffle(len(batches), func(i, j int) { batches[i], batches[j] = batches[j], batches[i] })
	slices.SortStableFunc(batches, func(a, b collector.Batch) int { return len(b.Genesis) - len(a.Genesis) })
	live := open(t, Options{})
	for i, batch := range batches {
		batch.ChainID = analyzed.ChainID()
		if check(t, live.Sink(Simulator)(batch)); i%8 == 0 {
			check(t, live.Settle())
		}
	}
	check(t, live.Settle())
	compare("shuffled", live)
}

func TestTheExampleIsJudgedAsAnalyzeJudgesIt(t *testing.T) {
	t.Parallel()
	sameAsAnalyze(t, testkit.Root(t, "examples", "amnesia-fork"))
}

func TestRecordingsAreJudgedAsAnalyzeJudgesThem(t *testing.T) {
	dirs, err := filepath.Glob(filepath.Join(testkit.Shared(t, "cases"), "*", "data"))
	check(t, err)
	for _, dir := range dirs {
		t.Run(filepath.Base(filepath.Dir(dir)), func(t *testing.T) {
			t.Parallel()
			sameAsAnalyze(t, dir)
		})
	}
}

func TestSimulationsAreJudgedAsAnalyzeJudgesThem(t *testing.T) {
	for _, scenario := range sim.Scenarios() {
		t.Run(scenario.Name, func(t *testing.T) {
			t.Parallel()
			execution, err := sim.Run(sim.Config{Scenario: scenario.Name, Seed: 1, Heights: 3, Recorded: 3})
			check(t, err)
			dir := filepath.Join(t.TempDir(), "run")
			check(t, simfiles.Write(t.Context(), dir, execution, false))
			sameAsAnalyze(t, filepath.Join(dir, "data"))
		})
	}
}
