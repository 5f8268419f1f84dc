package pipeline

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"sync"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
)

var anchorForm = regexp.MustCompile(`^(\d+):(?:0x)?([0-9A-Fa-f]*)$`)

// ParseAnchor reads HEIGHT:HASH. It reports false for text of another form, such as a path.
func ParseAnchor(s string) (anchor detect.Anchor, isAnchor bool, err error) {
	parts := anchorForm.FindStringSubmatch(s)
	if parts == nil {
		return anchor, false, nil
	}
	anchor.Height, err = strconv.ParseInt(parts[1], 10, 64)
	if err != nil || anchor.Height < 1 || anchor.Block.UnmarshalText([]byte(parts[2])) != nil || anchor.Block.IsZero() {
		return anchor, true, fmt.Errorf("%s is not HEIGHT:HASH; give a height of 1 or more and the block's hash in 64 hex digits", s)
	}
	return anchor, true, nil
}

// Vouched gathers the blocks that a trusted source stands for: its own chain, and not what was merely proposed to it
// or the forged headers in its evidence. The zero Vouched is ready, and safe for concurrent use.
type Vouched struct {
	mu      sync.Mutex
	anchors map[detect.Anchor]bool
	chains  map[chain.Hash]string
}

// AddAnchors notes those of the words that are HEIGHT:HASH. It returns the rest, which name sources to Add.
func (v *Vouched) AddAnchors(words []string) (sources []string, err error) {
	for _, word := range words {
		switch anchor, isAnchor, err := ParseAnchor(word); {
		case err != nil:
			return nil, err
		case isAnchor:
			v.Add(collector.Batch{Decided: []collector.Decision{{Height: anchor.Height, Block: anchor.Block}}})
		default:
			sources = append(sources, word)
		}
	}
	return sources, nil
}

// Add notes a batch's blocks and leaves it as it is.
func (v *Vouched) Add(batch collector.Batch) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.anchors == nil {
		v.anchors, v.chains = map[detect.Anchor]bool{}, map[chain.Hash]string{}
	}
	for _, decision := range slices.Concat(batch.Decided, batch.Canonical) {
		v.anchors[detect.Anchor{Height: decision.Height, Block: decision.Block}] = true
	}
	for _, header := range batch.Headers {
		v.chains[header.Hash()] = header.ChainID()
	}
}

// Anchors returns the blocks by height. It fails if there are none, or two at one height of one chain.
func (v *Vouched) Anchors() ([]detect.Anchor, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	anchors := slices.SortedFunc(maps.Keys(v.anchors), func(a, b detect.Anchor) int {
		return cmp.Or(cmp.Compare(a.Height, b.Height), cmp.Compare(v.chains[a.Block], v.chains[b.Block]), a.Block.Compare(b.Block))
	})
	if len(anchors) == 0 {
		return nil, fmt.Errorf("it holds no header that a node gave as its chain's own; give a /commit or /block reply from a node that you trust, or HEIGHT:HASH")
	}
	for i, b := range anchors[1:] {
		if a := anchors[i]; a.Height == b.Height && v.chains[a.Block] == v.chains[b.Block] {
			return nil, fmt.Errorf("it holds two blocks at height %d, %s and %s; trust the files of one branch only",
				a.Height, a.Block.Short(), b.Block.Short())
		}
	}
	return anchors, nil
}
