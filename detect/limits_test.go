package detect_test

import (
	"slices"
	"testing"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
)

// Anyone can make up a height with thousands of commits, with keys of their own.
func TestAForkWithThousandsOfBranches(t *testing.T) {
	set, _ := longFork(4, 0)
	record := detect.NewMemory("flood")
	record.AddListing(chain.Listing{Height: 1, Set: set})
	for round := range int32(5000) {
		block := chain.BlockID{Hash: chain.Hash{1, byte(round), byte(round >> 8)}}
		for _, member := range set.Members() {
			record.AddVotes(chain.Vote{Type: chain.Precommit, Height: 1, Round: round, Block: block, Validator: member.Address})
		}
	}
	result := detect.NewJudge(record, detect.Options{}).Height(1, nil)
	if len(result.Forks) != 1 || len(result.Forks[0].Branches) != 32 || result.Forks[0].AccountedPower != 40 {
		t.Errorf("%d forks and %d findings", len(result.Forks), len(result.Findings))
	}
	if !slices.ContainsFunc(result.Gaps, func(n detect.Note) bool { return n.Kind == detect.TooManyBranches }) {
		t.Errorf("the limit is not reported: %v", result.Gaps)
	}
}
