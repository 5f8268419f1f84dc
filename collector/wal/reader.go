package wal

import (
	"bufio"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"

	"google.golang.org/protobuf/encoding/protowire"
)

const (
	frameSize  = 8          // a checksum and a length
	maxPayload = 1<<20 + 24 // as in CometBFT
	// probeSize covers a frame, a timestamp and the length of the message after it.
	probeSize = frameSize + 32
	// SniffSize is how much of a file Sniff needs to see past one damaged record of any size.
	SniffSize = 2 * (frameSize + maxPayload)
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Reader reads the records of a log in order, in constant memory.
type Reader struct {
	// CheckParts fills Part.Root, at the cost of hashing every block part.
	CheckParts bool

	in     *bufio.Reader
	offset int64
	height int64
	// wasted counts bytes checksummed in vain, so that a file full of false starts cannot take quadratic time.
	wasted int64
	err    error
}

// NewReader reads the log in r.
func NewReader(r io.Reader) *Reader {
	return &Reader{in: bufio.NewReaderSize(r, SniffSize)}
}

// Next returns the next record, or io.EOF at the end. Damage is no error: it is returned in its place, as a record of
// kind Damaged, and reading goes on at the next record whose checksum holds.
func (r *Reader) Next() (Record, error) {
	if len(r.peek(1)) == 0 {
		return Record{}, r.err
	}
	start := r.offset
	payload, cause := r.frame()
	if cause != "" {
		return r.damaged(start, r.resynchronise(cause)), nil
	}
	record, err := decode(payload, r.CheckParts)
	r.skip(frameSize + len(payload))
	switch {
	case err != nil:
		return r.damaged(start, Undecodable), nil
	case record.Kind == RoundStep:
		r.height = record.Height
	case record.Kind == EndHeight && record.Height > 0:
		r.height = record.Height + 1
	}
	return record, nil
}

func (r *Reader) damaged(start int64, cause Cause) Record {
	return Record{Kind: Damaged, Height: r.height, Damage: Damage{Offset: start, Bytes: r.offset - start, Cause: cause}}
}

// peek returns the next n bytes, or as many as are left.
func (r *Reader) peek(n int) []byte {
	if r.err != nil {
		n = min(n, r.in.Buffered())
	}
	b, err := r.in.Peek(n)
	if err != nil {
		r.err = err
	}
	return b
}

func (r *Reader) skip(n int) {
	skipped, _ := r.in.Discard(n) // The bytes have been peeked at.
	r.offset += int64(skipped)
}

// frame returns the payload of the record that starts here, or why none does.
func (r *Reader) frame() ([]byte, Cause) {
	b := r.peek(frameSize)
	if len(b) == frameSize {
		b = r.peek(frameSize + int(min(binary.BigEndian.Uint32(b[4:]), maxPayload)))
	}
	return unframe(b)
}

func unframe(b []byte) ([]byte, Cause) {
	if len(b) < frameSize {
		return nil, CutOff
	}
	size := binary.BigEndian.Uint32(b[4:])
	if size == 0 || size > maxPayload {
		return nil, BadLength
	}
	if len(b) < frameSize+int(size) {
		return nil, CutOff
	}
	payload := b[frameSize : frameSize+size]
	if crc32.Checksum(payload, castagnoli) != binary.BigEndian.Uint32(b) {
		return nil, BadChecksum
	}
	return payload, ""
}

// resynchronise moves to the next intact record or to the end, and returns the cause of the damage passed.
func (r *Reader) resynchronise(cause Cause) Cause {
	const allowance = 64 << 20
	for r.skip(1); ; r.skip(1) {
		b := r.peek(probeSize)
		if len(b) == 0 {
			return cause
		}
		if !plausible(b) || r.wasted > allowance+8*r.offset {
			continue
		}
		size := int64(binary.BigEndian.Uint32(b[4:]))
		if _, problem := r.frame(); problem != "" {
			r.wasted += size
			continue
		}
		if cause == CutOff {
			return BadLength // It pointed past the end, yet records follow.
		}
		return cause
	}
}

// plausible reports whether b begins with a frame whose length is that of a timestamp and a message.
func plausible(b []byte) bool {
	const timeTag, messageTag = 0x0A, 0x12
	if len(b) < frameSize+4 || b[4] != 0 || b[frameSize] != timeTag {
		return false
	}
	payload := b[frameSize:]
	at := 2 + int(payload[1])
	if at >= len(payload) || payload[at] != messageTag {
		return false
	}
	size, n := protowire.ConsumeVarint(payload[at+1:])
	return n > 0 && size < maxPayload && uint64(at+1+n)+size == uint64(binary.BigEndian.Uint32(b[4:]))
}

// Sniff reports whether head, the first SniffSize bytes of a file or all of it, holds an intact record anywhere.
func Sniff(head []byte) bool {
	const maxTries = 256
	if _, cause := unframe(head); cause == "" {
		return true
	}
	for tries := 0; len(head) > 0 && tries < maxTries; head = head[1:] {
		if plausible(head) {
			if _, cause := unframe(head); cause == "" {
				return true
			}
			tries++
		}
	}
	return false
}

// isEnd reports whether err is the regular end of a log.
func isEnd(err error) bool { return errors.Is(err, io.EOF) }
