package chain

import (
	"bytes"
	"cmp"
	"fmt"
	"time"
)

// VoteType is the step in which a vote is cast. The values are those that are signed.
type VoteType uint8

// The two kinds of vote.
const (
	Prevote   VoteType = 1
	Precommit VoteType = 2
)

// String returns "prevote" or "precommit".
func (t VoteType) String() string {
	switch t {
	case Prevote:
		return "prevote"
	case Precommit:
		return "precommit"
	}
	return fmt.Sprintf("vote type %d", uint8(t))
}

// MarshalText writes the type's name.
func (t VoteType) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads "prevote" or "precommit".
func (t *VoteType) UnmarshalText(text []byte) error {
	for _, known := range []VoteType{Prevote, Precommit} {
		if string(text) == known.String() {
			*t = known
			return nil
		}
	}
	return fmt.Errorf("a vote is a prevote or a precommit, not %q", text)
}

// Vote is a prevote or a precommit. Validator is not signed: it is only a claim until the signature has been verified
// with a key that derives that address.
type Vote struct {
	Type      VoteType
	Height    int64
	Round     int32
	Block     BlockID
	Time      time.Time
	Validator Address
	Signature []byte
}

// Compare orders votes by height, round, type, validator, block, time and signature. It returns 0 only for copies.
func (v *Vote) Compare(o *Vote) int {
	switch {
	case v.Height != o.Height:
		return cmp.Compare(v.Height, o.Height)
	case v.Round != o.Round:
		return cmp.Compare(v.Round, o.Round)
	case v.Type != o.Type:
		return cmp.Compare(v.Type, o.Type)
	case v.Validator != o.Validator:
		return v.Validator.Compare(o.Validator)
	}
	return cmp.Or(v.Block.Compare(o.Block), v.Time.Compare(o.Time), bytes.Compare(v.Signature, o.Signature))
}

// Proposal is a proposer's offer of a block for a round. On the wire it names no signer, so Proposer is zero until a
// key has been found that verifies the signature.
type Proposal struct {
	Height    int64
	Round     int32
	POLRound  int32
	Block     BlockID
	Time      time.Time
	Proposer  Address
	Signature []byte
}

// Compare gives proposals a total order. It returns 0 only for copies.
func (p *Proposal) Compare(o *Proposal) int {
	return cmp.Or(cmp.Compare(p.Height, o.Height), cmp.Compare(p.Round, o.Round), p.Proposer.Compare(o.Proposer),
		p.Block.Compare(o.Block), cmp.Compare(p.POLRound, o.POLRound), p.Time.Compare(o.Time),
		bytes.Compare(p.Signature, o.Signature))
}
