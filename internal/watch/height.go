package watch

import (
	"container/list"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/store"
	"github.com/inquest-bft/inquest/jset"
)

// height is one height of a run in memory. Readers keep its slices after the lock is gone, so those of blocks are
// replaced and never changed in place.
type height struct {
	run     *run
	summary store.Summary
	blocks  store.Blocks
	notes   store.Notes
	// votes are by round, in the order of chain.Vote.Compare. They are nil until someone asks for them.
	votes    map[int32][]store.Vote
	arranged *jset.Height

	// unsaved is nil if the store has the height as it is here, and else the rounds whose votes have changed.
	unsaved      map[int32]bool
	unsavedNotes bool
	weight       int
	place        *list.Element
}

// What things weigh in memory, roughly.
const (
	heightWeight = 2048
	voteWeight   = 420
	cacheWeight  = 32 << 20
	// cacheFloor heights stay whatever they weigh, so that a huge one is not read again for each of its neighbours.
	cacheFloor = 8
)

// cache keeps the heights that were last used, of all runs.
type cache struct {
	order  list.List
	weight int
	// pinned keeps every height and set in memory.
	pinned bool
}

func (c *cache) weigh(h *height, more int) {
	h.weight += more
	c.weight += more
}

func (c *cache) drop(h *height) {
	c.order.Remove(h.place)
	c.weight -= h.weight
	delete(h.run.heights, h.summary.Height)
}

// trim leaves the unsaved heights, which a flush soon sets free.
func (c *cache) trim() {
	place := c.order.Back()
	for left := c.order.Len() - cacheFloor; left > 0 && !c.pinned && c.weight > cacheWeight; left-- {
		h := place.Value.(*height)
		if place = place.Prev(); h.unsaved == nil {
			c.drop(h)
		}
	}
}

// height returns a height to read, which is empty if nothing of it is kept. It may leave the cache at the next call.
func (r *run) height(number int64) *height {
	e := r.engine
	if h := r.heights[number]; h != nil {
		e.cache.order.MoveToFront(h.place)
		return h
	}
	h := &height{run: r, summary: store.Summary{Height: number}}
	if !r.stored.has(number) || e.closed {
		return h
	}
	summary, found, err := e.db.Summary(r.state.ID, number)
	if e.failOn(err) || !found {
		return h
	}
	h.summary = summary
	h.blocks, err = e.db.Blocks(r.state.ID, number)
	if e.failOn(err) {
		return &height{run: r, summary: store.Summary{Height: number}}
	}
	if summary.Flags&store.HasNotes != 0 {
		h.notes, err = store.NotesTable.Get(e.db, r.state.ID, store.Number(number))
		e.failOn(err)
	}
	r.keep(h)
	return h
}

func (r *run) keep(h *height) {
	c := &r.engine.cache
	r.heights[h.summary.Height], h.place = h, c.order.PushFront(h)
	c.weigh(h, heightWeight+4*int(h.summary.Bytes-h.voteBytes()))
	c.trim()
}

func (h *height) voteBytes() (total int64) {
	for _, round := range h.blocks.Rounds {
		total += int64(round.Bytes)
	}
	return total
}

// loadVotes returns the height's votes by round.
func (h *height) loadVotes() map[int32][]store.Vote {
	e := h.run.engine
	if h.votes != nil || e.closed {
		return h.votes
	}
	h.votes = map[int32][]store.Vote{}
	for _, round := range h.blocks.Rounds {
		votes, err := e.db.Votes(h.run.keys, h.summary.Height, round.Number)
		e.failOn(err)
		h.votes[round.Number] = votes
		e.cache.weigh(h, voteWeight*len(votes))
	}
	e.cache.trim()
	return h.votes
}

// find returns where a vote is in its round, or would go.
func (h *height) find(vote *chain.Vote) (int, bool) {
	votes := h.loadVotes()[vote.Round]
	// Sources mostly deliver in no useful order, and the votes are too large to copy for each comparison.
	low, high := 0, len(votes)
	for low < high {
		if middle := (low + high) / 2; votes[middle].Compare(vote) < 0 {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low, low < len(votes) && votes[low].Compare(vote) == 0
}

func (h *height) messages() *jset.Height {
	if h.arranged != nil {
		return h.arranged
	}
	count := 0
	for _, round := range h.loadVotes() {
		count += len(round)
	}
	votes := make([]chain.Vote, 0, count)
	for _, round := range h.blocks.Rounds {
		for i := range h.votes[round.Number] {
			votes = append(votes, h.votes[round.Number][i].Vote)
		}
	}
	var proposals []chain.Proposal
	for _, p := range h.blocks.Proposals {
		proposals = append(proposals, p.Proposal)
	}
	h.arranged = jset.New(h.summary.Height, votes, proposals)
	return h.arranged
}

// edit returns a height to change, which stays in memory until the next flush. It may flush first, so a caller must
// finish with one height before it asks for another.
func (r *run) edit(number int64) *height {
	e := r.engine
	if e.unsaved.bytes > store.MaxPending {
		e.flush()
	}
	h := r.height(number)
	if h.unsaved != nil {
		return h
	}
	h.unsaved = map[int32]bool{}
	if h.place == nil {
		h.summary.Stored = e.opts.Now()
		r.stored.set(number, true)
		r.keep(h)
	}
	e.unsaved.heights = append(e.unsaved.heights, h)
	e.unsaved.bytes += heightWeight + min(int(h.summary.Bytes-h.voteBytes()), store.LargeValue)
	return h
}

// editRound marks a round's votes as changed.
func (h *height) editRound(round int32) {
	if h.unsaved[round] {
		return
	}
	h.unsaved[round] = true
	i, found := h.findRound(round)
	if !found {
		h.blocks.Rounds = slices.Insert(h.blocks.Rounds, i, store.Round{Number: round})
	}
	h.run.engine.unsaved.bytes += 256 + min(h.blocks.Rounds[i].Bytes, store.LargeValue)
}

func (h *height) findRound(round int32) (int, bool) {
	return slices.BinarySearchFunc(h.blocks.Rounds, round, func(r store.Round, n int32) int { return int(r.Number) - int(n) })
}

// grew records that a height has something new that the judge must see.
func (h *height) grew(flags store.Flags, bytes int) {
	r := h.run
	r.engine.unsaved.bytes += bytes
	if flags |= store.Unjudged; h.summary.Flags&flags != flags || flags&store.HasHeaders != 0 {
		h.summary.Flags |= flags
		r.index(h.summary)
		r.queues.touch(h.summary.Height)
	}
}

// namedSets returns the hashes of the sets that the height's headers and listings name, each once.
func (h *height) namedSets() []chain.Hash {
	var hashes []chain.Hash
	for _, header := range h.blocks.Headers {
		hashes = append(hashes, header.Validators(), header.NextValidators())
	}
	for _, listing := range h.blocks.Listings {
		hashes = append(hashes, listing.Set)
	}
	slices.SortFunc(hashes, chain.Hash.Compare)
	return slices.Compact(hashes)
}

// inserted returns a copy of a sorted slice with one more item.
func inserted[T any](sorted []T, at int, item T) []T {
	return slices.Insert(slices.Clip(sorted), at, item)
}
