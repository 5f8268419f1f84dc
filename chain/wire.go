package chain

import (
	"errors"
	"fmt"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"
)

// BlockIDFromProto accepts a block ID that is either nil or complete, as nodes do.
func BlockIDFromProto(id cmtproto.BlockID) (BlockID, error) {
	parts := id.PartSetHeader
	switch {
	case len(id.Hash) == 0 && len(parts.Hash) == 0 && parts.Total == 0:
		return BlockID{}, nil
	case len(id.Hash) != len(Hash{}) || len(parts.Hash) != len(Hash{}) || parts.Total == 0:
		return BlockID{}, errors.New("the block ID is neither empty nor complete")
	}
	return BlockID{Hash: Hash(id.Hash), PartsHash: Hash(parts.Hash), Parts: parts.Total}, nil
}

// Proto returns the block ID in CometBFT's wire form.
func (id BlockID) Proto() cmtproto.BlockID {
	if id.IsNil() {
		return cmtproto.BlockID{}
	}
	return cmtproto.BlockID{Hash: id.Hash[:], PartSetHeader: cmtproto.PartSetHeader{Total: id.Parts, Hash: id.PartsHash[:]}}
}

// VoteFromProto converts and validates a vote. It drops the extension, which the vote's signature does not cover.
func VoteFromProto(p *cmtproto.Vote) (Vote, error) {
	if p == nil {
		return Vote{}, errors.New("the vote is empty")
	}
	if p.Type != cmtproto.PrevoteType && p.Type != cmtproto.PrecommitType {
		return Vote{}, fmt.Errorf("type %d is neither prevote nor precommit", p.Type)
	}
	if len(p.ValidatorAddress) != len(Address{}) {
		return Vote{}, fmt.Errorf("the validator address has %d bytes, not 20", len(p.ValidatorAddress))
	}
	block, err := BlockIDFromProto(p.BlockID)
	if err != nil {
		return Vote{}, err
	}
	v := Vote{
		Type: VoteType(p.Type), Height: p.Height, Round: p.Round, Block: block, Time: p.Timestamp.UTC(),
		Validator: Address(p.ValidatorAddress), Signature: p.Signature,
	}
	return v, v.Validate()
}

// Proto returns the vote in CometBFT's wire form, with the validator's position in its set.
func (v *Vote) Proto(index int32) *cmtproto.Vote {
	address := v.Validator
	return &cmtproto.Vote{
		Type: cmtproto.SignedMsgType(v.Type), Height: v.Height, Round: v.Round, BlockID: v.Block.Proto(),
		Timestamp: v.Time, ValidatorAddress: address[:], ValidatorIndex: index, Signature: v.Signature,
	}
}

// Validate checks the form of a signed vote, not its signature.
func (v *Vote) Validate() error {
	if v.Type != Prevote && v.Type != Precommit {
		return fmt.Errorf("type %d is neither prevote nor precommit", v.Type)
	}
	return validateSigned(v.Height, v.Round, v.Block, v.Time, v.Signature)
}

// ProposalFromProto converts and validates a proposal.
func ProposalFromProto(p *cmtproto.Proposal) (Proposal, error) {
	if p == nil || p.Type != cmtproto.ProposalType {
		return Proposal{}, errors.New("the message is not a proposal")
	}
	block, err := BlockIDFromProto(p.BlockID)
	if err != nil {
		return Proposal{}, err
	}
	out := Proposal{Height: p.Height, Round: p.Round, POLRound: p.PolRound, Block: block, Time: p.Timestamp.UTC(), Signature: p.Signature}
	return out, out.Validate()
}

// Proto returns the proposal in CometBFT's wire form.
func (p *Proposal) Proto() *cmtproto.Proposal {
	return &cmtproto.Proposal{
		Type: cmtproto.ProposalType, Height: p.Height, Round: p.Round, PolRound: p.POLRound, BlockID: p.Block.Proto(),
		Timestamp: p.Time, Signature: p.Signature,
	}
}

// Validate checks the form of a signed proposal, not its signature.
func (p *Proposal) Validate() error {
	switch {
	case p.Block.IsNil():
		return errors.New("the proposal names no block")
	case p.POLRound < -1:
		return fmt.Errorf("POL round %d is below -1", p.POLRound)
	}
	return validateSigned(p.Height, p.Round, p.Block, p.Time, p.Signature)
}

func validateSigned(height int64, round int32, block BlockID, at time.Time, signature []byte) error {
	switch {
	case height < 1:
		return fmt.Errorf("height %d is below 1", height)
	case round < 0:
		return fmt.Errorf("round %d is negative", round)
	case !block.IsNil() && block.Parts == 0:
		return errors.New("the block ID is neither empty nor complete")
	case !encodable(at):
		return errors.New("the timestamp is outside the years 1 to 9999")
	case len(signature) == 0 || len(signature) > cmttypes.MaxSignatureSize:
		return fmt.Errorf("the signature has %d bytes", len(signature))
	}
	return nil
}

// encodable reports whether a protobuf Timestamp can hold t.
func encodable(t time.Time) bool {
	const year1, year10000 = -62135596800, 253402300800
	return t.Unix() >= year1 && t.Unix() < year10000
}

// CommitVotes returns the precommits of a commit, nil ones included. The error describes entries that were left out
// for their form; the others are returned all the same.
func CommitVotes(c *cmtproto.Commit) ([]Vote, error) {
	if c == nil {
		return nil, nil
	}
	var problem error
	votes := make([]Vote, 0, len(c.Signatures))
	for i, s := range c.Signatures {
		p := cmtproto.Vote{
			Type: cmtproto.PrecommitType, Height: c.Height, Round: c.Round, Timestamp: s.Timestamp,
			ValidatorAddress: s.ValidatorAddress, Signature: s.Signature,
		}
		switch s.BlockIdFlag {
		case cmtproto.BlockIDFlagAbsent:
			continue
		case cmtproto.BlockIDFlagCommit:
			p.BlockID = c.BlockID
		case cmtproto.BlockIDFlagNil:
		default:
			problem = fmt.Errorf("commit of height %d, entry %d: flag %d: %w", c.Height, i, s.BlockIdFlag, ErrUnsupported)
			continue
		}
		v, err := VoteFromProto(&p)
		if err != nil {
			problem = fmt.Errorf("commit of height %d, entry %d: %w", c.Height, i, err)
			continue
		}
		votes = append(votes, v)
	}
	return votes, problem
}

// CometSignBytes returns SignBytes as CometBFT's own encoder writes them, for a check that shares no code with the
// first. It returns nil for a vote that is not valid.
func (v *Vote) CometSignBytes(chainID string) []byte {
	if v.Validate() != nil {
		return nil
	}
	return cmttypes.VoteSignBytes(chainID, v.Proto(0))
}
