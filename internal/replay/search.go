package replay

import (
	"cmp"
	"slices"

	"github.com/inquest-bft/inquest/consensus"
)

// searchBudget bounds the records that the readings of one height under one rule set take in all.
const searchBudget = 2_000_000

// bestReading returns a reading in which the node signed as the reference would, or else the one that got furthest.
// In that case its mismatch has a Doubt, unless it is a departure.
func (g *setting) bestReading(rules consensus.Rules) *reading {
	best := g.read(rules, nil, nil)
	if best.mismatch == nil {
		return best
	}
	budget := searchBudget
	for open := []*reading{best}; len(open) > 0 && budget > 0; {
		from := open[len(open)-1]
		open = open[:len(open)-1]
		for _, flipped := range from.variations() {
			if budget -= len(g.records); budget <= 0 {
				break
			}
			r := g.read(rules, flipped, nil)
			// Guesses are believed only if they keep the reference in step with the node up to its last signature.
			if r.mismatch == nil && r.reach() > g.signed[len(g.signed)-1] {
				return r
			}
			if r.mismatch != nil && r.reach() > best.reach() {
				best = r
			}
			if r.reach() > from.reach() {
				open = append(open, r)
			}
		}
	}
	best.mismatch.Doubt = best.doubtAbout(budget <= 0)
	best.mismatch.Explanation = best.explain()
	return best
}

// variations returns the readings that differ from this one in one later guess, or in all of them.
func (r *reading) variations() [][]int {
	later := r.guesses
	if n := len(r.flipped); n > 0 {
		later = slices.DeleteFunc(slices.Clone(later), func(place int) bool { return place <= r.flipped[n-1] })
	}
	var variations [][]int
	for _, place := range later {
		variations = append(variations, slices.Concat(r.flipped, []int{place}))
	}
	if len(later) > 1 {
		variations = append(variations, slices.Concat(r.flipped, later))
	}
	return variations
}

// doubtAbout returns why the reading's mismatch may be no fault of the node's, or "".
func (r *reading) doubtAbout(gaveUp bool) string {
	var doubt string
	switch {
	case r.certain:
		return ""
	case r.restarts && (r.apart >= 0 || r.conflicts):
		doubt = "the node restarted at this height and may have come back without all that it knew, its lock included"
	case r.apart >= 0:
		doubt = "by then the node was at another step than the reference, so it had inputs that the log lacks or " +
			"refused some that the log holds"
	case gaveUp:
		doubt = "there are too many ways to read the conflicting messages of this height to try them all"
	}
	return cmp.Or(r.doubt, doubt, r.mismatch.Doubt)
}
