package cli

import (
	"errors"
	"fmt"
	"io"
	"math/big"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/text"
)

// belowThreshold is the reason for a sound proposal that too few have signed.
const belowThreshold evidence.Reason = "below_threshold"

type reorgVerifyOptions struct {
	validators                []string
	threshold, rules, chainID string
	json                      bool
}

// reorgVerification is what reorg verify --json prints.
type reorgVerification struct {
	Threshold     string                  `json:"threshold"`
	Proposals     []*reorgOutcome         `json:"proposals"`
	DoubleSigners []evidence.DoubleSigner `json:"double_signers"`
}

// reorgOutcome is the outcome for a proposal in all its copies. One that is not sound has no statement.
type reorgOutcome struct {
	ID       chain.Hash      `json:"id"`
	Files    []string        `json:"files"`
	Accepted bool            `json:"accepted"`
	Reason   evidence.Reason `json:"reason,omitempty"`
	Detail   string          `json:"detail"`
	*evidence.ReorgStatement

	proposal *evidence.Reorg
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
	flags.StringVar(&o.threshold, "threshold", "1/2", "accept above this `share` of the power at the fork, such as 2/3 or 60%")
	flags.StringVar(&o.rules, "rules", "auto", "lock `rules` for proofs by testimony: auto, classic, paper or spec")
	flags.StringVar(&o.chainID, "chain-id", "", "refuse a proposal that is not about the chain with this `ID`")
	flags.BoolVar(&o.json, "json", false, "print the outcome as JSON")
	return cmd
}

var shareForm = regexp.MustCompile(`^(0|[1-9]\d*)(/[1-9]\d*|(\.\d+)?%?)$`)

func parseThreshold(s string) (*big.Rat, error) {
	number, percent := strings.CutSuffix(s, "%")
	share := big.NewRat(1, 1)
	if shareForm.MatchString(s) {
		if share.SetString(number); percent {
			share.Quo(share, big.NewRat(100, 1))
		}
	}
	if share.Cmp(big.NewRat(1, 1)) >= 0 {
		return nil, fmt.Errorf("--threshold is a share below 1, such as 2/3 or 60%%, not %q", s)
	}
	return share, nil
}

func (o reorgVerifyOptions) run(cmd *cobra.Command, paths []string) error {
	rules, err := consensus.ParseRules(o.rules)
	if err != nil {
		return fmt.Errorf("--rules: %w", err)
	}
	threshold, err := parseThreshold(o.threshold)
	if err != nil {
		return err
	}
	trusted, err := readTrustedSets(cmd, o.validators)
	if err != nil {
		return err
	}
	result, err := gatherReorgs(paths, rules)
	if err != nil {
		return err
	}
	result.Threshold = threshold.RatString()
	for _, outcome := range result.Proposals {
		if err := o.decide(outcome, trusted, threshold); err != nil {
			return err
		}
	}
	if o.json {
		err = printJSON(cmd.OutOrStdout(), result)
	} else {
		_, err = io.WriteString(cmd.OutOrStdout(), result.text())
	}
	if err == nil && (len(result.DoubleSigners) > 0 || slices.ContainsFunc(result.Proposals, func(p *reorgOutcome) bool { return !p.Accepted })) {
		return errFound
	}
	return err
}

// gatherReorgs checks each file by itself, so that a spoilt copy cannot spoil the sound ones, and merges the sound.
func gatherReorgs(paths []string, rules consensus.Rules) (result reorgVerification, err error) {
	var all []*evidence.Reorg
	for _, path := range paths {
		outcome := &reorgOutcome{Files: []string{path}}
		if outcome.proposal, err = readReorg(path); err == nil {
			outcome.ID, all = outcome.proposal.ID(), append(all, outcome.proposal)
			outcome.ReorgStatement, err = outcome.proposal.Verify(rules)
		}
		if invalid, ok := errors.AsType[*evidence.InvalidError](err); ok {
			outcome.Reason, outcome.Detail = invalid.Reason, invalid.Detail
		} else if err != nil {
			return result, err
		}
		i := slices.IndexFunc(result.Proposals, func(p *reorgOutcome) bool { return p.ID == outcome.ID && p.Reason == "" })
		if i < 0 || outcome.Reason != "" {
			result.Proposals = append(result.Proposals, outcome)
			continue
		}
		first := result.Proposals[i]
		first.Files = append(first.Files, path)
		if err = first.proposal.Merge(outcome.proposal); err != nil {
			return result, err
		}
	}
	result.DoubleSigners = evidence.DoubleSigners(all)
	for _, outcome := range result.Proposals {
		if len(outcome.Files) > 1 {
			if outcome.ReorgStatement, err = outcome.proposal.Verify(rules); err != nil {
				return result, err
			}
		}
	}
	return result, nil
}

func (o reorgVerifyOptions) decide(p *reorgOutcome, trusted *trustedSets, threshold *big.Rat) error {
	if p.Reason != "" {
		return nil
	}
	set, caveat, err := trusted.at(p.Height)
	contradiction := trusted.contradicts(p.ReorgStatement)
	tally := fmt.Sprintf("signed by %d of %d voting power, which is", p.Signers.Power, p.TotalPower)
	switch {
	case err != nil:
		return err
	case o.chainID != "" && p.ChainID != o.chainID:
		p.Reason, p.Detail = unexpected, fmt.Sprintf("it is about chain %q, not %q", p.ChainID, o.chainID)
	case contradiction != "":
		p.Reason, p.Detail = unexpected, contradiction
	case p.Set != set:
		p.Reason, p.Detail = unexpected, fmt.Sprintf("it counts by validator set %s, and yours is %s%s", p.Set.Short(), set.Short(), caveat)
	case !p.Passes(threshold):
		p.Reason, p.Detail = belowThreshold, fmt.Sprintf("%s not more than %s", tally, o.threshold)
	default:
		p.Accepted, p.Detail = true, fmt.Sprintf("%s more than %s%s", tally, o.threshold, caveat)
	}
	return nil
}

func (v reorgVerification) text() string {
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
