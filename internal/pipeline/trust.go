package pipeline

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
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
	// named are the blocks whose hashes stand somewhere, which shows that their headers are not damaged. Trusting a
	// damaged header would convict all who signed the real one.
	named map[chain.Hash]bool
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
		v.anchors, v.chains, v.named = map[detect.Anchor]bool{}, map[chain.Hash]string{}, map[chain.Hash]bool{}
	}
	for _, decision := range slices.Concat(batch.Decided, batch.Canonical) {
		v.anchors[detect.Anchor{Height: decision.Height, Block: decision.Block}] = true
		v.named[decision.Block] = v.named[decision.Block] || !decision.Unchecked
	}
	for _, header := range batch.Headers {
		v.chains[header.Hash()] = header.ChainID()
	}
	for block := range blocksNamedIn(batch) {
		v.named[block] = true
	}
}

// Witness lets a source that is not trusted show that headers already added are undamaged.
func (v *Vouched) Witness(batch collector.Batch) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if len(v.chains) == 0 {
		return
	}
	for block := range blocksNamedIn(batch) {
		if _, added := v.chains[block]; added {
			v.named[block] = true
		}
	}
}

// blocksNamedIn needs no signature checked: damage does not make up a header's hash.
func blocksNamedIn(batch collector.Batch) iter.Seq[chain.Hash] {
	return func(yield func(chain.Hash) bool) {
		var last chain.Hash
		for i := range batch.Votes {
			if block := batch.Votes[i].Block.Hash; block != last && !yield(block) {
				return
			}
			last = batch.Votes[i].Block.Hash
		}
		for _, header := range batch.Headers {
			if !yield(header.Parent()) {
				return
			}
		}
	}
}

// Check fails if there are no blocks, or two at one height of one chain.
func (v *Vouched) Check() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	anchors := v.sorted()
	if len(anchors) == 0 {
		return errors.New("it holds no header that a node gave, undamaged, as its chain's own; " + whatToTrust)
	}
	for i, b := range anchors[1:] {
		if a := anchors[i]; a.Height == b.Height && v.chains[a.Block] == v.chains[b.Block] {
			return fmt.Errorf("it holds two blocks at height %d, %s and %s; trust the files of one branch only",
				a.Height, a.Block.Short(), b.Block.Short())
		}
	}
	return nil
}

const whatToTrust = "give a /commit or /block reply from a node that you trust, or HEIGHT:HASH"

func (v *Vouched) sorted() []detect.Anchor {
	return slices.SortedFunc(maps.Keys(v.anchors), func(a, b detect.Anchor) int {
		return cmp.Or(cmp.Compare(a.Height, b.Height), cmp.Compare(v.chains[a.Block], v.chains[b.Block]), a.Block.Compare(b.Block))
	})
}

// Anchors returns the blocks by height, and a gap for each that is left out because its header may be damaged. It fails
// as Check does, and if all are left out.
func (v *Vouched) Anchors() (anchors []detect.Anchor, gaps []collector.Gap, err error) {
	if err := v.Check(); err != nil {
		return nil, nil, err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	const doubt = "no vote or later header has its hash, so it may be damaged and is not trusted; " + whatToTrust
	for _, a := range v.sorted() {
		if v.named[a.Block] {
			anchors = append(anchors, a)
		} else {
			gaps = append(gaps, collector.Gap{From: a.Height, To: a.Height, Reason: "a header was given, but " + doubt})
		}
	}
	if len(anchors) == 0 {
		return nil, nil, fmt.Errorf("it holds a header of height %d, but %s", gaps[0].From, doubt)
	}
	return anchors, gaps, nil
}
