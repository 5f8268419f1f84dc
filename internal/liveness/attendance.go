package liveness

import (
	"cmp"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/jset"
)

// lateBy is how far past the middle of its step a precommit is dated when it counts as late.
const lateBy = time.Second

const observationNote = "These are observations and accuse nobody: a partition, a slow link or a wrong clock looks the same."

// Observer folds heights into a Participation. Its memory grows with the number of validators, and not with the number
// of heights. The zero Observer is ready for use.
type Observer struct {
	totals  Participation
	records map[chain.Address]*attendee
	// roster has the members of the set with hash rosterOf by address, the order of a jset.Group's votes, so that
	// counting a vote takes no look-up.
	roster   []*attendee
	rosterOf chain.Hash
	censors  censorWatch
}

type attendee struct {
	Attendance
	// run is the length of its absence up to the latest height.
	run int64
}

// Observe takes in one height. Heights must come in ascending order. One without a commit is left out, and so is one
// with a fork, where the honest are absent from the forged commit.
func (o *Observer) Observe(judge *detect.Judge, view *detect.View, forks []detect.Fork) {
	height, tally := view.Messages.Height(), view.Tally
	forked := len(view.Committed) > 1 || slices.ContainsFunc(forks, func(f detect.Fork) bool { return f.Height == height })
	if tally == nil || len(tally.Commits()) == 0 || forked {
		return
	}
	commit := tally.Commits()[0]
	o.totals.FromHeight, o.totals.ToHeight = cmp.Or(o.totals.FromHeight, height), height
	o.totals.Heights++
	if commit.Round > 0 {
		o.totals.SlowHeights++
	}
	o.callRoll(height, tally, commit)
	if o.censors.observe(height, tally, TurnsOf(judge, view, commit.Round)) {
		o.totals.PrevoteHeights++
	}
}

func (o *Observer) callRoll(height int64, tally *jset.Tally, commit jset.Commit) {
	o.useSet(tally.Set())
	step := tally.Step(commit.Round, chain.Precommit)
	signed, deadline := commit.Votes, middleTime(commit.Votes).Add(lateBy)
	for _, a := range o.roster {
		a.Heights++
		var vote *chain.Vote
		if len(signed) > 0 && signed[0].Validator == a.Validator {
			vote, signed = signed[0], signed[1:]
		} else if vote = voteIn(step, a.Validator); vote == nil {
			a.miss(height)
			continue
		}
		a.run = 0
		if vote.Block.Hash.IsZero() {
			a.Nil++
		}
		if vote.Time.After(deadline) {
			a.Late++
		}
	}
}

func (a *attendee) miss(height int64) {
	a.Absent++
	if a.run++; a.run >= a.LongestAbsence {
		a.LongestAbsence, a.AbsentUntil = a.run, height
	}
}

func (o *Observer) useSet(set *chain.ValidatorSet) {
	if set.Hash() == o.rosterOf {
		return
	}
	if o.records == nil {
		o.records = map[chain.Address]*attendee{}
	}
	o.roster, o.rosterOf = o.roster[:0], set.Hash()
	for _, member := range set.Members() {
		if o.records[member.Address] == nil {
			o.records[member.Address] = &attendee{Attendance: Attendance{Validator: member.Address}}
		}
		o.roster = append(o.roster, o.records[member.Address])
	}
	slices.SortFunc(o.roster, func(a, b *attendee) int { return a.Validator.Compare(b.Validator) })
}

// voteIn returns one of a validator's votes in a step, or nil.
func voteIn(step *jset.Step, validator chain.Address) *chain.Vote {
	for _, group := range step.Groups {
		if vote := voteAmong(group, validator); vote != nil {
			return vote
		}
	}
	return nil
}

func voteAmong(group *jset.Group, validator chain.Address) *chain.Vote {
	i, found := slices.BinarySearchFunc(group.Votes, validator, func(v *chain.Vote, a chain.Address) int {
		return v.Validator.Compare(a)
	})
	if !found {
		return nil
	}
	return group.Votes[i]
}

// middleTime is the median of a sample, which is near enough and spares sorting every commit.
func middleTime(votes []*chain.Vote) time.Time {
	var room [11]time.Time
	sample := room[:min(len(room), len(votes))]
	for i := range sample {
		sample[i] = votes[i*len(votes)/len(sample)].Time
	}
	slices.SortFunc(sample, time.Time.Compare)
	return sample[(len(sample)-1)/2]
}

// Mentioned returns every validator that p names, by address.
func (p *Participation) Mentioned() []chain.Address {
	var addresses []chain.Address
	for _, a := range p.Validators {
		addresses = append(addresses, a.Validator)
	}
	for _, c := range p.Censorship {
		addresses = append(append(addresses, c.Group...), c.Proposers...)
	}
	slices.SortFunc(addresses, chain.Address.Compare)
	return slices.Compact(addresses)
}

// Participation returns what has been observed so far.
func (o *Observer) Participation() Participation {
	p := o.totals
	p.Validators, p.Censorship, p.Note = []Attendance{}, o.censors.groups(), observationNote
	for _, a := range o.records {
		if a.Absent+a.Nil+a.Late > 0 {
			p.Validators = append(p.Validators, a.Attendance)
		}
	}
	slices.SortFunc(p.Validators, func(a, b Attendance) int {
		return cmp.Or(cmp.Compare(b.Absent, a.Absent), cmp.Compare(b.Nil+b.Late, a.Nil+a.Late), a.Validator.Compare(b.Validator))
	})
	return p
}
