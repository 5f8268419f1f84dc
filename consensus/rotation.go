package consensus

import (
	"math"
	"math/big"
	"slices"

	"github.com/inquest-bft/inquest/chain"
)

// Rotation is the weighted round robin of proposers at one height and round. It is immutable. The arithmetic is that
// of CometBFT's ValidatorSet.IncrementProposerPriority.
type Rotation struct {
	set        *chain.ValidatorSet
	priorities []int64
	proposer   chain.Address
}

// NewRotation returns the rotation at round 0 of a chain's first height.
func NewRotation(set *chain.ValidatorSet) Rotation {
	return Rotation{set: set, priorities: make([]int64, len(set.Members()))}.Advance(1)
}

// ResumeRotation takes up the priorities that a node lists for a height, one for each member of the set. They do not
// tell who proposed round 0, so Proposer is zero until the rotation has advanced.
func ResumeRotation(set *chain.ValidatorSet, priorities []int64) Rotation {
	r := Rotation{set: set, priorities: make([]int64, len(set.Members()))}
	copy(r.priorities, priorities)
	return r
}

// Proposer returns the validator whose turn it is.
func (r Rotation) Proposer() chain.Address { return r.proposer }

// Set returns the validators that take turns.
func (r Rotation) Set() *chain.ValidatorSet { return r.set }

// Priorities returns a copy of the members' priorities, in the set's order.
func (r Rotation) Priorities() []int64 { return slices.Clone(r.priorities) }

// Advance returns the rotation of a node that skips the given number of rounds ahead in one move. That can differ from
// moving one round at a time. The cost grows with rounds, so callers bound a number that comes from outside.
func (r Rotation) Advance(rounds int32) Rotation {
	if rounds <= 0 {
		return r
	}
	r = r.normalized()
	for range rounds {
		r.elect()
	}
	return r
}

// NextHeight returns the rotation at round 0 of the next height, which set votes on. r must be at round 0: a height
// does not inherit the rounds of the one before.
func (r Rotation) NextHeight(set *chain.ValidatorSet) Rotation {
	if set.Hash() == r.set.Hash() {
		return r.Advance(1)
	}
	// A newcomer's handicap counts the power of those who leave in the same change.
	power := set.TotalPower()
	for _, v := range r.set.Members() {
		if !set.Has(v.Address) {
			power += v.Power
		}
	}
	next := Rotation{set: set, priorities: make([]int64, len(set.Members()))}
	for i, v := range set.Members() {
		next.priorities[i] = -(power + power>>3)
		if old, stays := r.set.Index(v.Address); stays {
			next.priorities[i] = r.priorities[old]
		}
	}
	return next.normalized().Advance(1)
}

// PossibleProposers returns everyone whom some way of stepping and skipping from r makes the proposer after the given
// number of rounds. It reports false if there are too many rounds or ways to follow.
func (r Rotation) PossibleProposers(rounds int32) ([]chain.Address, bool) {
	const maxRounds, maxWays = 10_000, 64
	if rounds > maxRounds {
		return nil, false
	}
	ways := []Rotation{r.Advance(min(rounds, 1))}
	for range rounds - 1 {
		var next []Rotation
		for _, way := range ways {
			skipping := way.clone()
			skipping.elect()
			for _, candidate := range []Rotation{skipping, way.Advance(1)} {
				if !slices.ContainsFunc(next, candidate.equal) {
					next = append(next, candidate)
				}
			}
		}
		if ways = next; len(ways) > maxWays {
			return nil, false
		}
	}
	proposers := make([]chain.Address, len(ways))
	for i, way := range ways {
		proposers[i] = way.proposer
	}
	slices.SortFunc(proposers, chain.Address.Compare)
	return slices.Compact(proposers), true
}

func (r Rotation) clone() Rotation {
	r.priorities = slices.Clone(r.priorities)
	return r
}

func (r Rotation) equal(o Rotation) bool {
	return r.proposer == o.proposer && slices.Equal(r.priorities, o.priorities)
}

// normalized returns a copy whose priorities span at most twice the total power and are centred on zero.
func (r Rotation) normalized() Rotation {
	r = r.clone()
	window := 2 * r.set.TotalPower()
	if spread := slices.Max(r.priorities) - slices.Min(r.priorities); spread > window {
		ratio := (spread-1)/window + 1
		for i := range r.priorities {
			r.priorities[i] /= ratio
		}
	}
	var sum, term big.Int
	for _, p := range r.priorities {
		sum.Add(&sum, term.SetInt64(p))
	}
	mean := sum.Div(&sum, term.SetInt64(int64(len(r.priorities)))).Int64()
	for i, p := range r.priorities {
		r.priorities[i] = saturatingAdd(p, -mean)
	}
	return r
}

// elect plays one round in place.
func (r *Rotation) elect() {
	members, best := r.set.Members(), 0
	for i, v := range members {
		r.priorities[i] = saturatingAdd(r.priorities[i], v.Power)
		if p := r.priorities[i]; p > r.priorities[best] || p == r.priorities[best] && v.Address.Compare(members[best].Address) < 0 {
			best = i
		}
	}
	r.priorities[best] = saturatingAdd(r.priorities[best], -r.set.TotalPower())
	r.proposer = members[best].Address
}

func saturatingAdd(a, b int64) int64 {
	switch {
	case b > 0 && a > math.MaxInt64-b:
		return math.MaxInt64
	case b < 0 && a < math.MinInt64-b:
		return math.MinInt64
	}
	return a + b
}
