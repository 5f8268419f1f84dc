package chain

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/crypto/merkle"
	cmttypes "github.com/cometbft/cometbft/types"
	"google.golang.org/protobuf/encoding/protowire"
)

// MaxValidators is the size of the largest validator set, as in CometBFT.
const MaxValidators = cmttypes.MaxVotesCount

// Validator is a member of a validator set.
type Validator struct {
	Address Address
	Key     PublicKey
	Power   int64
}

// ValidatorSet is an immutable list of validators with their powers.
type ValidatorSet struct {
	members []Validator
	index   map[Address]int
	total   int64
	hash    Hash
}

// NewValidatorSet puts the validators in the order that nodes use: power descending, then address. The address of a
// supported key is derived from it, whatever the caller gave, since the set's hash does not cover addresses.
func NewValidatorSet(validators []Validator) (*ValidatorSet, error) {
	members := withDerivedAddresses(validators)
	slices.SortFunc(members, func(a, b Validator) int {
		return cmp.Or(cmp.Compare(b.Power, a.Power), a.Address.Compare(b.Address))
	})
	return newSet(members)
}

// NewValidatorSetInOrder keeps the order given. No node makes such a set, but light clients accept a forged header
// that names one.
func NewValidatorSetInOrder(validators []Validator) (*ValidatorSet, error) {
	return newSet(withDerivedAddresses(validators))
}

func withDerivedAddresses(validators []Validator) []Validator {
	members := slices.Clone(validators)
	for i := range members {
		if address, ok := members[i].Key.Address(); ok {
			members[i].Address = address
		}
	}
	return members
}

func newSet(members []Validator) (*ValidatorSet, error) {
	if len(members) > MaxValidators {
		return nil, fmt.Errorf("the set has %d validators; the limit is %d", len(members), MaxValidators)
	}
	s := &ValidatorSet{members: members, index: make(map[Address]int, len(members))}
	leaves := make([][]byte, len(members))
	for i, v := range members {
		if _, twice := s.index[v.Address]; twice {
			return nil, fmt.Errorf("validator %s is listed twice", v.Address)
		}
		if v.Power < 0 || v.Power > cmttypes.MaxTotalVotingPower-s.total {
			return nil, fmt.Errorf("the power of validator %s is out of range", v.Address)
		}
		s.index[v.Address], s.total, leaves[i] = i, s.total+v.Power, v.leaf()
	}
	if s.total == 0 {
		return nil, errors.New("the set has no voting power")
	}
	s.hash = Hash(merkle.HashFromByteSlices(leaves))
	return s, nil
}

// keyFields are the key types' places in tendermint.crypto.PublicKey.
var keyFields = map[KeyType]protowire.Number{Ed25519: 1, Secp256k1: 2, BLS12381: 3, MLDSA65: 4, Secp256k1Eth: 5}

// leaf encodes a tendermint.types.SimpleValidator. A key of an unknown type takes a field that no chain uses, so that
// its set has a hash of its own which no header names.
func (v Validator) leaf() []byte {
	field, known := keyFields[v.Key.Type]
	if !known {
		field = protowire.MaxValidNumber
	}
	return appendVarint(appendBytes(nil, 1, appendString(nil, field, v.Key.Bytes)), 2, uint64(v.Power))
}

// Hash returns the hash by which headers name the set.
func (s *ValidatorSet) Hash() Hash { return s.hash }

// Members returns the validators in the set's order. The caller must not change the slice.
func (s *ValidatorSet) Members() []Validator { return s.members }

// TotalPower returns the sum of the members' powers.
func (s *ValidatorSet) TotalPower() int64 { return s.total }

// Index returns a validator's position in Members.
func (s *ValidatorSet) Index(address Address) (int, bool) {
	i, ok := s.index[address]
	return i, ok
}

// Has reports whether the validator is a member.
func (s *ValidatorSet) Has(address Address) bool {
	_, ok := s.index[address]
	return ok
}

// Power returns a validator's power, which is 0 outside the set.
func (s *ValidatorSet) Power(address Address) int64 {
	if i, ok := s.index[address]; ok {
		return s.members[i].Power
	}
	return 0
}

// Listing is a validator set as a source gave it for a height. Nothing signed supports it unless a header names it.
type Listing struct {
	Height int64
	Set    *ValidatorSet
	// Priorities are the members' proposer priorities after round 0's proposer was chosen, or nil if none were given.
	Priorities []int64
}

// Compare orders listings by height, set and priorities. It returns 0 only for copies.
func (l Listing) Compare(o Listing) int {
	return cmp.Or(cmp.Compare(l.Height, o.Height), l.Set.hash.Compare(o.Set.hash), slices.Compare(l.Priorities, o.Priorities))
}
