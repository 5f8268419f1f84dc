// Package wal reads the consensus write-ahead log of Tendermint 0.34 to CometBFT 1.x as a stream, and never writes to it.
//
// A node logs its peers' messages before it checks them, and its owner can edit the log. Only the signatures in it count.
package wal

import (
	"errors"
	"slices"
	"time"

	"github.com/cometbft/cometbft/crypto/merkle"
	cmtcons "github.com/cometbft/cometbft/proto/tendermint/consensus"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/internal/wire"
)

// Kind says what a record holds.
type Kind uint8

// The kinds of record. All but Damaged are written by the node.
const (
	// Other is an intact record that means nothing here, such as a peer's vote that no node would accept.
	Other Kind = iota
	Vote
	Proposal
	BlockPart
	// Timeout is a timer that fired for Height, Round and Step.
	Timeout
	// RoundStep says that the node entered Height, Round and Step.
	RoundStep
	// EndHeight says that the node saved the block of Height. A node that starts a new log writes one for height 0.
	EndHeight
	// Damaged stands in the place of bytes that could not be read. Any number of records may be missing there.
	Damaged
)

// CometBFT's numbers for its steps.
const (
	StepNewHeight uint8 = iota + 1
	StepNewRound
	StepPropose
	StepPrevote
	StepPrevoteWait
	StepPrecommit
	StepPrecommitWait
	StepCommit
)

// SigningStep returns the step on entering which a node signs a type of vote. It logs the step before the vote, so a
// log that has one of the node's own votes without its step has lost a part.
func SigningStep(t chain.VoteType) uint8 {
	if t == chain.Precommit {
		return StepPrecommit
	}
	return StepPrevote
}

// Record is one entry of a log. Kind says which of the other fields are set.
type Record struct {
	Kind Kind
	// Time is the node's own clock when it wrote the record.
	Time time.Time
	// Peer sent the vote, proposal or block part. It is "" for the node's own.
	Peer string
	// Height and Round are those of the message, timeout or step. For Damaged, Height is the one that the node was
	// working on just before, or 0 if the log has not shown it yet.
	Height int64
	Round  int32
	// Step is one of StepNewHeight to StepCommit.
	Step uint8
	// Index is the place in the validator set that Vote claims for its signer. A node drops a vote whose claim is wrong.
	Index int32

	Vote     chain.Vote
	Proposal chain.Proposal
	Part     Part
	Damage   Damage
}

// Part describes a part of a block, without its bytes.
type Part struct {
	Index, Total uint32
	// Root is the parts hash that the part's proof leads to, or zero if the proof does not fit the part. It is set only
	// by a Reader whose CheckParts is set.
	Root chain.Hash
	// Header is the header with which part 0 begins, or nil.
	Header *chain.Header
}

// Damage is a run of bytes that held no readable record.
type Damage struct {
	// Offset counts from the start of the log, across the files of a group.
	Offset, Bytes int64
	Cause         Cause
}

// Cause says what was wrong where the damage began.
type Cause string

// The causes of damage.
const (
	// CutOff is a log that ends inside a record, as it does after a crash or when it is copied from a running node.
	CutOff      Cause = "a record that is cut off"
	BadChecksum Cause = "a bad checksum"
	BadLength   Cause = "an impossible length"
	Undecodable Cause = "a record in an unknown encoding"
)

// stepNames are in the order of the steps, from 1.
var stepNames = []string{
	"RoundStepNewHeight", "RoundStepNewRound", "RoundStepPropose", "RoundStepPrevote", "RoundStepPrevoteWait",
	"RoundStepPrecommit", "RoundStepPrecommitWait", "RoundStepCommit",
}

func decode(payload []byte, checkParts bool) (Record, error) {
	var timed cmtcons.TimedWALMessage
	if err := timed.Unmarshal(payload); err != nil {
		return Record{}, err
	}
	r := Record{Time: timed.Time}
	switch m := timed.Msg; {
	case m.GetMsgInfo() != nil:
		r.Peer = m.GetMsgInfo().PeerID
		r.setMessage(&m.GetMsgInfo().Msg, checkParts)
	case m.GetEventDataRoundState() != nil:
		state := m.GetEventDataRoundState()
		r.Kind, r.Height, r.Round = RoundStep, state.Height, state.Round
		if r.Step = uint8(slices.Index(stepNames, state.Step) + 1); r.Step == 0 {
			r.Kind = Other
		}
	case m.GetTimeoutInfo() != nil:
		timeout := m.GetTimeoutInfo()
		r.Kind, r.Height, r.Round, r.Step = Timeout, timeout.Height, timeout.Round, uint8(timeout.Step)
	case m.GetEndHeight() != nil:
		r.Kind, r.Height = EndHeight, m.GetEndHeight().Height
	case m == nil:
		return Record{}, errors.New("the record holds no message")
	}
	return r, nil
}

func (r *Record) setMessage(m *cmtcons.Message, checkParts bool) {
	switch {
	case m.GetVote() != nil:
		if vote, err := chain.VoteFromProto(m.GetVote().Vote); err == nil {
			r.Kind, r.Height, r.Round, r.Vote = Vote, vote.Height, vote.Round, vote
			r.Index = m.GetVote().Vote.ValidatorIndex
		}
	case m.GetProposal() != nil:
		if proposal, err := chain.ProposalFromProto(&m.GetProposal().Proposal); err == nil {
			r.Kind, r.Height, r.Round, r.Proposal = Proposal, proposal.Height, proposal.Round, proposal
		}
	case m.GetBlockPart() != nil:
		p := m.GetBlockPart()
		r.Kind, r.Height, r.Round = BlockPart, p.Height, p.Round
		r.Part = Part{Index: p.Part.Index, Total: uint32(p.Part.Proof.Total)}
		if p.Part.Index == 0 {
			r.Part.Header = wire.FirstPartHeader(p.Part.Bytes)
		}
		if checkParts {
			r.Part.Root = partsRoot(p)
		}
	}
}

func partsRoot(p *cmtcons.BlockPart) chain.Hash {
	proof, err := merkle.ProofFromProto(&p.Part.Proof)
	if err != nil || proof.Index != int64(p.Part.Index) {
		return chain.Hash{}
	}
	root := climb(proof.LeafHash, proof.Index, proof.Total, proof.Aunts)
	if len(root) != len(chain.Hash{}) || proof.Verify(root, p.Part.Bytes) != nil {
		return chain.Hash{}
	}
	return chain.Hash(root)
}
