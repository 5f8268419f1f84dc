package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/text"
)

// fill is analyze --out: a proof of each proven finding, the evidence that a node would accept, and the challenges. It
// reports on standard error, since standard output may be JSON.
func (o outDir) fill(cmd *cobra.Command, cases []pipeline.Case) error {
	dir, log := o.path, cmd.ErrOrStderr()
	if dir == "" {
		return nil
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	var proofs, pieces, challenges int
	issued := o.challenges()
	stale := slices.Concat(filesIn(dir, evidence.ProofSuffix), filesIn(dir, ".evidence.pb"))
	renewed := map[string]bool{}
	var failures []error
	for _, c := range cases {
		for _, findings := range byHeight(c.Result().Findings) {
			if err := cmd.Context().Err(); err != nil {
				return err
			}
			files, err := proofsOf(c, findings)
			proofs, failures = proofs+len(files), append(failures, err)
			built := evidenceOf(log, c, findings)
			asked, err := issued.renew(log, c, findings)
			pieces, challenges, failures = pieces+len(built), challenges+len(asked), append(failures, err)
			for _, file := range slices.Concat(files, built, asked) {
				path, err := o.write(file)
				if err != nil {
					return err
				}
				renewed[path] = true
			}
		}
	}
	var written []string
	if proofs > 0 {
		written = append(written, text.Count(proofs, "proof file"), text.Count(pieces, "evidence file"))
	}
	if challenges > 0 {
		written = append(written, text.Count(challenges, "challenge"))
	}
	if written == nil {
		fmt.Fprintf(log, "Wrote nothing to %s: no finding is proven or open to a challenge.\n", text.Clean(dir))
	} else {
		fmt.Fprintf(log, "Wrote %s to %s.\n", text.List(written), text.Clean(dir))
	}
	warnOfStale(log, slices.DeleteFunc(stale, func(path string) bool { return renewed[path] }))
	return errors.Join(failures...)
}

// warnOfStale leaves the files be, since they may be of another investigation. A proof by testimony still verifies after
// a polka has cleared its validator.
func warnOfStale(log io.Writer, paths []string) {
	const most = 10
	if len(paths) > 0 {
		fmt.Fprintf(log, "WARNING: these sources do not bear out %s of an earlier run. Check before you pass them on:\n", text.Count(len(paths), "file"))
	}
	for _, path := range paths[:min(len(paths), most)] {
		fmt.Fprintln(log, " ", text.Clean(path))
	}
}

// byHeight splits findings that are in order of height.
func byHeight(findings []detect.Finding) [][]detect.Finding {
	var groups [][]detect.Finding
	start := 0
	for i := range findings {
		if i+1 == len(findings) || findings[i+1].Height != findings[i].Height {
			groups, start = append(groups, findings[start:i+1]), i+1
		}
	}
	return groups
}

func proofsOf(c pipeline.Case, findings []detect.Finding) (files []evidence.File, failures error) {
	for _, finding := range findings {
		if finding.Verdict != detect.Proven {
			continue
		}
		if file, err := evidence.Prove(c, finding, findings); err != nil {
			failures = errors.Join(failures, err)
		} else {
			files = append(files, file)
		}
	}
	return files, failures
}

func evidenceOf(log io.Writer, c pipeline.Case, findings []detect.Finding) []evidence.File {
	built, missing := evidence.Build(c, findings)
	var files []evidence.File
	for _, e := range built {
		if files = append(files, e.File()); e.Caveat != "" {
			fmt.Fprintf(log, "%s: %s.\n", e.File().Name, e.Caveat)
		}
	}
	for _, m := range missing {
		fmt.Fprintln(log, text.Clean(fmt.Sprintf("No chain evidence for a finding at height %d of %s: %s.", m.Height, c.ChainID(), m.Reason)))
	}
	return files
}
