package pipeline

import "sync"

// cache keeps recently used values up to about twice a total weight, in two generations. It is safe for concurrent use.
type cache[K comparable, V any] struct {
	mu         sync.Mutex
	limit      int
	weight     int
	young, old map[K]weighed[V]
}

type weighed[V any] struct {
	value  V
	weight int
}

// get returns the value of key, loading it if need be. Two callers may load the same key at once.
func (c *cache[K, V]) get(key K, load func() (value V, weight int)) V {
	c.mu.Lock()
	entry, young := c.young[key]
	old := false
	if !young {
		entry, old = c.old[key]
	}
	c.mu.Unlock()
	if !young {
		if !old {
			entry.value, entry.weight = load()
		}
		c.put(key, entry.value, entry.weight)
	}
	return entry.value
}

func (c *cache[K, V]) put(key K, value V, weight int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	// A generation takes a few entries however heavy, since judging a height reads its neighbours.
	if c.young == nil || c.weight > c.limit && len(c.young) >= 4 {
		c.old, c.young, c.weight = c.young, map[K]weighed[V]{}, 0
	}
	c.young[key], c.weight = weighed[V]{value, weight}, c.weight+max(weight, 1)
}
