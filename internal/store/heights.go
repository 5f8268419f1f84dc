package store

import (
	"bytes"
	"encoding/binary"
	"maps"
	"slices"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/chain"
)

// Summary is the little that must be known of every height at start.
type Summary struct {
	Height int64
	Flags  Flags
	// Stored is when the first thing of the height arrived, by the watcher's own clock.
	Stored time.Time
	// Dated is the latest time in any of its headers.
	Dated time.Time
	// Bytes is what its blocks and votes take.
	Bytes int64
}

// Flags say what a height has.
type Flags uint8

// The flags.
const (
	// HasMessages: a verified vote or proposal, or a header.
	HasMessages Flags = 1 << iota
	HasHeaders
	HasListings
	HasNotes
	// Settled: one committed block with its header and set, and nothing to report. Only its neighbours can change that.
	Settled
	// Unjudged: it has changed since it was last judged.
	Unjudged
)

// Blocks is everything of a height but its votes.
type Blocks struct {
	// Rounds lists the rounds that have votes, in ascending order.
	Rounds    []Round
	Headers   []*chain.Header
	Decided   []chain.Hash
	Listings  []Listing
	Proposals []Proposal
	Testimony []chain.Testimony
	// Doubts has a fingerprint of each vote that was not verified, so that none is counted twice.
	Doubts map[uint64]Doubt
}

// Round is a round that has votes, with the bytes that they take.
type Round struct {
	Number int32
	Bytes  int
}

// Listing is a chain.Listing that names its set by hash.
type Listing struct {
	Set        chain.Hash
	Priorities []int64
}

// Proposal is a verified proposal with the sources that delivered it.
type Proposal struct {
	chain.Proposal
	Origins Origins
}

// Doubt is why a vote was not verified.
type Doubt uint8

// The doubts.
const (
	Rejected Doubt = iota + 1
	Unverifiable
)

// PutSummary replaces a height's summary.
func (b *Batch) PutSummary(run RunID, s Summary) {
	p := newPacker(32)
	p.int(s.Height)
	p.count(int(s.Flags))
	p.time(s.Stored.Truncate(time.Second))
	p.time(s.Dated)
	p.int(s.Bytes)
	b.put(kindSummary.key(run, Number(s.Height)), p)
}

func unpackSummary(value []byte) (Summary, error) {
	u := &unpacker{rest: value}
	s := Summary{u.int(), Flags(u.below(256)), u.time(), u.time(), u.int()}
	return s, u.done()
}

// Summary returns a height's summary, and whether the store has the height.
func (s *Store) Summary(run RunID, height int64) (summary Summary, found bool, err error) {
	found, err = s.get(kindSummary.key(run, Number(height)), func(value []byte) (err error) {
		summary, err = unpackSummary(value)
		return err
	})
	return summary, found, err
}

// Summaries calls visit for each height of a run, in ascending order.
func (s *Store) Summaries(run RunID, visit func(Summary)) error {
	return s.scan(kindSummary, run, func(value []byte) error {
		summary, err := unpackSummary(value)
		if err == nil {
			visit(summary)
		}
		return err
	})
}

// PutBlocks replaces everything of a height but its votes and summary, and returns the bytes that it takes.
func (b *Batch) PutBlocks(run RunID, height int64, blocks *Blocks) int {
	p := newPacker(1024)
	packList(p, blocks.Rounds, func(r Round) {
		p.int(int64(r.Number))
		p.int(int64(r.Bytes))
	})
	packList(p, blocks.Headers, func(h *chain.Header) {
		raw := h.Proto()
		encoded, err := raw.Marshal()
		if err != nil {
			b.err = err
		}
		p.sized(encoded)
	})
	packList(p, blocks.Decided, p.hash)
	packList(p, blocks.Listings, func(l Listing) {
		p.hash(l.Set)
		packList(p, l.Priorities, p.int)
	})
	packList(p, blocks.Proposals, p.proposal)
	packList(p, blocks.Testimony, p.testimony)
	packList(p, slices.Sorted(maps.Keys(blocks.Doubts)), func(fingerprint uint64) {
		p.fixed(binary.BigEndian.AppendUint64(nil, fingerprint))
		p.count(int(blocks.Doubts[fingerprint]))
	})
	return b.put(kindBlocks.key(run, Number(height)), p)
}

