package pipeline

import (
	"iter"
	"maps"
	"slices"

	"github.com/inquest-bft/inquest/chain"
)

// keyring holds every key of an investigation once. It is written while collecting and only read after.
type keyring struct {
	// identities are validators without their powers; the spool refers to them by place.
	identities []chain.Validator
	places     map[chain.Validator]int64
	// supported is by derived address, so that no source can put its own key under another's name.
	supported map[chain.Address]chain.PublicKey
	// unsupported is by the address that a source claimed.
	unsupported map[chain.Address]chain.KeyType
	sorted      []chain.Address
}

func newKeyring() *keyring {
	return &keyring{
		places: map[chain.Validator]int64{}, supported: map[chain.Address]chain.PublicKey{}, unsupported: map[chain.Address]chain.KeyType{},
	}
}

func (k *keyring) intern(v chain.Validator) int64 {
	v.Power = 0
	place, known := k.places[v]
	if known {
		return place
	}
	place = int64(len(k.identities))
	k.places[v] = place
	if address, ok := v.Key.Address(); ok {
		v.Address, k.supported[address] = address, v.Key
	} else {
		k.unsupported[v.Address] = max(k.unsupported[v.Address], v.Key.Type)
	}
	k.identities = append(k.identities, v)
	return place
}

// Key implements Keys.
func (k *keyring) Key(address chain.Address) (chain.PublicKey, bool) {
	key, known := k.supported[address]
	return key, known
}

// seal ends collecting.
func (k *keyring) seal() { k.sorted = slices.SortedFunc(maps.Keys(k.supported), chain.Address.Compare) }

// addresses yields the supported keys' addresses, as many as a set can have.
func (k *keyring) addresses() iter.Seq[chain.Address] {
	return slices.Values(k.sorted[:min(len(k.sorted), chain.MaxValidators)])
}
