// Package jset arranges the verified messages of one height: who signed what, which polkas and commits they add up to,
// and each validator's JSet, its votes with the polka behind each. It never discards a conflicting vote, and its
// results do not depend on the order of its input.
package jset

import (
	"slices"

	"github.com/inquest-bft/inquest/chain"
)

// Height holds the verified votes and proposals of one height. It is immutable, and the slices that it returns must
// not be changed.
type Height struct {
	height    int64
	signers   []Signer
	proposals []chain.Proposal
}

// Signer is one validator's votes at a height, in the order of chain.Vote.Compare: by round, prevotes first.
type Signer struct {
	Address chain.Address
	Votes   []*chain.Vote
}

// New arranges messages whose signatures the caller has verified. It keeps the slice of votes, and leaves out copies
// and the messages of other heights.
func New(height int64, votes []chain.Vote, proposals []chain.Proposal) *Height {
	h := &Height{height: height, signers: groupBySigner(height, votes)}
	for _, p := range proposals {
		if p.Height == height {
			h.proposals = append(h.proposals, p)
		}
	}
	slices.SortFunc(h.proposals, func(a, b chain.Proposal) int { return a.Compare(&b) })
	h.proposals = slices.CompactFunc(h.proposals, func(a, b chain.Proposal) bool { return a.Compare(&b) == 0 })
	return h
}

// groupBySigner is a counting sort: a long height has a million votes, and they mostly arrive in order of round.
func groupBySigner(height int64, votes []chain.Vote) []Signer {
	expected := min(len(votes), 256)
	signers, counts := make([]Signer, 0, expected), make([]int, 0, expected)
	places := make(map[chain.Address]int32, expected)
	placeOf := make([]int32, len(votes))
	for i := range votes {
		if votes[i].Height != height {
			placeOf[i] = -1
			continue
		}
		place, known := places[votes[i].Validator]
		if !known {
			place = int32(len(signers))
			places[votes[i].Validator] = place
			signers, counts = append(signers, Signer{Address: votes[i].Validator}), append(counts, 0)
		}
		placeOf[i] = place
		counts[place]++
	}
	room := make([]*chain.Vote, len(votes))
	for i, n := range counts {
		signers[i].Votes, room = room[:0:n], room[n:]
	}
	for i, place := range placeOf {
		if place >= 0 {
			signers[place].Votes = append(signers[place].Votes, &votes[i])
		}
	}
	for i := range signers {
		slices.SortFunc(signers[i].Votes, (*chain.Vote).Compare)
		signers[i].Votes = slices.CompactFunc(signers[i].Votes, func(a, b *chain.Vote) bool { return a.Compare(b) == 0 })
	}
	slices.SortFunc(signers, func(a, b Signer) int { return a.Address.Compare(b.Address) })
	return signers
}

// Height returns the height that the messages belong to.
func (h *Height) Height() int64 { return h.height }

// Signers returns everyone who voted, by address.
func (h *Height) Signers() []Signer { return h.signers }

// Signer returns one validator's votes, which may be none.
func (h *Height) Signer(address chain.Address) Signer {
	i, found := slices.BinarySearchFunc(h.signers, address, func(s Signer, a chain.Address) int { return s.Address.Compare(a) })
	if !found {
		return Signer{Address: address}
	}
	return h.signers[i]
}

// Proposals returns the proposals by round, each with its signer.
func (h *Height) Proposals() []chain.Proposal { return h.proposals }

// Votes returns a copy of all votes, by validator.
func (h *Height) Votes() []chain.Vote {
	var votes []chain.Vote
	for _, s := range h.signers {
		for _, v := range s.Votes {
			votes = append(votes, *v)
		}
	}
	return votes
}

// Conflicts returns, for each step in which the validator voted for more than one block ID, the first two such votes.
func (s Signer) Conflicts() [][2]*chain.Vote {
	var pairs [][2]*chain.Vote
	first, reported := 0, false
	for i, v := range s.Votes {
		switch {
		case v.Round != s.Votes[first].Round || v.Type != s.Votes[first].Type:
			first, reported = i, false
		case !reported && v.Block != s.Votes[first].Block:
			pairs, reported = append(pairs, [2]*chain.Vote{s.Votes[first], v}), true
		}
	}
	return pairs
}

// Precommit returns the validator's first precommit for a block, or nil.
func (s Signer) Precommit(block chain.Hash) *chain.Vote {
	for _, v := range s.Votes {
		if v.Type == chain.Precommit && v.Block.Hash == block {
			return v
		}
	}
	return nil
}
