package rpc

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
)

const (
	mostCachedSets = 64
	// A set is fetched again this many heights away, so that a store which prunes by height keeps a copy.
	setReach = 1000
	// A list that does not match its header is asked for again sooner, in case another server answers. It is not asked
	// for at each height, since some chains hash their sets in their own way.
	mismatchReach = 20
)

// setCache remembers which validator sets a node has given, by the hash that headers name.
type setCache struct {
	fetching [16]sync.Mutex // by the hash's first byte, so that heights fetched together ask for a set once

	mu      sync.Mutex
	entries map[chain.Hash]*setEntry
}

type setEntry struct {
	list  collector.ValidatorList
	reach int64
	// Until one batch with the list has been delivered, every batch that needs the list carries it.
	delivered atomic.Bool
}

func (c *setCache) get(hash chain.Hash, height int64) *setEntry {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.entries[hash]; e != nil && max(height-e.list.Height, e.list.Height-height) <= e.reach {
		return e
	}
	return nil
}

func (c *setCache) put(hash chain.Hash, entry *setEntry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.entries == nil || len(c.entries) >= mostCachedSets {
		c.entries = map[chain.Hash]*setEntry{}
	}
	c.entries[hash] = entry
}

// addSet adds the set with a hash, as the node gives it for a height, unless it has been delivered already.
func (n *node) addSet(ctx context.Context, f *fetched, hash chain.Hash, height int64) error {
	entry := n.sets.get(hash, height)
	if entry == nil {
		var err error
		if entry, err = n.fetchSet(ctx, hash, height); err != nil {
			return err
		}
	}
	if !entry.delivered.Load() {
		list := entry.list // the sink owns what it is given, so each batch has a copy
		list.Validators, list.Priorities = slices.Clone(list.Validators), slices.Clone(list.Priorities)
		f.Lists, f.sets = append(f.Lists, list), append(f.sets, entry)
	}
	return nil
}

func (n *node) fetchSet(ctx context.Context, hash chain.Hash, height int64) (*setEntry, error) {
	turn := &n.sets.fetching[int(hash[0])%len(n.sets.fetching)]
	turn.Lock()
	defer turn.Unlock()
	if entry := n.sets.get(hash, height); entry != nil {
		return entry, nil
	}
	list, err := n.validators(ctx, height)
	if err != nil {
		return nil, err
	}
	entry := &setEntry{list: list, reach: mismatchReach}
	if set, err := chain.NewValidatorSetInOrder(list.Validators); err == nil && set.Hash() == hash {
		entry.reach = setReach
	}
	n.sets.put(hash, entry)
	return entry, nil
}

// validators fetches every page of a height's set as one list. Height 0 is the one that the node is working on.
func (n *node) validators(ctx context.Context, height int64) (collector.ValidatorList, error) {
	const method = "validators"
	pages, err := n.ValidatorPages(ctx, height)
	if err != nil {
		return collector.ValidatorList{}, err
	}
	whole := collector.ValidatorList{Height: height}
	for _, page := range pages {
		batch, err := n.decode(method, page)
		if err != nil {
			return collector.ValidatorList{}, err
		}
		if len(batch.Lists) != 1 || whole.Height != 0 && batch.Lists[0].Height != whole.Height {
			return collector.ValidatorList{}, n.unusable(method, "it is not a list of this height's validators")
		}
		list := batch.Lists[0]
		whole.Height, whole.Total = list.Height, list.Total
		whole.Validators, whole.Priorities = append(whole.Validators, list.Validators...), append(whole.Priorities, list.Priorities...)
	}
	if len(whole.Priorities) != len(whole.Validators) {
		whole.Priorities = nil
	}
	return whole, nil
}
