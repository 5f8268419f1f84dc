package chain

import (
	"errors"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/mldsa65"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	"github.com/cometbft/cometbft/crypto/secp256k1eth"
)

// ErrUnsupported marks keys and commits of chains that sign in their own way. Their votes are unverifiable, not forged.
var ErrUnsupported = errors.New("this chain's signatures are not supported")

// KeyType names a signature scheme. A key of any other type than those below keeps the name that its source gave it.
type KeyType string

// The key types that CometBFT knows. BLS keys can be hashed into a set, but their signatures are not checked.
const (
	Ed25519      KeyType = "ed25519"
	Secp256k1    KeyType = "secp256k1"
	BLS12381     KeyType = "bls12_381"
	MLDSA65      KeyType = "ml_dsa_65"
	Secp256k1Eth KeyType = "secp256k1eth"
)

// PublicKey is a validator's consensus key. It is comparable, so Bytes is a string.
type PublicKey struct {
	Type  KeyType
	Bytes string
}

// KeyOf converts one of CometBFT's keys.
func KeyOf(key crypto.PubKey) PublicKey {
	return PublicKey{Type: KeyType(key.Type()), Bytes: string(key.Bytes())}
}

// Comet returns CometBFT's implementation of the key, or nil if the key's type or length is not supported.
func (k PublicKey) Comet() crypto.PubKey {
	switch k.Type {
	case Ed25519:
		if len(k.Bytes) == ed25519.PubKeySize {
			return ed25519.PubKey(k.Bytes)
		}
	case Secp256k1:
		if len(k.Bytes) == secp256k1.PubKeySize {
			return secp256k1.PubKey(k.Bytes)
		}
	case MLDSA65:
		if key, err := mldsa65.NewPubKeyFromBytes([]byte(k.Bytes)); err == nil {
			return key
		}
	case Secp256k1Eth:
		if key, err := secp256k1eth.NewPubKeyFromBytes([]byte(k.Bytes)); err == nil {
			return key
		}
	}
	return nil
}

// Address derives the key's address. It reports false for a key that is not supported.
func (k PublicKey) Address() (Address, bool) {
	key := k.Comet()
	if key == nil {
		return Address{}, false
	}
	return Address(key.Address()), true
}

// Verify checks one signature with CometBFT's own code.
func (k PublicKey) Verify(message, signature []byte) bool {
	key := k.Comet()
	return key != nil && key.VerifySignature(message, signature)
}
