// Package chain holds the messages of a Tendermint or CometBFT chain as plain values: votes, proposals, headers, keys
// and validator sets, with the bytes that are signed and hashed. It does no I/O.
package chain

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"fmt"
)

// Address identifies a validator. It is derived from the validator's public key.
type Address [20]byte

// Hash is a SHA-256 digest. The zero Hash stands for "none", as in a vote for nil.
type Hash [32]byte

// BlockID is what a vote is for. The zero BlockID is nil.
type BlockID struct {
	Hash      Hash
	PartsHash Hash
	Parts     uint32
}

// String returns the address in upper-case hex.
func (a Address) String() string { return fmt.Sprintf("%X", a[:]) }

// Compare orders addresses bytewise.
func (a Address) Compare(b Address) int {
	// Addresses are hashes, so their first word nearly always decides, and much sorting rests on this.
	if x, y := binary.BigEndian.Uint64(a[:]), binary.BigEndian.Uint64(b[:]); x != y {
		return cmp.Compare(x, y)
	}
	return bytes.Compare(a[:], b[:])
}

// MarshalText writes upper-case hex.
func (a Address) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText reads hex in either case.
func (a *Address) UnmarshalText(text []byte) error { return decodeHex(a[:], text, "an address") }

// IsZero reports whether h stands for "none".
func (h Hash) IsZero() bool { return h == Hash{} }

// String returns the hash in upper-case hex, or "" for the zero Hash.
func (h Hash) String() string {
	if h.IsZero() {
		return ""
	}
	return fmt.Sprintf("%X", h[:])
}

// Short returns the first twelve digits for use in a sentence, or "nil" for the zero Hash.
func (h Hash) Short() string {
	if h.IsZero() {
		return "nil"
	}
	return fmt.Sprintf("%X", h[:6])
}

// Compare orders hashes bytewise.
func (h Hash) Compare(o Hash) int { return bytes.Compare(h[:], o[:]) }

// MarshalText writes upper-case hex, or nothing for the zero Hash.
func (h Hash) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

// UnmarshalText reads hex in either case. Empty text gives the zero Hash.
func (h *Hash) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*h = Hash{}
		return nil
	}
	return decodeHex(h[:], text, "a hash")
}

// IsNil reports whether id is the nil block.
func (id BlockID) IsNil() bool { return id == BlockID{} }

// Compare gives block IDs a total order in which nil comes first.
func (id BlockID) Compare(o BlockID) int {
	if id == o {
		return 0
	}
	return cmp.Or(id.Hash.Compare(o.Hash), cmp.Compare(id.Parts, o.Parts), id.PartsHash.Compare(o.PartsHash))
}

func decodeHex(into, text []byte, what string) error {
	if len(text) != 2*len(into) {
		return fmt.Errorf("%s has %d hex digits, not %d", what, 2*len(into), len(text))
	}
	if _, err := hex.Decode(into, text); err != nil {
		return fmt.Errorf("%s must be in hex: %w", what, err)
	}
	return nil
}

// hashOf returns the zero Hash for bytes of any other length than a hash's.
func hashOf(b []byte) Hash {
	if len(b) != len(Hash{}) {
		return Hash{}
	}
	return Hash(b)
}
