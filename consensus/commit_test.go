package consensus_test

import (
	"math/rand/v2"
	"testing"
	"time"

	cmtstate "github.com/cometbft/cometbft/state"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/consensus/sim"
)

func TestMedianTimeEqualsCometBFT(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 5))
	for range 3000 {
		theirs := randomSet(r)
		c := consensus.Commit{Height: 1, Block: blockID('A'), Set: setOf(t, theirs)}
		for _, member := range c.Set.Members() {
			v := &chain.Vote{Type: chain.Precommit, Block: c.Block, Time: time.Unix(r.Int64N(8), 0), Validator: member.Address}
			switch r.IntN(6) {
			case 0:
				v = nil
			case 1:
				v.Block = chain.BlockID{}
			}
			c.Precommits = append(c.Precommits, v)
		}
		if want, err := cmtstate.MedianTime(sim.CometCommit(c), theirs); err != nil || !c.MedianTime().Equal(want) {
			t.Fatalf("the median of %v in %v is %v, want %v (%v)", sim.CometCommit(c), theirs, c.MedianTime(), want, err)
		}
	}
}
