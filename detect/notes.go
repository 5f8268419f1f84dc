package detect

import (
	"slices"

	"github.com/inquest-bft/inquest/chain"
)

// The kinds of notice that a Judge gives.
const (
	SignedAgain   NoteKind = "signed_again"
	OutOfTurn     NoteKind = "out_of_turn"
	Strangers     NoteKind = "strangers"
	Backdated     NoteKind = "backdated"
	ForkContinues NoteKind = "fork_continues"
	ReusedChainID NoteKind = "reused_chain_id"
)

// The kinds of gap that a Judge reports.
const (
	SetMissing        NoteKind = "set_missing"
	PowersUnconfirmed NoteKind = "powers_unconfirmed"
	NoCommit          NoteKind = "no_commit"
	BrokenChain       NoteKind = "broken_chain"
	TrustUnusable     NoteKind = "trust_unusable"
	TooManyBranches   NoteKind = "too_many_branches"
	SearchCut         NoteKind = "search_cut"
)

func (q *inquiry) notice(kind NoteKind, validators []chain.Address, message string) {
	q.result.Notices = appendNote(q.result.Notices, q.note(kind, validators, message))
}

func (q *inquiry) gap(kind NoteKind, validators []chain.Address, message string) {
	q.result.Gaps = appendNote(q.result.Gaps, q.note(kind, validators, message))
}

func (q *inquiry) note(kind NoteKind, validators []chain.Address, message string) Note {
	return Note{Kind: kind, From: q.view.height, To: q.view.height, Validators: validators, Message: message}
}

// noteGaps says what could not be checked at this height.
func (q *inquiry) noteGaps() {
	v := q.view
	if hash, covered := q.trust.block(v.height); covered && hash.IsZero() {
		q.gap(TrustUnusable, nil, "the trusted headers contradict each other, so none is trusted here; give --trust one branch only")
	} else if covered && v.header(hash) == nil && len(v.Committed) > 0 && v.committed(hash) == nil {
		q.gap(TrustUnusable, nil, "the committed block is not the trusted one, whose header is not at hand; add that header, or check --trust")
	}
	if len(v.Messages.Signers()) == 0 {
		if len(v.headers) > 0 {
			q.gap(NoCommit, nil, "a header is at hand but no verified vote; add the /commit reply and the validators' keys")
		}
		return
	}
	uncounted := slices.ContainsFunc(v.headers, func(h *chain.Header) bool {
		return q.record.Set(h.Validators()) == nil && len(v.precommits(h.Hash())) > 0
	})
	switch {
	case v.Set == nil && len(v.Committed) == 0 || uncounted:
		q.gap(SetMissing, nil, "the validator set is not at hand, so signatures were checked but quorums and forks were not; "+
			"add every page of /validators for these heights")
	case len(v.Committed) == 0:
		q.gap(NoCommit, nil, "votes are at hand but no commit")
	}
	if v.Set != nil && !v.Confirmed {
		q.gap(PowersUnconfirmed, nil, "no header names the validator set, so its powers are as given and unconfirmed; add /commit replies")
	}
	if len(q.earlier) == 0 && q.split == nil && len(v.Committed) == 1 {
		q.checkLink(v.Committed[0].Header)
	}
}

// checkLink notices a committed header that does not descend from the committed block before it.
func (q *inquiry) checkLink(header *chain.Header) {
	if header == nil || header.Parent().IsZero() {
		return
	}
	below := q.record.Headers(header.Height() - 1)
	if len(below) == 0 || len(below) == 1 && below[0].Hash() == header.Parent() {
		return
	}
	if before := q.headedView(header.Height() - 1); len(before.Committed) > 0 && before.committed(header.Parent()) == nil {
		q.gap(BrokenChain, nil, "the committed block does not descend from the one committed at the height before. The chain may "+
			"have forked lower down; add earlier commits from the same source")
	}
}

// Append adds the result of higher heights. Notes that say the same of adjacent heights become one.
func (r *Result) Append(higher Result) {
	r.Forks = append(r.Forks, higher.Forks...)
	r.Findings = append(r.Findings, higher.Findings...)
	for _, note := range higher.Notices {
		r.Notices = appendNote(r.Notices, note)
	}
	for _, note := range higher.Gaps {
		r.Gaps = appendNote(r.Gaps, note)
	}
}

func appendNote(notes []Note, note Note) []Note {
	// A long-running note stays within reach of the end only if few others come between; past that it is cut in two.
	const reach = 64
	for i := len(notes) - 1; i >= max(0, len(notes)-reach); i-- {
		n := &notes[i]
		if n.Kind == note.Kind && n.Source == note.Source && n.Message == note.Message && slices.Equal(n.Validators, note.Validators) &&
			n.From <= note.From && note.From-1 <= n.To {
			n.To = max(n.To, note.To)
			return notes
		}
	}
	return append(notes, note)
}
