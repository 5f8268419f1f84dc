package files_test

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/files"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testkit"
)

func reportOn(t testing.TB, sources ...collector.Source) report.Report {
	t.Helper()
	observers := report.Observers{}
	investigation := pipeline.NewInvestigation(pipeline.Options{Observe: observers.Observe})
	defer investigation.Close()
	for _, source := range sources {
		if err := source.Collect(t.Context(), investigation.Add); err != nil {
			t.Fatal(err)
		}
	}
	if err := investigation.Judge(t.Context()); err != nil {
		t.Fatal(err)
	}
	r := report.Build(investigation.Cases(), investigation.Skipped())
	observers.AddTo(r, investigation.Cases())
	return r
}

func accused(r report.Report, verdicts ...detect.Verdict) (all []chain.Address) {
	for _, c := range r.Chains {
		for _, f := range c.Findings {
			if slices.Contains(verdicts, f.Verdict) {
				all = append(all, f.Validators...)
			}
		}
	}
	return all
}

// FuzzReport runs the whole path from bytes to report. A fuzzer cannot sign, so whatever it makes of the example's
// files must convict nobody whom the example does not accuse.
func FuzzReport(f *testing.F) {
	faulty := accused(reportOn(f, files.Source{Paths: []string{testkit.Root(f, "examples", "amnesia-fork")}}), detect.Proven, detect.Unjustified)
	fork := slices.Concat(example(f, "node0/commit-4.json"), example(f, "node2/commit-4.json"))
	set := example(f, "node0/validators-4-1.json")
	f.Add(fork, set)
	f.Add(example(f, "node2/block-5.json"), example(f, "genesis.json"))
	f.Add(example(f, "node0/cs.wal/wal")[:4000], example(f, "genesis.json"))
	f.Add(example(f, "node0/events.jsonl")[:3000], slices.Concat(set, example(f, "node0/commit-3.json")))
	f.Fuzz(func(t *testing.T, a, b []byte) {
		stream := func(data []byte) collector.Source {
			return files.Stream{Name: "a", Reader: bytes.NewReader(data), MaxUnpacked: 1 << 20}
		}
		r := reportOn(t, stream(a), stream(b))
		for _, validator := range accused(r, detect.Proven) {
			if !slices.Contains(faulty, validator) {
				t.Errorf("%s is convicted", validator)
			}
		}
		var text strings.Builder
		if err := report.WriteText(&text, r, report.Style{}); err != nil || strings.ContainsAny(text.String(), "\x1b\r\x00") {
			t.Errorf("%v: %q", err, &text)
		}
		if _, err := json.Marshal(r); err != nil {
			t.Error(err)
		}
	})
}
