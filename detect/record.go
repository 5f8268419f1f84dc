// Package detect judges a chain's verified messages: it finds forks, says who broke which rule, and says what it could
// not check. Anything may clear a validator; only its own signatures convict it. The package is pure, and its results
// depend on the set of messages held, never on their order.
package detect

import (
	"iter"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/jset"
)

// Record is what is known of one chain. Votes, proposals and testimony in it have been verified; headers and sets
// need no verifying, since they are found by their hashes. Memory is the simplest Record.
type Record interface {
	ChainID() string
	// Genesis returns nil if no genesis file is at hand, or several that disagree.
	Genesis() *chain.Genesis
	// Messages never returns nil.
	Messages(height int64) *jset.Height
	// Testimony returns the signed testimony about a height, by validator and then signature.
	Testimony(height int64) []chain.Testimony
	// Headers returns every header of a height, committed or not, by hash.
	Headers(height int64) []*chain.Header
	// DatedFrom yields, highest first, the heights under below that have a header dated at t or later.
	DatedFrom(t time.Time, below int64) iter.Seq[int64]
	// Decided reports whether a source held the block as a full node holds it.
	Decided(height int64, block chain.Hash) bool
	// Set returns the validator set with a hash, or nil.
	Set(hash chain.Hash) *chain.ValidatorSet
	// Listings returns the sets given for a height, by hash and then priorities. If there are none it returns those of
	// the nearest lower height that has some, or else of the nearest higher one.
	Listings(height int64) []chain.Listing
	// Key returns the supported key that derives an address.
	Key(address chain.Address) (chain.PublicKey, bool)
}

// HeaderOf returns the record's header with a height and hash, or nil.
func HeaderOf(record Record, height int64, hash chain.Hash) *chain.Header {
	if hash.IsZero() {
		return nil
	}
	for _, header := range record.Headers(height) {
		if header.Hash() == hash {
			return header
		}
	}
	return nil
}

// ParentOf returns the header that header names as its parent, or nil if the record lacks it.
func ParentOf(record Record, header *chain.Header) *chain.Header {
	return HeaderOf(record, header.Height()-1, header.Parent())
}
