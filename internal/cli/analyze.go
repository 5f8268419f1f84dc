package cli

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/view"
)

type analyzeFlags struct {
	inquiryFlags
	record recordFlags
	serve  serveFlags
	json   bool
	out    string
}

func newAnalyze() *cobra.Command {
	var flags analyzeFlags
	cmd := &cobra.Command{
		Use:   "analyze SOURCE...",
		Short: "Say whether a chain forked, who is to blame, and on what proof",
		Long: `Analyze reads votes, commits, blocks, validator sets and consensus logs, verifies every
signature, and reports forks, findings and whatever it could not check.

A source is a file, a folder, an archive, a stopped node's home, an RPC URL, or - for
standard input. Files are recognised by their content and may come in any order.

Exit status: 0 nothing wrong, 1 a fork or a finding other than cleared, 2 could not do the
job, which includes verifying no vote at all.`,
		Example: `  inquest analyze incident/
  inquest analyze incident/ --trust our-node/commit-1204.json --out proofs/
  inquest analyze node-a/cs.wal node-b/cs.wal validators.json --chain-id example-1
  inquest analyze http://node-a:26657 http://node-b:26657 --from 1200 --to 1300
  inquest analyze incident/ --html report.html --serve
  curl -s node:26657/commit | inquest analyze - genesis.json --json`,
		Args: func(_ *cobra.Command, sources []string) error {
			if len(sources) == 0 {
				return errors.New("give at least one source: a file, a folder, an archive, an RPC URL, or - for standard input")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, sources []string) error { return analyze(cmd, sources, &flags) },
	}
	flags.register(cmd)
	flags.record.register(cmd)
	flags.serve.register(cmd)
	cmd.Flags().BoolVar(&flags.json, "json", false, "print the report as JSON")
	cmd.Flags().StringVar(&flags.out, "out", "", "write proofs, the evidence that nodes take, and challenges to `DIR`")
	return cmd
}

func analyze(cmd *cobra.Command, sources []string, flags *analyzeFlags) error {
	proofs := outDir{path: flags.out, inputs: flags.inputs(sources)}
	if err := cmp.Or(proofs.check(), flags.record.check(proofs.inputs)); err != nil {
		return err
	}
	if err := flags.serve.open(); err != nil {
		return err
	}
	defer flags.serve.close()
	observers := report.Observers{}
	flags.observe = observers.Observe
	investigation, err := investigate(cmd, sources, &flags.inquiryFlags)
	if err != nil {
		return err
	}
	defer investigation.Close()

	r := report.Build(investigation.Cases(), investigation.Skipped())
	observers.AddTo(r, investigation.Cases())
	if err := investigation.Err(); err != nil {
		return err
	}
	proofs.challenges().date(r)
	if out := cmd.OutOrStdout(); flags.json {
		err = printJSON(out, r)
	} else {
		err = report.WriteText(out, r, report.Style{Colour: wantsColour(out), Out: flags.out})
	}
	if err != nil {
		return err
	}
	if err := errors.Join(proofs.fill(cmd, investigation.Cases()), investigation.Err()); err != nil {
		return err
	}
	backend := datedBackend{view.Finished(investigation.Cases(), investigation.Skipped()), proofs.challenges()}
	if err := flags.record.write(cmd, investigation, backend); err != nil {
		return err
	}
	if err := errors.Join(flags.serve.show(cmd, backend), investigation.Err()); err != nil {
		return err
	}
	return verdictOf(r)
}

// verdictOf turns a report into the command's exit status.
func verdictOf(r report.Report) error {
	switch {
	case r.Found():
		return errFound
	case r.Verified() == 0:
		return errors.New("no vote was verified: " + r.WhyNothingVerified())
	}
	return nil
}
