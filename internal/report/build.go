package report

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
)

// Build reports on cases, in the order given.
func Build(cases []pipeline.Case, skipped []collector.Skipped) Report {
	r := Report{Format: Format, Chains: []Chain{}, Skipped: orEmpty(skipped)}
	for _, c := range cases {
		r.Chains = append(r.Chains, ChainOf(c))
	}
	return r
}

// Found reports whether there is a fork, or a finding other than cleared.
func (r Report) Found() bool {
	return slices.ContainsFunc(r.Chains, func(c Chain) bool {
		return len(c.Forks) > 0 || slices.ContainsFunc(c.Findings, func(f Finding) bool { return f.Verdict != detect.Cleared })
	})
}

// Verified returns the number of votes that verified on all chains.
func (r Report) Verified() int64 {
	var n int64
	for _, c := range r.Chains {
		n += c.Votes.Verified
	}
	return n
}

// ChainOf reports on one chain.
func ChainOf(c pipeline.Case) Chain {
	result, citer := c.Result(), NewCiter(c)
	out := Chain{
		ChainID: c.ChainID(), Rules: cmp.Or(c.Options().Rules, consensus.Auto), Votes: c.Counts(), Undecided: UndecidedOf(c),
		Forks: convert(result.Forks, citer.Fork), Findings: convert(result.Findings, citer.Finding),
		Notices: orEmpty(result.Notices), Gaps: orEmpty(result.Gaps),
		ChainEvidence: convert(c.ChainEvidence(), func(e collector.Evidence) ChainEvidence {
			return ChainEvidence{Type: e.Type, Height: e.Height, CommittedAt: e.CommittedAt, Validators: orEmpty(e.Validators)}
		}),
	}
	out.FromHeight, out.ToHeight = c.Span()
	out.Names = NamesOf(c, out.mentioned())
	return out
}

// UndecidedOf returns the highest height of a case that has votes and no commit, or nil.
func UndecidedOf(c pipeline.Case) *detect.Undecided {
	lowest, highest := c.Span()
	return detect.NewJudge(c, c.Options()).LatestUndecided(c.Heights(highest, lowest), c.Result().Forks)
}

func (c Chain) mentioned() []chain.Address {
	var all []chain.Address
	for _, f := range c.Findings {
		all = append(all, f.Validators...)
	}
	for _, f := range c.Forks {
		for _, b := range f.Branches {
			all = append(all, b.Signers...)
		}
	}
	for _, e := range c.ChainEvidence {
		all = append(all, e.Validators...)
	}
	for _, n := range c.Notices {
		all = append(all, n.Validators...)
	}
	if c.Undecided != nil {
		all = append(all, c.Undecided.Silent...)
	}
	return all
}

// NamesOf returns the names of those validators that have one, by address.
func NamesOf(c pipeline.Case, validators []chain.Address) []Name {
	labels, names := c.Labels(), []Name{}
	for _, address := range slices.Compact(slices.SortedFunc(slices.Values(validators), chain.Address.Compare)) {
		label, known := labels[address]
		if !known {
			continue
		}
		name := Name{Validator: address, Name: label.Name, Operator: label.Operator}
		if label.Provider != (chain.Address{}) {
			name.Provider = &label.Provider
		}
		names = append(names, name)
	}
	return names
}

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
	return orEmpty(origins[string(signature)])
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
		Power: f.Power, TotalPower: f.TotalPower, Explanation: f.Explanation, Acts: convert(f.Acts, c.act), MoreActs: f.MoreActs,
	}
}

func (c *Citer) act(a detect.Act) Act {
	out := Act{
		Rule: a.Rule, RuleText: a.Rule.Text(), Verdict: a.Verdict, Votes: convert(a.Votes, c.Vote), Proposals: convert(a.Proposals, c.Proposal),
		Headers: convert(a.Headers, func(h *chain.Header) Header { return *HeaderOf(h) }), Trusted: HeaderOf(a.Trusted),
		Wanted: []detect.Window{}, Testimony: a.Testimony != nil,
	}
	if a.Polka != nil {
		out.Polka = &Polka{Round: a.Polka.Round, Block: a.Polka.Block, Power: a.Polka.Power}
	}
	if a.Wanted != nil {
		out.Wanted = orEmpty(a.Wanted.Windows)
	}
	return out
}

// Fork writes a fork.
func (c *Citer) Fork(f detect.Fork) Fork {
	return Fork{
		Height: f.Height, Kind: f.Kind, Blocks: convert(f.Branches, func(b detect.Branch) chain.Hash { return b.Block }),
		AccountedPower: f.AccountedPower, TotalPower: f.TotalPower, ProvenPower: f.ProvenPower, UnjustifiedPower: f.UnjustifiedPower,
		JointPower: f.JointPower, PowersHeight: f.SetHeight, Scope: f.Scope, Fools: orEmpty(f.Fools), Parent: f.Parent,
		Branches:     convert(f.Branches, func(b detect.Branch) Branch { return c.branch(f.Height, b) }),
		Alternatives: orEmpty(f.Alternatives), Explanation: f.Explanation, Needs: orEmpty(f.Needs),
	}
}

func (c *Citer) branch(height int64, b detect.Branch) Branch {
	return Branch{
		Block: b.Block, Header: HeaderOf(b.Header), Round: b.Round, Signers: orEmpty(b.Signers), Power: b.Power, TotalPower: b.TotalPower,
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
	return orEmpty(slices.Sorted(maps.Keys(power)))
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

func convert[From, To any](items []From, each func(From) To) []To {
	out := make([]To, len(items))
	for i, item := range items {
		out[i] = each(item)
	}
	return out
}

func orEmpty[T any](items []T) []T {
	if items == nil {
		return []T{}
	}
	return items
}
