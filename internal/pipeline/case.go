// Package pipeline is the path that analyze and watch share: from a collector's batches, through signature checks, to
// a judged Case for each chain.
package pipeline

import (
	"iter"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
)

// Case is one chain's record with its judgement. Reports, the API and evidence read nothing else, whether the record
// is a heap of files or a watcher's store. A Case is safe for concurrent use.
type Case interface {
	detect.Record
	// Options returns the rules and the trust under which the record is judged.
	Options() detect.Options
	// Result returns the judgement of all heights, and the notices and gaps of collection.
	Result() detect.Result
	Counts() Counts
	// Span returns the lowest and highest height with a verified message or a header, or zeros.
	Span() (lowest, highest int64)
	// Heights yields such heights from first to last, both included: downwards if last is the lower.
	Heights(first, last int64) iter.Seq[int64]
	// Origins returns the sorted sources of each verified vote and proposal of a height, by its signature.
	Origins(height int64) map[string][]string
	// Labels returns what is known of the validators' names.
	Labels() map[chain.Address]chain.Label
	// ChainEvidence returns the evidence that blocks carry, by height.
	ChainEvidence() []collector.Evidence
	// RoundStates returns the nodes' latest unsigned accounts of their progress, by origin.
	RoundStates() []NodeState
}

// Counts are numbers of distinct vote signatures.
type Counts struct {
	Verified int64 `json:"verified"`
	// Rejected votes do not verify with the key of the validator that they name. They count against their source.
	Rejected int64 `json:"rejected"`
	// Unverifiable votes name a validator with no supported key at hand.
	Unverifiable int64 `json:"unverifiable"`
}

// NodeState is a node's unsigned account of its progress, with where it came from.
type NodeState struct {
	Origin string
	collector.RoundState
}
