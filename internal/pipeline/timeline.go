package pipeline

import (
	"cmp"
	"iter"
	"slices"
	"sync"
	"time"
)

// Timeline indexes the heights that have headers by their latest date, for Record.DatedFrom. On a sound chain a query
// costs the same however many heights there are. The zero Timeline is empty, and it is safe for concurrent use.
type Timeline struct {
	mu     sync.RWMutex
	chunks []*timeChunk
}

const chunkBits = 8

type timeChunk struct {
	key     int64
	entries []timeEntry
	// latest is the chunk's latest date, and latestSoFar that of all chunks up to it.
	latest, latestSoFar instant
}

type timeEntry struct {
	height int64
	at     instant
}

// instant is a time without a pointer, so that the collector need not scan a long chain's index.
type instant struct {
	seconds int64
	nanos   int32
}

func instantOf(t time.Time) instant { return instant{t.Unix(), int32(t.Nanosecond())} }

func (a instant) before(b instant) bool {
	return a.seconds < b.seconds || a.seconds == b.seconds && a.nanos < b.nanos
}

func later(a, b instant) instant {
	if a.before(b) {
		return b
	}
	return a
}

func (t *Timeline) findChunk(height int64) (int, bool) {
	return slices.BinarySearchFunc(t.chunks, height>>chunkBits, func(c *timeChunk, key int64) int { return cmp.Compare(c.key, key) })
}

func (c *timeChunk) find(height int64) (int, bool) {
	return slices.BinarySearchFunc(c.entries, height, func(e timeEntry, height int64) int { return cmp.Compare(e.height, height) })
}

// Add records a header's date.
func (t *Timeline) Add(height int64, date time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	at := instantOf(date)
	i, found := t.findChunk(height)
	if !found {
		t.chunks = slices.Insert(t.chunks, i, &timeChunk{key: height >> chunkBits, latest: at})
	}
	c := t.chunks[i]
	if j, found := c.find(height); found {
		c.entries[j].at = later(c.entries[j].at, at)
	} else {
		c.entries = slices.Insert(c.entries, j, timeEntry{height, at})
	}
	c.latest = later(c.latest, at)
	t.carry(i)
}

// Remove forgets a height.
func (t *Timeline) Remove(height int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	i, found := t.findChunk(height)
	if !found {
		return
	}
	c := t.chunks[i]
	if c.entries = slices.DeleteFunc(c.entries, func(e timeEntry) bool { return e.height == height }); len(c.entries) == 0 {
		t.chunks = slices.Delete(t.chunks, i, i+1)
	} else {
		c.latest = c.entries[0].at
		for _, e := range c.entries {
			c.latest = later(c.latest, e.at)
		}
	}
	t.carry(i)
}

// carry brings latestSoFar up to date from a changed chunk on.
func (t *Timeline) carry(from int) {
	for i := from; i < len(t.chunks); i++ {
		c := t.chunks[i]
		soFar := c.latest
		if i > 0 {
			soFar = later(soFar, t.chunks[i-1].latestSoFar)
		}
		if i > from && soFar == c.latestSoFar {
			return
		}
		c.latestSoFar = soFar
	}
}

// DatedFrom yields, highest first, the heights under below that have a header dated at date or later.
func (t *Timeline) DatedFrom(date time.Time, below int64) iter.Seq[int64] {
	return func(yield func(int64) bool) {
		height, found := t.highest(instantOf(date), below)
		for found && yield(height) {
			height, found = t.highest(instantOf(date), height)
		}
	}
}

func (t *Timeline) highest(at instant, below int64) (int64, bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	i, found := t.findChunk(below)
	if !found {
		i--
	}
	for ; i >= 0 && !t.chunks[i].latestSoFar.before(at); i-- {
		c := t.chunks[i]
		if c.latest.before(at) {
			continue
		}
		end, _ := c.find(below)
		for _, e := range slices.Backward(c.entries[:end]) {
			if !e.at.before(at) {
				return e.height, true
			}
		}
	}
	return 0, false
}
