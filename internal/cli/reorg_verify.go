package cli

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/reorgs"
	"github.com/inquest-bft/inquest/internal/text"
)

type reorgVerifyOptions struct {
	validators                []string
	threshold, rules, chainID string
	json                      bool
}

func newReorgVerify() *cobra.Command {
	var o reorgVerifyOptions
	cmd := &cobra.Command{
		Use:   "verify FILE... --validators SOURCE|HASH",
		Short: "Check proposals by your own validator set and threshold",
		Long: `Checks the fork, the proofs and the signatures, by the validator set that you trust at the fork's height. Copies of one
proposal count together. Given different proposals, it reports each key that signed more than one for a fork.

Exit status: 0 every proposal is accepted, 1 one is not or a key signed two, 2 could not do the job.`,
		Example: `  inquest reorg verify signed.json --validators validators-1204.json
  inquest reorg verify ours/*.json theirs.json --validators 5C1E... --threshold 2/3`,
		Args: reorgFiles,
		RunE: func(cmd *cobra.Command, paths []string) error { return o.run(cmd, paths) },
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&o.validators, "validators", nil, "the set at the fork, as `SOURCE|HASH`: its hash, or files that list or name it (may be repeated)")
	flags.StringVar(&o.threshold, "threshold", reorgs.DefaultThreshold, "accept above this `share` of the power at the fork, such as 2/3 or 60%")
	flags.StringVar(&o.rules, "rules", "auto", "lock `rules` for proofs by testimony: auto, classic, paper or spec")
	flags.StringVar(&o.chainID, "chain-id", "", "refuse a proposal that is not about the chain with this `ID`")
	flags.BoolVar(&o.json, "json", false, "print the outcome as JSON")
	return cmd
}

func (o reorgVerifyOptions) run(cmd *cobra.Command, paths []string) error {
	rules, err := consensus.ParseRules(o.rules)
	if err != nil {
		return fmt.Errorf("--rules: %w", err)
	}
	threshold, err := reorgs.ParseThreshold(o.threshold)
	if err != nil {
		return fmt.Errorf("--threshold is %w", err)
	}
	trust, err := readTrust(cmd, o.validators)
	if err != nil {
		return err
	}
	result, err := reorgs.Client{Trust: trust, Threshold: threshold, Rules: rules, ChainID: o.chainID}.Verify(lists.Map(paths, reorgAt))
	if err != nil {
		return err
	}
	if o.json {
		err = printJSON(cmd.OutOrStdout(), result)
	} else {
		_, err = io.WriteString(cmd.OutOrStdout(), describeVerification(result))
	}
	if err == nil && !result.Clean() {
		return errFound
	}
	return err
}

func describeVerification(v reorgs.Verification) string {
	var out strings.Builder
	for _, p := range v.Proposals {
		line := fmt.Sprintf("ACCEPTED %s: %s", text.List(p.Files), p.Detail)
		if !p.Accepted {
			line = fmt.Sprintf("NOT %s (%s)", line, p.Reason)
		}
		out.WriteString(text.Clean(line) + "\n")
		if p.ReorgStatement != nil {
			fmt.Fprintf(&out, "  Proposal   %s\n%s", p.ID, describeReorg(p.ReorgStatement))
		}
	}
	for _, d := range v.DoubleSigners {
		ids := lists.Map(d.Proposals, chain.Hash.Short)
		out.WriteString(text.Clean(fmt.Sprintf("SIGNED TWICE: %s signed proposals %s for the fork at height %d of %s", d.Validator, text.List(ids), d.Height, d.ChainID)) + "\n")
	}
	return out.String()
}
