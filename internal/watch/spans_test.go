package watch

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSpansAgreeWithAPlainSet(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var s spans
	plain := map[int64]bool{}
	for range 2000 {
		from, member := 1+rng.Int64N(60), rng.IntN(2) == 0
		to := from + rng.Int64N(6)
		if s.remove(from, to); member {
			s.add(from, to)
		}
		for height := from; height <= to; height++ {
			if delete(plain, height); member {
				plain[height] = true
			}
		}
		if got, want := slices.Collect(s.all()), slices.Sorted(maps.Keys(plain)); !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
		missing := s.missing(10, 50)
		for height := int64(1); height < 70; height++ {
			if s.has(height) != plain[height] || missing.has(height) != (!plain[height] && height >= 10 && height <= 50) {
				t.Fatalf("%v, which misses %v, is wrong about %d", s, missing, height)
			}
		}
		if both := s.within(missing); len(both) > 0 {
			t.Fatalf("%v and what it misses share %v", s, both)
		}
	}
}
