package store

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/inquest-bft/inquest/chain"
)

var errDamaged = errors.New("the value is damaged; restore the folder from a backup, or move it away to start afresh")

// packer writes a value: varints, and bytes that are either of a fixed length or follow their length.
type packer struct{ bytes []byte }

func newPacker(size int) *packer { return &packer{append(make([]byte, 0, 1+size), Format)} }

func (p *packer) count(n int)       { p.bytes = binary.AppendUvarint(p.bytes, uint64(n)) }
func (p *packer) int(n int64)       { p.bytes = binary.AppendVarint(p.bytes, n) }
func (p *packer) fixed(b []byte)    { p.bytes = append(p.bytes, b...) }
func (p *packer) hash(h chain.Hash) { p.fixed(h[:]) }

func (p *packer) sized(b []byte) {
	p.count(len(b))
	p.fixed(b)
}

func (p *packer) time(t time.Time) {
	p.int(t.Unix())
	p.count(t.Nanosecond())
}

func (p *packer) blockID(id chain.BlockID) {
	p.int(int64(id.Parts))
	if id.Parts > 0 {
		p.hash(id.Hash)
		p.hash(id.PartsHash)
	}
}

func packList[T any](p *packer, items []T, pack func(T)) {
	p.count(len(items))
	for _, item := range items {
		pack(item)
	}
}

// unpacker reads what packer wrote. After the first fault it returns zeros, and done reports the fault.
type unpacker struct {
	rest    []byte
	damaged bool
}

func (u *unpacker) fail() { u.rest, u.damaged = nil, true }

func (u *unpacker) done() error {
	if u.damaged || len(u.rest) > 0 {
		return errDamaged
	}
	return nil
}

// below reads a count that must be less than limit.
func (u *unpacker) below(limit int) int {
	n, size := binary.Uvarint(u.rest)
	if size <= 0 || n >= uint64(limit) {
		u.fail()
		return 0
	}
	u.rest = u.rest[size:]
	return int(n)
}

// count reads the number of things that follow, each of which takes at least a byte.
func (u *unpacker) count() int { return u.below(len(u.rest)) }

func (u *unpacker) int() int64 {
	n, size := binary.Varint(u.rest)
	if size <= 0 {
		u.fail()
		return 0
	}
	u.rest = u.rest[size:]
	return n
}

// fixed returns a part of the value, not a copy.
func (u *unpacker) fixed(n int) []byte {
	if n > len(u.rest) {
		u.fail()
		return make([]byte, n)
	}
	b := u.rest[:n:n]
	u.rest = u.rest[n:]
	return b
}

func (u *unpacker) sized() []byte          { return u.fixed(u.count()) }
func (u *unpacker) hash() chain.Hash       { return chain.Hash(u.fixed(len(chain.Hash{}))) }
func (u *unpacker) address() chain.Address { return chain.Address(u.fixed(len(chain.Address{}))) }
func (u *unpacker) time() time.Time        { return time.Unix(u.int(), int64(u.below(1e9))).UTC() }

func (u *unpacker) blockID() chain.BlockID {
	parts := uint32(u.int())
	if parts == 0 {
		return chain.BlockID{}
	}
	return chain.BlockID{Parts: parts, Hash: u.hash(), PartsHash: u.hash()}
}

func unpackList[T any](u *unpacker, unpack func() T) []T {
	n := u.count()
	if n == 0 {
		return nil
	}
	items := make([]T, 0, min(n, chain.MaxValidators))
	for i := 0; i < n && !u.damaged; i++ {
		items = append(items, unpack())
	}
	return items
}

// pick reads an index into a table.
func pick[T any](u *unpacker, table []T) (item T) {
	if i := u.below(len(table)); !u.damaged {
		item = table[i]
	}
	return item
}
