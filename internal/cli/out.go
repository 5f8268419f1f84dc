package cli

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/text"
)

// outDir is the folder of an --out flag, whose path is empty if the flag was not given.
type outDir struct {
	path   string
	inputs []string
}

// check refuses a folder that is an input or lies in one, by whatever path it is reached.
func (o outDir) check() error {
	dir := o.path
	if dir == "" {
		return nil
	}
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return fmt.Errorf("--out %s is a file; name a folder", dir)
	}
	path, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	for ; ; path = filepath.Dir(path) {
		if real, err := filepath.EvalSymlinks(path); err == nil {
			path = real
		}
		if source, found := o.inputAt(path); found {
			return fmt.Errorf("--out %s is inside the input %s, and Inquest never writes to an input; choose a folder outside it", dir, source)
		}
		if path == filepath.Dir(path) {
			return nil
		}
	}
}

// inputAt returns the input that is the file or folder at path.
func (o outDir) inputAt(path string) (string, bool) {
	target, err := os.Stat(path)
	for _, input := range o.inputs {
		if info, missing := os.Stat(input); err == nil && missing == nil && os.SameFile(target, info) {
			return input, true
		}
	}
	return "", false
}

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
				if _, err := o.write(file); err != nil {
					return err
				}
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
	return errors.Join(failures...)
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

// write puts a file in the folder, whole or not at all, and never in the place of an input.
func (o outDir) write(file evidence.File) (string, error) {
	dir := o.path
	path := filepath.Join(dir, file.Name)
	if input, found := o.inputAt(path); found {
		if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, file.Data) {
			return path, nil
		}
		return "", fmt.Errorf("%s would replace the input %s; choose another folder with --out", path, input)
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	temp, err := os.CreateTemp(dir, ".inquest-*")
	if err != nil {
		return "", fmt.Errorf("cannot write to %s: %w", dir, err)
	}
	defer os.Remove(temp.Name())
	_, err = temp.Write(file.Data)
	if err = errors.Join(err, temp.Chmod(0o644), temp.Close()); err != nil {
		return "", fmt.Errorf("cannot write %s: %w", path, err)
	}
	return path, os.Rename(temp.Name(), path)
}
