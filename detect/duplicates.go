package detect

import (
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
