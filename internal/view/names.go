package view

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/btcutil/bech32"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/spelling"
)

// Find returns the chain with a key or a name.
func Find(b Backend, key string) (Chain, error) {
	chains := b.Chains()
	for _, handle := range []func(Chain) string{KeyOf, Chain.Name} {
		if i := slices.IndexFunc(chains, func(c Chain) bool { return handle(c) == key }); i >= 0 {
			return chains[i], nil
		}
	}
	return nil, fmt.Errorf("chain %q: %w; the list of chains has those that are held", key, ErrNotFound)
}

// KeyOf returns what stands for a chain in URLs and file names. It is the name, with any byte that a browser or a proxy
// might alter written as "=" and two hex digits: percent-encoding does not get "/" or ".." through them.
func KeyOf(c Chain) string {
	var key strings.Builder
	for i, b := range []byte(c.Name()) {
		switch {
		case 'a' <= b && b <= 'z', 'A' <= b && b <= 'Z', '0' <= b && b <= '9', i > 0 && strings.IndexByte("-_.~", b) >= 0:
			key.WriteByte(b)
		default:
			fmt.Fprintf(&key, "=%02X", b)
		}
	}
	return key.String()
}

// ParseAddress reads a consensus address in hex or bech32.
func ParseAddress(s string) (chain.Address, error) {
	address, err := spelling.Address([]byte(s))
	if err != nil {
		return address, fmt.Errorf("the address %q is %w: %w", s, ErrInvalid, err)
	}
	return address, nil
}

const operatorSuffix = "valoper"

// namer makes the identities of one chain's validators.
type namer struct {
	labels map[chain.Address]chain.Label
	prefix string
}

func namerOf(c Chain) namer {
	n := namer{labels: c.Labels()}
	// Labels come from outside and may disagree, so the commonest prefix wins.
	uses := map[string]int{}
	for _, label := range n.labels {
		if stem, _, found := strings.Cut(label.Operator, operatorSuffix+"1"); found {
			uses[stem]++
		}
	}
	stem := "cosmos"
	for _, candidate := range slices.Sorted(maps.Keys(uses)) {
		if uses[candidate] > uses[stem] {
			stem = candidate
		}
	}
	n.prefix = stem + "valcons"
	return n
}

func (n namer) identity(address chain.Address) Identity {
	// Regrouping whole bytes with padding cannot fail.
	encoded, _ := bech32.EncodeFromBase256(n.prefix, address[:])
	return Identity{Address: address, Bech32: encoded, Name: n.labels[address].Name, Operator: n.labels[address].Operator}
}

func (n namer) identities(addresses []chain.Address) []Identity {
	return lists.Map(addresses, n.identity)
}

// member takes the power from set, which may be nil.
func (n namer) member(address chain.Address, set *chain.ValidatorSet) Member {
	m := Member{Identity: n.identity(address)}
	if set != nil {
		m.Power = set.Power(address)
	}
	return m
}

func byPower(a, b Member) int {
	return cmp.Or(cmp.Compare(b.Power, a.Power), a.Address.Compare(b.Address))
}

func distinct(addresses []chain.Address) []chain.Address {
	slices.SortFunc(addresses, chain.Address.Compare)
	return slices.Compact(addresses)
}