// Blocks returns everything of a height but its votes and summary. It is empty for a height that the store lacks.
func (s *Store) Blocks(run RunID, height int64) (blocks Blocks, err error) {
	_, err = s.get(kindBlocks.key(run, Number(height)), func(value []byte) (err error) {
		blocks, err = unpackBlocks(bytes.Clone(value), height)
		return err
	})
	return blocks, err
}

func unpackBlocks(value []byte, height int64) (Blocks, error) {
	u := &unpacker{rest: value}
	blocks := Blocks{
		Rounds:    unpackList(u, func() Round { return Round{int32(u.int()), int(u.int())} }),
		Headers:   unpackList(u, u.header),
		Decided:   unpackList(u, u.hash),
		Listings:  unpackList(u, func() Listing { return Listing{u.hash(), unpackList(u, u.int)} }),
		Proposals: unpackList(u, func() Proposal { return u.proposal(height) }),
		Testimony: unpackList(u, func() chain.Testimony { return u.testimony(height) }),
	}
	if n := u.count(); n > 0 {
		blocks.Doubts = map[uint64]Doubt{}
		for range n {
			fingerprint := binary.BigEndian.Uint64(u.fixed(8))
			blocks.Doubts[fingerprint] = Doubt(u.below(256))
		}
	}
	return blocks, u.done()
}

// DeleteHeight deletes a height's summary, blocks, votes and notes.
func (b *Batch) DeleteHeight(run RunID, height int64, rounds []Round) {
	for _, k := range []kind{kindSummary, kindBlocks, kindNotes} {
		b.delete(k.key(run, Number(height)))
	}
	for _, round := range rounds {
		b.delete(kindVotes.key(run, roundName(height, round.Number)))
	}
}

func (u *unpacker) header() *chain.Header {
	var raw cmtproto.Header
	err := raw.Unmarshal(u.sized())
	header, _ := chain.NewHeader(raw)
	if err != nil || header == nil {
		u.fail()
	}
	return header
}

func (p *packer) proposal(proposal Proposal) {
	p.int(int64(proposal.Round))
	p.int(int64(proposal.POLRound))
	p.blockID(proposal.Block)
	p.time(proposal.Time)
	p.fixed(proposal.Proposer[:])
	p.sized(proposal.Signature)
	p.sized([]byte(proposal.Origins))
}

func (u *unpacker) proposal(height int64) Proposal {
	return Proposal{chain.Proposal{
		Height: height, Round: int32(u.int()), POLRound: int32(u.int()), Block: u.blockID(), Time: u.time(),
		Proposer: u.address(), Signature: u.sized(),
	}, Origins(u.sized())}
}

// testimony writes its votes in full, since they are unverified and may name validators who have no number.
func (p *packer) testimony(t chain.Testimony) {
	p.sized([]byte(t.ChainID))
	p.fixed(t.Validator[:])
	packList(p, t.Votes, func(v chain.Vote) {
		p.count(int(v.Type))
		p.int(v.Height)
		p.int(int64(v.Round))
		p.blockID(v.Block)
		p.time(v.Time)
		p.fixed(v.Validator[:])
		p.sized(v.Signature)
	})
	p.sized(t.Signature)
}

func (u *unpacker) testimony(height int64) chain.Testimony {
	vote := func() chain.Vote {
		return chain.Vote{
			Type: chain.VoteType(u.below(256)), Height: u.int(), Round: int32(u.int()), Block: u.blockID(),
			Time: u.time(), Validator: u.address(), Signature: u.sized(),
		}
	}
	return chain.Testimony{
		ChainID: string(u.sized()), Height: height, Validator: u.address(), Votes: unpackList(u, vote), Signature: u.sized(),
	}
}
