package bench

import (
	"bufio"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	cmted "github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtcons "github.com/cometbft/cometbft/proto/tendermint/consensus"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/proto/tendermint/version"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"
)

const chainID = "bench-1"

var start = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func hash(parts ...any) []byte {
	sum := sha256.Sum256(fmt.Append(nil, parts...))
	return sum[:]
}

// input is a folder that analyze reads, with the counts that it must report.
type input struct {
	dir                string
	verified, rejected int64
}

type writer struct {
	input
	set  *types.ValidatorSet
	keys map[string]ed25519.PrivateKey
}

// newWriter starts a folder with the pages of a validator set.
func newWriter(tb testing.TB, validators int) *writer {
	w := &writer{input: input{dir: tb.TempDir()}, keys: map[string]ed25519.PrivateKey{}}
	var members []*types.Validator
	for i := range validators {
		key := cmted.GenPrivKeyFromSecret(hash("key", i))
		member := types.NewValidator(key.PubKey(), int64(1000+100000/(i+5)))
		w.keys[string(member.Address)], members = ed25519.PrivateKey(key), append(members, member)
	}
	w.set = types.NewValidatorSet(members)
	for i, page := range slices.Collect(slices.Chunk(w.set.Validators, 100)) {
		w.save(fmt.Sprintf("validators-%02d.json", i+1), coretypes.ResultValidators{BlockHeight: 1, Validators: page, Count: len(page), Total: validators})
	}
	return w
}

func (w *writer) save(name string, result any) {
	body := fmt.Appendf(nil, `{"jsonrpc":"2.0","id":-1,"result":%s}`, must(cmtjson.Marshal(result)))
	must(0, os.WriteFile(filepath.Join(w.dir, name), body, 0o600))
}

func (w *writer) vote(kind cmtproto.SignedMsgType, height int64, round int32, block types.BlockID, index int) *types.Vote {
	jitter := time.Duration(binary.BigEndian.Uint32(hash("time", kind, height, round, index)) >> 3)
	vote := &types.Vote{
		Type: kind, Height: height, Round: round, BlockID: block, ValidatorIndex: int32(index),
		ValidatorAddress: w.set.Validators[index].Address, Timestamp: start.Add(time.Duration(6*height+5)*time.Second + jitter),
	}
	vote.Signature = ed25519.Sign(w.keys[string(vote.ValidatorAddress)], types.VoteSignBytes(chainID, vote.ToProto()))
	w.verified++
	return vote
}

func blockID(blockHash []byte) types.BlockID {
	return types.BlockID{Hash: blockHash, PartSetHeader: types.PartSetHeader{Total: 1, Hash: hash("parts", blockHash)}}
}

// commits writes an honest chain as /commit replies. One signature is forged in every forgedEvery-th, if that is not 0.
func commits(tb testing.TB, validators int, heights, forgedEvery int64) input {
	w := newWriter(tb, validators)
	var parent types.BlockID
	setHash := w.set.Hash()
	for h := int64(1); h <= heights; h++ {
		header := &types.Header{
			Version: version.Consensus{Block: 11}, ChainID: chainID, Height: h, Time: start.Add(time.Duration(6*h) * time.Second),
			LastBlockID: parent, LastCommitHash: hash("commit", h), DataHash: hash("data", h), ValidatorsHash: setHash,
			NextValidatorsHash: setHash, ConsensusHash: hash("params"), AppHash: hash("app", h), LastResultsHash: hash("results", h),
			EvidenceHash: hash(), ProposerAddress: w.set.GetProposer().Address,
		}
		commit := &types.Commit{Height: h, BlockID: blockID(header.Hash())}
		for i := range validators {
			commit.Signatures = append(commit.Signatures, w.vote(cmtproto.PrecommitType, h, 0, commit.BlockID, i).CommitSig())
		}
		if forgedEvery > 0 && h%forgedEvery == 0 {
			commit.Signatures[int(h*7)%validators].Signature[40] ^= 1
			w.verified, w.rejected = w.verified-1, w.rejected+1
		}
		w.save(fmt.Sprintf("commit-%07d.json", h), coretypes.NewResultCommit(header, commit, true))
		parent = commit.BlockID
		w.set.IncrementProposerPriority(1)
	}
	return w.input
}

// log writes a WAL of nothing but distinct votes, the most work that a log of its size can be. Each height takes the
// given number of rounds, and heights are added until the log has size bytes.
func log(tb testing.TB, validators int, rounds int32, size int) input {
	w := newWriter(tb, validators)
	file := must(os.Create(filepath.Join(w.dir, "wal")))
	out, written, table := bufio.NewWriter(file), 0, crc32.MakeTable(crc32.Castagnoli)
	record := func(message cmtcons.WALMessage) {
		payload := must((&cmtcons.TimedWALMessage{Time: start, Msg: &message}).Marshal())
		frame := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, crc32.Checksum(payload, table)), uint32(len(payload)))
		written += must(out.Write(append(frame, payload...)))
	}
	for h := int64(1); h == 1 || written < size; h++ {
		record(cmtcons.WALMessage{Sum: &cmtcons.WALMessage_EndHeight{EndHeight: &cmtcons.EndHeight{Height: h - 1}}})
		for round := range rounds {
			var block types.BlockID
			if round == rounds-1 {
				block = blockID(hash("block", h))
			}
			for i := range 2 * validators {
				vote := w.vote(cmtproto.PrevoteType+cmtproto.SignedMsgType(i/validators), h, round, block, i%validators)
				message := cmtcons.Message{Sum: &cmtcons.Message_Vote{Vote: &cmtcons.Vote{Vote: vote.ToProto()}}}
				record(cmtcons.WALMessage{Sum: &cmtcons.WALMessage_MsgInfo{MsgInfo: &cmtcons.MsgInfo{Msg: message, PeerID: fmt.Sprintf("%040x", i%8)}}})
			}
		}
	}
	must(0, out.Flush())
	must(0, file.Close())
	return w.input
}
