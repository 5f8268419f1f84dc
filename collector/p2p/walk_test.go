package p2p

import (
	"math"
	"testing"
	"time"

	"github.com/cometbft/cometbft/libs/bits"
	cmtcons "github.com/cometbft/cometbft/proto/tendermint/consensus"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/chain"
)

// scripted drives a walk on a clock of its own.
type scripted struct {
	walk
	t   *testing.T
	now time.Time
}

func (s *scripted) step(height int64, round int32) {
	must(s.t, s.heard(&cmtcons.NewRoundStep{Height: height, Round: round}))
	s.advance(s.now)
}

func (s *scripted) announce(round, index int32) {
	must(s.t, s.announced(&cmtcons.HasVote{Height: s.height, Round: round, Type: cmtproto.PrevoteType, Index: index}))
}

func (s *scripted) vote(index int32) {
	must(s.t, s.received(&chain.Vote{Type: chain.Prevote, Height: s.height, Round: s.round}, index, s.now))
}

func (s *scripted) after(d time.Duration, height int64, round int32) {
	s.t.Helper()
	s.now = s.now.Add(d)
	if s.advance(s.now); !s.at(height, round) {
		s.t.Fatalf("at %d/%d, not %d/%d", s.height, s.round, height, round)
	}
}

func TestRoundIsLeftOnceItsVotesAreIn(t *testing.T) {
	s := &scripted{t: t}
	s.step(1, 0)
	s.step(2, 0)
	s.announce(0, 3)
	s.announce(1, 3)
	s.step(2, 3)
	s.after(patience-1, 2, 0)
	s.vote(3)
	s.after(0, 2, 1)
	s.after(patience, 2, 3) // Round 1 is given up, and the node skipped round 2.
	if missed := s.takeMissed(); missed != 1 {
		t.Errorf("missed %d", missed)
	}
	s.step(2, 1) // out of order
	s.after(0, 2, 3)
}

func TestRoundsBeforeJoiningAreLeftAfterALull(t *testing.T) {
	s := &scripted{t: t}
	s.step(7, 2)
	s.after(lull, 7, 0)
	s.vote(0)
	s.after(lull-1, 7, 0)
	s.vote(0) // A copy is no progress.
	s.after(1, 7, 1)
	s.step(8, 0)
	s.after(0, 8, 0)
}

func TestNodeFarAheadCostsBoundedMemory(t *testing.T) {
	s := &scripted{t: t}
	s.step(1, 0)
	for round := range int32(1000) {
		s.announce(round, 0)
	}
	if len(s.owed) > maxLag+1 {
		t.Errorf("%d rounds are held", len(s.owed))
	}
	s.step(1, math.MaxInt32)
	s.after(0, 1, math.MaxInt32)
	if missed := s.takeMissed(); len(s.owed) != 0 || missed != 1000 {
		t.Errorf("%d rounds are held and %d votes missed", len(s.owed), missed)
	}
}

func TestHeldVotesAreABitArrayThatNodesAccept(t *testing.T) {
	s := &scripted{t: t}
	s.step(1, 0)
	for _, index := range []int32{0, 63, 64, 9999} {
		s.vote(index)
		held := s.held(chain.Prevote, chain.BlockID{})
		var theirs bits.BitArray
		theirs.FromProto(&held)
		if err := theirs.ValidateBasic(); err != nil || !theirs.GetIndex(int(index)) || theirs.GetIndex(1) {
			t.Errorf("index %d: %v, %v", index, &theirs, err)
		}
	}
}
