package chain_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/mldsa65"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	"github.com/cometbft/cometbft/crypto/secp256k1eth"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"pgregory.net/rapid"

	"github.com/inquest-bft/inquest/chain"
)

func drawBlock(t *rapid.T) chain.BlockID {
	if rapid.Bool().Draw(t, "nil") {
		return chain.BlockID{}
	}
	hash := rapid.SliceOfN(rapid.Byte(), 32, 32)
	return chain.BlockID{Hash: chain.Hash(hash.Draw(t, "hash")), PartsHash: chain.Hash(hash.Draw(t, "parts hash")), Parts: rapid.Uint32Min(1).Draw(t, "parts")}
}

func drawVote(t *rapid.T) chain.Vote {
	return chain.Vote{
		Type: rapid.SampledFrom([]chain.VoteType{chain.Prevote, chain.Precommit}).Draw(t, "type"), Height: rapid.Int64Min(1).Draw(t, "height"),
		Round: rapid.Int32Min(0).Draw(t, "round"), Block: drawBlock(t), Signature: []byte{1},
		Time: time.Unix(rapid.Int64Range(-62135596800, 253402300799).Draw(t, "seconds"), rapid.Int64Range(0, 999999999).Draw(t, "nanos")).UTC(),
	}
}

func TestSignBytesAreCometBFTs(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		vote, chainID := drawVote(t), rapid.StringN(0, 50, 50).Draw(t, "chain")
		if got, want := vote.SignBytes(chainID), vote.CometSignBytes(chainID); !bytes.Equal(got, want) {
			t.Fatalf("vote:\n%X\n%X", got, want)
		}
		if back, err := chain.VoteFromProto(vote.Proto(3)); err != nil || back.Compare(&vote) != 0 {
			t.Fatalf("the vote changed on the wire: %v", err)
		}
		p := chain.Proposal{Height: vote.Height, Round: vote.Round, POLRound: rapid.Int32Min(-1).Draw(t, "pol"), Block: vote.Block, Time: vote.Time}
		if got, want := p.SignBytes(chainID), cmttypes.ProposalSignBytes(chainID, p.Proto()); !bytes.Equal(got, want) {
			t.Fatalf("proposal:\n%X\n%X", got, want)
		}
	})
}

func TestSetsAreCometBFTs(t *testing.T) {
	lattice, err := mldsa65.GenPrivKeyFromSeed(make([]byte, 32))
	if err != nil {
		t.Fatal(err)
	}
	keys := []crypto.PrivKey{lattice}
	for i := range byte(3) {
		keys = append(keys, ed25519.GenPrivKeyFromSecret([]byte{i}), secp256k1.GenPrivKeySecp256k1([]byte{i}), secp256k1eth.GenPrivKeySecp256k1Eth([]byte{i}))
	}
	for _, key := range keys {
		signature, _ := key.Sign([]byte("m"))
		if ours := chain.KeyOf(key.PubKey()); !ours.Verify([]byte("m"), signature) || ours.Verify([]byte("n"), signature) {
			t.Errorf("%s keys verify wrongly", ours.Type)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		var ours []chain.Validator
		var theirs []*cmttypes.Validator
		for _, key := range rapid.Permutation(keys).Draw(t, "keys")[:rapid.IntRange(1, len(keys)).Draw(t, "size")] {
			power := rapid.Int64Range(1, 1<<50).Draw(t, "power")
			// The claimed address is a lie that the set must not believe.
			ours = append(ours, chain.Validator{Address: chain.Address{1}, Key: chain.KeyOf(key.PubKey()), Power: power})
			theirs = append(theirs, cmttypes.NewValidator(key.PubKey(), power))
		}
		got, err := chain.NewValidatorSet(ours)
		want := cmttypes.NewValidatorSet(theirs)
		if err != nil || got.Hash() != chain.Hash(want.Hash()) || got.Members()[0].Address != chain.Address(want.Validators[0].Address) {
			t.Fatalf("the sets differ: %v", err)
		}
	})
}

func TestInvalidSets(t *testing.T) {
	a, b := chain.KeyOf(ed25519.GenPrivKey().PubKey()), chain.KeyOf(ed25519.GenPrivKey().PubKey())
	for want, members := range map[string][]chain.Validator{
		"listed twice":    {{Key: a, Power: 1}, {Key: a, Power: 2}},
		"no voting power": nil,
		"out of range":    {{Key: a, Power: math.MaxInt64}, {Key: b, Power: math.MaxInt64}},
	} {
		if _, err := chain.NewValidatorSet(members); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func drawTestimony(t *rapid.T) chain.Testimony {
	testimony := chain.Testimony{ChainID: rapid.StringN(1, 50, 50).Draw(t, "chain"), Height: rapid.Int64Min(1).Draw(t, "height"), Validator: chain.Address{7}, Signature: []byte{9}}
	testimony.Votes = rapid.SliceOfN(rapid.Custom(drawVote), 1, 4).Draw(t, "votes")
	for i := range testimony.Votes {
		testimony.Votes[i].Height = testimony.Height
	}
	slices.SortFunc(testimony.Votes, func(a, b chain.Vote) int { return a.Compare(&b) })
	testimony.Votes = slices.CompactFunc(testimony.Votes, func(a, b chain.Vote) bool { return a.Compare(&b) == 0 })
	return testimony
}

// isDelimited is true of all that a node or a remote signer signs for consensus: a length, and exactly that many bytes.
func isDelimited(b []byte) bool {
	length, size := binary.Uvarint(b)
	return size > 0 && length == uint64(len(b)-size)
}

func TestStatementsAreNoConsensusMessage(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		testimony, vote := drawTestimony(t), drawVote(t)
		wire := vote.Proto(0)
		wire.Extension = testimony.SignBytes()
		for _, signed := range [][]byte{
			cmttypes.VoteSignBytes(testimony.ChainID, wire), cmttypes.VoteExtensionSignBytes(testimony.ChainID, wire),
			cmttypes.ProposalSignBytes(testimony.ChainID, &cmtproto.Proposal{Height: vote.Height, BlockID: wire.BlockID, Timestamp: vote.Time}),
			cmttypes.VoteExtensionSignBytes("", &cmtproto.Vote{}),
		} {
			if !isDelimited(signed) {
				t.Fatalf("CometBFT signs %X", signed)
			}
		}
		statement := chain.StatementBytes(rapid.String().Draw(t, "kind"), rapid.Int().Draw(t, "format"), rapid.SliceOf(rapid.Byte()).Draw(t, "body"))
		if isDelimited(testimony.SignBytes()) || isDelimited(statement) {
			t.Fatal("a statement has the form of a consensus message")
		}
	})
}

func TestTestimonyFile(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		testimony := drawTestimony(t)
		data, _ := json.Marshal(testimony)
		var back chain.Testimony
		if err := json.Unmarshal(data, &back); err != nil || !reflect.DeepEqual(back, testimony) {
			t.Fatalf("%v\n%+v\n%+v", err, back, testimony)
		}
		if back.Votes = back.Votes[1:]; bytes.Equal(back.SignBytes(), testimony.SignBytes()) {
			t.Fatal("a vote can be cut without changing what is signed")
		}
		newer := bytes.Replace(data, []byte(`"format":1`), []byte(`"format":2`), 1)
		if err := json.Unmarshal(newer, &back); err == nil || !strings.Contains(err.Error(), "upgrade") {
			t.Fatalf("a newer format gave %v", err)
		}
	})
}
