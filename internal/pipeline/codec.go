package pipeline

import (
	"encoding/binary"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
)

// The spool's encoding lives no longer than the process, so it has no version and its reader trusts it.

type encoder []byte

func (e *encoder) number(n int64) { *e = binary.AppendVarint(*e, n) }

func (e *encoder) bytes(b []byte) {
	e.number(int64(len(b)))
	*e = append(*e, b...)
}

func (e *encoder) block(id chain.BlockID) {
	*e = append(append(*e, id.Hash[:]...), id.PartsHash[:]...)
	e.number(int64(id.Parts))
}

func (e *encoder) time(t time.Time) {
	e.number(t.Unix())
	e.number(int64(t.Nanosecond()))
}

// newBlock is set in a vote's first byte if its block differs from that of the vote before.
const newBlock = 0x80

func (e *encoder) votes(votes []chain.Vote) {
	var last chain.BlockID
	for i := range votes {
		v := &votes[i]
		if v.Block == last {
			*e = append(*e, byte(v.Type))
		} else {
			*e, last = append(*e, byte(v.Type)|newBlock), v.Block
			e.block(last)
		}
		e.number(int64(v.Round))
		e.time(v.Time)
		*e = append(*e, v.Validator[:]...)
		e.bytes(v.Signature)
	}
}

func (e *encoder) proposal(p *chain.Proposal) {
	e.number(int64(p.Round))
	e.number(int64(p.POLRound))
	e.block(p.Block)
	e.time(p.Time)
	e.bytes(p.Signature)
}

func (e *encoder) list(list collector.ValidatorList, keys *keyring) {
	e.number(int64(list.Total))
	e.number(int64(len(list.Validators)))
	for _, v := range list.Validators {
		e.number(keys.intern(v))
		e.number(v.Power)
	}
	e.numbers(list.Priorities)
}

func (e *encoder) numbers(numbers []int64) {
	e.number(int64(len(numbers)))
	for _, n := range numbers {
		e.number(n)
	}
}

type decoder []byte

func (d *decoder) take(n int) []byte {
	b := (*d)[:n:n]
	*d = (*d)[n:]
	return b
}

func (d *decoder) number() int64 {
	n, size := binary.Varint(*d)
	*d = (*d)[size:]
	return n
}

func (d *decoder) bytes() []byte { return d.take(int(d.number())) }

func (d *decoder) hash() chain.Hash { return chain.Hash(d.take(len(chain.Hash{}))) }

func (d *decoder) block() chain.BlockID {
	return chain.BlockID{Hash: d.hash(), PartsHash: d.hash(), Parts: uint32(d.number())}
}

func (d *decoder) time() time.Time { return time.Unix(d.number(), d.number()).UTC() }

// vote reads the next vote over v, which must hold the one before, or no block at the start.
func (d *decoder) vote(v *chain.Vote) {
	first := d.take(1)[0]
	if first&newBlock != 0 {
		v.Block = d.block()
	}
	v.Type, v.Round, v.Time = chain.VoteType(first&^newBlock), int32(d.number()), d.time()
	v.Validator, v.Signature = chain.Address(d.take(len(v.Validator))), d.bytes()
}

func (d *decoder) proposal(height int64) chain.Proposal {
	return chain.Proposal{
		Height: height, Round: int32(d.number()), POLRound: int32(d.number()), Block: d.block(), Time: d.time(), Signature: d.bytes(),
	}
}

func (d *decoder) list(height int64, keys *keyring) collector.ValidatorList {
	list := collector.ValidatorList{Height: height, Total: int(d.number()), Validators: make([]chain.Validator, d.number())}
	for i := range list.Validators {
		list.Validators[i] = keys.identities[d.number()]
		list.Validators[i].Power = d.number()
	}
	list.Priorities = d.numbers()
	return list
}

func (d *decoder) numbers() []int64 {
	var numbers []int64
	for range d.number() {
		numbers = append(numbers, d.number())
	}
	return numbers
}
