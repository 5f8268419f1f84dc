package consensus_test

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/inquest-bft/inquest/consensus"
)

// exceeds reports whether power is more than the given thirds of total.
func exceeds(power, thirds, total int64) bool {
	left, right := big.NewInt(power), big.NewInt(total)
	return left.Mul(left, big.NewInt(3)).Cmp(right.Mul(right, big.NewInt(thirds))) > 0
}

func TestThresholdsEqualBigIntegers(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	var totals []int64
	for i := range int64(300) {
		totals = append(totals, i+1, math.MaxInt64-i, math.MaxInt64/2+150-i, math.MaxInt64/8-i)
	}
	for range 20_000 {
		totals = append(totals, 1+r.Int64N(math.MaxInt64>>r.IntN(62)))
	}
	for _, total := range totals {
		if q := consensus.Quorum(total); !exceeds(q, 2, total) || exceeds(q-1, 2, total) {
			t.Fatalf("Quorum(%d) = %d is not the least power over two thirds", total, q)
		}
		powers := []int64{0, total, r.Int64N(total)}
		for offset := int64(-2); offset <= 3; offset++ {
			powers = append(powers, total/3+offset, total/3*2+offset)
		}
		for _, power := range powers {
			if got := consensus.HasQuorum(power, total); got != exceeds(power, 2, total) {
				t.Fatalf("HasQuorum(%d, %d) = %t", power, total, got)
			}
			if got := consensus.OverOneThird(power, total); got != exceeds(power, 1, total) {
				t.Fatalf("OverOneThird(%d, %d) = %t", power, total, got)
			}
		}
	}
}
