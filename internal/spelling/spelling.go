// Package spelling reads bytes, addresses and keys in each way that nodes and their tools write them. Its errors never
// quote the text, which may be a secret in the wrong place.
package spelling

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/btcsuite/btcd/btcutil/bech32"

	"github.com/inquest-bft/inquest/chain"
)

// AppendHex decodes hex in either case, with or without 0x.
func AppendHex(dst, text []byte) ([]byte, error) {
	if text = bytes.TrimSpace(text); len(text) >= 2 && text[0] == '0' && text[1]|0x20 == 'x' {
		text = text[2:]
	}
	out, err := hex.AppendDecode(dst, text)
	if err != nil {
		return dst, errors.New("it is not hex")
	}
	return out, nil
}

// AppendBase64 decodes base64 in the standard or the URL alphabet, padded or not.
func AppendBase64(dst, text []byte) ([]byte, error) {
	for text = bytes.TrimSpace(text); len(text) > 0 && text[len(text)-1] == '='; {
		text = text[:len(text)-1]
	}
	out, err := base64.RawStdEncoding.AppendDecode(dst, text)
	if err != nil {
		out, err = base64.RawURLEncoding.AppendDecode(dst, text)
	}
	if err != nil {
		return dst, errors.New("it is not base64")
	}
	return out, nil
}

// AppendBytes decodes a hash, an address, a key or a signature from hex or base64. At 20 bytes and more, the chance
// that base64 holds only hex digits is below one in a trillion.
func AppendBytes(dst, text []byte) ([]byte, error) {
	if text = bytes.TrimSpace(text); len(text) >= 2*len(chain.Address{}) && text[len(text)-1] != '=' {
		if out, err := AppendHex(dst, text); err == nil {
			return out, nil
		}
	}
	out, err := AppendBase64(dst, text)
	if err != nil {
		return dst, errors.New("it is neither hex nor base64")
	}
	return out, nil
}

// Address reads a consensus address in hex, base64 or bech32.
func Address(text []byte) (chain.Address, error) {
	var address chain.Address
	if len(text) == 2*len(address) {
		if _, err := hex.Decode(address[:], text); err == nil {
			return address, nil
		}
	}
	raw, err := AppendBytes(nil, text)
	if len(raw) != len(address) || err != nil {
		var prefix string
		if prefix, raw = Bech32(string(text)); raw != nil && !isConsensusPrefix(prefix) {
			return address, fmt.Errorf("a %s… address is not a consensus address, which is in hex or has valcons in it", prefix)
		}
	}
	if len(raw) != len(address) {
		return address, errors.New("it is not an address of 20 bytes in hex, base64 or bech32")
	}
	return chain.Address(raw), nil
}

// isConsensusPrefix also knows the chains that spell it in their own way, such as crocnclcons and IRISnet's ica.
func isConsensusPrefix(prefix string) bool {
	return strings.HasSuffix(prefix, "cons") || prefix == "ica"
}

// Bech32 returns the prefix and the bytes of a bech32 string, or nil bytes if it is none.
func Bech32(text string) (prefix string, raw []byte) {
	prefix, groups, err := bech32.DecodeNoLimit(strings.TrimSpace(text))
	if err != nil {
		return "", nil
	}
	raw, _ = bech32.ConvertBits(groups, 5, 8, false) // It gives nil with an error.
	return prefix, raw
}

// aminoPrefixes begin the keys that the Cosmos SDK wrote in bech32 before 0.40.
var aminoPrefixes = map[chain.KeyType]string{chain.Ed25519: "\x16\x24\xDE\x64\x20", chain.Secp256k1: "\xEB\x5A\xE9\x87\x21"}

// BareKey reads a key that does not name its type: bech32, or the base64 or hex of an ed25519 or secp256k1 key.
func BareKey(text []byte) (chain.PublicKey, bool) {
	if _, raw := Bech32(string(text)); raw != nil {
		for keyType, prefix := range aminoPrefixes {
			if key, ok := strings.CutPrefix(string(raw), prefix); ok {
				return chain.PublicKey{Type: keyType, Bytes: key}, true
			}
		}
		return chain.PublicKey{}, false
	}
	raw, _ := AppendBytes(nil, text)
	for keyType := range aminoPrefixes {
		if key := (chain.PublicKey{Type: keyType, Bytes: string(raw)}); key.Comet() != nil {
			return key, true
		}
	}
	return chain.PublicKey{}, false
}
