package evidence

import (
	"bytes"
	"encoding/binary"
	"testing"
	"time"

	"github.com/cometbft/cometbft/libs/protoio"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/gogoproto/proto"
	"pgregory.net/rapid"

	"github.com/inquest-bft/inquest/chain"
)

// framed reports whether b is a length followed by exactly that many bytes.
func framed(b []byte) bool {
	size, n := binary.Uvarint(b)
	return n > 0 && size == uint64(len(b)-n)
}

// Whatever CometBFT signs is framed, and no statement is, even one whose fields are chosen to hold consensus messages.
func TestStatementsAreNeverConsensusMessages(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		chainID, height, round := rapid.String().Draw(t, "chain"), rapid.Int64Min(0).Draw(t, "height"), rapid.Int32Min(0).Draw(t, "round")
		vote := chain.Vote{
			Type: chain.VoteType(rapid.IntRange(1, 2).Draw(t, "type")), Height: height, Round: round,
			Block: rapid.SampledFrom([]chain.BlockID{{}, invented("a")}).Draw(t, "block"), Time: time.Unix(rapid.Int64Range(0, 1<<33).Draw(t, "time"), 0),
		}
		extended := vote.Proto(0)
		extended.Extension = rapid.SliceOf(rapid.Byte()).Draw(t, "extension")
		proposal := chain.Proposal{Height: height, Round: round, POLRound: -1, Block: vote.Block, Time: vote.Time}
		for _, message := range [][]byte{
			cmttypes.VoteSignBytes(chainID, extended), cmttypes.ProposalSignBytes(chainID, proposal.Proto()),
			cmttypes.VoteExtensionSignBytes(chainID, extended), cmttypes.VoteExtensionSignBytes("", &cmtproto.Vote{}),
		} {
			if !framed(message) {
				t.Fatalf("CometBFT signs %x, which is not framed", message)
			}
			vote.Signature = message
			testimony := (&chain.Testimony{ChainID: string(message), Height: height, Votes: []chain.Vote{vote}}).SignBytes()
			reorg := (&Reorg{chainID: string(message), newChainID: string(message), height: height}).SignBytes()
			if !bytes.HasPrefix(testimony, []byte("\x00inquest/testimony/1\x00")) || !bytes.HasPrefix(reorg, []byte("\x00inquest/reorg/1\x00")) {
				t.Fatalf("the statements do not begin with their kinds: %x and %x", testimony, reorg)
			}
			for _, statement := range [][]byte{testimony, reorg} {
				expectUnreadable(t, statement)
			}
		}
	})
}

// expectUnreadable also covers a signer that parses what it is given, with or without the length.
func expectUnreadable(t *rapid.T, statement []byte) {
	if framed(statement) {
		t.Fatalf("%x is framed", statement)
	}
	for _, message := range []proto.Message{&cmtproto.CanonicalVote{}, &cmtproto.CanonicalProposal{}, &cmtproto.CanonicalVoteExtension{}} {
		if proto.Unmarshal(statement, message) == nil {
			t.Fatalf("%x reads as a bare %T", statement, message)
		}
		if read, err := protoio.NewDelimitedReader(bytes.NewReader(statement), len(statement)).ReadMsg(message); err == nil && read > 1 {
			t.Fatalf("%x reads as a %T", statement, message)
		}
	}
}
