package evidence_test

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"math/big"
	"os"

	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/evidence"
)

func ExampleVerify() {
	proof, err := os.ReadFile("testdata/valid/one-vote-per-step.proof.json")
	if err != nil {
		log.Fatal(err)
	}
	statement, err := evidence.Verify(proof, consensus.Auto)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(statement.Validator, statement.Offence, statement.ChainID, statement.Height)

	_, err = evidence.Verify(bytes.ReplaceAll(proof, []byte("vectors-1"), []byte("another-1")), consensus.Auto)
	if invalid, ok := errors.AsType[*evidence.InvalidError](err); ok {
		fmt.Println("on another chain:", invalid.Reason)
	}
	// Output:
	// 576FAB0B4A7CD66F49C7F51C3341866C5B1C619A duplicate_vote vectors-1 3
	// on another chain: malformed
}

func ExampleReorg_Verify() {
	// The hash of the validator set at the fork, from a header that the client trusts.
	const trusted = "E1AAAB503DB88FD41B3F387DA597D8FB27A1E13F0569752CCE3E26986DBA89F7"

	data, err := os.ReadFile("testdata/format-1/reorg.json")
	if err != nil {
		log.Fatal(err)
	}
	proposal, err := evidence.ReadReorg(data)
	if err != nil {
		log.Fatal(err)
	}
	statement, err := proposal.Verify(consensus.Auto)
	if err != nil {
		log.Fatal(err)
	}
	if statement.Set.String() == trusted && statement.Passes(big.NewRat(1, 2)) {
		fmt.Printf("follow %s, signed by %d of %d\n", statement.NewChainID, statement.Signers.Power, statement.TotalPower)
	}
	// Output: follow vectors-2, signed by 30 of 40
}
