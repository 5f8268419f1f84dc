// Package collector defines what a source of consensus messages delivers. The sources are in its subpackages. Nothing
// that they deliver has been verified.
package collector

import (
	"context"
	"time"

	"github.com/inquest-bft/inquest/chain"
)

// Source is anything that messages come from: files, a node's RPC, a peer.
type Source interface {
	// Collect delivers until the source is exhausted or ctx ends. Trouble with a part of the source is delivered as
	// Gaps or Skipped; an error means that the source as a whole failed, or that deliver did.
	Collect(ctx context.Context, deliver Sink) error
}

// Sink takes a batch and owns it from then on. It may be called from several goroutines at once.
type Sink func(Batch) error

// Batch is a group of messages with one origin. A large file arrives as many batches.
type Batch struct {
	// Origin names the file, URL or peer for a reader. It never holds credentials.
	Origin string
	// ChainID is the chain that the source says the batch belongs to, or "" if it names none.
	ChainID string
	// Run rises above 0 once the source's chain has begun anew under the same ID. Messages of different runs must
	// never be judged together: honest validators sign the same heights again. Only a source that follows a node's
	// headers can tell, and its word covers its own batches alone.
	Run int

	Votes     []chain.Vote
	Proposals []chain.Proposal
	Headers   []*chain.Header
	// Canonical lists those of Headers that the source gives as its chain's own, as a /commit reply does. The others
	// may be forged or only proposed, so trust in a source covers just these and Decided.
	Canonical []Decision
	// Decided lists blocks that the source held as a full node holds them, such as a whole block from a block store.
	Decided []Decision
	Lists   []ValidatorList
	// Keys are public keys that were found outside a list of validators.
	Keys    []chain.PublicKey
	Genesis []chain.Genesis
	// Evidence describes evidence that was found. The votes, headers and validators in it are in the fields above.
	Evidence []Evidence
	// Testimony is signed testimony. The votes in it are in Votes too.
	Testimony []chain.Testimony
	Labels    []chain.Label
	States    []RoundState

	// EvidenceAge and Resume come from live sources, and are nil on most batches.
	EvidenceAge *EvidenceAge
	Resume      *Resume

	Gaps    []Gap
	Skipped []Skipped
}

// Decision says that a block was decided.
type Decision struct {
	Height int64
	Block  chain.Hash
	// Unchecked is true if Block was worked out from a header with no hash beside it. A damaged header is then a block
	// that never was.
	Unchecked bool
}

// DecisionOf names a header's block, unchecked.
func DecisionOf(header *chain.Header) Decision {
	return Decision{Height: header.Height(), Block: header.Hash(), Unchecked: true}
}

// ValidatorList is a validator set, or one page of it.
type ValidatorList struct {
	// Height is the height that the list was given for, or 0 if the source does not say.
	Height int64
	// Total is the size of the whole set. A list with fewer validators is a page.
	Total      int
	Validators []chain.Validator
	// Priorities go with Validators, or are nil if the source gave none.
	Priorities []int64
}

// EvidenceType is one of CometBFT's two kinds of evidence.
type EvidenceType string

// The kinds of evidence that blocks carry.
const (
	DuplicateVote     EvidenceType = "duplicate_vote"
	LightClientAttack EvidenceType = "light_client_attack"
)

// Evidence is an accusation as its source makes it. It proves nothing until its votes are verified and judged.
type Evidence struct {
	Type EvidenceType
	// Height is that of the votes, or of the conflicting block.
	Height int64
	// CommittedAt is the height of the block that carries the evidence, or 0 if it was found outside a block.
	CommittedAt int64
	Validators  []chain.Address
}

// RoundState is a node's unsigned account of the height that it is working on, from /consensus_state or
// /dump_consensus_state. It informs the view of a halt and never a verdict.
type RoundState struct {
	Height int64
	Round  int32
	// Step runs from 1 (NewHeight) to 8 (Commit).
	Step     uint8
	Started  time.Time
	Proposer chain.Address
	Locked   chain.Hash
	Votes    []SeenVote
	// Observed is when the node was asked, or zero for a saved reply.
	Observed time.Time
}

// SeenVote is a vote as a node displays it, with too little of it to verify.
type SeenVote struct {
	Type  chain.VoteType
	Round int32
	// Index is the validator's position in the set.
	Index         int
	AddressPrefix [6]byte
	// BlockPrefix is zero for nil.
	BlockPrefix [6]byte
}

// Gap is something that a source should have given and did not.
type Gap struct {
	// From and To are the first and last height concerned, or 0 if the gap is not about heights.
	From, To int64
	// Reason names the cause and, where there is one, the next step.
	Reason string
}

// Skipped is a file from which nothing was taken.
type Skipped struct {
	Path   string `json:"path"`
	Reason string `json:"reason"`
	// Unrelated is true of a file that plainly holds no votes, such as a key or a picture. Any other may show a fork.
	Unrelated bool `json:"-"`
}
