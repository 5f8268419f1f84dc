package watch

import (
	"maps"
	"slices"

	"github.com/inquest-bft/inquest/internal/store"
)

// unsaved is what has changed since the last flush. A height's votes are packed together, so they are gathered for up
// to flushEvery rather than written one by one.
type unsaved struct {
	// batch has the records, in the order in which they changed.
	batch   store.Batch
	heights []*height
	// bytes estimates the size of the transaction.
	bytes int
}

// flush writes everything that has changed in one transaction: votes, the counts of them, what was judged of them, and
// last the resume points that stand for them.
func (e *Engine) flush() {
	u := &e.unsaved
	if e.err != nil {
		return
	}
	for _, h := range u.heights {
		h.run.changed = true
	}
	for _, r := range e.runs {
		if r.changed {
			u.batch.PutKeys(r.keys)
			r.saveSets(&u.batch)
			r.saveGaps(&u.batch)
		}
	}
	for _, h := range u.heights {
		if h.unsaved != nil {
			h.save(&u.batch)
		}
	}
	for _, r := range e.runs {
		if r.changed {
			store.RunTable.Put(&u.batch, store.NoRun, store.Number(r.state.ID), r.state)
			r.changed = false
		}
	}
	for _, s := range e.sourceList {
		if s.changed {
			store.SourceTable.Put(&u.batch, store.NoRun, store.Number(s.ID), s.Source)
			s.changed = false
		}
	}
	// Readers go on while the disk works. Until it is done, what has been saved must not be read back from it.
	var err error
	e.cache.pinned = true
	e.unlocked(func() { err = e.db.Commit(&u.batch) })
	e.cache.pinned = e.failOn(err)
	*u = unsaved{}
	e.cache.trim()
}

func (h *height) save(b *store.Batch) {
	r, number := h.run, h.summary.Height
	for _, round := range slices.Sorted(maps.Keys(h.unsaved)) {
		i, _ := h.findRound(round)
		h.blocks.Rounds[i].Bytes = b.PutVotes(r.keys, number, round, h.loadVotes()[round])
	}
	if h.unsavedNotes && h.summary.Flags&store.HasNotes != 0 {
		store.NotesTable.Put(b, r.state.ID, store.Number(number), h.notes)
	} else if h.unsavedNotes {
		store.NotesTable.Delete(b, r.state.ID, store.Number(number))
	}
	bytes := int64(b.PutBlocks(r.state.ID, number, &h.blocks)) + h.voteBytes()
	r.state.Bytes += bytes - h.summary.Bytes
	h.summary.Bytes, h.unsaved, h.unsavedNotes = bytes, nil, false
	b.PutSummary(r.state.ID, h.summary)
}
