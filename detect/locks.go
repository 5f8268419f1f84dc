package detect

import (
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/jset"
)

// lockHearing judges amnesia and spurious precommits under one rule set. A monitor misses votes all the time, so a
// missing polka is held against a vote in three cases only: at a fork, where the votes at hand rule the polka out, and
// where the validator has testified.
type lockHearing struct {
	*inquiry
	rules  consensus.Rules
	docket *docket
	// locked holds, for each polka, its prevoters whose only excuse is that very polka.
	locked     map[*jset.Group]*lockedGroup
	lockedList []*lockedGroup
	possible   map[*jset.Tally]*possiblePolkas
	testimony  *testimonies
}

// judgeLocks returns the height's findings: the docket's, and those on locks under rules.
func (q *inquiry) judgeLocks(rules consensus.Rules) []Finding {
	h := &lockHearing{
		inquiry: q, rules: rules, docket: q.docket.fork(), locked: map[*jset.Group]*lockedGroup{},
		possible: map[*jset.Tally]*possiblePolkas{}, testimony: newTestimonies(q.record, q.view),
	}
	if q.split != nil || h.testimony.any() || q.anyPrevote() {
		for _, signer := range q.view.Messages.Signers() {
			h.hear(signer)
		}
	}
	joint := h.settleSameRound()
	findings := append(h.docket.findings(), joint...)
	sortFindings(findings)
	return findings
}

// anyPrevote reports whether there is a prevote. Without one no polka is ruled out, as on a chain of bare commits.
func (q *inquiry) anyPrevote() bool {
	for _, signer := range q.view.Messages.Signers() {
		for _, vote := range signer.Votes {
			if vote.Type == chain.Prevote {
				return true
			}
		}
	}
	return false
}

func (h *lockHearing) hear(signer jset.Signer) {
	challenged := h.hearAtFork(signer)
	for vote, lock := range signer.WithLocks() {
		switch {
		case vote.Type == chain.Precommit:
			h.hearPrecommit(vote)
		case lock != nil && !slices.Contains(challenged, lock.Block.Hash) && h.rules.NeedsExcuse(jset.ValueOf(lock), jset.ValueOf(vote)):
			h.hearPrevote(lock, vote)
		case lock != nil && len(challenged) > 0 && vote.Round <= h.split.commitRound(lock.Block.Hash) &&
			h.rules.NeedsExcuse(jset.ValueOf(lock), jset.ValueOf(vote)):
			h.hearPrevote(lock, vote)
		}
	}
}

// hearAtFork challenges every later vote for something else by a signer of a fork's earlier commit. It returns the
// blocks whose locks it has covered from their commit round on.
func (h *lockHearing) hearAtFork(signer jset.Signer) []chain.Hash {
	var covered []chain.Hash
	for _, commit := range h.split.earlierCommits() {
		block := commit.Block.Hash
		var lock, latest *chain.Vote
		if !commit.Tally.Set().Has(signer.Address) {
			continue
		}
		for _, vote := range signer.Votes {
			if latest != nil && latest.Round < vote.Round {
				lock = latest
			}
			switch {
			case vote.Block.Hash == block:
				if vote.Type == chain.Precommit && (latest != nil || vote.Round == commit.Round) {
					latest = vote
				}
			case lock == nil:
			case vote.Type == chain.Precommit && !vote.Block.Hash.IsZero():
				h.challengePrecommit(commit.Tally, lock, vote)
			case vote.Type == chain.Prevote && h.rules.NeedsExcuse(jset.ValueOf(lock), jset.ValueOf(vote)):
				h.challengePrevote(commit.Tally, lock, vote)
			}
		}
		if latest != nil {
			covered = append(covered, block)
		}
	}
	return covered
}

func (h *lockHearing) challengePrecommit(tally *jset.Tally, lock, vote *chain.Vote) {
	if polka := tally.Polkas().Justifying(jset.ValueOf(vote)); polka != nil {
		h.clear(tally, lock, vote, polka)
		return
	}
	h.accuse(tally, lock, vote)
}

func (h *lockHearing) challengePrevote(tally *jset.Tally, lock, vote *chain.Vote) {
	held, cast := jset.ValueOf(lock), jset.ValueOf(vote)
	if polka := tally.Polkas().EarlierExcuse(h.rules, held, cast); polka != nil {
		h.clear(tally, lock, vote, polka)
		return
	}
	if polka := tally.Excuse(h.rules, lock, vote); polka != nil && polka.Block != cast.Block {
		h.clear(tally, lock, vote, polka)
		return
	}
	if !h.joinOwnPolka(tally, lock, vote) {
		h.accuse(tally, lock, vote)
	}
}

// hearPrevote judges a prevote against a lock outside a fork's challenge.
func (h *lockHearing) hearPrevote(lock, vote *chain.Vote) {
	tally := h.tallyFor(lock)
	if tally == nil || tally.Excuse(h.rules, lock, vote) != nil {
		return
	}
	if !h.possibleIn(tally).excuse(h.rules, lock, vote) || h.testimony.lackingExcuse(h.rules, lock, vote) != nil {
		if h.split == nil || !h.joinOwnPolka(tally, lock, vote) {
			h.accuse(tally, lock, vote)
		}
	}
}

