package consensus_test

import (
	"errors"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/privval"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

func blockID(name byte) chain.BlockID {
	return chain.BlockID{Hash: chain.Hash{name}, PartsHash: chain.Hash{name}, Parts: 1}
}

func newSigner(t *testing.T) *consensus.Signer {
	t.Helper()
	signer, err := consensus.NewSigner("test", keys[0])
	if err != nil {
		t.Fatal(err)
	}
	return signer
}

// signers asks ours and CometBFT's for the same signature. Both must refuse, or give the same timestamp and signature.
type signers struct {
	*testing.T
	ours   *consensus.Signer
	theirs *privval.FilePV
}

func (s signers) vote(v *chain.Vote) (time.Time, error) {
	wire := v.Proto(0)
	err, refusal := s.ours.SignVote(v), s.theirs.SignVote("test", wire)
	if (err == nil) != (refusal == nil) || string(v.Signature) != string(wire.Signature) || !v.Time.Equal(wire.Timestamp) {
		s.Fatalf("signed %+v (%v), and FilePV %v (%v)", v, err, wire, refusal)
	}
	return v.Time, err
}

func (s signers) propose(p *chain.Proposal) (time.Time, error) {
	wire := p.Proto()
	err, refusal := s.ours.SignProposal(p), s.theirs.SignProposal("test", wire)
	if (err == nil) != (refusal == nil) || string(p.Signature) != string(wire.Signature) || !p.Time.Equal(wire.Timestamp) {
		s.Fatalf("signed %+v (%v), and FilePV %v (%v)", p, err, wire, refusal)
	}
	return p.Time, err
}

func TestSignerRefusesWhatFilePVRefuses(t *testing.T) {
	dir, r := t.TempDir(), rand.New(rand.NewPCG(1, 4))
	s := signers{t, newSigner(t), privval.NewFilePV(keys[0], filepath.Join(dir, "key"), filepath.Join(dir, "state"))}
	alias := blockID('A')
	alias.Parts++
	blocks, outcomes := []chain.BlockID{blockID('A'), blockID('B'), alias, {}}, map[string]int{}
	for i := range int64(6000) {
		// Heights creep upwards, so that requests fall before, on and after the last step signed.
		height, round, asked := 1+i/100+r.Int64N(2), r.Int32N(3), time.Unix(i, 0).UTC()
		var dated time.Time
		var err error
		if kind := chain.VoteType(r.IntN(3)); kind == 0 {
			round += r.Int32N(2)
			dated, err = s.propose(&chain.Proposal{Height: height, Round: round, POLRound: r.Int32N(2) - 1, Block: blocks[r.IntN(3)], Time: asked})
		} else {
			dated, err = s.vote(&chain.Vote{Type: kind, Height: height, Round: round, Block: blocks[r.IntN(4)], Time: asked})
		}
		switch {
		case errors.Is(err, consensus.ErrSignedBefore):
			outcomes["refused"]++
		case err != nil:
			t.Fatal(err)
		case dated.Equal(asked):
			outcomes["signed"]++
		default:
			outcomes["repeated"]++
		}
	}
	if min(outcomes["refused"], outcomes["signed"], outcomes["repeated"]) < 20 {
		t.Errorf("too few of some outcome: %v", outcomes)
	}
}

func TestSignerRefusesMalformedMessages(t *testing.T) {
	signer := newSigner(t)
	for name, v := range map[string]chain.Vote{
		"type":       {Type: 3, Height: 9},
		"height":     {Type: chain.Prevote},
		"round":      {Type: chain.Prevote, Height: 9, Round: -1},
		"incomplete": {Type: chain.Prevote, Height: 9, Block: chain.BlockID{Hash: chain.Hash{1}}},
	} {
		if signer.SignVote(&v) == nil || v.Signature != nil {
			t.Errorf("signed a vote with a bad %s", name)
		}
	}
	for name, p := range map[string]chain.Proposal{
		"block":     {Height: 9, POLRound: -1},
		"POL round": {Height: 9, POLRound: -2, Block: blockID('A')},
	} {
		if signer.SignProposal(&p) == nil || p.Signature != nil {
			t.Errorf("signed a proposal with a bad %s", name)
		}
	}
	if err := signer.SignVote(&chain.Vote{Type: chain.Prevote, Height: 1}); err != nil {
		t.Errorf("a refused message moved the signer on: %v", err)
	}
	if _, err := consensus.NewSigner(strings.Repeat("x", 51), keys[0]); err == nil {
		t.Error("took a chain ID of 51 bytes")
	}
}
