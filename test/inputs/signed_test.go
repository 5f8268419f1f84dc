package inputs_test

import (
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/proto/tendermint/version"
	"github.com/cometbft/cometbft/types"
)

const signedChain = "limits-1"

var signedAt = time.Date(2026, 3, 4, 5, 6, 7, 123456789, time.UTC)

// signers are validators of equal power who sign whatever they are asked to.
type signers struct {
	set  *types.ValidatorSet
	keys map[string]ed25519.PrivKey
}

func newSigners(n int) signers {
	s := signers{keys: map[string]ed25519.PrivKey{}}
	var members []*types.Validator
	for i := range n {
		key := ed25519.GenPrivKeyFromSecret(hash(i))
		s.keys[string(key.PubKey().Address())], members = key, append(members, types.NewValidator(key.PubKey(), 10))
	}
	s.set = types.NewValidatorSet(members)
	return s
}

func hash(a ...any) []byte { h := sha256.Sum256(fmt.Append(nil, a...)); return h[:] }

func blockID(blockHash []byte) types.BlockID {
	return types.BlockID{Hash: blockHash, PartSetHeader: types.PartSetHeader{Total: 1, Hash: hash(blockHash)}}
}

func line(v any) string { return string(must(cmtjson.Marshal(v))) + "\n" }

func (s signers) vote(i int, step cmtproto.SignedMsgType, height int64, round int32, block []byte) *types.Vote {
	v := &types.Vote{Type: step, Height: height, Round: round, BlockID: blockID(block), Timestamp: signedAt, ValidatorAddress: s.set.Validators[i].Address}
	v.Signature = must(s.keys[string(v.ValidatorAddress)].Sign(types.VoteSignBytes(signedChain, v.ToProto())))
	return v
}

func (s signers) proposal(i int, height int64, round int32) *types.Proposal {
	p := &types.Proposal{Type: cmtproto.ProposalType, Height: height, Round: round, POLRound: round - 1, BlockID: blockID(hash(round)), Timestamp: signedAt}
	p.Signature = must(s.keys[string(s.set.Validators[i].Address)].Sign(types.ProposalSignBytes(signedChain, p.ToProto())))
	return p
}

// lightBlock is a block that all have signed. Blocks of one height differ by their round.
func (s signers) lightBlock(height int64, round int32) string {
	header := &types.Header{
		Version: version.Consensus{Block: 11}, ChainID: signedChain, Height: height, Time: signedAt, LastBlockID: blockID(hash("parent")),
		DataHash: hash(round), ValidatorsHash: s.set.Hash(), NextValidatorsHash: s.set.Hash(), ConsensusHash: hash(1), ProposerAddress: s.set.Proposer.Address,
	}
	commit := &types.Commit{Height: height, Round: round, BlockID: blockID(header.Hash())}
	for i := range s.set.Validators {
		commit.Signatures = append(commit.Signatures, s.vote(i, cmtproto.PrecommitType, height, round, commit.BlockID.Hash).CommitSig())
	}
	return line(types.LightBlock{SignedHeader: &types.SignedHeader{Header: header, Commit: commit}, ValidatorSet: s.set})
}
