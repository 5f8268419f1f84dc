package store

import (
	"bytes"
	"encoding/binary"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
)

// SourceID numbers a source.
type SourceID uint32

// Origins is a set of sources: their numbers in ascending order, as varints.
type Origins string

// List returns the sources in ascending order.
func (o Origins) List() []SourceID {
	var ids []SourceID
	for rest := []byte(o); len(rest) > 0; {
		id, size := binary.Uvarint(rest)
		if size <= 0 {
			break
		}
		ids, rest = append(ids, SourceID(id)), rest[size:]
	}
	return ids
}

// With returns the set with one more source.
func (o Origins) With(id SourceID) Origins {
	ids := o.List()
	at, present := slices.BinarySearch(ids, id)
	if present {
		return o
	}
	var packed []byte
	for _, id := range slices.Insert(ids, at, id) {
		packed = binary.AppendUvarint(packed, uint64(id))
	}
	return Origins(packed)
}

// Vote is a verified vote with the sources that delivered it.
type Vote struct {
	chain.Vote
	Origins Origins
}

// mould is what most votes of a round have in common with others. It is written once, and each vote gives its number.
type mould struct {
	kind      chain.VoteType
	block     chain.BlockID
	origins   Origins
	signature int
	// second is the first second of a window of about 18 hours that holds the vote's time. Any time can be signed, and
	// nanoseconds from one base would overflow.
	second int64
}

const mouldWindow = 1 << 16

func mouldOf(v *Vote) mould {
	return mould{v.Type, v.Block, v.Origins, len(v.Signature), v.Time.Unix() &^ (mouldWindow - 1)}
}

// PutVotes replaces the votes of one round, and returns the bytes that they take. Each vote is its mould's number, its
// validator's number, its time less that of the vote before, and its signature.
func (b *Batch) PutVotes(keys *Keys, height int64, round int32, votes []Vote) int {
	var moulds []mould
	numbers := map[mould]int{}
	body := &packer{make([]byte, 0, 76*len(votes))}
	var previous time.Duration
	body.count(len(votes))
	for i := range votes {
		v := &votes[i]
		m := mouldOf(v)
		number, known := numbers[m]
		if !known {
			number = len(moulds)
			numbers[m], moulds = number, append(moulds, m)
		}
		offset := v.Time.Sub(time.Unix(m.second, 0))
		body.count(number)
		body.count(keys.signer(b, v.Validator))
		body.int(int64(offset - previous))
		body.fixed(v.Signature)
		previous = offset
	}
	p := newPacker(len(body.bytes) + 96*len(moulds))
	packMoulds(p, moulds)
	p.fixed(body.bytes)
	return b.put(kindVotes.key(keys.run, roundName(height, round)), p)
}

func packMoulds(p *packer, moulds []mould) {
	var blocks []chain.BlockID
	numbers := map[chain.BlockID]int{}
	for _, m := range moulds {
		if _, known := numbers[m.block]; !known {
			numbers[m.block], blocks = len(blocks), append(blocks, m.block)
		}
	}
	packList(p, blocks, p.blockID)
	packList(p, moulds, func(m mould) {
		p.count(int(m.kind))
		p.count(numbers[m.block])
		p.sized([]byte(m.origins))
		p.count(m.signature)
		p.int(m.second / mouldWindow)
	})
}

// Votes returns the votes of one round in the order in which they were put.
func (s *Store) Votes(keys *Keys, height int64, round int32) (votes []Vote, err error) {
	_, err = s.get(kindVotes.key(keys.run, roundName(height, round)), func(value []byte) (err error) {
		votes, err = unpackVotes(bytes.Clone(value), keys, height, round)
		return err
	})
	return votes, err
}

func unpackVotes(value []byte, keys *Keys, height int64, round int32) ([]Vote, error) {
	u := &unpacker{rest: value}
	blocks := unpackList(u, u.blockID)
	moulds := unpackList(u, func() mould {
		return mould{chain.VoteType(u.below(256)), pick(u, blocks), Origins(u.sized()), u.count(), u.int() * mouldWindow}
	})
	var offset int64
	votes := unpackList(u, func() Vote {
		m, validator := pick(u, moulds), pick(u, keys.list)
		offset += u.int()
		return Vote{Origins: m.origins, Vote: chain.Vote{
			Type: m.kind, Height: height, Round: round, Block: m.block, Time: time.Unix(m.second, offset).UTC(),
			Validator: validator.Address, Signature: u.fixed(m.signature),
		}}
	})
	return votes, u.done()
}
