package report

import (
	"cmp"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/pipeline"
)

// Build reports on cases, in the order given.
func Build(cases []pipeline.Case, skipped []collector.Skipped) Report {
	r := Report{Format: Format, Chains: []Chain{}, Skipped: lists.OrEmpty(skipped)}
	for _, c := range cases {
		r.Chains = append(r.Chains, chainOf(c))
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

// chainOf reports on one chain.
func chainOf(c pipeline.Case) Chain {
	result, citer := c.Result(), NewCiter(c)
	out := Chain{
		ChainID: c.ChainID(), Rules: cmp.Or(c.Options().Rules, consensus.Auto), Votes: c.Counts(), Undecided: undecidedOf(c),
		Forks: lists.Map(result.Forks, citer.Fork), Findings: lists.Map(result.Findings, citer.Finding),
		Notices: lists.OrEmpty(result.Notices), Gaps: lists.OrEmpty(result.Gaps),
		ChainEvidence: lists.Map(c.ChainEvidence(), func(e collector.Evidence) ChainEvidence {
			return ChainEvidence{Type: e.Type, Height: e.Height, CommittedAt: e.CommittedAt, Validators: lists.OrEmpty(e.Validators)}
		}),
	}
	out.FromHeight, out.ToHeight = c.Span()
	out.Names = namesOf(c, out.mentioned())
	return out
}

// undecidedOf returns the highest height of a case that has votes and no commit, or nil.
func undecidedOf(c pipeline.Case) *detect.Undecided {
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

// namesOf returns the names of those validators that have one, by address.
func namesOf(c pipeline.Case, validators []chain.Address) []Name {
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

// DateChallenges says how long each unjustified or joint finding has been open. issued is zero for one that nobody has
// been asked about.
func (c *Chain) DateChallenges(issued func(findingID string) time.Time) {
	for i, f := range c.Findings {
		if at := issued(f.ID); !at.IsZero() && (f.Verdict == detect.Unjustified || f.Verdict == detect.Joint) {
			c.Findings[i].Challenge = &Challenge{Issued: at.UTC().Truncate(time.Second), OpenSeconds: max(0, int64(time.Since(at).Seconds()))}
		}
	}
}
