// Package sigs checks many signatures at once. It accepts exactly what CometBFT's verifier accepts: ZIP-215 for
// ed25519, and CometBFT's own code for every other key type.
//
// An ed25519 signature (R, s) by key A holds if 8(R + kA - sB) is the identity, where k hashes R, A and the message. A
// batch adds up those terms, each times a random 128-bit z, and checks the sum. Since a chain has few keys and many
// votes, the multipliers of each key are added first, and the key enters the multiplication once.
package sigs

import (
	"crypto/rand"
	"crypto/sha512"
	"slices"

	"filippo.io/edwards25519"
	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/curve/scalar"

	"github.com/inquest-bft/inquest/chain"
)

// BatchSize is the number of signatures past which a larger batch gains nothing and a forgery in it costs more.
const BatchSize = 8192

const (
	coefficientBytes = 16
	// smallest is the size below which signatures are checked alone.
	smallest = 4
)

// Signed is a list of signatures to check.
type Signed interface {
	Len() int
	// At returns one signature with its key. It may build the message by appending to scratch.
	At(i int, scratch []byte) (key chain.PublicKey, message, signature []byte)
}

// Batch holds the memory that checking needs, for reuse. The zero Batch is ready. It is not safe for concurrent use.
type Batch struct {
	signed  Signed
	valid   []bool
	terms   []term
	keys    []signingKey
	keyIDs  map[string]int32
	order   []*term
	random  []byte
	scratch []byte
	scalars []*scalar.Scalar
	points  []*curve.EdwardsPoint
}

// A term uses two libraries: curve25519-voi is the faster at points, and edwards25519 at multiplying scalars.
type term struct {
	r         curve.EdwardsPoint
	z         scalar.Scalar
	zk, zs    edwards25519.Scalar
	item, key int32
}

type signingKey struct {
	point   curve.EdwardsPoint
	onCurve bool
	// terms counts the key's signatures; factor is the sum of their zk in the range being added up.
	terms  int
	factor scalar.Scalar
}

// Verify reports for each signature whether it holds.
func (b *Batch) Verify(signed Signed) []bool {
	b.signed, b.valid = signed, make([]bool, signed.Len())
	defer func() { b.signed, b.valid = nil, nil }()
	if signed.Len() < smallest {
		for i := range b.valid {
			b.checkAlone(i)
		}
		return b.valid
	}
	b.prepare()
	switch sum := b.sum(b.order); {
	case sum.IsSmallOrder() || !b.mostlyForged():
		b.settle(b.order, sum)
	default:
		b.checkEach(b.order)
	}
	return b.valid
}

func (b *Batch) checkAlone(item int) {
	key, message, signature := b.signed.At(item, b.scratch[:0])
	b.valid[item] = key.Verify(message, signature)
}

func (b *Batch) checkEach(terms []*term) {
	for _, t := range terms {
		b.checkAlone(int(t.item))
	}
}

// prepare makes a term of each well-formed ed25519 signature, and checks those of other key types alone.
func (b *Batch) prepare() {
	n := b.signed.Len()
	b.terms, b.keys, b.keyIDs = slices.Grow(b.terms[:0], n), b.keys[:0], map[string]int32{}
	b.random = slices.Grow(b.random[:0], n*coefficientBytes)[:n*coefficientBytes]
	_, _ = rand.Read(b.random) // It never fails: it ends the program instead.
	b.scratch = slices.Grow(b.scratch[:0], 256)
	var hashed []byte
	for i := range n {
		key, message, signature := b.signed.At(i, b.scratch[:0])
		if key.Type != chain.Ed25519 || len(key.Bytes) != curve.CompressedPointSize || len(signature) != 64 {
			b.valid[i] = key.Verify(message, signature)
			continue
		}
		id := b.keyID(key.Bytes)
		hashed = append(append(append(hashed[:0], signature[:32]...), key.Bytes...), message...)
		b.terms = b.terms[:len(b.terms)+1]
		t := &b.terms[len(b.terms)-1]
		if !b.keys[id].onCurve || !t.set(signature, sha512.Sum512(hashed), b.random[i*coefficientBytes:][:coefficientBytes]) {
			b.terms = b.terms[:len(b.terms)-1]
			continue
		}
		t.item, t.key = int32(i), id
		b.keys[id].terms++
	}
	b.sortByKey()
}

