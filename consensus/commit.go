package consensus

import (
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
)

// Commit is precommits of more than two thirds of the power for one block in one round. The one on which a node decided
// is subjective, and the one in the next block is canonical. They may differ in signers and in round.
type Commit struct {
	Height int64
	Round  int32
	Block  chain.BlockID
	Set    *chain.ValidatorSet
	// Precommits has a place for each member of Set: its precommit for Block or for nil, or else no vote.
	Precommits []*chain.Vote
}

// MedianTime returns the time of a block that carries the commit: the median, by power, of the timestamps of the
// precommits for Block. This is the rule of CometBFT 0.40.1. Version 0.38 also counts the precommits for nil, and stops
// at half of the power where this needs more.
func (c Commit) MedianTime() time.Time {
	var votes []*chain.Vote
	var power int64
	for _, v := range c.Precommits {
		if v != nil && v.Block == c.Block {
			votes, power = append(votes, v), power+c.Set.Power(v.Validator)
		}
	}
	slices.SortFunc(votes, func(a, b *chain.Vote) int { return a.Time.Compare(b.Time) })
	rest := power / 2
	for _, v := range votes {
		if rest -= c.Set.Power(v.Validator); rest < 0 {
			return v.Time
		}
	}
	return time.Time{}
}

// admits reports whether a commit has a place for a vote's step and block.
func (c Commit) admits(v *chain.Vote) bool {
	return v.Type == chain.Precommit && v.Height == c.Height && v.Round == c.Round && (v.Block == c.Block || v.Block.IsNil())
}

func (c Commit) clone() Commit {
	c.Precommits = slices.Clone(c.Precommits)
	return c
}
