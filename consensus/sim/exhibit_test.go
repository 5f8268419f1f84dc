package sim_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/detect"
)

// exhibit is the part of an execution that reaches a judge.
type exhibit struct {
	name      string
	run       *sim.Execution
	votes     []*chain.Vote
	proposals []*chain.Proposal
	testimony []chain.Testimony
	// trust is the block that the user trusts, or nil.
	trust *sim.Block
	// lose, if set, says for each header and validator set, and for genesis, whether it is missing.
	lose func() bool
}

func everything(e *sim.Execution) *exhibit {
	return &exhibit{name: "every message", run: e, votes: e.Votes, proposals: e.Proposals}
}

// honestView is what the honest validators saw, with the commits that the faulty show to light clients.
func honestView(e *sim.Execution) *exhibit {
	votes, proposals := map[*chain.Vote]bool{}, map[*chain.Proposal]bool{}
	decided := slices.Clone(e.Witness)
	for _, n := range e.Nodes {
		if n.Faulty {
			continue
		}
		decided = append(decided, n.Chain...)
		for i := range n.Log {
			if event := &n.Log[i]; event.Vote != nil {
				votes[event.Vote] = true
			} else if event.Proposal != nil {
				proposals[event.Proposal] = true
			}
		}
	}
	for _, d := range decided {
		for _, v := range d.Commit.Precommits {
			votes[v] = true
		}
	}
	return &exhibit{
		name: "the honest validators' view", run: e,
		votes:     filter(e.Votes, func(v *chain.Vote) bool { return votes[v] }),
		proposals: filter(e.Proposals, func(p *chain.Proposal) bool { return proposals[p] }),
	}
}

// anySubset loses votes at random and by whole steps or signers, shuffles the rest, and lets anyone testify
// about a height.
func anySubset(e *sim.Execution, height int64, r *rand.Rand) *exhibit {
	loss := []float64{0, 0.03, 0.15, 0.5}[r.IntN(4)]
	round, signer := r.Int32N(4), e.Nodes[r.IntN(len(e.Nodes))].Address
	hidden := []func(*chain.Vote) bool{
		func(*chain.Vote) bool { return false },
		func(v *chain.Vote) bool { return v.Type == chain.Prevote },
		func(v *chain.Vote) bool { return v.Type == chain.Prevote && v.Round == round },
		func(v *chain.Vote) bool { return v.Validator == signer },
		func(v *chain.Vote) bool {
			return v.Type == chain.Prevote && slices.Contains(e.Truth.Faulty, v.Validator)
		},
	}[r.IntN(5)]
	x := &exhibit{name: "a subset", run: e}
	listed, testifying := map[*chain.Vote]bool{}, []float64{0, 0.3, 1}[r.IntN(3)]
	for _, n := range e.Nodes {
		if r.Float64() >= testifying {
			continue
		}
		t := chain.Testimony{ChainID: e.Genesis.ChainID, Height: height, Validator: n.Address, Signature: n.Address[:]}
		for _, v := range recollection(e, n, height, r) {
			t.Votes, listed[v] = append(t.Votes, *v), true
		}
		x.testimony = append(x.testimony, t)
	}
	x.votes = filter(e.Votes, func(v *chain.Vote) bool { return listed[v] || !hidden(v) && r.Float64() >= loss })
	x.proposals = filter(e.Proposals, func(*chain.Proposal) bool { return r.Float64() >= loss })
	r.Shuffle(len(x.votes), func(i, j int) { x.votes[i], x.votes[j] = x.votes[j], x.votes[i] })
	return x
}

// recollection is what a validator testifies to. An honest one lists all that it has seen, though it may be asked at any
// moment. A faulty one lists what it likes.
func recollection(e *sim.Execution, n *sim.Node, height int64, r *rand.Rand) (votes []*chain.Vote) {
	if n.Faulty {
		votes = filter(e.Votes, func(v *chain.Vote) bool { return v.Validator == n.Address || r.IntN(2) == 0 })
	} else {
		for _, event := range n.Log[:min(len(n.Log), r.IntN(2*len(n.Log)))] {
			if event.Vote != nil {
				votes = append(votes, event.Vote)
			}
		}
	}
	votes = filter(votes, func(v *chain.Vote) bool { return v.Height == height })
	slices.SortFunc(votes, (*chain.Vote).Compare)
	return slices.Compact(votes)
}

func filter[T any](all []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(all), func(item T) bool { return !keep(item) })
}

func (x *exhibit) kept() bool { return x.lose == nil || !x.lose() }

// judge asks detect.
func (x *exhibit) judge(rules consensus.Rules) detect.Result {
	record := detect.NewMemory(x.run.Genesis.ChainID)
	if x.kept() {
		record.SetGenesis(x.run.Genesis)
	}
	for _, listing := range x.run.Listings {
		if x.kept() {
			record.AddListing(listing)
		}
	}
	for _, b := range x.run.Blocks {
		if x.kept() {
			record.AddHeaders(b.Header)
		}
		if b.Forged && x.kept() {
			record.AddListing(chain.Listing{Set: b.Set})
		}
	}
	for _, v := range x.votes {
		record.AddVotes(*v)
	}
	for _, p := range x.proposals {
		record.AddProposals(*p)
	}
	for _, t := range x.testimony {
		record.AddTestimony(t)
	}
	options := detect.Options{Rules: rules}
	if x.trust != nil {
		options.Trust = []detect.Anchor{{Height: x.trust.Header.Height(), Block: x.trust.ID.Hash}}
	}
	return record.Judge(options)
}

// transcript shows the votes of a height, one validator on each line, for a failure's message.
func (x *exhibit) transcript(height int64) string {
	var b strings.Builder
	votes := slices.SortedFunc(slices.Values(x.votes), (*chain.Vote).Compare)
	for _, n := range x.run.Nodes {
		fmt.Fprintf(&b, "\n  %.6s power %3d faulty=%-5t", n.Address, x.run.Truth.Powers[n.Address], n.Faulty)
		for _, v := range votes {
			if v.Height == height && v.Validator == n.Address {
				fmt.Fprintf(&b, " %d%s:%.4s", v.Round, map[chain.VoteType]string{chain.Prevote: "v", chain.Precommit: "C"}[v.Type], v.Block.Hash.Short())
			}
		}
	}
	return b.String()
}
