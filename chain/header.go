package chain

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"
)

// Header is an immutable block header with its hash. Anyone can make one up: it counts for as much as the verified
// votes for its hash.
type Header struct {
	raw  cmtproto.Header
	hash Hash
}

// NewHeader hashes a header. It checks little else, since a malformed header that validators signed is evidence.
func NewHeader(p cmtproto.Header) (*Header, error) {
	switch {
	case p.Height < 1:
		return nil, fmt.Errorf("header height %d is below 1", p.Height)
	case p.ChainID == "" || len(p.ChainID) > cmttypes.MaxChainIDLen:
		return nil, fmt.Errorf("the header's chain ID has %d bytes; it must have 1 to %d", len(p.ChainID), cmttypes.MaxChainIDLen)
	case !encodable(p.Time):
		return nil, errors.New("the header's time is outside the years 1 to 9999")
	case len(p.ValidatorsHash) == 0:
		return nil, errors.New("the header names no validator set")
	}
	p.Time = p.Time.UTC()
	parts := p.LastBlockId.PartSetHeader
	header := cmttypes.Header{
		Version: p.Version, ChainID: p.ChainID, Height: p.Height, Time: p.Time,
		LastBlockID:    cmttypes.BlockID{Hash: p.LastBlockId.Hash, PartSetHeader: cmttypes.PartSetHeader{Total: parts.Total, Hash: parts.Hash}},
		LastCommitHash: p.LastCommitHash, DataHash: p.DataHash, ValidatorsHash: p.ValidatorsHash,
		NextValidatorsHash: p.NextValidatorsHash, ConsensusHash: p.ConsensusHash, AppHash: p.AppHash,
		LastResultsHash: p.LastResultsHash, EvidenceHash: p.EvidenceHash, ProposerAddress: p.ProposerAddress,
	}
	return &Header{raw: p, hash: hashOf(header.Hash())}, nil
}

// Proto returns every field in CometBFT's wire form. The caller must not change the byte slices.
func (h *Header) Proto() cmtproto.Header { return h.raw }

// Hash returns the block's hash.
func (h *Header) Hash() Hash { return h.hash }

// ChainID returns the chain that the header names.
func (h *Header) ChainID() string { return h.raw.ChainID }

// Height returns the block's height.
func (h *Header) Height() int64 { return h.raw.Height }

// Time returns the block's time.
func (h *Header) Time() time.Time { return h.raw.Time }

// Parent returns the hash of the block before, which is zero for a chain's first block.
func (h *Header) Parent() Hash { return hashOf(h.raw.LastBlockId.Hash) }

// Validators returns the hash of the set that votes on this block.
func (h *Header) Validators() Hash { return hashOf(h.raw.ValidatorsHash) }

// NextValidators returns the hash of the set that the block announces for the next height.
func (h *Header) NextValidators() Hash { return hashOf(h.raw.NextValidatorsHash) }

// Proposer returns the validator that first proposed the block, by the header's own word.
func (h *Header) Proposer() Address {
	if len(h.raw.ProposerAddress) != len(Address{}) {
		return Address{}
	}
	return Address(h.raw.ProposerAddress)
}

// StateDiff names the fields of the state in which two headers differ. The state is what a node computes for itself
// before a height begins, so an honest node signs only one at each height.
func (h *Header) StateDiff(o *Header) []string {
	var fields []string
	compare := func(name string, a, b []byte) {
		if !bytes.Equal(a, b) {
			fields = append(fields, name)
		}
	}
	compare("validators hash", h.raw.ValidatorsHash, o.raw.ValidatorsHash)
	compare("next validators hash", h.raw.NextValidatorsHash, o.raw.NextValidatorsHash)
	compare("consensus hash", h.raw.ConsensusHash, o.raw.ConsensusHash)
	compare("app hash", h.raw.AppHash, o.raw.AppHash)
	compare("last results hash", h.raw.LastResultsHash, o.raw.LastResultsHash)
	return fields
}
