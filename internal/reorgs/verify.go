// Package reorgs decides on reorg proposals as a client does: by its own validator set and its own threshold.
package reorgs

import (
	"errors"
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/evidence"
)

const (
	// NotTrusted is the reason for a proposal or a proof that holds, but not on the chain, the blocks or the validator
	// set that the client named.
	NotTrusted evidence.Reason = "not_trusted"
	// belowThreshold is the reason for a sound proposal that too few have signed.
	belowThreshold evidence.Reason = "below_threshold"
)

// Trust is what a client believes of the chain.
type Trust interface {
	// SetAt returns the hash of the validator set of a height, with any caveat that belongs after a sentence about it.
	SetAt(height int64) (set chain.Hash, caveat string, err error)
	// Contradiction says how the client's blocks tell against a proposal, apart from its set, or returns "".
	Contradiction(*evidence.ReorgStatement) string
}

// Pinned is the Trust of a client that knows the hash of the set at the fork, and nothing else.
type Pinned chain.Hash

// SetAt implements Trust.
func (p Pinned) SetAt(int64) (chain.Hash, string, error) { return chain.Hash(p), "", nil }

// Contradiction implements Trust.
func (Pinned) Contradiction(*evidence.ReorgStatement) string { return "" }

// Client is the terms on which proposals are accepted.
type Client struct {
	Trust     Trust
	Threshold Threshold
	Rules     consensus.Rules
	// ChainID is the chain that a proposal must be about, or "" for any.
	ChainID string
}

// Copy is a file that should hold a proposal.
type Copy struct {
	Name string
	// Read returns its text in UTF-8.
	Read func() ([]byte, error)
}

// Verification is a client's decision on the proposals that it has seen.
type Verification struct {
	Threshold     string                  `json:"threshold"`
	Proposals     []*Outcome              `json:"proposals"`
	DoubleSigners []evidence.DoubleSigner `json:"double_signers"`
}

// Outcome is the decision on a proposal in all its copies. One that is not sound has no fields after `detail`.
type Outcome struct {
	ID       chain.Hash      `json:"id"`
	Files    []string        `json:"files"`
	Accepted bool            `json:"accepted"`
	Reason   evidence.Reason `json:"reason,omitempty"`
	Detail   string          `json:"detail"`
	*evidence.ReorgStatement

	proposal *evidence.Reorg
}

// Clean reports whether every proposal is accepted and no key has signed two.
func (v Verification) Clean() bool {
	return len(v.DoubleSigners) == 0 && !slices.ContainsFunc(v.Proposals, func(p *Outcome) bool { return !p.Accepted })
}

// Verify counts the copies of each proposal together. It fails if a copy is no proposal at all.
func (c Client) Verify(copies []Copy) (Verification, error) {
	result, err := gather(copies, c.Rules)
	if err != nil {
		return result, err
	}
	result.Threshold = c.Threshold.share.RatString()
	for _, outcome := range result.Proposals {
		if err := c.decide(outcome); err != nil {
			return result, err
		}
	}
	return result, nil
}

// gather checks each copy by itself, so that a spoilt one cannot spoil the sound ones, and merges the sound.
func gather(copies []Copy, rules consensus.Rules) (result Verification, err error) {
	var all []*evidence.Reorg
	for _, file := range copies {
		outcome := &Outcome{Files: []string{file.Name}}
		if outcome.proposal, err = file.Proposal(); err == nil {
			outcome.ID, all = outcome.proposal.ID(), append(all, outcome.proposal)
			outcome.ReorgStatement, err = outcome.proposal.Verify(rules)
		}
		if invalid, ok := errors.AsType[*evidence.InvalidError](err); ok {
			outcome.Reason, outcome.Detail = invalid.Reason, invalid.Detail
		} else if err != nil {
			return result, err
		}
		i := slices.IndexFunc(result.Proposals, func(p *Outcome) bool { return p.ID == outcome.ID && p.Reason == "" })
		if i < 0 || outcome.Reason != "" {
			result.Proposals = append(result.Proposals, outcome)
			continue
		}
		first := result.Proposals[i]
		first.Files = append(first.Files, file.Name)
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

// Proposal reads the copy, and checks no more than its format.
func (c Copy) Proposal() (*evidence.Reorg, error) {
	data, err := c.Read()
	if err != nil {
		return nil, err
	}
	proposal, err := evidence.ReadReorg(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.Name, err)
	}
	return proposal, nil
}

func (c Client) decide(p *Outcome) error {
	if p.Reason != "" {
		return nil
	}
	set, caveat, err := c.Trust.SetAt(p.Height)
	contradiction := c.Trust.Contradiction(p.ReorgStatement)
	tally := fmt.Sprintf("signed by %d of %d voting power, which is", p.Signers.Power, p.TotalPower)
	switch {
	case err != nil:
		return err
	case c.ChainID != "" && p.ChainID != c.ChainID:
		p.Reason, p.Detail = NotTrusted, fmt.Sprintf("it is about chain %q, not %q", p.ChainID, c.ChainID)
	case contradiction != "":
		p.Reason, p.Detail = NotTrusted, contradiction
	case p.Set != set:
		p.Reason, p.Detail = NotTrusted, fmt.Sprintf("it counts by validator set %s, and yours is %s%s", p.Set.Short(), set.Short(), caveat)
	case !p.Passes(c.Threshold.share):
		p.Reason, p.Detail = belowThreshold, fmt.Sprintf("%s not more than %s", tally, c.Threshold.written)
	default:
		p.Accepted, p.Detail = true, fmt.Sprintf("%s more than %s%s", tally, c.Threshold.written, caveat)
	}
	return nil
}
