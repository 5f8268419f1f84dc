package p2p

import (
	"context"
	"errors"
	"fmt"
	"time"

	cmtcons "github.com/cometbft/cometbft/proto/tendermint/consensus"
	cmtbits "github.com/cometbft/cometbft/proto/tendermint/libs/bits"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"golang.org/x/time/rate"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/internal/wire"
)

// A node that sends more junk than this, at once or each second, loses its connection.
const (
	junkBurst     = 100
	junkPerSecond = 1
)

// tick is how often a wait in an earlier round is looked at again.
const tick = 50 * time.Millisecond

var errNotAsked = errors.New("it is for a height that was not asked for")

// session handles the messages of one connection.
type session struct {
	peer   *Peer
	link   *link
	out    *outbox
	walk   walk
	junk   *rate.Limiter
	outErr error
}

func newSession(peer *Peer, link *link, out *outbox) *session {
	return &session{peer: peer, link: link, out: out, junk: rate.NewLimiter(junkPerSecond, junkBurst)}
}

func (s *session) run(ctx context.Context) error {
	for s.outErr == nil {
		var again <-chan time.Time
		if s.walk.behind() {
			again = time.After(tick)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case err := <-s.link.failed:
			return s.explain(err)
		case <-again:
		case f := <-s.link.received:
			s.peer.update(func(status *Status) { status.LastHeard = time.Now() })
			if err := s.handle(f); err != nil {
				s.peer.update(func(status *Status) { status.Junk++ })
				if !s.junk.Allow() {
					return fmt.Errorf("the node sends too much junk, such as %w", err)
				}
			}
		}
		if s.walk.advance(time.Now()) {
			s.claim()
		}
	}
	return s.outErr
}

func (s *session) explain(err error) error {
	if s.walk.height != 0 {
		return err
	}
	return fmt.Errorf("%w, before the node said where it stands. If its inbound slots are full, add %s to its "+
		"unconditional_peer_ids", err, s.peer.key.ID())
}

// handle returns an error for junk.
func (s *session) handle(f frame) error {
	if f.channel == evidenceChannel {
		var found collector.Batch
		err := wire.AddEvidenceList(&found, f.data, 0)
		s.keep(found, len(f.data))
		return describe("evidence", err)
	}
	var message cmtcons.Message
	if err := message.Unmarshal(f.data); err != nil {
		return describe("a message", err)
	}
	switch m := message.Sum.(type) {
	case *cmtcons.Message_NewRoundStep:
		return describe("a round step", s.onRoundStep(m.NewRoundStep))
	case *cmtcons.Message_HasVote:
		return describe("a notice of a vote", s.walk.announced(m.HasVote))
	case *cmtcons.Message_Vote:
		return describe("a vote", s.onVote(m.Vote.Vote, len(f.data)))
	case *cmtcons.Message_Proposal:
		return describe("a proposal", s.onProposal(&m.Proposal.Proposal, len(f.data)))
	case *cmtcons.Message_VoteSetMaj23:
		s.onMajority(m.VoteSetMaj23)
	}
	return nil // The rest are hints and block parts, or were added by a later version.
}

func describe(what string, err error) error {
	if err != nil {
		return fmt.Errorf("%s: %w", what, err)
	}
	return nil
}

func (s *session) onRoundStep(step *cmtcons.NewRoundStep) error {
	if err := s.walk.heard(step); err != nil {
		return err
	}
	s.peer.update(func(status *Status) { status.Height, status.Round = s.walk.node.Height, s.walk.node.Round })
	return nil
}

func (s *session) onVote(p *cmtproto.Vote, size int) error {
	vote, err := chain.VoteFromProto(p)
	if err != nil {
		return err
	}
	if !s.walk.askedFor(vote.Height) {
		return errNotAsked
	}
	if err := s.walk.received(&vote, p.ValidatorIndex, time.Now()); err != nil {
		return err
	}
	s.peer.update(func(status *Status) { status.Votes++ })
	s.keep(collector.Batch{Votes: []chain.Vote{vote}}, size)
	return nil
}

func (s *session) onProposal(p *cmtproto.Proposal, size int) error {
	proposal, err := chain.ProposalFromProto(p)
	if err != nil {
		return err
	}
	if !s.walk.askedFor(proposal.Height) {
		return errNotAsked
	}
	if proposal.Round > 0 && s.walk.at(proposal.Height, proposal.Round) {
		s.declineBlock()
	}
	s.keep(collector.Batch{Proposals: []chain.Proposal{proposal}}, size)
	return nil
}

// onMajority tells the node which votes for its majority's block we hold. A validator's vote for that block replaces
// any other in the node's memory, and the node sends the replacement only when it hears that we lack it.
func (s *session) onMajority(m *cmtcons.VoteSetMaj23) {
	block, err := chain.BlockIDFromProto(m.BlockID)
	if err != nil || !validType(m.Type) || !s.walk.at(m.Height, m.Round) {
		return
	}
	s.send(voteBitsChannel, &cmtcons.Message{Sum: &cmtcons.Message_VoteSetBits{VoteSetBits: &cmtcons.VoteSetBits{
		Height: m.Height, Round: m.Round, Type: m.Type, BlockID: m.BlockID, Votes: s.walk.held(chain.VoteType(m.Type), block),
	}}})
}

// claim tells the node where we stand. At the first step, it sends every vote of the round and the last commit.
func (s *session) claim() {
	const stepNewHeight = 1
	s.send(stateChannel, &cmtcons.Message{Sum: &cmtcons.Message_NewRoundStep{NewRoundStep: &cmtcons.NewRoundStep{
		Height: s.walk.height, Round: s.walk.round, Step: stepNewHeight,
		LastCommitRound: s.walk.node.LastCommitRound, // The node's own value is the one that it is sure to accept.
	}}})
	// In a later round the proposal must come first, or the node would not send the prevotes that it cites.
	if s.walk.round == 0 {
		s.declineBlock()
	}
	missed := s.walk.takeMissed()
	s.peer.update(func(status *Status) { status.Missed += missed })
}

// declineBlock says that we hold a whole block for this round, so that the node sends no block parts. The hint is
// unsigned, and the node uses it only to choose what to send us.
func (s *session) declineBlock() {
	s.send(stateChannel, &cmtcons.Message{Sum: &cmtcons.Message_NewValidBlock{NewValidBlock: &cmtcons.NewValidBlock{
		Height: s.walk.height, Round: s.walk.round,
		BlockPartSetHeader: cmtproto.PartSetHeader{Total: 1, Hash: make([]byte, len(chain.Hash{}))},
		BlockParts:         &cmtbits.BitArray{Bits: 1, Elems: []uint64{1}},
	}}})
}

func (s *session) send(channel byte, message *cmtcons.Message) {
	if s.outErr == nil {
		s.outErr = s.link.send(channel, message)
	}
}

func (s *session) keep(found collector.Batch, size int) {
	if !s.out.add(s.link.node.Network, s.walk.height, found, size) {
		s.peer.update(func(status *Status) { status.Dropped++ })
	}
}
