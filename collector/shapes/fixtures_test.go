package shapes_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/proto/tendermint/version"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"
	"github.com/cosmos/gogoproto/jsonpb"
	"github.com/cosmos/gogoproto/proto"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/shapes"
)

// The fixtures are CometBFT's own types in its own encoders. Their signatures are not real: nothing here verifies.

var start = time.Date(2026, 3, 4, 5, 6, 7, 123456789, time.UTC)

func hash(a ...any) []byte { h := sha256.Sum256(fmt.Append(nil, a...)); return h[:] }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func blockID(blockHash []byte) types.BlockID {
	return types.BlockID{Hash: blockHash, PartSetHeader: types.PartSetHeader{Total: 3, Hash: hash("parts")}}
}

func lightBlock(chainID string, height int64, n int) *types.LightBlock {
	members := []*types.Validator{types.NewValidator(secp256k1.GenPrivKeySecp256k1(hash(0)).PubKey(), 7)}
	for i := 1; i < n; i++ {
		members = append(members, types.NewValidator(ed25519.GenPrivKeyFromSecret(hash(i)).PubKey(), int64(10+i)))
	}
	set := types.NewValidatorSet(members)
	header := &types.Header{
		Version: version.Consensus{Block: 11}, ChainID: chainID, Height: height, Time: start, LastBlockID: blockID(hash("parent")),
		LastCommitHash: hash(1), DataHash: hash(2), ValidatorsHash: set.Hash(), NextValidatorsHash: set.Hash(),
		// This is AAAA in base64, which is also hex.
		AppHash: []byte{0, 0, 0}, ConsensusHash: hash(3), EvidenceHash: hash(4), ProposerAddress: set.Proposer.Address,
	}
	commit := &types.Commit{Height: height, Round: 2, BlockID: blockID(header.Hash())}
	for i, v := range set.Validators {
		commit.Signatures = append(commit.Signatures, types.CommitSig{
			BlockIDFlag: types.BlockIDFlagCommit, ValidatorAddress: v.Address,
			Timestamp: start.Add(time.Duration(i) * 1001), Signature: append(hash("r", i), hash("s", height)...),
		})
	}
	commit.Signatures[1].BlockIDFlag, commit.Signatures[2] = types.BlockIDFlagNil, types.NewCommitSigAbsent()
	return &types.LightBlock{SignedHeader: &types.SignedHeader{Header: header, Commit: commit}, ValidatorSet: set}
}

// blockWithEvidence is block 9, with both kinds of evidence.
func blockWithEvidence() *types.Block {
	forged := lightBlock("test-1", 5, 4)
	first, second := forged.Commit.GetVote(0), forged.Commit.GetVote(0)
	first.BlockID, first.Round, second.Round, first.Type, second.Type = types.BlockID{}, 0, 0, cmtproto.PrevoteType, cmtproto.PrevoteType
	return &types.Block{
		Header: *lightBlock("test-1", 9, 4).Header, LastCommit: lightBlock("test-1", 8, 4).Commit,
		Data: types.Data{Txs: []types.Tx{bytes.Repeat([]byte("tx"), 100_000)}},
		Evidence: types.EvidenceData{Evidence: []types.Evidence{
			&types.DuplicateVoteEvidence{VoteA: first, VoteB: second, TotalVotingPower: 43, ValidatorPower: 13, Timestamp: start},
			&types.LightClientAttackEvidence{ConflictingBlock: forged, CommonHeight: 3, ByzantineValidators: forged.ValidatorSet.Validators[:2]},
		}},
	}
}

func reply(result any) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":-1,"result":%s}`, must(cmtjson.Marshal(result)))
}

func commitReply(chainID string, height int64, n int) string {
	light := lightBlock(chainID, height, n)
	return reply(ctypes.NewResultCommit(light.Header, light.Commit, true))
}

func protoJSON(m proto.Message, options jsonpb.Marshaler) string {
	return must(options.MarshalToString(m))
}

// resave writes a document again with sorted fields and indentation, each scalar through change.
func resave(document string, change func(field string, v any) any) string {
	var walk func(field string, v any) any
	walk = func(field string, v any) any {
		switch v := v.(type) {
		case map[string]any:
			for name := range v {
				v[name] = walk(name, v[name])
			}
		case []any:
			for i := range v {
				v[i] = walk(field, v[i])
			}
		default:
			return change(field, v)
		}
		return v
	}
	var v any
	decoder := json.NewDecoder(bytes.NewReader([]byte(document)))
	decoder.UseNumber()
	must(0, decoder.Decode(&v))
	return string(must(json.MarshalIndent(walk("", v), "", "  ")))
}

// retime is a change for resave.
func retime(change func(time.Time) string) func(string, any) any {
	return func(_ string, v any) any {
		if at, err := time.Parse(time.RFC3339, fmt.Sprint(v)); err == nil && !at.IsZero() {
			return change(at)
		}
		return v
	}
}

func decode(t testing.TB, document string) collector.Batch {
	t.Helper()
	b, err := shapes.Decode([]byte(document))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// describe spells a batch out, with its headers by hash.
func describe(b collector.Batch) string {
	text := ""
	for _, header := range b.Headers {
		text += header.Hash().String() + " "
	}
	b.Headers = nil
	return fmt.Sprintf("%s%+v", text, b)
}
