package jset

import (
	"cmp"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// Tally is a height's votes counted with the powers of one validator set. After a fork each branch has its own.
type Tally struct {
	height  *Height
	set     *chain.ValidatorSet
	steps   []*Step
	polkas  *Polkas
	commits []Commit
}

// Step is the prevotes or the precommits of one round.
type Step struct {
	Round int32
	Type  chain.VoteType
	// Power is that of the members who voted in the step, each counted once.
	Power int64
	// Groups are in the order of their block's hash, so nil comes first.
	Groups []*Group

	byBlock map[chain.Hash]*Group
}

// Group is the votes of one step for one block hash, one for each member, by address.
type Group struct {
	Round int32
	Block chain.Hash
	Power int64
	Votes []*chain.Vote
}

// Value returns the round and block that the group is for.
func (g *Group) Value() consensus.Value { return consensus.Value{Round: g.Round, Block: g.Block} }

// Commit is precommits of more than two thirds of the power for one block ID in one round.
type Commit struct {
	Round int32
	Block chain.BlockID
	Power int64
	Votes []*chain.Vote
}

// Tally counts the votes of the set's members.
func (h *Height) Tally(set *chain.ValidatorSet) *Tally {
	t := &Tally{height: h, set: set}
	steps := map[int64]*Step{}
	for _, signer := range h.signers {
		i, member := set.Index(signer.Address)
		if !member {
			continue
		}
		power := set.Members()[i].Power
		var step *Step
		var group *Group
		for _, v := range signer.Votes {
			if step == nil || step.Round != v.Round || step.Type != v.Type {
				key := int64(v.Round)<<8 | int64(v.Type)
				if step, group = steps[key], nil; step == nil {
					step = &Step{Round: v.Round, Type: v.Type}
					steps[key], t.steps = step, append(t.steps, step)
				}
				step.Power += power
			}
			if group == nil || group.Block != v.Block.Hash {
				group = step.open(v.Block.Hash)
				group.Power, group.Votes = group.Power+power, append(group.Votes, v)
			}
		}
	}
	t.findQuorums()
	return t
}

// searchable is how many groups a step searches one by one. Only a flood of conflicting votes makes more.
const searchable = 8

// Group returns the votes for a block hash, or nil if there are none. A nil Step has none.
func (s *Step) Group(block chain.Hash) *Group {
	switch {
	case s == nil:
		return nil
	case s.byBlock != nil:
		return s.byBlock[block]
	}
	for _, g := range s.Groups {
		if g.Block == block {
			return g
		}
	}
	return nil
}

func (s *Step) open(block chain.Hash) *Group {
	if g := s.Group(block); g != nil {
		return g
	}
	if len(s.Groups) == searchable {
		s.byBlock = map[chain.Hash]*Group{}
		for _, g := range s.Groups {
			s.byBlock[g.Block] = g
		}
	}
	g := &Group{Round: s.Round, Block: block}
	s.Groups = append(s.Groups, g)
	if s.byBlock != nil {
		s.byBlock[block] = g
	}
	return g
}

func compareSteps(a, b *Step) int {
	return cmp.Or(cmp.Compare(a.Round, b.Round), cmp.Compare(a.Type, b.Type))
}

func (t *Tally) findQuorums() {
	slices.SortFunc(t.steps, compareSteps)
	var polkas []*Group
	for _, step := range t.steps {
		slices.SortFunc(step.Groups, func(a, b *Group) int { return a.Block.Compare(b.Block) })
		for _, g := range step.Groups {
			switch {
			case !consensus.HasQuorum(g.Power, t.set.TotalPower()):
			case step.Type == chain.Prevote:
				polkas = append(polkas, g)
			case !g.Block.IsZero():
				t.commits = append(t.commits, t.commitsIn(g)...)
			}
		}
	}
	t.polkas = NewPolkas(polkas)
}

// commitsIn splits a quorum for one hash by block ID, since nodes do not add up votes for different part sets.
func (t *Tally) commitsIn(g *Group) []Commit {
	id := g.Votes[0].Block
	if !slices.ContainsFunc(g.Votes, func(v *chain.Vote) bool { return v.Block != id }) {
		return []Commit{{Round: g.Round, Block: id, Power: g.Power, Votes: g.Votes}}
	}
	byID := map[chain.BlockID]Commit{}
	for _, first := range g.Votes {
		var counted chain.BlockID
		for _, v := range t.height.Signer(first.Validator).Votes {
			if v.Type == chain.Precommit && v.Round == g.Round && v.Block.Hash == g.Block && v.Block != counted {
				c := byID[v.Block]
				byID[v.Block] = Commit{Round: g.Round, Block: v.Block, Power: c.Power + t.set.Power(v.Validator), Votes: append(c.Votes, v)}
				counted = v.Block
			}
		}
	}
	var commits []Commit
	for _, c := range byID {
		if consensus.HasQuorum(c.Power, t.set.TotalPower()) {
			commits = append(commits, c)
		}
	}
	slices.SortFunc(commits, func(a, b Commit) int { return a.Block.Compare(b.Block) })
	return commits
}

// Set returns the validators whose powers were counted.
func (t *Tally) Set() *chain.ValidatorSet { return t.set }

// Steps returns every step in which a member voted, in the protocol's order.
func (t *Tally) Steps() []*Step { return t.steps }

// Step returns one step, or nil if no member voted in it.
func (t *Tally) Step(round int32, kind chain.VoteType) *Step {
	i, found := slices.BinarySearchFunc(t.steps, round, func(s *Step, round int32) int {
		return cmp.Or(cmp.Compare(s.Round, round), cmp.Compare(s.Type, kind))
	})
	if !found {
		return nil
	}
	return t.steps[i]
}

// Polkas returns the groups of prevotes that have a quorum.
func (t *Tally) Polkas() *Polkas { return t.polkas }

// Commits returns the commits by round. One block can have several, in different rounds.
func (t *Tally) Commits() []Commit { return t.commits }
