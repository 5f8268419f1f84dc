package datadir

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/crypto/merkle"
	cmtstore "github.com/cometbft/cometbft/proto/tendermint/store"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/internal/wire"
	"github.com/inquest-bft/inquest/internal/text"
)

var errMissing = errors.New("missing")

// giveUpAfter is the run of unreadable headers at which the store's own account of its range is no longer believed.
const giveUpAfter = 100_000

var noEvidence = merkle.HashFromByteSlices(nil)

func (r *reader) readBlocks(encodedSpan []byte) error {
	var span cmtstore.BlockStoreState
	if err := span.Unmarshal(encodedSpan); err != nil {
		return unusablef("the block store's range of heights is damaged: %v", err)
	}
	if span.Height < 1 {
		return errIrrelevant
	}
	lowest := r.lowestHeader(max(span.Base, 1))
	from, to := max(r.From, lowest), r.upTo(span.Height)
	if from > to || r.From > 0 && r.From < lowest {
		r.batch.Gaps = append(r.batch.Gaps, collector.Gap{
			From: r.From, To: r.lastLacking(lowest, span.Height),
			Reason: fmt.Sprintf("the block store holds only %s", text.Heights(lowest, span.Height)),
		})
		r.nameChain(span.Height)
	}
	for height, unread := from, 0; height <= to; height++ {
		if unread++; r.readHeight(height) {
			unread = 0
		}
		if unread == giveUpAfter {
			r.damage.note(to, errMissing)
			break
		}
		if err := r.flushIfFull(); err != nil {
			return err
		}
	}
	return nil
}

// lowestHeader looks below the base, where v0.38 and later keep headers and commits while evidence may need them.
func (r *reader) lowestHeader(base int64) int64 {
	for base > max(r.From, 1) {
		if _, err := r.record(metas, base-1); err != nil {
			break
		}
		base--
	}
	return base
}

// lastLacking ends the gap between the heights that are wanted and those that are held.
func (r *reader) lastLacking(lowest, tip int64) int64 {
	if r.From > tip {
		return max(r.From, r.To)
	}
	return r.upTo(lowest - 1)
}

func (r *reader) nameChain(height int64) {
	if meta, err := r.meta(height); err == nil {
		r.chainID = meta.Header.ChainID
	}
}

// readHeight reports whether the height's header could be read.
func (r *reader) readHeight(height int64) bool {
	r.readCommits(height)
	meta, err := r.meta(height)
	if err != nil {
		r.damage.note(height, err)
		return false
	}
	header, err := wire.AddHeader(&r.batch, &meta.Header)
	if err != nil {
		r.damage.note(height, fmt.Errorf("the header of height %d: %w", height, err))
		return false
	}
	r.chainID = header.ChainID()
	r.batch.Decided = append(r.batch.Decided, collector.DecisionOf(header))
	if hash := meta.Header.EvidenceHash; len(hash) > 0 && !bytes.Equal(hash, noEvidence) {
		r.damage.note(height, r.readEvidence(height, meta.BlockID.PartSetHeader.Total))
	}
	return true
}

func (r *reader) meta(height int64) (*cmtproto.BlockMeta, error) {
	value, err := r.record(metas, height)
	if err != nil {
		return nil, err
	}
	var meta cmtproto.BlockMeta
	if err := meta.Unmarshal(value); err != nil {
		return nil, fmt.Errorf("the header of height %d: %w", height, err)
	}
	return &meta, nil
}

// readCommits takes the commit that the next block carries and the one that the node saw itself. They can differ in
// signers and in round. The tip has only the second, and pruning can leave only the first.
func (r *reader) readCommits(height int64) {
	canonical, errCanonical := r.commit(commits, height)
	seen, errSeen := r.commit(seenCommits, height)
	if errors.Is(errCanonical, errMissing) && errors.Is(errSeen, errMissing) {
		r.damage.note(height, errCanonical)
	}
	for _, err := range []error{errCanonical, errSeen} {
		if !errors.Is(err, errMissing) {
			r.damage.note(height, err)
		}
	}
	votes := append(canonical, seen...)
	slices.SortFunc(votes, func(a, b chain.Vote) int { return a.Compare(&b) })
	r.batch.Votes = append(r.batch.Votes, slices.CompactFunc(votes, func(a, b chain.Vote) bool { return a.Compare(&b) == 0 })...)
}

func (r *reader) commit(t table, height int64) ([]chain.Vote, error) {
	value, err := r.record(t, height)
	if err != nil {
		return nil, err
	}
	var commit cmtproto.Commit
	if err := commit.Unmarshal(value); err != nil {
		return nil, fmt.Errorf("the %s of height %d: %w", t.name, height, err)
	}
	return chain.CommitVotes(&commit)
}

// readEvidence joins a block's parts. Only blocks that carry evidence are read whole.
func (r *reader) readEvidence(height int64, total uint32) error {
	var block []byte
	for index := range int64(total) {
		value, err := r.record(parts, height, index)
		if err != nil {
			return fmt.Errorf("the block carries evidence, but %w", err)
		}
		const partBytes = 2
		block = append(block, wire.Field(value, partBytes)...)
	}
	const blockEvidence = 3
	return wire.AddEvidenceList(&r.batch, wire.Field(block, blockEvidence), height)
}
