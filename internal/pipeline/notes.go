package pipeline

import (
	"cmp"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
)

// The kinds of notice and gap that collecting and verifying give.
const (
	SourceGap         detect.NoteKind = "source"
	NotSeen           detect.NoteKind = "not_seen"
	RejectedVotes     detect.NoteKind = "rejected_votes"
	RejectedTestimony detect.NoteKind = "rejected_testimony"
	UnknownProposer   detect.NoteKind = "unknown_proposer"
	KeyMissing        detect.NoteKind = "key_missing"
	KeyUnsupported    detect.NoteKind = "key_unsupported"
	ChainIDMissing    detect.NoteKind = "chain_id_missing"
	NothingVerifies   detect.NoteKind = "nothing_verifies"
)

// SortNotes orders notes by height, and joins those that say the same of adjacent heights.
func SortNotes(notes []detect.Note) []detect.Note {
	what := func(a, b detect.Note) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Source, b.Source), cmp.Compare(a.Message, b.Message),
			slices.CompareFunc(a.Validators, b.Validators, chain.Address.Compare))
	}
	slices.SortFunc(notes, func(a, b detect.Note) int { return cmp.Or(what(a, b), cmp.Compare(a.From, b.From)) })
	joined := notes[:0]
	for _, note := range notes {
		if n := len(joined); n > 0 && what(joined[n-1], note) == 0 && note.From-1 <= joined[n-1].To {
			joined[n-1].To = max(joined[n-1].To, note.To)
		} else {
			joined = append(joined, note)
		}
	}
	slices.SortFunc(joined, func(a, b detect.Note) int { return cmp.Or(cmp.Compare(a.From, b.From), what(a, b)) })
	return joined
}
