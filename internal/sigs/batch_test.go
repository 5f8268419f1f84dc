package sigs

import (
	"bytes"
	"crypto/sha512"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/curve/scalar"

	"github.com/inquest-bft/inquest/chain"
)

type item struct {
	key                chain.PublicKey
	message, signature []byte
}

type items []item

func (s items) Len() int { return len(s) }

func (s items) At(i int, scratch []byte) (chain.PublicKey, []byte, []byte) {
	return s[i].key, append(scratch, s[i].message...), s[i].signature
}

func honest(n, keys int) items {
	private := make([]ed25519.PrivKey, keys)
	for i := range private {
		private[i] = ed25519.GenPrivKeyFromSecret(fmt.Append(nil, i))
	}
	all := make(items, n)
	for i := range all {
		message := fmt.Appendf(nil, "%0110d", i)
		signature, _ := private[i%keys].Sign(message)
		all[i] = item{chain.KeyOf(private[i%keys].PubKey()), message, signature}
	}
	return all
}

// agree holds a batch to CometBFT's verifier, and returns how many signatures that accepts.
func agree(t *testing.T, batch *Batch, all items) (accepted int) {
	t.Helper()
	for i, got := range batch.Verify(all) {
		want := all[i].key.Verify(all[i].message, all[i].signature)
		if got != want {
			t.Fatalf("signature %d of %d: the batch says %t and CometBFT %t\nkey %X\nsignature %X", i, len(all), got, want, all[i].key.Bytes, all[i].signature)
		}
		if want {
			accepted++
		}
	}
	return accepted
}

func TestCorruptedSignatures(t *testing.T) {
	rng, sound := rand.New(rand.NewPCG(1, 1)), honest(700, 9)
	var batch Batch
	for round := range 60 {
		all := slices.Clone(sound[:[]int{0, 1, 3, 4, 5, 64, 191, 700}[round%8]])
		share, spoilt := []float64{0, 0.005, 0.1, 0.6, 1}[round%5], 0
		for i := range all {
			if rng.Float64() >= share {
				continue
			}
			spoilt++
			signature, key := slices.Clone(all[i].signature), []byte(all[i].key.Bytes)
			switch rng.IntN(6) {
			case 0:
				all[i].message = []byte("another message")
			case 1:
				key[rng.IntN(32)] ^= 1 << rng.IntN(8)
			case 2:
				signature = signature[:63]
			case 3:
				key = key[:31]
			default:
				signature[rng.IntN(64)] ^= 1 << rng.IntN(8)
			}
			all[i].signature, all[i].key.Bytes = signature, string(key)
		}
		if accepted := agree(t, &batch, all); accepted != len(all)-spoilt {
			t.Fatalf("%d of %d accepted with %d spoilt", accepted, len(all), spoilt)
		}
	}
}

// smallOrder returns every encoding of a point of order 1, 2, 4 or 8, canonical or not.
func smallOrder(t *testing.T) [][]byte {
	var encodings [][]byte
	for _, point := range curve.EIGHT_TORSION {
		encoded, _ := point.MarshalBinary()
		encodings = append(encodings, encoded)
	}
	for _, digits := range []string{
		"0100000000000000000000000000000000000000000000000000000000000080", "ecffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff",
		"edffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f", "edffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff",
		"eeffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f", "eeffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff",
	} {
		encoded, err := hex.DecodeString(digits)
		if err != nil {
			t.Fatal(err)
		}
		encodings = append(encodings, encoded)
	}
	return encodings
}

func TestSmallOrderAndNonCanonicalPoints(t *testing.T) {
	all := honest(20, 3)
	for _, key := range smallOrder(t) {
		for _, r := range smallOrder(t) {
			for _, s := range []byte{0, 1} {
				signature := slices.Concat(r, []byte{s}, make([]byte, 31))
				all = append(all, item{chain.PublicKey{Type: chain.Ed25519, Bytes: string(key)}, []byte("Zcash"), signature})
			}
		}
	}
	// ZIP-215 accepts all 196 pairs with s = 0.
	if accepted := agree(t, new(Batch), all); accepted != 20+196 {
		t.Fatalf("%d accepted", accepted)
	}
}

