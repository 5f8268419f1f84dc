package detect_test

import (
	"fmt"

	"github.com/cometbft/cometbft/crypto/ed25519"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
)

// Two blocks are committed in different rounds. The two validators who signed both are challenged, not convicted: a
// polka that nobody has shown yet could clear them.
func Example() {
	var members []chain.Validator
	for i := range byte(4) {
		members = append(members, chain.Validator{Key: chain.KeyOf(ed25519.GenPrivKeyFromSecret([]byte{i}).PubKey()), Power: 25})
	}
	set, _ := chain.NewValidatorSet(members)
	record := detect.NewMemory("example-1")
	record.AddListing(chain.Listing{Height: 5, Set: set})
	commit := func(round int32, block chain.Hash, signers []chain.Validator) {
		for _, signer := range signers {
			// A real program adds only votes whose signatures it has verified.
			record.AddVotes(chain.Vote{Type: chain.Precommit, Height: 5, Round: round, Block: chain.BlockID{Hash: block}, Validator: signer.Address})
		}
	}
	commit(0, chain.Hash{0xA0}, set.Members()[:3])
	commit(1, chain.Hash{0xB0}, set.Members()[1:])

	result := detect.NewJudge(record, detect.Options{}).Height(5, nil)
	fork := result.Forks[0]
	fmt.Printf("%s fork at height %d; %d of %d accounted for\n", fork.Kind, fork.Height, fork.AccountedPower, fork.TotalPower)
	for _, finding := range result.Findings {
		fmt.Println(finding.Offence, finding.Verdict, finding.Power)
	}
	// Output:
	// amnesia fork at height 5; 50 of 100 accounted for
	// amnesia unjustified 25
	// amnesia unjustified 25
}
