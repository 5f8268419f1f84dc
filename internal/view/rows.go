package view

import (
	"cmp"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/jset"
)

func (g *grid) rows(numbers []int32) []Row {
	var addresses []chain.Address
	if g.view.Set != nil {
		addresses = lists.Map(g.view.Set.Members(), func(v chain.Validator) chain.Address { return v.Address })
	}
	members := len(addresses)
	for _, signer := range g.view.Messages.Signers() {
		if g.view.Set == nil || !g.view.Set.Has(signer.Address) {
			addresses = append(addresses, signer.Address)
		}
	}
	verdicts, rows := verdictsOn(g.findings), make([]Row, len(addresses))
	for i, address := range addresses {
		rows[i] = Row{Member: g.names.member(address, g.view.Set), InSet: i < members, Verdict: verdicts[address]}
		entries := g.entries(address)
		rows[i].Rounds = lists.Map(numbers, func(n int32) Turn {
			return Turn{Prevote: g.cell(entries, n, chain.Prevote, i < members), Precommit: g.cell(entries, n, chain.Precommit, i < members)}
		})
	}
	return rows
}

// entries returns a validator's JSet. With no validator set no polka can be counted, so none is observed.
func (g *grid) entries(address chain.Address) []jset.Entry {
	if g.view.Tally != nil {
		return g.view.Tally.JSet(address, g.rules)
	}
	var entries []jset.Entry
	for vote, lock := range g.view.Messages.Signer(address).WithLocks() {
		entries = append(entries, jset.Entry{Vote: vote, Lock: lock, Support: jset.NotObserved})
	}
	return entries
}

func (g *grid) cell(entries []jset.Entry, round int32, kind chain.VoteType, member bool) Cell {
	start, _ := slices.BinarySearchFunc(entries, round, func(e jset.Entry, round int32) int {
		return cmp.Or(cmp.Compare(e.Vote.Round, round), cmp.Compare(e.Vote.Type, kind))
	})
	var votes []*chain.Vote
	var marks []Mark
	for _, e := range entries[start:] {
		v := e.Vote
		if v.Round != round || v.Type != kind || len(marks) == maxMarks {
			break
		}
		charged := g.charges[string(v.Signature)]
		mark := Mark{
			Block: v.Block.Hash, Time: v.Time, Support: e.Support, Finding: charged.finding, Verdict: charged.verdict,
			Locks:   kind == chain.Precommit && !v.Block.Hash.IsZero(),
			Unlocks: kind == chain.Prevote && e.Lock != nil && e.Lock.Block.Hash != v.Block.Hash,
		}
		if last := len(votes) - 1; last < 0 || votes[last].Block != v.Block {
			votes, marks = append(votes, v), append(marks, mark)
		} else if graver(mark.Verdict, marks[last].Verdict) {
			marks[last] = mark
		}
	}
	if len(votes) == 0 && !member {
		return Cell{Presence: NotObserved}
	}
	return Cell{Presence: presenceOf(g.view, votes, stepOf(g.view, round, kind)), Marks: marks}
}

// presenceOf sums up a member's votes in a step, which may be nil.
func presenceOf(view *detect.View, votes []*chain.Vote, step *jset.Step) Presence {
	switch {
	case len(votes) > 0 && votes[0].Block != votes[len(votes)-1].Block:
		return VotedTwice
	case len(votes) > 0 && votes[0].Block.Hash.IsZero():
		return VotedNil
	case len(votes) > 0:
		return VotedBlock
	case step != nil && (consensus.HasQuorum(step.Power, view.Set.TotalPower()) || len(view.Committed) == 0 && step == lastStep(view)):
		return Absent
	}
	return NotObserved
}