func TestPointsWithTorsion(t *testing.T) {
	var all items
	secret, nonce := scalar.NewFromUint64(12345), scalar.NewFromUint64(67890)
	for _, inKey := range curve.EIGHT_TORSION {
		for _, inR := range curve.EIGHT_TORSION {
			var a, r curve.EdwardsPoint
			key, _ := a.Add(a.MulBasepoint(curve.ED25519_BASEPOINT_TABLE, secret), inKey).MarshalBinary()
			encodedR, _ := r.Add(r.MulBasepoint(curve.ED25519_BASEPOINT_TABLE, nonce), inR).MarshalBinary()
			digest := sha512.Sum512(slices.Concat(encodedR, key, []byte("m")))
			k, _ := scalar.NewFromBytesModOrderWide(digest[:])
			s, _ := k.Add(k.Mul(k, secret), nonce).MarshalBinary()
			all = append(all, item{chain.PublicKey{Type: chain.Ed25519, Bytes: string(key)}, []byte("m"), slices.Concat(encodedR, s)})
		}
	}
	if accepted := agree(t, new(Batch), all); accepted != 64 {
		t.Fatalf("%d accepted", accepted)
	}
}

func TestUnreducedScalar(t *testing.T) {
	order, _ := hex.DecodeString("edd3f55c1a631258d69cf7a2def9de1400000000000000000000000000000010")
	all := honest(16, 2)
	carry := 0
	for i, b := range order {
		carry += int(all[5].signature[32+i]) + int(b)
		all[5].signature[32+i], carry = byte(carry), carry>>8
	}
	if accepted := agree(t, new(Batch), all); accepted != 15 {
		t.Fatalf("%d accepted", accepted)
	}
}

// Two errors that add up to nothing pass a batch whose coefficients are equal or known.
func TestForgeriesThatCancel(t *testing.T) {
	var batch Batch
	for _, pair := range [][2]int{{0, 1}, {0, 4}, {7, 39}} {
		all, offset := honest(40, 4), scalar.NewFromUint64(99)
		for _, i := range pair {
			s, _ := scalar.NewFromCanonicalBytes(all[i].signature[32:])
			_ = s.Add(s, offset).ToBytes(all[i].signature[32:])
			offset.Neg(offset)
		}
		before := slices.Clone(batch.random)
		if accepted := agree(t, &batch, all); accepted != 38 {
			t.Fatalf("%d accepted", accepted)
		}
		if bytes.Equal(before, batch.random) {
			t.Fatal("the coefficients were used again")
		}
	}
}

func TestOtherKeyTypes(t *testing.T) {
	all := honest(10, 2)
	key := secp256k1.GenPrivKeySecp256k1([]byte("secret"))
	signature, _ := key.Sign([]byte("m"))
	all = append(all, item{chain.KeyOf(key.PubKey()), []byte("m"), signature}, item{chain.KeyOf(key.PubKey()), []byte("n"), signature},
		item{chain.PublicKey{Type: "unknown", Bytes: all[0].key.Bytes}, all[0].message, all[0].signature})
	if accepted := agree(t, new(Batch), all); accepted != 11 {
		t.Fatalf("%d accepted", accepted)
	}
}

func BenchmarkVerify(b *testing.B) {
	perSignature := func(b *testing.B) {
		b.ReportMetric(float64(b.Elapsed().Nanoseconds())/1000/float64(b.N*BatchSize), "µs/signature")
	}
	for _, forgedEvery := range []int{0, BatchSize, 179, 1} {
		all := honest(BatchSize, 180)
		for i := range all {
			if forgedEvery > 0 && i%forgedEvery == forgedEvery/2 {
				all[i].signature[40] ^= 1
			}
		}
		b.Run(fmt.Sprint("forged-every-", forgedEvery), func(b *testing.B) {
			var batch Batch
			for b.Loop() {
				batch.Verify(all)
			}
			perSignature(b)
		})
	}
	b.Run("alone", func(b *testing.B) {
		all := honest(BatchSize, 180)
		for b.Loop() {
			for _, one := range all {
				one.key.Verify(one.message, one.signature)
			}
		}
		perSignature(b)
	})
}
