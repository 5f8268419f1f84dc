package store

import "encoding/binary"

// Format is the version of the store. It is in the file formatFile, and is the first byte of every key and value.
const Format = 1

// kind is the second byte of a key. The run follows in four bytes, or zeros for what belongs to no run, and then the
// rest as listed. Numbers are big-endian, so that keys sort by height.
type kind byte

// Every kind of key. Values are packed (codec.go) or JSON (records.go). Reclaim also writes keys of blocks and votes
// that lack the height's last byte, and have no content.
const (
	kindSummary kind = 'i' // height → Summary, packed
	kindBlocks  kind = 'h' // height → Blocks, packed
	kindVotes   kind = 'v' // height, round → the round's votes, packed
	kindKey     kind = 'k' // number → the public key that votes and sets refer to by that number, packed
	kindSet     kind = 's' // hash → validator set, packed
	kindSetUses kind = 'u' // hash → how many heights name the set, packed

	kindRun        kind = 'r' // no run; number → Run, JSON
	kindSource     kind = 'o' // no run; number → Source, JSON
	kindAlert      kind = 'a' // no run; incident → its alert's state, JSON
	kindNotes      kind = 'n' // height → Notes, JSON
	kindGaps       kind = 'g' // source → Gaps, JSON
	kindCitation   kind = 'c' // height → Citation, JSON
	kindSighting   kind = 'f' // finding's or fork's ID → Sighting, JSON
	kindEvidence   kind = 'e' // height of the block, digest → Evidence, JSON
	kindLabel      kind = 'l' // address → Label, JSON
	kindSubmission kind = 'b' // finding's ID → Submission, JSON
)

// prefixLen is the length of the format, the kind and the run.
const prefixLen = 6

// RunID numbers a run: one life of a chain, from its genesis until it is reset. Runs count from 1.
type RunID uint32

// NoRun stands for the run of a record that belongs to the whole store.
const NoRun RunID = 0

func (k kind) key(run RunID, rest string) []byte {
	key := make([]byte, 0, prefixLen+len(rest))
	return append(binary.BigEndian.AppendUint32(append(key, Format, byte(k)), uint32(run)), rest...)
}

// Number returns the name under which a table keeps a record that goes by a number or a height.
func Number[N ~int64 | ~int32 | ~uint32 | ~int](n N) string {
	return string(binary.BigEndian.AppendUint64(nil, uint64(n)))
}

func roundName(height int64, round int32) string {
	return string(binary.BigEndian.AppendUint32([]byte(Number(height)), uint32(round)))
}
