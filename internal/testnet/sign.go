package testnet

import (
	"crypto/sha256"
	"testing"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	cmttime "github.com/cometbft/cometbft/types/time"
)

// BlockID makes up the ID of a block that does not exist. The same name gives the same ID.
func BlockID(name string) types.BlockID {
	hash := sha256.Sum256([]byte(name))
	return types.BlockID{Hash: hash[:], PartSetHeader: types.PartSetHeader{Total: 1, Hash: hash[:]}}
}

// Set returns the validator set at a height, or the latest known one for a height that is still to come.
func (n *Network) Set(height int64) *types.ValidatorSet {
	n.t.Helper()
	states := n.furthest().current().states
	state, err := states.Load()
	check(n.t, err)
	set, err := states.LoadValidators(min(height, max(state.LastBlockHeight+1, state.InitialHeight)))
	check(n.t, err)
	return set
}

// Vote signs any vote with a validator's key, with no regard for what it has signed before.
func (n *Network) Vote(v Validator, kind cmtproto.SignedMsgType, height int64, round int32, block types.BlockID) *types.Vote {
	n.t.Helper()
	vote := &types.Vote{Type: kind, Height: height, Round: round, BlockID: block}
	v.Sign(n.t, n.ChainID, n.Set(height), vote)
	if n.extensions && kind == cmtproto.PrecommitType && !block.IsZero() {
		vote.ExtensionSignature = v.signature(n.t, types.VoteExtensionSignBytes(n.ChainID, vote.ToProto()))
	}
	return vote
}

// Sign makes a vote the validator's own, dated now.
func (v Validator) Sign(t testing.TB, chainID string, set *types.ValidatorSet, vote *types.Vote) {
	vote.ValidatorIndex, _ = set.GetByAddress(v.Address())
	vote.ValidatorAddress, vote.Timestamp = v.Address(), cmttime.Now()
	vote.Signature = v.signature(t, types.VoteSignBytes(chainID, vote.ToProto()))
}

func (v Validator) signature(t testing.TB, message []byte) []byte {
	signature, err := v.Key.Sign(message)
	check(t, err)
	return signature
}

// LightBlock returns the chain's own header, canonical commit and set at a height, waiting for them if need be.
func (n *Network) LightBlock(height int64) *types.LightBlock {
	n.t.Helper()
	node := n.furthest()
	node.WaitHeight(height + 1)
	blocks := node.Comet().BlockStore()
	return &types.LightBlock{
		SignedHeader: &types.SignedHeader{Header: &blocks.LoadBlockMeta(height).Header, Commit: blocks.LoadBlockCommit(height)},
		ValidatorSet: n.Set(height),
	}
}

// Forge is ForgeBlock on the chain's own block at a height.
func (n *Network) Forge(height int64, round int32, change func(*types.Header), signers ...Validator) *types.LightBlock {
	n.t.Helper()
	return ForgeBlock(n.t, n.LightBlock(height), round, change, signers...)
}

// ForgeBlock changes a block's header and has the signers commit the result in a round. If change leaves ValidatorsHash
// alone, the block keeps its set and the others are absent from its commit. If it sets the hash to nil, the signers
// become the whole set, as in a lunatic attack.
func ForgeBlock(t testing.TB, genuine *types.LightBlock, round int32, change func(*types.Header), signers ...Validator) *types.LightBlock {
	header, set := *genuine.Header, genuine.ValidatorSet
	if change(&header); header.ValidatorsHash == nil {
		var members []*types.Validator
		for _, v := range signers {
			members = append(members, types.NewValidator(v.Key.PubKey(), v.Power))
		}
		set = types.NewValidatorSet(members)
		header.ValidatorsHash = set.Hash()
	}
	commit := &types.Commit{Height: header.Height, Round: round, BlockID: BlockID("forged")}
	commit.BlockID.Hash = header.Hash()
	for range set.Size() {
		commit.Signatures = append(commit.Signatures, types.NewCommitSigAbsent())
	}
	for _, v := range signers {
		vote := &types.Vote{Type: cmtproto.PrecommitType, Height: header.Height, Round: round, BlockID: commit.BlockID}
		v.Sign(t, header.ChainID, set, vote)
		commit.Signatures[vote.ValidatorIndex] = vote.CommitSig()
	}
	return &types.LightBlock{SignedHeader: &types.SignedHeader{Header: &header, Commit: commit}, ValidatorSet: set}
}