func (b *Batch) keyID(key string) int32 {
	id, known := b.keyIDs[key]
	if !known {
		id = int32(len(b.keys))
		b.keyIDs[key], b.keys = id, append(b.keys, signingKey{})
		b.keys[id].onCurve = decompress(&b.keys[id].point, []byte(key))
	}
	return id
}

// decompress accepts encodings that are not canonical, as ZIP-215 requires.
func decompress(p *curve.EdwardsPoint, encoded []byte) bool {
	compressed := curve.CompressedEdwardsY(encoded)
	_, err := p.SetCompressedY(&compressed)
	return err == nil
}

// set reports false for a signature that cannot hold: s is not reduced, or R is not on the curve.
func (t *term) set(signature []byte, digest [sha512.Size]byte, random []byte) bool {
	if _, err := t.zs.SetCanonicalBytes(signature[32:]); err != nil || !decompress(&t.r, signature[:32]) {
		return false
	}
	var encoded [scalar.ScalarSize]byte
	copy(encoded[:], random)
	// These cannot fail: the lengths are fixed, and 128 bits are less than the group's order.
	var z edwards25519.Scalar
	_, _ = z.SetCanonicalBytes(encoded[:])
	_, _ = t.z.SetBits(encoded[:])
	_, _ = t.zk.SetUniformBytes(digest[:])
	t.zs.Multiply(&t.zs, &z)
	t.zk.Multiply(&t.zk, &z)
	return true
}

// sortByKey puts each key's terms side by side, so that a part of the batch has few keys to multiply.
func (b *Batch) sortByKey() {
	next, start := make([]int, len(b.keys)), 0
	for id := range b.keys {
		next[id], start = start, start+b.keys[id].terms
	}
	b.order = slices.Grow(b.order[:0], len(b.terms))[:len(b.terms)]
	for i := range b.terms {
		t := &b.terms[i]
		b.order[next[t.key]] = t
		next[t.key]++
	}
}

// sum returns the sum of z(R + kA - sB) over terms.
func (b *Batch) sum(terms []*term) *curve.EdwardsPoint {
	b.scalars, b.points = b.scalars[:0], b.points[:0]
	add := func(factor *scalar.Scalar, point *curve.EdwardsPoint) {
		b.scalars, b.points = append(b.scalars, factor), append(b.points, point)
	}
	var zk, zs edwards25519.Scalar
	for i, t := range terms {
		add(&t.z, &t.r)
		zk.Add(&zk, &t.zk)
		zs.Add(&zs, &t.zs)
		if key := &b.keys[t.key]; i+1 == len(terms) || terms[i+1].key != t.key {
			add(convert(&key.factor, &zk), &key.point)
			zk = edwards25519.Scalar{}
		}
	}
	add(convert(new(scalar.Scalar), zs.Negate(&zs)), curve.ED25519_BASEPOINT_POINT)
	return curve.NewEdwardsPoint().MultiscalarMulVartime(b.scalars, b.points)
}

func convert(to *scalar.Scalar, from *edwards25519.Scalar) *scalar.Scalar {
	_, _ = to.SetBits(from.Bytes())
	return to
}

// settle marks the valid signatures among terms, given their sum. A failing range is halved, and the second half's sum
// comes by subtraction, so finding one forgery costs about as much as one more sum.
func (b *Batch) settle(terms []*term, sum *curve.EdwardsPoint) {
	switch {
	case sum.IsSmallOrder():
		for _, t := range terms {
			b.valid[t.item] = true
		}
	case len(terms) < smallest:
		b.checkEach(terms)
	default:
		half := len(terms) / 2
		first := b.sum(terms[:half])
		b.settle(terms[half:], sum.Sub(sum, first))
		b.settle(terms[:half], first)
	}
}

// mostlyForged samples a failed batch. Where most of it fails, as under a wrong chain ID, halving only adds work.
func (b *Batch) mostlyForged() bool {
	const samples = 4
	forged := 0
	for i := range samples {
		item := int(b.order[(2*i+1)*len(b.order)/(2*samples)].item)
		if b.checkAlone(item); !b.valid[item] {
			forged++
		}
	}
	return forged >= samples/2
}
