package jset_test

import (
	"fmt"

	"github.com/cometbft/cometbft/crypto/ed25519"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/jset"
)

func fourValidators() *chain.ValidatorSet {
	var members []chain.Validator
	for i := range byte(4) {
		members = append(members, chain.Validator{Key: chain.KeyOf(ed25519.GenPrivKeyFromSecret([]byte{i}).PubKey()), Power: 10})
	}
	set, _ := chain.NewValidatorSet(members)
	return set
}

// A validator locks on a block after its polka, and then prevotes for another with no polka in sight.
func ExampleTally_JSet() {
	set := fourValidators()
	blockA, blockB := chain.BlockID{Hash: chain.Hash{0xA0}}, chain.BlockID{Hash: chain.Hash{0xB0}}
	var votes []chain.Vote // A real program adds only votes whose signatures it has verified.
	cast := func(kind chain.VoteType, round int32, block chain.BlockID, by ...int) {
		for _, i := range by {
			votes = append(votes, chain.Vote{Type: kind, Height: 7, Round: round, Block: block, Validator: set.Members()[i].Address})
		}
	}
	cast(chain.Prevote, 0, blockA, 0, 1, 2)
	cast(chain.Precommit, 0, blockA, 0)
	cast(chain.Prevote, 2, blockB, 0)

	tally := jset.New(7, votes, nil).Tally(set)
	for _, entry := range tally.JSet(set.Members()[0].Address, consensus.Classic) {
		fmt.Println("round", entry.Vote.Round, entry.Vote.Type, entry.Vote.Block.Hash.Short(), entry.Support)
	}
	// Output:
	// round 0 prevote A00000000000 not_needed
	// round 0 precommit A00000000000 justified
	// round 2 prevote B00000000000 not_observed
}
