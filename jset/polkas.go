package jset

import (
	"sort"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// Polkas is a height's polkas, indexed so that finding an excuse does not take longer with the number of rounds.
type Polkas struct {
	all []*Group
	// other[i] is the place of the last polka before all[i] that is for another value, or -1.
	other   []int
	byBlock map[chain.Hash][]*Group
}

// NewPolkas indexes groups of prevotes, which must be in order of round.
func NewPolkas(groups []*Group) *Polkas {
	p := &Polkas{all: groups}
	if len(groups) == 0 {
		return p
	}
	p.other, p.byBlock = make([]int, len(groups)), map[chain.Hash][]*Group{}
	for i, g := range groups {
		p.other[i] = i - 1
		if i > 0 && groups[i-1].Block == g.Block {
			p.other[i] = p.other[i-1]
		}
		p.byBlock[g.Block] = append(p.byBlock[g.Block], g)
	}
	return p
}

// All returns the polkas by round.
func (p *Polkas) All() []*Group { return p.all }

// In returns the polkas of one round. There are several only if a third of the power signed twice.
func (p *Polkas) In(round int32) []*Group {
	rest := p.all[countBefore(p.all, round):]
	return rest[:sort.Search(len(rest), func(i int) bool { return rest[i].Round > round })]
}

// Justifying returns the polka that allows a precommit for a block, or nil.
func (p *Polkas) Justifying(precommit consensus.Value) *Group {
	same := p.byBlock[precommit.Block]
	if i := countBefore(same, precommit.Round); i < len(same) && consensus.JustifiesPrecommit(precommit, same[i].Value()) {
		return same[i]
	}
	return nil
}

// EarlierExcuse returns a polka of a round before prevote's that excuses it, or nil. Under every rule set a later
// polka serves wherever an earlier one of its kind does, so two candidates settle it.
func (p *Polkas) EarlierExcuse(rules consensus.Rules, lock, prevote consensus.Value) *Group {
	same := p.byBlock[prevote.Block]
	if i := countBefore(same, prevote.Round) - 1; i >= 0 && rules.Excuses(lock, prevote, same[i].Value()) {
		return same[i]
	}
	i := countBefore(p.all, prevote.Round) - 1
	if i >= 0 && p.all[i].Block == lock.Block {
		i = p.other[i]
	}
	if i >= 0 && rules.Excuses(lock, prevote, p.all[i].Value()) {
		return p.all[i]
	}
	return nil
}

func countBefore(groups []*Group, round int32) int {
	return sort.Search(len(groups), func(i int) bool { return groups[i].Round >= round })
}
