package cli

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/reorgs"
)

type reorgNewOptions struct {
	inquiryFlags
	branch, newChainID, out string
	drop, keep              []string
}

func newReorgNew() *cobra.Command {
	var o reorgNewOptions
	cmd := &cobra.Command{
		Use:   "new SOURCE... --branch HASH|FILE --new-chain-id ID --out FILE",
		Short: "Write an unsigned proposal to carry on from one branch",
		Long: `Analyzes the sources and writes a proposal that holds the fork's commits and a proof of each proven finding at its
height. All validators at the fork carry on but the proven, unless --drop or --keep says otherwise.`,
		Example: `  inquest reorg new incident/ --branch 9F3C21 --new-chain-id example-2 --out proposal.json
  inquest reorg new incident/ --branch our-node/commit-1204.json --new-chain-id example-2 --out proposal.json`,
		Args: func(_ *cobra.Command, sources []string) error {
			if len(sources) == 0 {
				return errors.New("give the sources that show the fork, as for analyze")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, sources []string) error { return o.run(cmd, sources) },
	}
	o.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&o.branch, "branch", "", "the block to keep at the fork, as `HASH|FILE`: the start of its hash, or a file with its header")
	flags.StringVar(&o.newChainID, "new-chain-id", "", "the `ID` under which the chain carries on")
	flags.StringSliceVar(&o.drop, "drop", nil, "leave out the validator with this `ADDRESS`, although it is not proven (may be repeated)")
	flags.StringSliceVar(&o.keep, "keep", nil, "let the validator with this `ADDRESS` carry on, although it is proven (may be repeated)")
	flags.StringVar(&o.out, "out", "", "the `FILE` to write")
	return cmd
}

func (o *reorgNewOptions) run(cmd *cobra.Command, sources []string) error {
	drop, errDrop := parseAddresses("--drop", o.drop)
	keep, errKeep := parseAddresses("--keep", o.keep)
	if err := errors.Join(errDrop, errKeep); err != nil {
		return err
	}
	investigation, err := investigate(cmd, sources, &o.inquiryFlags)
	if err != nil {
		return err
	}
	defer investigation.Close()
	chosen, err := o.choose(cmd, investigation.Cases())
	switch {
	case err != nil:
		return err
	case o.newChainID == "":
		return errors.New("name the continued chain with --new-chain-id: under the old ID, those who change branch would sign against their earlier votes")
	case o.out == "":
		return errors.New("name the file to write with --out")
	}
	rules := chosen.Options().Rules
	proposal, err := evidence.NewReorg(chosen, chosen.Result().Findings, evidence.ReorgTerms{
		Height: chosen.height, Block: chosen.block, NewChainID: o.newChainID, Drop: drop, Keep: keep, Rules: rules,
	})
	if err := errors.Join(err, investigation.Err()); err != nil {
		return err
	}
	statement, err := proposal.Verify(rules)
	if err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "Proposal %s\n%s", proposal.ID(), describeReorg(statement))
	return writeReorg(cmd.OutOrStdout(), proposal, o.out, append(o.inputs(sources), o.branch))
}

func parseAddresses(flag string, words []string) ([]chain.Address, error) {
	addresses := make([]chain.Address, len(words))
	for i, word := range words {
		if err := addresses[i].UnmarshalText([]byte(word)); err != nil {
			return nil, fmt.Errorf("%s %s: %w", flag, word, err)
		}
	}
	return addresses, nil
}

// branch is one side of a fork.
type branch struct {
	pipeline.Case
	height int64
	block  chain.Hash
}

// choose returns the one branch that --branch names.
func (o *reorgNewOptions) choose(cmd *cobra.Command, cases []pipeline.Case) (branch, error) {
	names, err := o.namedBlocks(cmd)
	if err != nil {
		return branch{}, err
	}
	var named []branch
	var choices []string
	for _, c := range cases {
		for _, fork := range c.Result().Forks {
			for _, b := range fork.Branches {
				choices = append(choices, fmt.Sprintf("%s (height %d of %s, round %d)", b.Block, fork.Height, c.ChainID(), b.Round))
				if names(b.Block) {
					named = append(named, branch{c, fork.Height, b.Block})
				}
			}
		}
	}
	switch {
	case len(choices) == 0:
		return branch{}, errors.New("the sources show no fork; 'inquest analyze' on them says what they hold")
	case len(named) != 1:
		return branch{}, fmt.Errorf("--branch must name exactly one of these blocks, and Inquest never picks:\n%s", strings.Join(choices, "\n"))
	}
	return named[0], nil
}

func (o *reorgNewOptions) namedBlocks(cmd *cobra.Command) (func(chain.Hash) bool, error) {
	if _, err := os.Stat(o.branch); err != nil {
		return func(block chain.Hash) bool { return reorgs.Names(o.branch, block) }, nil
	}
	var vouched pipeline.Vouched
	err := collect(cmd, []string{o.branch}, &inquiryFlags{}, func(batch collector.Batch) error {
		vouched.Add(batch)
		return nil
	}, &progress{})
	if err != nil {
		return nil, fmt.Errorf("--branch: %w", err)
	}
	anchors, _, _ := vouched.Anchors() // With none, or with both sides, it names no single branch.
	blocks := map[chain.Hash]bool{}
	for _, anchor := range anchors {
		blocks[anchor.Block] = true
	}
	return func(block chain.Hash) bool { return blocks[block] }, nil
}
