package consensus

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/chain"
)

// ErrSignedBefore is the Signer's refusal to go back, or to sign something else for its last step.
var ErrSignedBefore = errors.New("the signer has already signed this step or a later one")

// Key makes signatures. CometBFT's private keys are Keys.
type Key interface {
	Sign(message []byte) ([]byte, error)
}

// Signer guards a key as CometBFT's FilePV does: it signs only well-formed messages, and only in the order of height,
// round and step. It does not guard the lock.
type Signer struct {
	chainID string
	key     Key
	last    signed
}

// signed is a message as the Signer remembers it.
type signed struct {
	at        Position
	block     chain.BlockID
	polRound  int32
	time      time.Time
	signature []byte
}

// NewSigner returns a signer that has signed nothing yet.
func NewSigner(chainID string, key Key) (*Signer, error) {
	if len(chainID) > cmttypes.MaxChainIDLen {
		return nil, fmt.Errorf("the chain ID has %d bytes; the limit is %d", len(chainID), cmttypes.MaxChainIDLen)
	}
	return &Signer{chainID: chainID, key: key}, nil
}

// placeholder lets a message be validated before it has a signature.
var placeholder = []byte{0}

// SignVote fills in the vote's signature. Asked for its last vote again, it gives the old timestamp and signature.
func (s *Signer) SignVote(v *chain.Vote) error {
	draft := *v
	draft.Signature = placeholder
	if err := draft.Validate(); err != nil {
		return err
	}
	step := StepPrevote
	if v.Type == chain.Precommit {
		step = StepPrecommit
	}
	next := signed{at: Position{v.Height, v.Round, step}, block: v.Block, time: v.Time}
	if err := s.sign(next, v.SignBytes(s.chainID)); err != nil {
		return err
	}
	v.Time, v.Signature = s.last.time, bytes.Clone(s.last.signature)
	return nil
}

// SignProposal does for a proposal what SignVote does for a vote.
func (s *Signer) SignProposal(p *chain.Proposal) error {
	draft := *p
	draft.Signature = placeholder
	if err := draft.Validate(); err != nil {
		return err
	}
	next := signed{at: Position{p.Height, p.Round, StepPropose}, block: p.Block, polRound: p.POLRound, time: p.Time}
	if err := s.sign(next, p.SignBytes(s.chainID)); err != nil {
		return err
	}
	p.Time, p.Signature = s.last.time, bytes.Clone(s.last.signature)
	return nil
}

// sign leaves the message's timestamp and signature in s.last.
func (s *Signer) sign(next signed, message []byte) error {
	at, last := next.at, s.last.at
	order := cmp.Or(cmp.Compare(at.Height, last.Height), cmp.Compare(at.Round, last.Round), cmp.Compare(at.Step, last.Step))
	switch {
	case order == 0 && next.block == s.last.block && next.polRound == s.last.polRound:
		return nil
	case order <= 0:
		return fmt.Errorf("%w: it is at height %d, round %d, %s", ErrSignedBefore, last.Height, last.Round, last.Step)
	}
	signature, err := s.key.Sign(message)
	if err != nil {
		return fmt.Errorf("signing: %w", err)
	}
	next.signature = signature
	s.last = next
	return nil
}
