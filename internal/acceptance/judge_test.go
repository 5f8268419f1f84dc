package acceptance

import (
	"io/fs"
	"os"
	"path/filepath"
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

func analyze(t testing.TB, options pipeline.Options, paths []string, trusted ...string) report.Report {
	t.Helper()
	investigation := pipeline.NewInvestigation(options)
	defer investigation.Close()
	check(t, files.Source{Paths: paths}.Collect(t.Context(), investigation.Add))
	if len(trusted) > 0 {
		var vouched pipeline.Vouched
		check(t, files.Source{Paths: trusted}.Collect(t.Context(), func(b collector.Batch) error {
			vouched.Add(b)
			return investigation.Add(b)
		}))
		anchors, _, err := vouched.Anchors()
		check(t, err)
		investigation.Trust(anchors...)
	}
	check(t, investigation.Judge(t.Context()))
	return report.Build(investigation.Cases(), investigation.Skipped())
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func filesUnder(t testing.TB, dir string) []string {
	t.Helper()
	var paths []string
	check(t, filepath.WalkDir(dir+string(os.PathSeparator), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

func isWAL(path string) bool { return strings.Contains(path, "cs.wal") }

func has(c report.Chain, validator chain.Address, verdict detect.Verdict, offence string) bool {
	return slices.ContainsFunc(c.Findings, func(f report.Finding) bool {
		return f.Verdict == verdict && f.Validators[0] == validator && (offence == "" || string(f.Offence) == offence)
	})
}

// accusesNoInnocent holds for any part of a recording.
func accusesNoInnocent(t testing.TB, r report.Report, truth testkit.Truth) {
	t.Helper()
	for _, c := range r.Chains {
		for _, f := range c.Findings {
			for _, v := range f.Validators {
				if f.Verdict == detect.Proven && !slices.Contains(truth.Faulty, v) || slices.Contains(truth.Outsiders, v) {
					t.Errorf("false accusation: %s", f.Explanation)
				}
			}
		}
	}
}

// isRight holds a report on a whole recording, with or without its WALs, to the truth.
func isRight(t *testing.T, r report.Report, truth testkit.Truth, withWALs bool) {
	t.Helper()
	accusesNoInnocent(t, r, truth)
	if len(r.Chains) != 1 || len(r.Skipped) > 0 || r.Chains[0].ChainID != truth.ChainID {
		t.Fatalf("%d chains, skipped %v", len(r.Chains), r.Skipped)
	}
	c, provable := r.Chains[0], truth.ProvableWithoutWAL
	if withWALs {
		provable = truth.Provable
		for _, owner := range truth.WALOwner {
			if has(c, owner, detect.Unjustified, "") {
				t.Errorf("%s is unjustified although its WAL is at hand", owner)
			}
		}
	}
	for validator, offences := range provable {
		for _, offence := range offences {
			if !has(c, validator, detect.Proven, offence) {
				t.Errorf("%s by %s is not proven", offence, validator)
			}
		}
	}
	for _, framed := range truth.Framed {
		if has(c, framed, detect.Unjustified, "") {
			t.Errorf("%s was framed", framed)
		}
	}
	if len(truth.Faulty) == 0 && r.Found() {
		t.Errorf("an honest run has findings: %+v", c.Findings)
	}
	switch {
	case truth.ForkHeight == 0 && len(c.Forks) > 0, truth.ForkHeight > 0 && (len(c.Forks) != 1 || c.Forks[0].Height != truth.ForkHeight):
		t.Errorf("forks %+v, want height %d", c.Forks, truth.ForkHeight)
	case truth.ForkHeight > 0:
		fork := c.Forks[0]
		if 3*fork.AccountedPower <= fork.TotalPower || fork.TotalPower == 0 {
			t.Errorf("accounts for %d of %d", fork.AccountedPower, fork.TotalPower)
		}
		for _, block := range truth.ForkBlocks {
			if !slices.Contains(fork.Blocks, block) {
				t.Errorf("the fork lacks block %s", block)
			}
		}
	}
	if u := c.Undecided; truth.HaltHeight > 0 && (u == nil || u.Height != truth.HaltHeight || !slices.Equal(u.Silent, truth.Silent)) {
		t.Errorf("undecided %+v, want height %d and silent %v", u, truth.HaltHeight, truth.Silent)
	}
	if truth.EvidenceBlock > 0 && !slices.ContainsFunc(c.ChainEvidence, func(e report.ChainEvidence) bool { return e.CommittedAt == truth.EvidenceBlock }) {
		t.Errorf("chain evidence %+v, want block %d", c.ChainEvidence, truth.EvidenceBlock)
	}
}
