package consensus

import (
	"fmt"
	"time"

	"github.com/inquest-bft/inquest/chain"
)

// Step is one of the five steps of a height.
type Step uint8

// The steps, in order. Propose, Prevote and Precommit repeat in every round.
const (
	StepNewHeight Step = iota
	StepPropose
	StepPrevote
	StepPrecommit
	StepCommit
)

// String returns the step's name in lower case.
func (s Step) String() string {
	if names := [...]string{"new-height", "propose", "prevote", "precommit", "commit"}; int(s) < len(names) {
		return names[s]
	}
	return fmt.Sprintf("step %d", uint8(s))
}

// MarshalText writes the step's name.
func (s Step) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// Position is a step of a round of a height.
type Position struct {
	Height int64
	Round  int32
	Step   Step
}

// Input is something that happens to a validator: Begin, Proposal, Block, Vote, Claim or Timeout. The validator's own
// proposals, blocks and votes come back as inputs like anyone's.
type Input interface{ input() }

// Begin starts a height, and makes the machine forget the one before.
type Begin struct {
	Height int64
	// Rotation is at round 0 and names the height's validators.
	Rotation Rotation
	// LastCommit is the Decision of the height before. It is zero at a chain's first height.
	LastCommit Commit
}

// Proposal is a proposal whose Proposer the caller has found by its signature.
type Proposal struct{ *chain.Proposal }

// Block is a block that has arrived whole. It is ignored unless it answers the latest Fetch.
type Block struct {
	ID       chain.BlockID
	Time     time.Time
	Validity Validity
}

// Validity is what the validator's own checks make of a block.
type Validity uint8

// The outcomes of those checks.
const (
	// Valid blocks may be prevoted.
	Valid Validity = iota
	// Refused blocks follow from the chain, but the application rejects them or they came too late. The validator does
	// not prevote such a block of its own accord, but follows a polka for it.
	Refused
	// Invalid blocks do not follow from the chain. A validator stops rather than precommit or decide one.
	Invalid
)

// Vote is a vote whose signature the caller has verified. The machine keeps the pointer.
type Vote struct {
	*chain.Vote
	// Peer is who relayed it. Each peer may bring votes of two rounds that the validator is not yet near.
	Peer string
}

// Claim is a peer's word that a step has a quorum for Block. From then on a vote for Block counts there even if its
// signer's first vote was for something else.
type Claim struct {
	Type  chain.VoteType
	Round int32
	Block chain.BlockID
}

// Timeout is the end of a Timer.
type Timeout Position

func (Begin) input()    {}
func (Proposal) input() {}
func (Block) input()    {}
func (Vote) input()     {}
func (Claim) input()    {}
func (Timeout) input()  {}

// Output is something that the validator must do (Timer, Turn, Fetch, Cast, Decision) or has noted (Entered, Counted,
// Conflict).
type Output interface{ output() }

// Timer asks for Timeout as an input once After has passed. Timers need not be cancelled.
type Timer struct {
	Timeout Timeout
	After   time.Duration
}

// Turn says what a round's proposer signs. Any other validator ignores it.
type Turn struct {
	Height   int64
	Round    int32
	Proposer chain.Address
	// Block had a polka in POLRound. If it is nil, POLRound is -1 and the proposer makes a new block.
	Block    chain.BlockID
	POLRound int32
	// LastCommit goes into a new block, and becomes the canonical commit if that block is decided.
	LastCommit Commit
}

// Fetch asks for a Block, and ends any earlier request.
type Fetch struct{ Block chain.BlockID }

// Cast is a vote to sign. A node outside the validator set ignores it.
type Cast struct {
	Type   chain.VoteType
	Height int64
	Round  int32
	Block  chain.BlockID
	Reason Reason
	// Lock is the validator's as it signs. One input can lead to a prevote and then a precommit that moves it.
	Lock Value
	// NotBefore is the earliest timestamp that keeps block times rising, whatever the local clock says.
	NotBefore time.Time
}

// Reason is the stable name of the rule behind a Cast.
type Reason string

// The reasons for prevotes, then those for precommits.
const (
	ReasonProposal     Reason = "valid-proposal"
	ReasonNoProposal   Reason = "no-proposal"
	ReasonRejected     Reason = "rejected-proposal"
	ReasonLocked       Reason = "locked"
	ReasonNewerPolka   Reason = "proposal-with-newer-polka"
	ReasonPolka        Reason = "polka"
	ReasonNilPolka     Reason = "polka-for-nil"
	ReasonNoPolka      Reason = "no-polka"
	ReasonMissingBlock Reason = "polka-for-missing-block"
)

// Decision ends the height with the validator's subjective commit. The caller executes the block and sends Begin.
type Decision struct{ Commit Commit }

// Entered reports a new step.
type Entered Position

// Counted reports that the input's vote was added to a tally.
type Counted struct{}

// Conflict reports that the input's vote was left out because its signer had voted otherwise in that step.
type Conflict struct{}

func (Timer) output()    {}
func (Turn) output()     {}
func (Fetch) output()    {}
func (Cast) output()     {}
func (Decision) output() {}
func (Entered) output()  {}
func (Counted) output()  {}
func (Conflict) output() {}
