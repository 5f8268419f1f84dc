package detect

import (
	"maps"
	"slices"
	"sync"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// rotations derives the proposer rotation from genesis along a header's own ancestors, so that it rests on hashes
// alone. It remembers enough not to walk the whole chain for each height.
type rotations struct {
	record Record
	mu     sync.Mutex
	known  map[chain.Hash]derived
}

// derived is the rotation at a header's round 0, or the ancestor at which the derivation stopped.
type derived struct {
	height   int64
	rotation consensus.Rotation
	stuckAt  *chain.Header
}

const (
	checkpointEvery = 1024
	recentHeights   = 32
	maxRemembered   = 4096
)

func newRotations(record Record) *rotations {
	return &rotations{record: record, known: map[chain.Hash]derived{}}
}

// after returns the rotation at round 0 of the height after parent.
func (r *rotations) after(parent *chain.Header) (consensus.Rotation, bool) {
	rotation, known := r.at(parent)
	set := r.record.Set(parent.NextValidators())
	if !known || set == nil {
		return consensus.Rotation{}, false
	}
	return rotation.NextHeight(set), true
}

// at returns the rotation at round 0 of header's height.
func (r *rotations) at(header *chain.Header) (consensus.Rotation, bool) {
	genesis := r.record.Genesis()
	if genesis == nil || len(r.record.Headers(genesis.InitialHeight)) == 0 {
		return consensus.Rotation{}, false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.forget(header.Height())

	type link struct{ block, set chain.Hash }
	var path []link
	var rotation consensus.Rotation
	lowest := header
	for {
		d, seen := r.known[lowest.Hash()]
		if seen && d.stuckAt == nil {
			rotation = d.rotation
			break
		}
		if lowest.Height() == genesis.InitialHeight && lowest.Parent().IsZero() {
			set := r.record.Set(lowest.Validators())
			if set == nil {
				return rotation, false
			}
			rotation = consensus.NewRotation(set)
			break
		}
		if seen && r.linkBelow(d.stuckAt) == nil {
			lowest = d.stuckAt
		}
		parent := r.linkBelow(lowest)
		if parent == nil {
			r.known[header.Hash()] = derived{height: header.Height(), stuckAt: lowest}
			return rotation, false
		}
		path, lowest = append(path, link{lowest.Hash(), lowest.Validators()}), parent
	}
	height := lowest.Height()
	for _, step := range slices.Backward(path) {
		set := r.record.Set(step.set)
		if set == nil {
			return rotation, false
		}
		rotation, height = rotation.NextHeight(set), height+1
		if height%checkpointEvery == 0 || header.Height()-height < recentHeights {
			r.known[step.block] = derived{height: height, rotation: rotation}
		}
	}
	return rotation, true
}

// linkBelow returns header's parent if the rotation can be carried from it to header.
func (r *rotations) linkBelow(header *chain.Header) *chain.Header {
	parent := ParentOf(r.record, header)
	if parent == nil || parent.NextValidators() != header.Validators() || r.record.Set(header.Validators()) == nil {
		return nil
	}
	return parent
}

func (r *rotations) forget(near int64) {
	if len(r.known) < maxRemembered {
		return
	}
	maps.DeleteFunc(r.known, func(_ chain.Hash, d derived) bool {
		return d.height%checkpointEvery != 0 && (d.height > near || near-d.height > recentHeights)
	})
	if len(r.known) >= maxRemembered/2 {
		maps.DeleteFunc(r.known, func(_ chain.Hash, d derived) bool { return d.height > near || near-d.height > recentHeights })
	}
}
