package wal

import (
	"crypto/sha256"
	"math/bits"
	"slices"
)

// climb returns the root that a Merkle proof leads to, or nil. CometBFT's own function panics on a malformed proof.
func climb(leaf []byte, index, total int64, aunts [][]byte) []byte {
	if total <= 1 || len(aunts) == 0 {
		return leaf
	}
	split := int64(1) << (bits.Len64(uint64(total-1)) - 1)
	below, aunt := aunts[:len(aunts)-1], aunts[len(aunts)-1]
	left, right := aunt, aunt
	if index < split {
		left = climb(leaf, index, split, below)
	} else {
		right = climb(leaf, index-split, total-split, below)
	}
	sum := sha256.Sum256(slices.Concat([]byte{1}, left, right))
	return sum[:]
}
