package cli

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/keyfile"
	"github.com/inquest-bft/inquest/internal/text"
)

const reorgOutUsage = "the `FILE` to write; a copy of the proposal that is there keeps its signatures"

type reorgSignOptions struct {
	key, out, rules string
	yes             bool
}

func newReorgSign() *cobra.Command {
	var o reorgSignOptions
	cmd := &cobra.Command{
		Use:   "sign FILE... --key FILE --out FILE",
		Short: "Check a proposal and sign it with a consensus key",
		Long: `Checks the proposal's fork and proofs, shows its terms, asks, and writes a copy with the signature added. The signature
can never be read as a vote. Sign one proposal for a fork: 'inquest reorg verify' reports a key that signed two.

Exit status: 0 the copy was written, 1 the proposal fails, 2 nothing was signed for another reason.`,
		Example: `  inquest reorg sign proposal.json --key ~/.gaia/config/priv_validator_key.json --out signed.json`,
		Args:    reorgFiles,
		RunE:    func(cmd *cobra.Command, paths []string) error { return o.run(cmd, paths) },
	}
	flags := cmd.Flags()
	flags.StringVar(&o.key, "key", "", "the `FILE` with the consensus key, the node's priv_validator_key.json")
	flags.StringVar(&o.out, "out", "", reorgOutUsage)
	flags.StringVar(&o.rules, "rules", "auto", "lock `rules` for proofs by testimony: auto, classic, paper or spec")
	flags.BoolVar(&o.yes, "yes", false, "sign without asking")
	return cmd
}

func (o reorgSignOptions) run(cmd *cobra.Command, paths []string) error {
	rules, err := consensus.ParseRules(o.rules)
	switch {
	case err != nil:
		return fmt.Errorf("--rules: %w", err)
	case o.key == "":
		return errors.New("name the validator's priv_validator_key.json with --key")
	case o.out == "":
		return errors.New("name the signed copy with --out")
	}
	proposal, err := mergeReorgs(cmd, paths)
	var statement *evidence.ReorgStatement
	if err == nil {
		statement, err = proposal.Verify(rules)
	}
	if invalid, ok := errors.AsType[*evidence.InvalidError](err); ok {
		fmt.Fprintln(cmd.OutOrStdout(), text.Clean(fmt.Sprintf("INVALID, so nothing was signed: %v (%s)", err, invalid.Reason)))
		return errFound
	} else if err != nil {
		return err
	}
	key, err := keyfile.Read(o.key)
	if err != nil {
		return fmt.Errorf("--key: %w", err)
	}
	fmt.Fprintf(shownBeforeSigning(cmd), "Proposal %s\n%s", proposal.ID(), describeReorg(statement))
	if !o.yes {
		if err := confirm(cmd, fmt.Sprintf("%s should sign no other proposal for this fork.", key.PubKey().Address())); err != nil {
			return err
		}
	}
	if err := proposal.Sign(key); err != nil {
		return err
	}
	return writeReorg(cmd.OutOrStdout(), proposal, o.out, slices.Concat(paths, []string{o.key}))
}

func newReorgMerge() *cobra.Command {
	var out string
	cmd := &cobra.Command{
		Use:     "merge FILE... --out FILE",
		Short:   "Gather the signatures of copies of one proposal",
		Example: `  inquest reorg merge signed/*.json --out all.json`,
		Args:    reorgFiles,
		RunE: func(cmd *cobra.Command, paths []string) error {
			if out == "" {
				return errors.New("name the merged copy with --out")
			}
			proposal, err := mergeReorgs(cmd, paths)
			if err != nil {
				return err
			}
			return writeReorg(cmd.OutOrStdout(), proposal, out, paths)
		},
	}
	cmd.Flags().StringVar(&out, "out", "", reorgOutUsage)
	return cmd
}

func mergeReorgs(cmd *cobra.Command, paths []string) (*evidence.Reorg, error) {
	var merged *evidence.Reorg
	for _, path := range paths {
		proposal, err := readReorg(path)
		if err != nil {
			return nil, err
		}
		if _, rejected := proposal.Signers(); len(rejected) > 0 {
			fmt.Fprintf(cmd.ErrOrStderr(), "%s: a signature does not verify, and counts for nothing: %s.\n", text.Clean(path), listAddresses(rejected))
		}
		if merged == nil {
			merged = proposal
		}
		if err := merged.Merge(proposal); err != nil {
			return nil, fmt.Errorf("%s: %w; 'inquest reorg verify' compares them", path, err)
		}
	}
	return merged, nil
}
