package shapes

import (
	"encoding/hex"
	"errors"
	"strconv"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/internal/sparse"
	"github.com/inquest-bft/inquest/collector/internal/wire"
	"github.com/inquest-bft/inquest/internal/spelling"
)

func (d *decoder) addHeader(v sparse.Value) *chain.Header {
	var f fields
	p := cmtproto.Header{
		ChainID: string(v.Get(kChainID).Text()), Height: f.integer(v, kHeight), Time: f.time(v.Get(kTime), kTime),
		LastBlockId: f.rawBlockID(v.Get(kLastBlockID)), LastCommitHash: f.hash(v, kLastCommitHash),
		DataHash: f.hash(v, kDataHash), ValidatorsHash: f.hash(v, kValidatorsHash),
		NextValidatorsHash: f.hash(v, kNextValidatorsHash), ConsensusHash: f.hash(v, kConsensusHash),
		AppHash: f.appHash(v), LastResultsHash: f.hash(v, kLastResultsHash), EvidenceHash: f.hash(v, kEvidenceHash),
	}
	p.Version.Block, p.Version.App = f.version(v.Get(kVersion), kBlock), f.version(v.Get(kVersion), kApp)
	if proposer, err := spelling.Address(v.Get(kProposerAddress).Text()); err == nil {
		p.ProposerAddress = proposer[:]
	} else {
		p.ProposerAddress = f.hash(v, kProposerAddress)
	}
	var header *chain.Header
	if f.err == nil {
		header, f.err = wire.AddHeader(&d.batch, &p)
	}
	if f.err != nil {
		d.problems.addAt("the header", p.Height, f.err)
		return nil
	}
	d.nameChain(p.ChainID)
	return header
}

// version may take all 64 bits.
func (f *fields) version(object sparse.Value, key sparse.Key) uint64 {
	if v := object.Get(key); v.Kind() == sparse.String {
		if n, err := strconv.ParseUint(string(v.Text()), 10, 64); err == nil {
			return n
		}
	}
	return uint64(f.integer(object, key))
}

// appHash has any length, and a short one can be valid as both hex and base64. The header's other hashes tell which.
func (f *fields) appHash(header sparse.Value) []byte {
	decode := spelling.AppendBase64
	if len(header.Get(kValidatorsHash).Text()) >= hex.EncodedLen(len(chain.Hash{})) {
		decode = spelling.AppendHex
	}
	raw, err := decode(nil, header.Get(kAppHash).Text())
	if len(header.Get(kAppHash).Text()) >= sparse.MaxText {
		err = errors.New("it is past the limit of 8 KiB")
	}
	f.fail(kAppHash, err)
	return raw
}

// addLightBlock adds a signed header with the validator sets beside it, and returns the header or nil.
func (d *decoder) addLightBlock(v sparse.Value, canonical bool) *chain.Header {
	signed := v
	if v.Has(kSignedHeader) {
		signed = v.Get(kSignedHeader)
	}
	before := d.batch
	var header *chain.Header
	if signed.Has(kHeader) {
		header = d.addHeader(signed.Get(kHeader))
	}
	named := d.addCommit(signed.Get(kCommit))
	if header != nil && !d.checkHeader(&before, header, named) {
		header = nil
	}
	var height, next int64
	if header != nil {
		height, next = header.Height(), max(header.Height()+1, 0)
		if canonical {
			d.batch.Canonical = appendDecision(d.batch.Canonical, header, named)
		}
		if signed.Get(kCommit).Get(kSignatures).Len() == 0 {
			d.problems.addAt("the commit", height, errors.New("it has no signatures; "+saveAgain))
		}
	}
	d.addSet(v.Get(kValidatorSet), height)
	d.addSet(v.Get(kValidators), height)
	d.addSet(v.Get(kNextValidatorSet), next)
	return header
}

// appendDecision leaves out a header that lacks the hash named beside it.
func appendDecision(decisions []collector.Decision, header *chain.Header, named chain.Hash) []collector.Decision {
	switch named {
	case chain.Hash{}:
		return append(decisions, collector.DecisionOf(header))
	case header.Hash():
		return append(decisions, collector.Decision{Height: header.Height(), Block: named})
	}
	return decisions
}

// addBareHeader adds a header that has no commit or block around it.
func (d *decoder) addBareHeader(v sparse.Value, canonical bool) {
	if header := d.addHeader(v); header != nil && canonical {
		d.batch.Canonical = append(d.batch.Canonical, collector.DecisionOf(header))
	}
}

func isHeader(v sparse.Value) bool {
	return v.Has(kChainID) && v.Has(kValidatorsHash) && (v.Has(kNextValidatorsHash) || v.Has(kConsensusHash))
}

func isBlock(v sparse.Value) bool {
	return v.Has(kHeader) && (v.Get(kLastCommit).Kind() != sparse.Missing || v.Has(kData) && v.Has(kEvidence))
}

// addBlock adds a whole block, with the ID beside it if there is one. A block that a node has only been offered is not
// decided.
func (d *decoder) addBlock(v, id sparse.Value, decided bool) *chain.Header {
	before := d.batch
	header := d.addHeader(v.Get(kHeader))
	d.addCommit(v.Get(kLastCommit))
	var f fields
	named := f.blockID(id).Hash
	if header != nil && !d.checkHeader(&before, header, named) {
		return nil
	}
	var committedAt int64
	if header != nil && decided {
		committedAt, d.batch.Decided = header.Height(), appendDecision(d.batch.Decided, header, named)
	}
	d.findEvidence(v.Get(kEvidence), committedAt)
	return header
}

// findEvidence passes the lists and the wrappers, which differ by version, around a block's evidence.
func (d *decoder) findEvidence(v sparse.Value, committedAt int64) {
	if v.Has(kVoteA) || v.Has(kConflictingBlock) {
		d.addEvidence(v, committedAt)
		return
	}
	for inner := range v.All() {
		d.findEvidence(inner, committedAt)
	}
}

func (d *decoder) addEvidence(v sparse.Value, committedAt int64) {
	if v.Has(kConflictingBlock) {
		if header := d.addLightBlock(v.Get(kConflictingBlock), false); header != nil {
			named, err := validators(v.Get(kByzantineValidators))
			d.problems.addAt("the evidence", header.Height(), err)
			wire.AddAttack(&d.batch, header.Height(), named.Validators, committedAt)
		}
		return
	}
	first, firstOK := d.vote(v.Get(kVoteA))
	second, secondOK := d.vote(v.Get(kVoteB))
	switch {
	case firstOK && secondOK:
		wire.AddDuplicateVotes(&d.batch, first, second, committedAt)
	case firstOK:
		d.batch.Votes = append(d.batch.Votes, first)
	case secondOK:
		d.batch.Votes = append(d.batch.Votes, second)
	}
}
