package rpc

import (
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestBacklogAgreesWithAPlainSet(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		var b backlog
		plain, height := map[int64]bool{}, rapid.Int64Range(1, 40)
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				from, to := height.Draw(t, "from"), height.Draw(t, "to")
				for b.add(from, to); from <= to; from++ {
					plain[from] = true
				}
			},
			"remove": func(t *rapid.T) {
				from := height.Draw(t, "from")
				to := max(from, height.Draw(t, "to"))
				for b.remove(from, to); from <= to; from++ {
					delete(plain, from)
				}
			},
			"trim": func(t *rapid.T) {
				limit := height.Draw(t, "limit")
				for b.trim(limit); int64(len(plain)) > limit; {
					delete(plain, slices.Min(slices.Collect(maps.Keys(plain))))
				}
			},
			"": func(t *rapid.T) {
				var listed []int64
				for i, span := range b.owed {
					if i > 0 && span.From <= b.owed[i-1].To+1 {
						t.Fatalf("spans touch: %v", b.owed)
					}
					for h := span.From; h <= span.To; h++ {
						listed = append(listed, h)
					}
				}
				if want := slices.Sorted(maps.Keys(plain)); !slices.Equal(listed, want) {
					t.Fatalf("got %v, want %v", b.owed, want)
				}
			},
		})
	})
}
