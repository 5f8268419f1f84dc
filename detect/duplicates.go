package detect

import (
	"maps"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/jset"
)

// judgeDuplicates finds conflicting votes and proposals. It needs neither headers nor powers.
func (q *inquiry) judgeDuplicates() {
	q.signedTwice = map[chain.Address]bool{}
	var resigned []chain.Address
	for _, signer := range q.view.Messages.Signers() {
		for _, pair := range signer.Conflicts() {
			q.signedTwice[signer.Address] = true
			q.docket.add(DuplicateVote, signer.Address, Proven, func() Act {
				return Act{Rule: OneVotePerStep, Votes: []chain.Vote{*pair[0], *pair[1]}}
			})
		}
		if signedAgain(signer) {
			resigned = append(resigned, signer.Address)
		}
	}
	if resigned != nil {
		q.notice(SignedAgain, resigned, "the same vote was signed twice with different timestamps. That is no offence, "+
			"but the key may be running in two places")
	}

	proposals := q.view.Messages.Proposals()
	first, reported := 0, false
	for i, p := range proposals {
		switch lead := proposals[first]; {
		case p.Round != lead.Round || p.Proposer != lead.Proposer:
			first, reported = i, false
		case !reported && (p.Block != lead.Block || p.POLRound != lead.POLRound):
			q.signedTwice[p.Proposer], reported = true, true
			q.docket.file(DoubleProposal, p.Proposer, Act{Rule: OneProposalPerRound, Verdict: Proven, Proposals: []chain.Proposal{lead, p}})
		}
	}
}

func signedAgain(signer jset.Signer) bool {
	for i := 1; i < len(signer.Votes); i++ {
		a, b := signer.Votes[i-1], signer.Votes[i]
		if a.Round == b.Round && a.Type == b.Type && a.Block == b.Block && !a.Time.Equal(b.Time) {
			return true
		}
	}
	return false
}

// dismissStrangers drops the charges against keys that are known never to have been in the validator set. Anyone can
// make up a key and sign twice with it.
func (q *inquiry) dismissStrangers() {
	if len(q.docket.charges) == 0 || !q.view.Confirmed {
		return
	}
	outside := map[chain.Address]bool{}
	for c := range q.docket.charges {
		inSet := func(set *chain.ValidatorSet) bool { return set.Has(c.validator) }
		if !inSet(q.view.Set) && !slices.ContainsFunc(q.view.rivalSets, inSet) {
			outside[c.validator] = true
		}
	}
	if len(outside) == 0 {
		return
	}
	for _, header := range q.landmarks() {
		known, _ := q.members(header, sortedAddresses(outside))
		maps.DeleteFunc(outside, func(address chain.Address, _ bool) bool { return known[address] })
	}
	// The rules on headers have already asked for a past in the set, which may lie on another side than the view's.
	for c := range q.docket.charges {
		if c.offence == Lunatic && !slices.ContainsFunc(q.docket.charges[c].acts[0], func(a Act) bool { return a.Rule == OneStatePerHeight }) {
			delete(outside, c.validator)
		}
	}
	if len(outside) > 0 {
		maps.DeleteFunc(q.docket.charges, func(c charge, _ *sheet) bool { return outside[c.validator] })
		q.notice(Strangers, sortedAddresses(outside), "keys that are in none of the chain's validator sets at hand signed "+
			"conflicting messages. If they were validators earlier, add the headers and sets of that time")
	}
}

// landmarks returns headers from which the past of the view's set can be traced. It may hold nil, for genesis alone.
func (q *inquiry) landmarks() []*chain.Header {
	landmarks := []*chain.Header{nil}
	for _, header := range q.record.Headers(q.view.height - 1) {
		if header.NextValidators() == q.view.Set.Hash() {
			landmarks = append(landmarks, header)
		}
	}
	for _, header := range q.view.headers {
		if len(landmarks) == 1 && header.Validators() == q.view.Set.Hash() {
			landmarks = append(landmarks, header)
		}
	}
	return landmarks
}
