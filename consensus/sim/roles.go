package sim

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// group is a number of nodes.
type group []*node

func join(groups ...group) group { return slices.Concat(groups...) }

func (g group) has(n *node) bool { return slices.Contains(g, n) }

func (g group) where(keep func(*node) bool) group {
	return slices.DeleteFunc(slices.Clone(g), func(n *node) bool { return !keep(n) })
}

func (g group) without(o group) group { return g.where(func(n *node) bool { return !o.has(n) }) }

func (g group) power() (sum int64) {
	for _, n := range g {
		sum += n.power
	}
	return sum
}

func (g group) addresses() []chain.Address {
	addresses := []chain.Address{}
	for _, n := range g {
		addresses = append(addresses, n.Address)
	}
	slices.SortFunc(addresses, chain.Address.Compare)
	return addresses
}

func (g group) set() *chain.ValidatorSet {
	members := make([]chain.Validator, len(g))
	for i, n := range g {
		members[i] = chain.Validator{Key: chain.KeyOf(n.Key.PubKey()), Power: n.power}
	}
	set, err := chain.NewValidatorSet(members)
	if err != nil {
		panic(err) // No script asks for an empty set, and keys and powers are the simulator's own.
	}
	return set
}

// roles divides the nodes for a script: two groups of faulty validators and two of honest ones. Any may be empty.
type roles struct {
	plotters, helpers, left, right group
}

func (r *roles) faulty() group { return join(r.plotters, r.helpers) }
func (r *roles) honest() group { return join(r.left, r.right) }

// shares are the parts of the power that a scenario would like for each role.
type shares struct {
	plotters, helpers, left, right float64
}

// justOne is the share of a role that has a single validator.
const justOne = 1e-9

func (w *world) quorum(groups ...group) bool {
	return consensus.HasQuorum(join(groups...).power(), w.nodes.power())
}

// blocks reports whether there is no quorum without the groups.
func (w *world) blocks(groups ...group) bool {
	return consensus.OverOneThird(join(groups...).power(), w.nodes.power())
}

// castRoles draws powers and roles until they fit the scenario.
func (w *world) castRoles(s scenario) error {
	const attempts = 100_000
	for range attempts {
		for _, n := range w.nodes {
			n.power = 10 + w.rand.Int64N(91)
		}
		w.divide(s.shares)
		if s.fits != nil && !s.fits(w) {
			continue
		}
		w.Genesis.Validators = w.nodes.set()
		w.rotations = []consensus.Rotation{consensus.NewRotation(w.Genesis.Validators)}
		if s.proposers == nil || s.proposers(w) {
			for _, n := range w.faulty() {
				n.Faulty = true
			}
			return nil
		}
	}
	return fmt.Errorf("no powers for %d validators were found that fit %s; try another seed", len(w.nodes), s.Name)
}

// divide gives each role a validator, and each of the rest to the role that is furthest below its share.
func (w *world) divide(s shares) {
	type role struct {
		members *group
		lacks   float64
	}
	w.roles = roles{}
	total := float64(w.nodes.power())
	open := slices.DeleteFunc([]*role{
		{&w.plotters, s.plotters * total}, {&w.helpers, s.helpers * total}, {&w.left, s.left * total}, {&w.right, s.right * total},
	}, func(r *role) bool { return r.lacks == 0 })
	for i, n := range shuffled(w, w.nodes) {
		r := slices.MaxFunc(open, func(a, b *role) int { return cmp.Compare(a.lacks, b.lacks) })
		if i < len(open) {
			r = open[i]
		}
		*r.members, r.lacks = append(*r.members, n), r.lacks-float64(n.power)
	}
}
