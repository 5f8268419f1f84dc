package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/files"
	"github.com/inquest-bft/inquest/collector/rpc"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/names"
	"github.com/inquest-bft/inquest/internal/pipeline"
)

// inquiryFlags are the flags of every command that reads sources and judges them.
type inquiryFlags struct {
	rules    string
	trust    []string
	names    []string
	chainID  string
	from, to int64
	rate     float64
	// observe is shown each height as it is judged.
	observe func(pipeline.Case, *detect.View)
}

func (f *inquiryFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.rules, "rules", string(consensus.Auto), "the chain's locking `rules`: auto, classic (CometBFT 0.34 to 0.40), paper (1.x) or spec")
	flags.StringArrayVar(&f.trust, "trust", nil, "trust the headers in `PATH|HEIGHT:HASH` and their ancestors (may be repeated)")
	flags.StringArrayVar(&f.names, "names", nil, "label validators from a CSV or JSON `FILE` of address, name, operator and provider (may be repeated)")
	flags.StringVar(&f.chainID, "chain-id", "", "the chain `ID` for WALs and vote events, which name none")
	flags.Int64Var(&f.from, "from", 0, "the first `height` to judge")
	flags.Int64Var(&f.to, "to", 0, "the last `height` to judge")
	flags.Float64Var(&f.rate, "rate", 0, "the most `requests` a second to one node (default 50, or no limit on this machine)")
	_ = cmd.RegisterFlagCompletionFunc("rules", cobra.FixedCompletions([]string{"auto", "classic", "paper", "spec"}, cobra.ShellCompDirectiveNoFileComp))
}

func (f *inquiryFlags) options() (pipeline.Options, error) {
	rules, err := consensus.ParseRules(cmp.Or(f.rules, string(consensus.Auto)))
	switch {
	case err != nil:
		return pipeline.Options{}, fmt.Errorf("--rules: %w", err)
	case f.from < 0 || f.to < 0:
		return pipeline.Options{}, errors.New("--from and --to take heights of 1 or more")
	case f.to != 0 && f.from > f.to:
		return pipeline.Options{}, fmt.Errorf("--from %d is above --to %d; swap them", f.from, f.to)
	case len(f.chainID) > cmttypes.MaxChainIDLen:
		return pipeline.Options{}, fmt.Errorf("--chain-id has %d bytes, and no chain ID has more than %d", len(f.chainID), cmttypes.MaxChainIDLen)
	}
	labels, err := names.Read(f.names...)
	return pipeline.Options{Options: detect.Options{Rules: rules}, ChainID: f.chainID, From: f.from, To: f.to, Labels: labels, Observe: f.observe}, err
}

// inputs returns everything that an investigation of sources reads, so that no output takes its place.
func (f *inquiryFlags) inputs(sources []string) []string {
	return slices.Concat(sources, f.trust, f.names)
}

// investigate collects from sources and judges what they hold. The caller closes the investigation.
func investigate(cmd *cobra.Command, sources []string, flags *inquiryFlags) (*pipeline.Investigation, error) {
	options, err := flags.options()
	if err != nil {
		return nil, err
	}
	bar := newProgress(cmd.ErrOrStderr())
	defer bar.clear()
	options.Progress = bar.stage("verifying")
	investigation := pipeline.NewInvestigation(options)

	if len(flags.trust) == 0 {
		err = collect(cmd, sources, flags, investigation.Add, bar)
	} else {
		err = collectTrusting(cmd, sources, flags, investigation, bar)
	}
	if err == nil {
		err = investigation.Judge(cmd.Context())
	}
	if err != nil {
		return nil, errors.Join(err, investigation.Close())
	}
	bar.clear()
	warnOfUnusedNames(cmd.ErrOrStderr(), options.Labels, investigation.Cases())
	return investigation, nil
}

// collectTrusting adds the trusted files to the investigation too, since their headers are needed, and trusts their blocks.
func collectTrusting(cmd *cobra.Command, sources []string, flags *inquiryFlags, investigation *pipeline.Investigation, bar *progress) error {
	var vouched pipeline.Vouched
	add := func(from []string, note func(collector.Batch)) error {
		return collect(cmd, from, flags, func(batch collector.Batch) error {
			note(batch)
			return investigation.Add(batch)
		}, bar)
	}
	paths, err := vouched.AddAnchors(flags.trust)
	if err == nil {
		err = add(paths, vouched.Add)
	}
	if err = cmp.Or(err, vouched.Check()); err != nil {
		return fmt.Errorf("--trust: %w", err)
	}
	if err := add(sources, vouched.Witness); err != nil {
		return err
	}
	anchors, gaps, err := vouched.Anchors()
	if err != nil {
		return fmt.Errorf("--trust: %w", err)
	}
	investigation.Trust(anchors...)
	return investigation.Add(collector.Batch{Origin: "--trust", Gaps: gaps})
}

// collect reads files and nodes side by side.
func collect(cmd *cobra.Command, sources []string, flags *inquiryFlags, sink collector.Sink, bar *progress) error {
	var paths, addresses []string
	for _, source := range sources {
		if rpc.IsAddress(source) {
			addresses = append(addresses, source)
		} else {
			paths = append(paths, source)
		}
	}
	var all []collector.Source
	if len(addresses) > 0 {
		all = append(all, rpc.Range{Addresses: addresses, From: flags.from, To: flags.to, Rate: flags.rate, Progress: bar.stage("fetching")})
	}
	if len(paths) > 0 {
		all = append(all, files.Source{
			Paths: paths, Stdin: cmd.InOrStdin(), From: flags.from, To: flags.to, Progress: bar.stage("reading"), Decoders: evidence.Decoders(),
		})
	}
	group, ctx := errgroup.WithContext(cmd.Context())
	for _, source := range all {
		group.Go(func() error { return source.Collect(ctx, sink) })
	}
	return waitOrInterrupt(cmd.Context(), group)
}

// waitOrInterrupt returns at Ctrl-C even if a source is stuck in a read, as on a terminal's standard input.
func waitOrInterrupt(ctx context.Context, group *errgroup.Group) error {
	done := make(chan error, 1)
	go func() { done <- group.Wait() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}
