package sim

import (
	"crypto/sha256"
	"fmt"

	cmtversion "github.com/cometbft/cometbft/proto/tendermint/version"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cometbft/cometbft/version"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// Block is a block that somebody made.
type Block struct {
	ID     chain.BlockID
	Header *chain.Header
	// Set is the validator set that the header names.
	Set *chain.ValidatorSet
	// LastCommit is the parent's canonical commit on this block's branch. It is zero in the first block.
	LastCommit consensus.Commit
	// Body and Parts are the block as CometBFT stores and sends it.
	Body  *cmttypes.Block
	Parts *cmttypes.PartSet
	// Forged says that the header's state does not follow from its parent.
	Forged bool

	parent *Block
}

var consensusHash = cmttypes.DefaultConsensusParams().Hash()

// draft returns a valid block on top of parent, which is nil at the first height. Its transaction makes it unique.
func (w *world) draft(parent *Block, last consensus.Commit, proposer chain.Address) *Block {
	height := last.Height + 1
	body := cmttypes.MakeBlock(height, []cmttypes.Tx{fmt.Appendf(nil, "block=%d", len(w.Blocks))}, CometCommit(last), nil)
	set, next := w.rotation(height).Set(), w.rotation(height+1).Set().Hash()
	own := set.Hash()
	body.Version = cmtversion.Consensus{Block: version.BlockProtocol}
	body.ChainID, body.Time, body.ProposerAddress = w.Genesis.ChainID, w.Genesis.Time, proposer[:]
	body.ValidatorsHash, body.NextValidatorsHash, body.ConsensusHash = own[:], next[:], consensusHash
	if parent != nil {
		state := sha256.Sum256(fmt.Appendf(nil, "%X %X", parent.Body.AppHash, parent.Body.DataHash))
		body.Time, body.LastBlockID, body.AppHash = last.MedianTime(), cometID(parent.ID), state[:]
	}
	return &Block{Set: set, LastCommit: last, Body: body, parent: parent}
}

// forge gives a draft a made-up application state and the given validators.
func (w *world) forge(b *Block, set *chain.ValidatorSet) *Block {
	state, named := sha256.Sum256(fmt.Appendf(nil, "forged %d", len(w.Blocks))), set.Hash()
	b.Body.AppHash, b.Body.ValidatorsHash, b.Body.NextValidatorsHash = state[:], named[:], named[:]
	b.Set, b.Forged = set, true
	return b
}

// seal hashes a draft and makes it known to the world.
func (w *world) seal(b *Block) *Block {
	var err error
	if b.Header, err = chain.NewHeader(*b.Body.Header.ToProto()); err != nil {
		panic(err) // A draft has every field that a header needs.
	}
	if b.Parts, err = b.Body.MakePartSet(cmttypes.BlockPartSizeBytes); err != nil {
		panic(err)
	}
	b.ID = chain.BlockID{Hash: b.Header.Hash(), PartsHash: chain.Hash(b.Parts.Hash()), Parts: b.Parts.Total()}
	w.Blocks, w.blockByHash[b.ID.Hash] = append(w.Blocks, b), b
	return b
}

// CometCommit returns a commit as blocks and RPC replies carry it.
func CometCommit(c consensus.Commit) *cmttypes.Commit {
	commit := &cmttypes.Commit{Height: c.Height, Round: c.Round, BlockID: cometID(c.Block)}
	for _, v := range c.Precommits {
		entry := cmttypes.NewCommitSigAbsent()
		if v != nil {
			entry = cmttypes.CommitSig{
				BlockIDFlag: cmttypes.BlockIDFlagCommit, ValidatorAddress: v.Validator[:], Timestamp: v.Time, Signature: v.Signature,
			}
			if v.Block.IsNil() {
				entry.BlockIDFlag = cmttypes.BlockIDFlagNil
			}
		}
		commit.Signatures = append(commit.Signatures, entry)
	}
	return commit
}

func cometID(id chain.BlockID) cmttypes.BlockID {
	p := id.Proto()
	return cmttypes.BlockID{Hash: p.Hash, PartSetHeader: cmttypes.PartSetHeader{Total: id.Parts, Hash: p.PartSetHeader.Hash}}
}
