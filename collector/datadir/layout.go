package datadir

import (
	"fmt"

	"github.com/google/orderedcode"
)

// table is a kind of record, with its prefix in each of the two layouts of keys.
type table struct {
	name   string
	text   string
	number int64
}

var (
	metas       = table{"header", "H", 0}
	parts       = table{"block part", "P", 1}
	commits     = table{"commit", "C", 2}
	seenCommits = table{"seen commit", "SC", 3}
	sets        = table{"validator set", "validatorsKey", 6}
)

// layout makes the key of a record from its height, followed by its index for a block part.
type layout func(t table, at ...int64) []byte

// layoutNamed takes the name that CometBFT 1.x records. Earlier versions record none.
func layoutNamed(name string) (layout, error) {
	switch name {
	case "", "v1":
		return textKey, nil
	case "v2":
		return orderedKey, nil
	}
	return nil, unusablef("its keys are in layout %.20q, and only v1 and v2 are known; read the node over RPC instead", name)
}

func textKey(t table, at ...int64) []byte {
	key := []byte(t.text)
	for _, n := range at {
		key = fmt.Appendf(key, ":%d", n)
	}
	return key
}

func orderedKey(t table, at ...int64) []byte {
	var key []byte
	for _, n := range append([]int64{t.number}, at...) {
		key, _ = orderedcode.Append(key, n) // It fails only for a type that it does not know.
	}
	return key
}

// record returns a record that must be there.
func (r *reader) record(t table, at ...int64) ([]byte, error) {
	value, err := r.db.get(r.keys(t, at...))
	switch {
	case err != nil:
		return nil, fmt.Errorf("the %s of height %d: %w", t.name, at[0], err)
	case value == nil:
		return nil, fmt.Errorf("the %s of height %d is %w", t.name, at[0], errMissing)
	}
	return value, nil
}
