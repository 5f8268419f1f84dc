package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/collector/wal"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/replay"
	"github.com/inquest-bft/inquest/internal/text"
)

type replayFlags struct {
	inquiryFlags
	with   []string
	height int64
	json   bool
}

func newReplay() *cobra.Command {
	var flags replayFlags
	cmd := &cobra.Command{
		Use:   "replay WAL --with SOURCE...",
		Short: "Run a node's log through the reference state machine",
		Long: `Replay feeds a validator's consensus log to the reference state machine, compares what the
node signed with what the reference would sign, and says which rule sets fit.

WAL is the log's newest file (its rotated files come with it), its cs.wal folder, or a
node's home. The sources supply the validator sets: anything that analyze reads. A stopped
node's home is its own source.

Exit status: 0 the log conforms, 1 it departs from the reference, 2 it is too incomplete to
tell or could not be read.`,
		Example: `  inquest replay node/data/cs.wal --with node/config/genesis.json
  inquest replay cs.wal --with http://localhost:26657 --rules classic
  inquest replay cs.wal --with incident/ --height 1204    # the lock, step by step`,
		Args: func(_ *cobra.Command, args []string) error {
			switch {
			case len(args) == 0:
				return errors.New("name the log to replay: a node's data/cs.wal, or the file wal in it")
			case len(args) > 1 && len(flags.with) == 0:
				return errors.New("replay takes one log; put --with before the sources of validator sets")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			return replayLog(cmd, args[0], append(flags.with, args[1:]...), &flags)
		},
	}
	f := cmd.Flags()
	f.StringArrayVar(&flags.with, "with", nil, "a `SOURCE` of validator sets: a file, folder, archive or RPC URL (more may follow)")
	f.StringVar(&flags.rules, "rules", "auto", "the `rules` that decide the verdict: classic, paper, spec, or auto for whichever fits")
	f.Int64Var(&flags.height, "height", 0, "show the lock step by step at this `height`")
	f.Int64Var(&flags.from, "from", 0, "the first `height` to replay")
	f.Int64Var(&flags.to, "to", 0, "the last `height` to replay")
	f.StringVar(&flags.chainID, "chain-id", "", "the chain `ID`, if neither the log nor the sources name it")
	f.BoolVar(&flags.json, "json", false, "print the report as JSON")
	return cmd
}

func replayLog(cmd *cobra.Command, path string, sources []string, flags *replayFlags) error {
	options, err := flags.options()
	if err != nil {
		return err
	}
	outline, err := surveyLog(cmd, path, flags)
	if err != nil {
		return err
	}
	if len(sources) == 0 {
		sources = []string{path}
	}
	wanted := flags.inquiryFlags
	wanted.chainID = cmp.Or(flags.chainID, outline.ChainID)
	wanted.from, wanted.to = max(flags.from, outline.From), min(cmp.Or(flags.to, outline.To), outline.To)
	investigation, err := investigate(cmd, sources, &wanted)
	if err != nil {
		return err
	}
	defer investigation.Close()
	c, err := caseOfLog(investigation.Cases(), wanted.chainID)
	if err != nil {
		return err
	}

	log, err := wal.Open(path)
	if err != nil {
		return err
	}
	defer log.Close()
	// A running node's log has grown since the survey, beyond the heights of the sources.
	r, err := replay.Run(cmd.Context(), log, c, replay.Options{Rules: options.Rules, From: flags.from, To: wanted.to, Trace: flags.height})
	if err = cmp.Or(err, investigation.Err()); err != nil {
		return err
	}
	if flags.json {
		err = printJSON(cmd.OutOrStdout(), r)
	} else {
		err = r.WriteText(cmd.OutOrStdout(), c.Labels())
	}
	return cmp.Or(err, map[replay.Verdict]error{
		replay.Departs:    errFound,
		replay.Incomplete: errors.New("cannot tell whether the log conforms; the report says what is missing"),
	}[r.Verdict])
}

func surveyLog(cmd *cobra.Command, path string, flags *replayFlags) (replay.Outline, error) {
	log, err := wal.Open(path)
	if err != nil {
		return replay.Outline{}, err
	}
	defer log.Close()
	outline, err := replay.Survey(cmd.Context(), log)
	from, to := max(flags.from, outline.From), min(cmp.Or(flags.to, outline.To), outline.To)
	switch {
	case err != nil:
		return outline, fmt.Errorf("reading %s: %w", path, err)
	case outline.To == 0:
		return outline, fmt.Errorf("%s holds no step of a consensus log; a node keeps its log in data/cs.wal, and a packed one must be unpacked", path)
	case from > to:
		return outline, fmt.Errorf("the log holds %s, none of them within --from and --to", text.Heights(outline.From, outline.To))
	case flags.height != 0 && (flags.height < from || flags.height > to):
		return outline, fmt.Errorf("--height %d is not among the replayed %s", flags.height, text.Heights(from, to))
	}
	return outline, nil
}

func caseOfLog(cases []pipeline.Case, chainID string) (pipeline.Case, error) {
	if i := slices.IndexFunc(cases, func(c pipeline.Case) bool { return c.ChainID() == chainID }); i >= 0 {
		return cases[i], nil
	}
	switch {
	case chainID != "":
		return nil, fmt.Errorf("the sources hold nothing of the log's chain, %s; give its genesis file or its /validators with --with", chainID)
	case len(cases) != 1:
		return nil, errors.New("the log names no chain; give its genesis file with --with, or its ID with --chain-id")
	}
	return cases[0], nil
}
