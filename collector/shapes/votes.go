package shapes

import (
	"fmt"
	"slices"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/internal/sparse"
	"github.com/inquest-bft/inquest/internal/spelling"
)

var (
	messageTypes = map[string]int64{"PREVOTE": 1, "PRECOMMIT": 2, "PROPOSAL": 32}
	commitFlags  = map[string]int64{"ABSENT": 1, "COMMIT": 2, "NIL": 3}
)

// addMessage adds a vote or a proposal.
func (d *decoder) addMessage(v sparse.Value) {
	var f fields
	if f.enum(v.Get(kType), kType, messageTypes) == int64(cmtproto.ProposalType) {
		d.addProposal(v)
	} else if vote, ok := d.vote(v); ok {
		d.batch.Votes = append(d.batch.Votes, vote)
		d.decisions.Vote(&vote)
	}
}

func (d *decoder) vote(v sparse.Value) (chain.Vote, bool) {
	var f fields
	vote := chain.Vote{
		Type:      chain.VoteType(min(uint64(f.enum(v.Get(kType), kType, messageTypes)), 255)),
		Height:    f.integer(v, kHeight),
		Round:     f.int32(v, kRound),
		Block:     f.blockID(v.Get(kBlockID)),
		Time:      f.time(v.Get(kTimestamp), kTimestamp),
		Validator: f.address(v.Get(kValidatorAddress), kValidatorAddress),
		Signature: d.signature(&f, v.Get(kSignature)),
	}
	if f.err == nil {
		f.err = vote.Validate()
	}
	if f.err != nil {
		d.problems.addAt("a vote", vote.Height, f.err)
		d.decisions.Lost()
	}
	return vote, f.err == nil
}

func (d *decoder) addProposal(v sparse.Value) {
	var f fields
	proposal := chain.Proposal{
		Height: f.integer(v, kHeight), Round: f.int32(v, kRound), POLRound: f.int32(v, kPOLRound),
		Block: f.blockID(v.Get(kBlockID)), Time: f.time(v.Get(kTimestamp), kTimestamp),
		Signature: d.signature(&f, v.Get(kSignature)),
	}
	if f.err == nil {
		f.err = proposal.Validate()
	}
	if f.err != nil {
		d.problems.addAt("a proposal", proposal.Height, f.err)
		return
	}
	d.batch.Proposals = append(d.batch.Proposals, proposal)
}

func (d *decoder) signature(f *fields, v sparse.Value) []byte {
	raw, err := spelling.AppendBytes(d.signatures, v.Text())
	f.fail(kSignature, err)
	d.signatures = raw[len(raw):]
	return slices.Clip(raw)
}

// addCommit adds the precommits of a commit and returns the hash of its block.
func (d *decoder) addCommit(commit sparse.Value) chain.Hash {
	const signatureSize = 64
	var f fields
	common := chain.Vote{
		Type: chain.Precommit, Height: f.integer(commit, kHeight), Round: f.int32(commit, kRound),
		Block: f.blockID(commit.Get(kBlockID)),
	}
	entries := commit.Get(kSignatures)
	n := entries.Len()
	switch {
	case f.err != nil || n == 0:
	case n > chain.MaxValidators:
		f.err = fmt.Errorf("it has %d entries, and the limit is %d", n, chain.MaxValidators)
	case common.Block.IsNil():
		f.fail(kBlockID, errMissing)
	default:
		d.batch.Votes = slices.Grow(d.batch.Votes, n)
		d.signatures = slices.Grow(d.signatures, n*signatureSize)
		for entry := range entries.All() {
			if err := d.addCommitEntry(&common, entry); err != nil {
				d.problems.addAt("an entry of the commit", common.Height, err)
			}
		}
	}
	if f.err != nil {
		d.problems.addAt("the commit", common.Height, f.err)
	}
	return common.Block.Hash
}

func (d *decoder) addCommitEntry(common *chain.Vote, entry sparse.Value) error {
	if !entry.Given() {
		return nil
	}
	var f fields
	vote := *common
	switch flag := f.enum(entry.Get(kBlockIDFlag), kBlockIDFlag, commitFlags); flag {
	case int64(cmtproto.BlockIDFlagAbsent):
		return nil
	case int64(cmtproto.BlockIDFlagCommit):
	case int64(cmtproto.BlockIDFlagNil):
		vote.Block = chain.BlockID{}
	case int64(cmtproto.BlockIDFlagUnknown):
		f.fail(kBlockIDFlag, errMissing)
	default:
		f.fail(kBlockIDFlag, fmt.Errorf("%d is unknown: %w", flag, chain.ErrUnsupported))
	}
	vote.Time = f.time(entry.Get(kTimestamp), kTimestamp)
	vote.Validator = f.address(entry.Get(kValidatorAddress), kValidatorAddress)
	vote.Signature = d.signature(&f, entry.Get(kSignature))
	if f.err == nil {
		f.err = vote.Validate()
	}
	if f.err == nil {
		d.batch.Votes = append(d.batch.Votes, vote)
	}
	return f.err
}
