package evidence

import (
	"encoding/json"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/lists"
)

// encode writes the proof in the one spelling that decodeProof accepts.
func (p *proof) encode() ([]byte, error) {
	data, err := json.MarshalIndent(encodeProof(p), "", "  ")
	return append(data, '\n'), err
}

func encodeProof(p *proof) proofJSON {
	file := proofJSON{
		Type: proofType, Format: proofFormat, ChainID: p.chainID, Offence: p.offence, Height: p.height,
		Validator: p.accused, Key: encodeKey(p.key), Act: encodeAct(p.act), Sets: lists.MapOrNil(p.sets, encodeSet),
		Context: contextJSON{
			ChainBlocks: p.chainBlocks, Headers: lists.MapOrNil(p.context.headers, encodeHeader),
			Votes: lists.MapOrNil(p.context.votes, encodeVote),
		},
	}
	if p.lunatic != nil {
		file.LunaticAct = new(encodeAct(*p.lunatic))
	}
	return file
}

func encodeAct(a act) actJSON {
	out := actJSON{
		Rule: a.rule, Votes: lists.MapOrNil(a.votes, encodeVote), Proposals: lists.MapOrNil(a.proposals, encodeProposal),
		Headers: lists.MapOrNil(a.headers, encodeHeader), Trusted: lists.MapOrNil(a.trusted, encodeHeader),
	}
	if a.testimony != nil {
		out.Testimony = &testimonyJSON{Votes: lists.MapOrNil(a.testimony.Votes, encodeVote), Signature: a.testimony.Signature}
	}
	return out
}

func encodeKey(key chain.PublicKey) keyJSON { return keyJSON{Type: key.Type, Value: []byte(key.Bytes)} }

func encodeSet(set *chain.ValidatorSet) setJSON {
	return setJSON{Validators: lists.MapOrNil(set.Members(), func(v chain.Validator) memberJSON {
		return memberJSON{Address: v.Address, Key: encodeKey(v.Key), Power: v.Power}
	})}
}

func encodeBlockID(id cmtproto.BlockID) blockIDJSON {
	return blockIDJSON{Hash: id.Hash, Parts: id.PartSetHeader.Total, PartsHash: id.PartSetHeader.Hash}
}

func encodeVote(v chain.Vote) voteJSON {
	return voteJSON{
		Type: v.Type, Height: v.Height, Round: v.Round, Block: encodeBlockID(v.Block.Proto()), Time: v.Time.UTC(),
		Validator: v.Validator, Signature: v.Signature,
	}
}

func encodeProposal(p chain.Proposal) proposalJSON {
	return proposalJSON{
		Height: p.Height, Round: p.Round, POLRound: p.POLRound, Block: encodeBlockID(p.Block.Proto()),
		Time: p.Time.UTC(), Signature: p.Signature,
	}
}

func encodeHeader(header *chain.Header) headerJSON {
	h := header.Proto()
	return headerJSON{
		Hash: header.Hash(), BlockVersion: h.Version.Block, AppVersion: h.Version.App, Height: h.Height, Time: h.Time,
		Parent: encodeBlockID(h.LastBlockId), LastCommitHash: h.LastCommitHash, DataHash: h.DataHash,
		ValidatorsHash: h.ValidatorsHash, NextValidatorsHash: h.NextValidatorsHash, ConsensusHash: h.ConsensusHash,
		AppHash: h.AppHash, LastResultsHash: h.LastResultsHash, EvidenceHash: h.EvidenceHash,
		ProposerAddress: h.ProposerAddress,
	}
}
