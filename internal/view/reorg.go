package view

import (
	"fmt"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/reorgs"
	"github.com/inquest-bft/inquest/internal/text"
)

// ReorgChoice is what people decide after a fork.
type ReorgChoice struct {
	// Branch is the start of the hash of the block to keep.
	Branch, NewChainID string
	Drop, Keep         []chain.Address
}

// ReorgOf returns an unsigned proposal to carry on from one branch of the fork at a height.
func ReorgOf(c Chain, height int64, choice ReorgChoice) (File, error) {
	result := c.Result()
	fork := forkAt(result, height)
	if fork == nil {
		return File{}, fmt.Errorf("a fork at height %d: %w", height, ErrNotFound)
	}
	var blocks []string
	var named []chain.Hash
	for _, b := range fork.Branches {
		blocks = append(blocks, b.Block.String())
		if reorgs.Names(choice.Branch, b.Block) {
			named = append(named, b.Block)
		}
	}
	if len(named) != 1 {
		return File{}, fmt.Errorf("the branch is %w: Inquest never picks, so name exactly one of %s", ErrInvalid, text.List(blocks))
	}
	proposal, err := evidence.NewReorg(c, findingsAt(result, height), evidence.ReorgTerms{
		Height: height, Block: named[0], NewChainID: choice.NewChainID, Drop: choice.Drop, Keep: choice.Keep, Rules: c.Options().Rules,
	})
	if err != nil {
		return File{}, fmt.Errorf("the proposal is %w: %w", ErrInvalid, err)
	}
	file, err := proposal.File()
	return fileOf(file, "application/json"), err
}
