// Package keyfile reads a validator's priv_validator_key.json. No error quotes the file or its path, since a key can be
// pasted in the place of either.
package keyfile

import (
	"bytes"
	stded25519 "crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	cmtjson "github.com/cometbft/cometbft/libs/json"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/textfile"
)

const maxSize = 64 << 10

var errNoKey = errors.New("the file holds no usable consensus key; name the node's config/priv_validator_key.json")

// Read returns the private key in the file at path.
func Read(path string) (crypto.PrivKey, error) {
	data, err := textfile.Read(path, maxSize)
	if unread, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("the key file cannot be read: %w", unread.Err)
	} else if err != nil {
		return nil, errNoKey
	}
	return parse(data)
}

func parse(data []byte) (key crypto.PrivKey, err error) {
	// CometBFT's decoder and keys panic on some malformed input, with words that may hold a part of it.
	defer func() {
		if recover() != nil {
			key, err = nil, errNoKey
		}
	}()
	var file struct {
		Public  crypto.PubKey  `json:"pub_key"`
		Private crypto.PrivKey `json:"priv_key"`
	}
	if cmtjson.Unmarshal(data, &file) != nil || file.Private == nil || file.Public == nil {
		return nil, errNoKey
	}
	if !whole(file.Private) || !file.Private.PubKey().Equals(file.Public) {
		return nil, errors.New("the key file is damaged: its private key does not give its public key")
	}
	if chain.KeyOf(file.Public).Comet() == nil {
		return nil, fmt.Errorf("signatures of %s keys cannot be checked, so none is made", file.Public.Type())
	}
	return file.Private, nil
}

// whole checks that an ed25519 key's second half follows from its first. To sign with another half gives the key away.
func whole(key crypto.PrivKey) bool {
	switch key := key.(type) {
	case ed25519.PrivKey:
		return len(key) == stded25519.PrivateKeySize && bytes.Equal(stded25519.NewKeyFromSeed(key[:stded25519.SeedSize]), key)
	case secp256k1.PrivKey:
		return len(key) == secp256k1.PrivKeySize
	}
	return true
}
