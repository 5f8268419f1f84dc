package chain

import (
	"encoding/binary"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
)

// The canonical encodings are written out here because CometBFT's own allocate, and panic on a time that is out of
// range. Tests hold them to CometBFT's, byte for byte.

const proposalType = 32

// SignBytes returns the bytes that the vote's signature covers on the given chain.
func (v *Vote) SignBytes(chainID string) []byte { return v.AppendSignBytes(nil, chainID) }

// AppendSignBytes appends SignBytes to dst.
func (v *Vote) AppendSignBytes(dst []byte, chainID string) []byte {
	var scratch [192]byte
	b := appendVarint(scratch[:0], 1, uint64(v.Type))
	b = appendFixed(b, 2, v.Height)
	b = appendFixed(b, 3, int64(v.Round))
	b = appendBlockID(b, 4, v.Block)
	b = appendTime(b, 5, v.Time)
	b = appendString(b, 6, chainID)
	return protowire.AppendBytes(dst, b)
}

// SignBytes returns the bytes that the proposal's signature covers on the given chain.
func (p *Proposal) SignBytes(chainID string) []byte {
	b := appendVarint(nil, 1, proposalType)
	b = appendFixed(b, 2, p.Height)
	b = appendFixed(b, 3, int64(p.Round))
	b = appendVarint(b, 4, uint64(p.POLRound))
	b = appendBlockID(b, 5, p.Block)
	b = appendTime(b, 6, p.Time)
	b = appendString(b, 7, chainID)
	return protowire.AppendBytes(nil, b)
}

func appendVarint(b []byte, field protowire.Number, n uint64) []byte {
	if n == 0 {
		return b
	}
	return protowire.AppendVarint(protowire.AppendTag(b, field, protowire.VarintType), n)
}

func appendFixed(b []byte, field protowire.Number, n int64) []byte {
	if n == 0 {
		return b
	}
	return binary.LittleEndian.AppendUint64(protowire.AppendTag(b, field, protowire.Fixed64Type), uint64(n))
}

func appendBytes(b []byte, field protowire.Number, content []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(b, field, protowire.BytesType), content)
}

func appendString(b []byte, field protowire.Number, s string) []byte {
	if s == "" {
		return b
	}
	return protowire.AppendString(protowire.AppendTag(b, field, protowire.BytesType), s)
}

func appendBlockID(b []byte, field protowire.Number, id BlockID) []byte {
	if id.IsNil() {
		return b
	}
	var partsScratch [40]byte
	var idScratch [76]byte
	parts := appendBytes(appendVarint(partsScratch[:0], 1, uint64(id.Parts)), 2, id.PartsHash[:])
	return appendBytes(b, field, appendBytes(appendBytes(idScratch[:0], 1, id.Hash[:]), 2, parts))
}

func appendTime(b []byte, field protowire.Number, t time.Time) []byte {
	var scratch [20]byte
	return appendBytes(b, field, appendVarint(appendVarint(scratch[:0], 1, uint64(t.Unix())), 2, uint64(t.Nanosecond())))
}
