package consensus_test

import (
	"fmt"
	"log"

	"github.com/cometbft/cometbft/crypto/ed25519"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// One of four validators goes through a height in which all is well.
func Example() {
	var members []chain.Validator
	for range 4 {
		members = append(members, chain.Validator{Key: chain.KeyOf(ed25519.GenPrivKey().PubKey()), Power: 10})
	}
	set, err := chain.NewValidatorSet(members)
	if err != nil {
		log.Fatal(err)
	}
	machine, err := consensus.NewMachine(consensus.Classic, consensus.DefaultTimeouts())
	if err != nil {
		log.Fatal(err)
	}

	rotation := consensus.NewRotation(set)
	block := chain.BlockID{Hash: chain.Hash{0xAB}, PartsHash: chain.Hash{0xCD}, Parts: 1}
	inputs := []consensus.Input{
		consensus.Begin{Height: 1, Rotation: rotation},
		consensus.Timeout{Height: 1, Step: consensus.StepNewHeight},
		consensus.Proposal{Proposal: &chain.Proposal{Height: 1, POLRound: -1, Block: block, Proposer: rotation.Proposer()}},
		consensus.Block{ID: block},
	}
	for _, kind := range []chain.VoteType{chain.Prevote, chain.Precommit} {
		for _, v := range set.Members()[:3] {
			inputs = append(inputs, consensus.Vote{Vote: &chain.Vote{Type: kind, Height: 1, Block: block, Validator: v.Address}})
		}
	}

	for _, input := range inputs {
		for _, output := range machine.Apply(input) {
			switch out := output.(type) {
			case consensus.Cast:
				fmt.Printf("sign a %s for %s (%s)\n", out.Type, out.Block.Hash.Short(), out.Reason)
			case consensus.Decision:
				fmt.Printf("decide %s in round %d\n", out.Commit.Block.Hash.Short(), out.Commit.Round)
			}
		}
	}
	// Output:
	// sign a prevote for AB0000000000 (valid-proposal)
	// sign a precommit for AB0000000000 (polka)
	// decide AB0000000000 in round 0
}

// A validator precommitted A in round 0, and prevotes B in round 2 after it has seen a polka for nil in that round.
func ExampleRules_Excuses() {
	lock := consensus.Value{Round: 0, Block: chain.Hash{'A'}}
	prevote := consensus.Value{Round: 2, Block: chain.Hash{'B'}}
	polka := consensus.Value{Round: 2}
	for _, rules := range []consensus.Rules{consensus.Spec, consensus.Classic, consensus.Paper} {
		fmt.Println(rules, rules.NeedsExcuse(lock, prevote), rules.Excuses(lock, prevote, polka))
	}
	// Output:
	// spec true false
	// classic true true
	// paper true false
}
