package detect_test

import (
	"fmt"
	"testing"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/jset"
)

// longFork is a height at which 70% commit a block in round 0, and then 40% of all prevote for a new block in each
// round, with no polka, until the last round commits another block.
func longFork(validators, rounds int) (*chain.ValidatorSet, []chain.Vote) {
	members := make([]chain.Validator, validators)
	for i := range members {
		members[i] = chain.Validator{Key: chain.PublicKey{Type: chain.Ed25519, Bytes: fmt.Sprintf("%032d", i)}, Power: 10}
	}
	set, _ := chain.NewValidatorSet(members)
	block := func(round int) chain.BlockID {
		return chain.BlockID{Hash: chain.Hash{1, byte(round), byte(round >> 8)}, Parts: 1}
	}
	var votes []chain.Vote
	for round := range rounds {
		for i, member := range set.Members() {
			var prevote, precommit chain.BlockID
			switch tenth := 10 * i / validators; {
			case round == 0 && tenth < 7, round == rounds-1 && tenth >= 3:
				prevote, precommit = block(round), block(round)
			case tenth < 3:
				prevote = block(0)
			case tenth < 7:
				prevote = block(round)
			}
			votes = append(votes,
				chain.Vote{Type: chain.Prevote, Height: 1, Round: int32(round), Block: prevote, Validator: member.Address},
				chain.Vote{Type: chain.Precommit, Height: 1, Round: int32(round), Block: precommit, Validator: member.Address})
		}
	}
	return set, votes
}

// unarranged builds the JSets anew each time, so that a benchmark pays for them.
type unarranged struct {
	*detect.Memory
	votes []chain.Vote
}

func (u unarranged) Messages(height int64) *jset.Height {
	if height != 1 {
		return jset.New(height, nil, nil)
	}
	return jset.New(height, u.votes, nil)
}

func BenchmarkForkedHeight(b *testing.B) {
	for _, size := range [][2]int{{50, 1000}, {500, 100}, {500, 1000}} {
		b.Run(fmt.Sprintf("%d-validators-%d-rounds", size[0], size[1]), func(b *testing.B) {
			set, votes := longFork(size[0], size[1])
			record := unarranged{detect.NewMemory("long"), votes}
			record.AddListing(chain.Listing{Height: 1, Set: set})
			for b.Loop() {
				result := detect.NewJudge(record, detect.Options{}).Height(1, nil)
				if len(result.Forks) != 1 || result.Forks[0].AccountedPower != int64(4*size[0]) {
					b.Fatalf("%+v", result.Forks)
				}
			}
		})
	}
}
