package report

import (
	"fmt"
	"maps"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/pipeline"
)

// Citer writes a case's forks, findings and votes with their sources. It is not safe for concurrent use.
type Citer struct {
	c       pipeline.Case
	origins map[int64]map[string][]string
}

// NewCiter returns a Citer for one report or request: it remembers the origins of the last few heights.
func NewCiter(c pipeline.Case) *Citer {
	return &Citer{c: c, origins: map[int64]map[string][]string{}}
}

func (c *Citer) sources(height int64, signature []byte) []string {
	const remembered = 8
	origins, known := c.origins[height]
	if !known {
		if len(c.origins) == remembered {
			clear(c.origins)
		}
		origins = c.c.Origins(height)
		c.origins[height] = origins
	}
	return lists.OrEmpty(origins[string(signature)])
}

// Vote writes a verified vote.
func (c *Citer) Vote(v chain.Vote) Vote {
	return Vote{
		Type: v.Type, Height: v.Height, Round: v.Round, Block: v.Block.Hash, Time: v.Time, Validator: v.Validator,
		Signature: v.Signature, Sources: c.sources(v.Height, v.Signature),
	}
}

// Proposal writes a verified proposal.
func (c *Citer) Proposal(p chain.Proposal) Proposal {
	return Proposal{
		Height: p.Height, Round: p.Round, POLRound: p.POLRound, Block: p.Block.Hash, Time: p.Time, Proposer: p.Proposer,
		Signature: p.Signature, Sources: c.sources(p.Height, p.Signature),
	}
}

// Finding writes a finding.
func (c *Citer) Finding(f detect.Finding) Finding {
	return Finding{
		ID: f.ID, Offence: f.Offence, Verdict: f.Verdict, Height: f.Height, Validators: f.Validators, MinFaultyPower: f.MinFaultyPower,
		Power: f.Power, TotalPower: f.TotalPower, Explanation: f.Explanation, Acts: lists.Map(f.Acts, c.act), MoreActs: f.MoreActs,
	}
}

func (c *Citer) act(a detect.Act) Act {
	out := Act{
		Rule: a.Rule, RuleText: a.Rule.Text(), Verdict: a.Verdict, Votes: lists.Map(a.Votes, c.Vote), Proposals: lists.Map(a.Proposals, c.Proposal),
		Headers: lists.Map(a.Headers, func(h *chain.Header) Header { return *HeaderOf(h) }), Trusted: HeaderOf(a.Trusted),
		Wanted: []detect.Window{}, Testimony: a.Testimony != nil,
	}
	if a.Polka != nil {
		out.Polka = &Polka{Round: a.Polka.Round, Block: a.Polka.Block, Power: a.Polka.Power}
	}
	if a.Wanted != nil {
		out.Wanted = lists.OrEmpty(a.Wanted.Windows)
	}
	return out
}

// Fork writes a fork.
func (c *Citer) Fork(f detect.Fork) Fork {
	return Fork{
		Height: f.Height, Kind: f.Kind, Blocks: lists.Map(f.Branches, func(b detect.Branch) chain.Hash { return b.Block }),
		AccountedPower: f.AccountedPower, TotalPower: f.TotalPower, ProvenPower: f.ProvenPower, UnjustifiedPower: f.UnjustifiedPower,
		JointPower: f.JointPower, PowersHeight: f.SetHeight, Scope: f.Scope, Fools: lists.OrEmpty(f.Fools), Parent: f.Parent,
		Branches:     lists.Map(f.Branches, func(b detect.Branch) Branch { return c.branch(f.Height, b) }),
		Alternatives: lists.OrEmpty(f.Alternatives), Explanation: f.Explanation, Needs: lists.OrEmpty(f.Needs),
	}
}

func (c *Citer) branch(height int64, b detect.Branch) Branch {
	return Branch{
		Block: b.Block, Header: HeaderOf(b.Header), Round: b.Round, Signers: lists.OrEmpty(b.Signers), Power: b.Power, TotalPower: b.TotalPower,
		Trusted: b.Trusted, Decided: b.Decided, Sources: c.holders(height, b),
	}
}

// holders returns the sources that delivered a quorum of a branch's precommits.
func (c *Citer) holders(height int64, b detect.Branch) []string {
	view := detect.NewJudge(c.c, c.c.Options()).View(height)
	power := map[string]int64{}
	for _, commit := range view.Committed {
		for _, vote := range commit.Votes {
			for _, source := range c.sources(height, vote.Signature) {
				if commit.Block.Hash == b.Block {
					power[source] += commit.Tally.Set().Power(vote.Validator)
				}
			}
		}
	}
	maps.DeleteFunc(power, func(_ string, p int64) bool { return !consensus.HasQuorum(p, b.TotalPower) })
	return lists.OrEmpty(slices.Sorted(maps.Keys(power)))
}

// HeaderOf writes a header, or returns nil for none.
func HeaderOf(h *chain.Header) *Header {
	if h == nil {
		return nil
	}
	raw := h.Proto()
	return &Header{
		Height: h.Height(), Hash: h.Hash(), Time: h.Time(), Parent: h.Parent(), Proposer: h.Proposer(), Validators: h.Validators(),
		NextValidators: h.NextValidators(), ConsensusHash: fmt.Sprintf("%X", raw.ConsensusHash), AppHash: fmt.Sprintf("%X", raw.AppHash),
		LastResultsHash: fmt.Sprintf("%X", raw.LastResultsHash),
	}
}
