package jset

import (
	"iter"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// Support says whether the polka behind a vote is at hand.
type Support string

// A vote that is not observed to be justified is not thereby a fault: monitors miss votes all the time.
const (
	NotNeeded   Support = "not_needed"
	Justified   Support = "justified"
	NotObserved Support = "not_observed"
)

// Entry is one vote of a JSet.
type Entry struct {
	Vote *chain.Vote
	// Lock is the validator's last precommit for a block in an earlier round, or nil.
	Lock    *chain.Vote
	Support Support
	// Polka is what justifies the vote, or nil.
	Polka *Group
}

// ValueOf returns the round and block hash of a vote, as the lock rules take them.
func ValueOf(v *chain.Vote) consensus.Value {
	return consensus.Value{Round: v.Round, Block: v.Block.Hash}
}

// WithLocks yields each vote with the validator's last precommit for a block in an earlier round, or with nil.
func (s Signer) WithLocks() iter.Seq2[*chain.Vote, *chain.Vote] {
	return func(yield func(vote, lock *chain.Vote) bool) {
		var lock, latest *chain.Vote
		for _, v := range s.Votes {
			if latest != nil && latest.Round < v.Round {
				lock = latest
			}
			if !yield(v, lock) {
				return
			}
			if v.Type == chain.Precommit && !v.Block.Hash.IsZero() {
				latest = v
			}
		}
	}
}

// JSet returns every vote that a validator signed, with the polka behind each precommit for a block and each prevote
// against its lock.
func (t *Tally) JSet(validator chain.Address, rules consensus.Rules) []Entry {
	var entries []Entry
	for v, lock := range t.height.Signer(validator).WithLocks() {
		e := Entry{Vote: v, Lock: lock, Support: NotObserved}
		switch {
		case v.Type == chain.Precommit && !v.Block.Hash.IsZero():
			e.Polka = t.polkas.Justifying(ValueOf(v))
		case v.Type == chain.Prevote && lock != nil && rules.NeedsExcuse(ValueOf(lock), ValueOf(v)):
			e.Polka = t.Excuse(rules, lock, v)
		default:
			e.Support = NotNeeded
		}
		if e.Polka != nil {
			e.Support = Justified
		}
		entries = append(entries, e)
	}
	return entries
}

// Excuse returns a polka that the signer of prevote could have seen first and that frees it from lock, or nil. A polka
// that needs the prevote itself is no excuse.
func (t *Tally) Excuse(rules consensus.Rules, lock, prevote *chain.Vote) *Group {
	held, cast := ValueOf(lock), ValueOf(prevote)
	if polka := t.polkas.EarlierExcuse(rules, held, cast); polka != nil {
		return polka
	}
	var own *Group
	for _, polka := range t.polkas.In(cast.Round) {
		switch {
		case !rules.Excuses(held, cast, polka.Value()):
		case polka.Block != cast.Block:
			return polka
		case consensus.HasQuorum(polka.Power-t.set.Power(prevote.Validator), t.set.TotalPower()):
			own = polka
		}
	}
	return own
}

// Justifies reports whether the JSets at hand make c a full commit: no signer signed twice, and the polka behind each
// of their votes up to the commit is known.
func (t *Tally) Justifies(c Commit, rules consensus.Rules) bool {
	for _, v := range c.Votes {
		if len(t.height.Signer(v.Validator).Conflicts()) > 0 {
			return false
		}
		for _, e := range t.JSet(v.Validator, rules) {
			if e.Vote.Round <= c.Round && e.Support == NotObserved {
				return false
			}
		}
	}
	return true
}
