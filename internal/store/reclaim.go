package store

import "fmt"

// StretchLen is how many heights a Stretch has: those whose keys differ only in the last byte of the height.
const StretchLen = 256

// Stretch is the heights of a run from First on.
type Stretch struct {
	Run   RunID
	First int64
}

// StretchOf returns the stretch that a height is in.
func StretchOf(run RunID, height int64) Stretch { return Stretch{run, height - height%StretchLen} }

// Reclaim frees the disk space of stretches whose heights have all been deleted. Left to itself, Badger keeps it for a
// hundred thousand heights or more: the deletions are tiny and share one table, which is always the newest of its level
// and so is never the one to be compacted. Reads and writes wait for Reclaim, which rewrites a few tables.
func (s *Store) Reclaim(stretches []Stretch) error {
	var marks Batch
	var prefixes [][]byte
	for _, stretch := range stretches {
		for _, k := range []kind{kindBlocks, kindVotes} {
			prefix := k.key(stretch.Run, Number(stretch.First)[:7])
			// Badger passes over a prefix that has no live key. Nothing reads this one, should a crash leave it.
			marks.put(prefix, newPacker(0))
			prefixes = append(prefixes, prefix)
		}
	}
	if err := s.Commit(&marks); err != nil {
		return err
	}
	s.dropping.Lock()
	defer s.dropping.Unlock()
	if err := s.db.DropPrefix(prefixes...); err != nil {
		return fmt.Errorf("cannot free space in the store in %s: %w", s.dir, err)
	}
	return nil
}
