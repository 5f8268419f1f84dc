package testnet

import (
	"crypto/sha256"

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
	index, _ := n.Set(height).GetByAddress(v.Address())
	vote := &types.Vote{
		Type: kind, Height: height, Round: round, BlockID: block, Timestamp: cmttime.Now(),
		ValidatorAddress: v.Address(), ValidatorIndex: index,
	}
	vote.Signature = n.sign(v, types.VoteSignBytes(n.ChainID, vote.ToProto()))
	if n.extensions && kind == cmtproto.PrecommitType && !block.IsZero() {
		vote.ExtensionSignature = n.sign(v, types.VoteExtensionSignBytes(n.ChainID, vote.ToProto()))
	}
	return vote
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

// Forge changes the chain's header at a height and has the signers commit the result in a round. If change leaves
// ValidatorsHash alone, the block keeps the chain's set and the others are absent from its commit. If it sets the hash
// to nil, the signers become the whole set, as in a lunatic attack.
func (n *Network) Forge(height int64, round int32, change func(*types.Header), signers ...Validator) *types.LightBlock {
	n.t.Helper()
	forged := n.LightBlock(height)
	change(forged.Header)
	if forged.ValidatorsHash == nil {
		var members []*types.Validator
		for _, v := range signers {
			members = append(members, types.NewValidator(v.Key.PubKey(), v.Power))
		}
		forged.ValidatorSet = types.NewValidatorSet(members)
		forged.ValidatorsHash = forged.ValidatorSet.Hash()
	}
	id := BlockID("forged")
	id.Hash = forged.Hash()
	forged.Commit = &types.Commit{Height: height, Round: round, BlockID: id}
	for range forged.ValidatorSet.Size() {
		forged.Commit.Signatures = append(forged.Commit.Signatures, types.NewCommitSigAbsent())
	}
	for _, v := range signers {
		index, _ := forged.ValidatorSet.GetByAddress(v.Address())
		forged.Commit.Signatures[index] = n.Vote(v, cmtproto.PrecommitType, height, round, id).CommitSig()
	}
	return forged
}

func (n *Network) sign(v Validator, message []byte) []byte {
	signature, err := v.Key.Sign(message)
	check(n.t, err)
	return signature
}
