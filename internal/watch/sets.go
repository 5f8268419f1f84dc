package watch

import (
	"maps"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/store"
)

// heldSet is what a run knows of the validator set with some hash.
type heldSet struct {
	use store.SetUse
	// set is nil until someone asks for it, and if it is not held.
	set *chain.ValidatorSet
	// unsaved is set if use must be written, and fresh if set must be.
	unsaved, fresh bool
}

// Real chains change a power in every block, so a run keeps only so many sets, or members of sets, in memory.
const (
	cachedSets    = 512
	cachedMembers = 50_000
)

func (r *run) heldSet(hash chain.Hash) *heldSet {
	s := r.sets[hash]
	if s != nil {
		return s
	}
	if len(r.sets) >= cachedSets {
		r.forgetSets()
	}
	s = &heldSet{}
	if e := r.engine; !e.closed {
		var err error
		s.use, err = e.db.SetUse(r.state.ID, hash)
		e.failOn(err)
	}
	r.sets[hash] = s
	return s
}

func (r *run) forgetSets() {
	maps.DeleteFunc(r.sets, func(_ chain.Hash, s *heldSet) bool { return !s.unsaved && !r.engine.cache.pinned })
}

func (s *heldSet) held() bool { return s.set != nil || s.use.Bytes > 0 }

func (r *run) set(hash chain.Hash) *chain.ValidatorSet {
	s, e := r.heldSet(hash), r.engine
	if s.set == nil && s.held() && !e.closed {
		set, err := e.db.Set(r.keys, hash)
		if !e.failOn(err) && set != nil {
			r.cacheSet(s, set)
		}
	}
	return s.set
}

func (r *run) cacheSet(s *heldSet, set *chain.ValidatorSet) {
	e := r.engine
	if e.cachedMembers += len(set.Members()); e.cachedMembers > cachedMembers {
		for _, other := range e.runs {
			other.forgetSets()
		}
		e.cachedMembers = len(set.Members())
	}
	s.set, r.sets[set.Hash()] = set, s
}

func (r *run) editSet(hash chain.Hash) *heldSet {
	s := r.heldSet(hash)
	s.unsaved, r.changed = true, true
	return s
}

// addSet keeps a set and its members' keys. A set that no height names goes at the next flush.
func (r *run) addSet(set *chain.ValidatorSet) {
	s := r.editSet(set.Hash())
	if s.held() {
		return
	}
	r.cacheSet(s, set)
	s.fresh, r.queues.stale = true, true
	r.addKeys(set.Members(), s.use.Vouched)
	r.engine.unsaved.bytes += 12 * len(set.Members())
}

func (r *run) addKeys(validators []chain.Validator, establish bool) {
	for _, v := range validators {
		if r.keys.Add(v, establish) && establish {
			r.establishedKeys++
		}
	}
	r.changed = true
}

// vouchFor records that an established validator stands behind a set, which establishes its members in turn.
func (r *run) vouchFor(hash chain.Hash) {
	if r.heldSet(hash).use.Vouched {
		return
	}
	r.editSet(hash).use.Vouched = true
	if set := r.set(hash); set != nil {
		r.addKeys(set.Members(), true)
	}
}

// saveSets writes the sets that are new, and deletes those that no height names any more.
func (r *run) saveSets(b *store.Batch) {
	for hash, s := range r.sets {
		if !s.unsaved {
			continue
		}
		if s.use.Heights <= 0 {
			r.state.Bytes -= s.use.Bytes
			*s = heldSet{}
		} else if s.fresh {
			s.use.Bytes = int64(b.PutSet(r.keys, s.set))
			r.state.Bytes += s.use.Bytes
		}
		b.PutSetUse(r.state.ID, hash, s.use)
		s.unsaved, s.fresh = false, false
	}
}