func (h *lockHearing) hearPrecommit(vote *chain.Vote) {
	if vote.Block.Hash.IsZero() {
		return
	}
	tally := h.tallyFor(vote)
	if tally == nil || tally.Polkas().Justifying(jset.ValueOf(vote)) != nil {
		return
	}
	verdict, testimony := Unjustified, h.testimony.lackingPolka(vote, vote)
	switch {
	case testimony != nil:
		verdict = Proven
	case h.possibleIn(tally).justify(vote):
		return
	}
	h.docket.add(SpuriousPrecommit, vote.Validator, verdict, func() Act {
		act := Act{Rule: PrecommitNeedsPolka, Votes: []chain.Vote{*vote}, Set: tally.Set(), Wanted: wanted(h.rules, nil, vote)}
		return h.withTestimony(act, testimony)
	})
}

// tallyFor counts with the set of the block that a validator precommitted: an honest one precommits only blocks that
// name its own set. Without the header it takes the height's set, unless the validator may have been on a branch with
// another. It returns nil where the powers are in doubt.
func (h *lockHearing) tallyFor(precommit *chain.Vote) *jset.Tally {
	v := h.view
	tally := v.Tally
	if header := v.header(precommit.Block.Hash); header != nil {
		if v.Set == nil || header.Validators() != v.Set.Hash() {
			set := h.record.Set(header.Validators())
			if set == nil || !slices.ContainsFunc(v.rivalSets, func(s *chain.ValidatorSet) bool { return s.Hash() == set.Hash() }) {
				return nil
			}
			tally = v.tally(set)
		}
	} else if v.borrowed || len(v.rivalSets) > 0 || h.afterFullFork() {
		return nil
	}
	if tally == nil || !tally.Set().Has(precommit.Validator) {
		return nil
	}
	return tally
}

func (h *lockHearing) possibleIn(tally *jset.Tally) *possiblePolkas {
	if h.possible[tally] == nil {
		h.possible[tally] = newPossiblePolkas(tally, h.view.Messages, h.signedTwice)
	}
	return h.possible[tally]
}

func (h *lockHearing) clear(tally *jset.Tally, lock, vote *chain.Vote, polka *jset.Group) {
	h.docket.add(Amnesia, vote.Validator, Cleared, func() Act {
		return Act{Rule: KeepLock, Votes: []chain.Vote{*lock, *vote}, Set: tally.Set(), Polka: polka}
	})
}

// accuse files a vote against a lock for which no excuse is at hand.
func (h *lockHearing) accuse(tally *jset.Tally, lock, vote *chain.Vote) {
	verdict := Unjustified
	var testimony *chain.Testimony
	if vote.Type == chain.Prevote {
		testimony = h.testimony.lackingExcuse(h.rules, lock, vote)
	} else {
		testimony = h.testimony.lackingPolka(lock, vote)
	}
	if testimony != nil {
		verdict = Proven
	}
	h.docket.add(Amnesia, vote.Validator, verdict, func() Act {
		act := Act{Rule: KeepLock, Votes: []chain.Vote{*lock, *vote}, Set: tally.Set(), Wanted: wanted(h.rules, lock, vote)}
		return h.withTestimony(act, testimony)
	})
}

func (h *lockHearing) withTestimony(act Act, testimony *chain.Testimony) Act {
	if testimony != nil {
		act.Testimony, act.Headers = testimony, []*chain.Header{h.view.header(act.Votes[0].Block.Hash)}
	}
	return act
}

// wanted asks the lock rules at the edges of each range, so that the ranges are not written down a second time.
func wanted(rules consensus.Rules, lock, vote *chain.Vote) *Wanted {
	cast := jset.ValueOf(vote)
	if vote.Type == chain.Precommit {
		return &Wanted{Windows: []Window{{FromRound: cast.Round, ToRound: cast.Round, Block: cast.Block}}}
	}
	held, ways := jset.ValueOf(lock), []consensus.Rules{rules}
	if rules == consensus.Auto {
		ways = []consensus.Rules{consensus.Classic, consensus.Paper}
	}
	w := &Wanted{}
	for _, way := range ways {
		window := Window{FromRound: held.Round, ToRound: cast.Round, Block: cast.Block}
		if way != consensus.Paper {
			window.Block, window.AnythingBut = held.Block, true
		}
		if !way.Excuses(held, cast, consensus.Value{Round: held.Round, Block: cast.Block}) {
			window.FromRound++
		}
		if window.WithoutVote = way.Excuses(held, cast, cast); !window.WithoutVote {
			window.ToRound--
		}
		if window.FromRound <= window.ToRound {
			w.Windows = append(w.Windows, window)
		}
	}
	return w
}
