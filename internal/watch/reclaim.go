package watch

import "github.com/inquest-bft/inquest/internal/store"

// reclaimAfter is how many bytes are pruned before their space is asked back.
const reclaimAfter = 32 << 20

// freed is what has been pruned since the last reclaim.
type freed struct {
	stretches map[store.Stretch]bool
	bytes     int64
}

func (f *freed) add(stretch store.Stretch, bytes int64) {
	if f.stretches == nil {
		f.stretches = map[store.Stretch]bool{}
	}
	f.stretches[stretch], f.bytes = true, f.bytes+bytes
}

// reclaim frees the stretches that pruning has emptied. One that still has a height comes up again when that goes.
func (e *Engine) reclaim() {
	if e.flush(); e.err != nil {
		return
	}
	var empty []store.Stretch
	for s := range e.freed.stretches {
		if height, found := e.run(s.Run).stored.atOrAbove(s.First); !found || height-s.First >= store.StretchLen {
			empty = append(empty, s)
		}
	}
	e.freed = freed{}
	var err error
	e.unlocked(func() { err = e.db.Reclaim(empty) })
	e.failOn(err)
}
