package collector

import (
	"time"

	"github.com/inquest-bft/inquest/chain"
)

// Resume is how far a live source has come on one chain. It rides on the batch that brings the source this far, and
// is stored with that batch or not at all. A source's later Resume replaces its earlier one for the same chain.
type Resume struct {
	Origin  string `json:"origin"`
	ChainID string `json:"chain_id"`
	// Run is the Batch.Run that the source is on.
	Run int `json:"run"`
	// Start is an early block of a run above 0, by which other nodes on that run are recognised.
	Start Mark `json:"start,omitzero"`
	// Each height from Lowest to Tip has been delivered, or reported as a Gap, or is in Owed.
	Lowest int64 `json:"lowest"`
	Tip    Mark  `json:"tip"`
	// Owed are the heights that are still to be fetched, in rising order.
	Owed []Span `json:"owed,omitempty"`
}

// Mark is a block as a source gave it.
type Mark struct {
	Height int64      `json:"height"`
	Block  chain.Hash `json:"block"`
	Time   time.Time  `json:"time"`
}

// Span is a range of heights, both ends included.
type Span struct {
	From int64 `json:"from"`
	To   int64 `json:"to"`
}

// EvidenceAge is a node's unsigned word on when evidence expires: once it is older than both limits.
type EvidenceAge struct {
	Blocks   int64         `json:"blocks"`
	Duration time.Duration `json:"duration"`
}
