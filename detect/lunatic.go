package detect

import (
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// judgeHeaders finds precommits for headers that no honest validator could have signed. Honest followers of a forked
// branch sign headers whose state differs from ours, so each rule rests on the signer's own signatures or on trust.
func (q *inquiry) judgeHeaders() {
	q.judgeTwoStates()
	for _, header := range q.view.headers {
		q.judgeAnnouncedSet(header)
		q.judgeTime(header)
		q.judgeAgainstTrust(header)
	}
	q.judgePhantoms()
}

func (q *inquiry) judgeTwoStates() {
	headers := q.view.headers
	if len(headers) < 2 || !slices.ContainsFunc(headers[1:], func(h *chain.Header) bool { return len(h.StateDiff(headers[0])) > 0 }) {
		return
	}
	for _, signer := range q.view.Messages.Signers() {
		var first *chain.Vote
		for _, vote := range signer.Votes {
			header := q.view.header(vote.Block.Hash)
			if vote.Type != chain.Precommit || header == nil {
				continue
			}
			if first == nil {
				first = vote
			} else if other := q.view.header(first.Block.Hash); len(header.StateDiff(other)) > 0 {
				q.docket.file(Lunatic, signer.Address, Act{
					Rule: OneStatePerHeight, Verdict: Proven, Votes: []chain.Vote{*first, *vote}, Headers: []*chain.Header{other, header},
				})
				break
			}
		}
	}
}

func (q *inquiry) judgeAnnouncedSet(header *chain.Header) {
	parent := ParentOf(q.record, header)
	if parent == nil || parent.NextValidators() == header.Validators() {
		return
	}
	for _, vote := range q.byMembers(parent, q.view.precommits(header.Hash())) {
		q.docket.file(Lunatic, vote.Validator, Act{
			Rule: AnnouncedValidators, Verdict: Proven, Votes: []chain.Vote{*vote}, Headers: []*chain.Header{header, parent},
		})
	}
}

// byMembers keeps the votes of those who have been validators of side's chain. A key that appears only in a forged
// header's own set gets no finding.
func (q *inquiry) byMembers(side *chain.Header, votes []*chain.Vote) []*chain.Vote {
	if len(votes) == 0 {
		return nil
	}
	known, told := q.members(side, signersOf(votes))
	if !told {
		q.gap(SetMissing, nil, "a header breaks the rules, but no validator set of the chain before it is at hand to tell "+
			"its signers from outsiders; add /validators for the height before")
	}
	return slices.DeleteFunc(slices.Clone(votes), func(v *chain.Vote) bool { return !known[v.Validator] })
}

func signersOf(votes []*chain.Vote) []chain.Address {
	signers := make([]chain.Address, len(votes))
	for i, v := range votes {
		signers[i] = v.Validator
	}
	return signers
}

// maxLowerBlocks bounds the search for a lower block that a backdated header's signers also signed. Some of them may
// have signed none.
const maxLowerBlocks = 100

func (q *inquiry) noteSearchCut() {
	q.gap(SearchCut, nil, fmt.Sprintf("more than %d lower blocks are dated no earlier than a header here, and it was held against "+
		"the nearest only; leave out sources to judge it against others", maxLowerBlocks))
}

// judgeTime finds those who signed both header and a lower block whose parent is dated no earlier than header. The
// lower block's own time proves nothing: the chain may have decided another block, dated earlier.
func (q *inquiry) judgeTime(header *chain.Header) {
	var open []*chain.Vote
	searched := 0
	for height := range q.record.DatedFrom(header.Time(), header.Height()-1) {
		for _, lower := range q.record.Headers(height + 1) {
			parent := ParentOf(q.record, lower)
			if parent == nil || header.Time().After(parent.Time()) {
				continue
			}
			if searched++; searched == 1 {
				open = q.view.precommits(header.Hash())
			}
			if len(open) == 0 {
				return
			}
			if searched > maxLowerBlocks {
				q.noteSearchCut()
				return
			}
			messages := q.record.Messages(lower.Height())
			var both []*chain.Vote
			open = slices.DeleteFunc(open, func(vote *chain.Vote) bool {
				signed := messages.Signer(vote.Validator).Precommit(lower.Hash()) != nil
				if signed && !q.backdatedBefore(vote.Validator, header, lower, parent) {
					both = append(both, vote)
				}
				return signed
			})
			for _, vote := range q.byMembers(parent, both) {
				q.docket.file(Lunatic, vote.Validator, Act{
					Rule: TimeMovesForward, Verdict: Proven, Headers: []*chain.Header{header, lower, parent},
					Votes: []chain.Vote{*vote, *messages.Signer(vote.Validator).Precommit(lower.Hash())},
				})
			}
		}
	}
}

// backdatedBefore reports whether the validator's precommit for header's parent already shows the same offence. One
// block with a parent in the far future would otherwise give a finding at every later height.
func (q *inquiry) backdatedBefore(validator chain.Address, header, lower, lowerParent *chain.Header) bool {
	parent := ParentOf(q.record, header)
	return parent != nil && parent.Height() > lower.Height() && !parent.Time().After(lowerParent.Time()) &&
		q.record.Messages(parent.Height()).Signer(validator).Precommit(parent.Hash()) != nil
}

// judgeAgainstTrust proves a state that differs on a trusted parent. At a fork's first height it challenges the other
// signers of a header that contradicts the trusted side: they owe the branch that leads there.
func (q *inquiry) judgeAgainstTrust(header *chain.Header) {
	trusted, verdict := q.trusted, Unjustified
	differs := trusted != nil && len(header.StateDiff(trusted)) > 0
	switch {
	case header == trusted:
		return
	case differs && header.Parent() == trusted.Parent() && !header.Parent().IsZero():
		verdict = Proven
	case q.split == nil || q.onAnotherBranch(header):
		return
	case !differs:
		if trusted = q.trustedLater(header); trusted == nil {
			return
		}
	}
	for _, vote := range q.byMembers(trusted, q.view.precommits(header.Hash())) {
		if !q.provenLunatic(vote) {
			q.docket.file(Lunatic, vote.Validator, Act{
				Rule: TrustedState, Verdict: verdict, Votes: []chain.Vote{*vote}, Headers: []*chain.Header{header}, Trusted: trusted,
			})
		}
	}
}

// onAnotherBranch reports whether the branch that leads to header is shown to have left the trusted one lower down, so
// that its signers owe nothing here: honest nodes have forked before, or its parent is at hand and a quorum of a trusted
// set signed one of the two.
func (q *inquiry) onAnotherBranch(header *chain.Header) bool {
	if q.trusted == nil || header.Parent() == q.trusted.Parent() {
		return false
	}
	if q.afterFullFork() {
		return true
	}
	parent := ParentOf(q.record, header)
	if parent == nil || !follows(header, parent) {
		return false
	}
	signers := [][]chain.Address{
		signersOf(q.view.precommits(header.Hash())), signersOf(q.headedView(parent.Height()).precommits(parent.Hash())),
	}
	for earlier := range q.lineage(q.trusted) {
		if earlier.firm && slices.ContainsFunc(signers, func(of []chain.Address) bool {
			return consensus.HasQuorum(powerOf(earlier.set, of), earlier.set.TotalPower())
		}) {
			return true
		}
	}
	return false
}

// provenLunatic reports whether the vote is already proven lunatic without trust, which makes the better proof.
func (q *inquiry) provenLunatic(vote *chain.Vote) bool {
	s := q.docket.charges[charge{Lunatic, vote.Validator}]
	return s != nil && slices.ContainsFunc(s.acts[gravity(Proven)], func(act Act) bool {
		return slices.ContainsFunc(act.Votes, func(v chain.Vote) bool { return v.Block.Hash == vote.Block.Hash })
	})
}

// trustedLater returns a trusted header below header that is dated no earlier than it, or nil.
func (q *inquiry) trustedLater(header *chain.Header) *chain.Header {
	if q.trusted != nil {
		if parent := ParentOf(q.record, q.trusted); parent != nil && !header.Time().After(parent.Time()) {
			return parent
		}
	}
	for height := range q.record.DatedFrom(header.Time(), header.Height()) {
		if trusted := q.trust.header(height); trusted != nil && !header.Time().After(trusted.Time()) {
			return trusted
		}
	}
	return nil
}

// judgePhantoms finds lunatic precommits by validators who had left the trusted set.
func (q *inquiry) judgePhantoms() {
	if q.trusted == nil {
		return
	}
	current := q.record.Set(q.trusted.Validators())
	departed := map[chain.Address]Act{}
	for c, s := range q.docket.charges {
		if c.offence == Lunatic && current != nil && !current.Has(c.validator) {
			departed[c.validator] = s.acts[gravity(s.verdict())][0]
		}
	}
	if len(departed) == 0 {
		return
	}
	for earlier := range q.lineage(q.trusted) {
		for validator, lunatic := range departed {
			if !earlier.firm || !earlier.set.Has(validator) {
				continue
			}
			cited := 0
			if lunatic.Headers[0] == q.trusted {
				cited = 1
			}
			if cited < len(lunatic.Votes) && lunatic.Votes[cited].Height == q.view.height {
				q.docket.file(Phantom, validator, Act{
					Rule: MembersOnly, Verdict: lunatic.Verdict, Votes: lunatic.Votes[cited : cited+1],
					Headers: []*chain.Header{lunatic.Headers[cited], earlier.header}, Trusted: q.trusted, Set: earlier.set,
				})
			}
			delete(departed, validator)
		}
		if len(departed) == 0 {
			return
		}
	}
}
