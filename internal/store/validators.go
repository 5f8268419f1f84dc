package store

import (
	"fmt"

	"github.com/inquest-bft/inquest/chain"
)

// Key is a validator's public key.
type Key struct {
	Address chain.Address
	Key     chain.PublicKey
	// Established is set once the key is known to be, or to have been, one of the chain's validators.
	Established bool
}

// identity tells apart two keys of an unsupported type that claim one address.
type identity struct {
	address chain.Address
	key     chain.PublicKey
}

// Keys is the numbered list of a run's public keys. Votes and sets refer to keys by number, so none is ever removed.
// It is not safe for concurrent use.
type Keys struct {
	run     RunID
	list    []Key
	numbers map[identity]int
	// signers has the keys that derive their address.
	signers map[chain.Address]int
	changed []int
}

// Keys loads a run's keys.
func (s *Store) Keys(run RunID) (*Keys, error) {
	k := &Keys{run: run, numbers: map[identity]int{}, signers: map[chain.Address]int{}}
	return k, s.scan(kindKey, run, func(value []byte) error {
		u := &unpacker{rest: value}
		k.append(Key{u.address(), chain.PublicKey{Type: chain.KeyType(u.sized()), Bytes: string(u.sized())}, u.below(2) == 1})
		return u.done()
	})
}

func (k *Keys) append(key Key) int {
	number := len(k.list)
	k.list, k.numbers[identity{key.Address, key.Key}] = append(k.list, key), number
	if address, supported := key.Key.Address(); supported && address == key.Address {
		k.signers[address] = number
	}
	return number
}

// Has reports whether the validator's key is in the list.
func (k *Keys) Has(v chain.Validator) bool {
	_, known := k.numbers[identity{v.Address, v.Key}]
	return known
}

// Add puts a validator's key in the list if it is new, and marks it as established if asked to. It reports
// whether that changed anything.
func (k *Keys) Add(v chain.Validator, establish bool) bool {
	number, known := k.numbers[identity{v.Address, v.Key}]
	switch {
	case !known:
		k.changed = append(k.changed, k.append(Key{v.Address, v.Key, establish}))
	case establish && !k.list[number].Established:
		k.list[number].Established = true
		k.changed = append(k.changed, number)
	default:
		return false
	}
	return true
}

// Signer returns the supported key that derives an address.
func (k *Keys) Signer(address chain.Address) (Key, bool) {
	number, known := k.signers[address]
	if !known {
		return Key{}, false
	}
	return k.list[number], true
}

// List returns the keys by number. The caller must not change the slice.
func (k *Keys) List() []Key { return k.list }

func (k *Keys) signer(b *Batch, address chain.Address) int {
	number, known := k.signers[address]
	if !known {
		b.err = fmt.Errorf("a vote by %s came before its key", address)
	}
	return number
}

// PutKeys writes the keys that were added or changed since the last call.
func (b *Batch) PutKeys(k *Keys) {
	for _, number := range k.changed {
		key, p := k.list[number], newPacker(64)
		p.fixed(key.Address[:])
		p.sized([]byte(key.Key.Type))
		p.sized([]byte(key.Key.Bytes))
		p.count(bit(key.Established))
		b.put(kindKey.key(k.run, Number(number)), p)
	}
	k.changed = nil
}

func bit(set bool) int {
	if set {
		return 1
	}
	return 0
}

// PutSet writes a validator set whose members are in keys, and returns the bytes that it takes. Each member is its
// key's number and its power less that of the member before.
func (b *Batch) PutSet(keys *Keys, set *chain.ValidatorSet) int {
	p, hash := newPacker(8*len(set.Members())), set.Hash()
	var previous int64
	packList(p, set.Members(), func(v chain.Validator) {
		number, known := keys.numbers[identity{v.Address, v.Key}]
		if !known {
			b.err = fmt.Errorf("set %s came before the key of %s", hash.Short(), v.Address)
		}
		p.count(number)
		p.int(v.Power - previous)
		previous = v.Power
	})
	return b.put(kindSet.key(keys.run, string(hash[:])), p)
}

// Set returns the validator set with a hash, or nil.
func (s *Store) Set(keys *Keys, hash chain.Hash) (set *chain.ValidatorSet, err error) {
	_, err = s.get(kindSet.key(keys.run, string(hash[:])), func(value []byte) error {
		u := &unpacker{rest: value}
		var power int64
		members := unpackList(u, func() chain.Validator {
			key := pick(u, keys.list)
			power += u.int()
			return chain.Validator{Address: key.Address, Key: key.Key, Power: power}
		})
		if set, _ = chain.NewValidatorSetInOrder(members); set == nil || set.Hash() != hash {
			u.fail()
		}
		return u.done()
	})
	return set, err
}

// SetUse says how much a validator set is needed, whether or not it is held.
type SetUse struct {
	// Heights counts the heights whose headers or listings name the set.
	Heights int64
	// Bytes is what the set takes, or 0 if it is not held.
	Bytes int64
	// Vouched is set if an established validator voted for a header that names the set.
	Vouched bool
}

// SetUse returns the use of the set with a hash.
func (s *Store) SetUse(run RunID, hash chain.Hash) (use SetUse, err error) {
	_, err = s.get(kindSetUses.key(run, string(hash[:])), func(value []byte) error {
		u := &unpacker{rest: value}
		use = SetUse{u.int(), u.int(), u.below(2) == 1}
		return u.done()
	})
	return use, err
}

// PutSetUse records a set's use, and deletes the set if it has none.
func (b *Batch) PutSetUse(run RunID, hash chain.Hash, use SetUse) {
	key := kindSetUses.key(run, string(hash[:]))
	if use.Heights <= 0 {
		b.delete(key)
		b.delete(kindSet.key(run, string(hash[:])))
		return
	}
	p := newPacker(8)
	p.int(use.Heights)
	p.int(use.Bytes)
	p.count(bit(use.Vouched))
	b.put(key, p)
}
