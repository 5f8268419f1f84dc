package rpc

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/rpcclient"
)

// runs knows where each node stands, and numbers the runs of a chain that is reset under its old ID. Each node is placed
// by its own blocks, so one that fakes a reset moves only itself.
type runs struct {
	mu     sync.Mutex
	points map[sourceKey]collector.Resume
	// starts has an early block of each run above 0, by chain and run.
	starts map[string]map[int]collector.Mark
}

type sourceKey struct{ origin, chainID string }

func newRuns(stored []collector.Resume) *runs {
	r := &runs{points: map[sourceKey]collector.Resume{}, starts: map[string]map[int]collector.Mark{}}
	for _, resume := range stored {
		r.record(resume)
	}
	return r
}

func (r *runs) record(resume collector.Resume) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.points[sourceKey{resume.Origin, resume.ChainID}] = resume
	if resume.Run > 0 {
		r.startsOf(resume.ChainID)[resume.Run] = resume.Start
	}
}

func (r *runs) startsOf(chainID string) map[int]collector.Mark {
	if r.starts[chainID] == nil {
		r.starts[chainID] = map[int]collector.Mark{}
	}
	return r.starts[chainID]
}

// place returns the point from which to follow a node.
func (r *runs) place(ctx context.Context, n *node, status rpcclient.Status) (collector.Resume, error) {
	r.mu.Lock()
	own, known := r.points[sourceKey{n.Name(), n.chainID}]
	starts := maps.Clone(r.startsOf(n.chainID))
	var tips []collector.Mark
	for key, point := range r.points {
		// A fork in a chain's first heights can look like a reset, so other nodes' tips count only beyond those.
		const youngChain = 10
		below := point.Tip.Height > 0 && point.Tip.Height < status.Earliest
		if key.chainID == n.chainID && (below || point.Tip.Height > max(1, status.Earliest)+youngChain) {
			tips = append(tips, point.Tip)
		}
	}
	r.mu.Unlock()

	var start collector.Mark
	var anew bool
	var err error
	if known {
		if start, anew, err = n.beganAfter(ctx, status, own.Tip); !anew {
			return own, err
		}
	}
	fresh := collector.Resume{Origin: n.Name(), ChainID: n.chainID}
	for _, run := range slices.Backward(slices.Sorted(maps.Keys(starts))) {
		if holds, err := n.holds(ctx, status, starts[run]); err != nil || holds && run > own.Run {
			fresh.Run, fresh.Start = run, starts[run]
			return fresh, err
		}
	}
	if !known { // a node that is new to us has been reset only if it contradicts every other
		for _, tip := range tips {
			if start, anew, err = n.beganAfter(ctx, status, tip); !anew {
				return fresh, err
			}
		}
	}
	if anew {
		fresh.Run, fresh.Start = r.number(n.chainID, start), start
	}
	return fresh, nil
}

// number returns the run that starts with a block. Nodes that are found reset at the same moment get the same.
func (r *runs) number(chainID string, start collector.Mark) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	starts, highest := r.startsOf(chainID), 0
	for run, known := range starts {
		if known.Block == start.Block {
			return run
		}
		highest = max(highest, run)
	}
	starts[highest+1] = start
	return highest + 1
}

// beganAfter reports whether all that the node holds was made after a block of no lower height, which is what sets a
// reset apart from a fork or a lagging node. It goes by the second block, since the first is dated by the genesis file,
// and returns that block.
func (n *node) beganAfter(ctx context.Context, status rpcclient.Status, tip collector.Mark) (collector.Mark, bool, error) {
	earliest := max(1, status.Earliest)
	for range 2 { // the earliest height that a node states can be wrong; its refusal has the right one
		height := min(earliest+1, tip.Height)
		if height > status.Latest {
			return collector.Mark{}, false, errUndecided
		}
		header, err := n.header(ctx, height)
		switch {
		case err == nil && height > 1 && header.Parent().IsZero():
			return n.beganAt(ctx, status, height, tip)
		case err == nil:
			return markOf(header), header.Time().After(tip.Time), nil
		case isTemporary(err) || ctx.Err() != nil:
			return collector.Mark{}, false, err
		}
		if earliest = heightIn(err, rpcclient.Pruned); earliest == 0 {
			break
		}
		if earliest > tip.Height {
			return n.beganAt(ctx, status, earliest, tip)
		}
	}
	return collector.Mark{}, false, nil
}

// beganAt is beganAfter for a node that holds nothing below tip. It may only have pruned. But if its earliest block has
// no parent, the chain was started again from an export, and the height at which it had halted is signed anew.
func (n *node) beganAt(ctx context.Context, status rpcclient.Status, earliest int64, tip collector.Mark) (collector.Mark, bool, error) {
	header, err := n.header(ctx, earliest)
	if err == nil {
		if header.Hash() == tip.Block || !header.Parent().IsZero() {
			return collector.Mark{}, false, nil
		}
		if status.Latest <= earliest {
			return collector.Mark{}, false, errUndecided
		}
		if header, err = n.header(ctx, earliest+1); err == nil {
			return markOf(header), header.Time().After(tip.Time), nil
		}
	}
	if isTemporary(err) || ctx.Err() != nil {
		return collector.Mark{}, false, err
	}
	return collector.Mark{}, false, nil
}

// holds reports whether the node is on the run with an early block. One that has pruned the block goes by its dates.
func (n *node) holds(ctx context.Context, status rpcclient.Status, start collector.Mark) (bool, error) {
	if status.Latest <= max(1, status.Earliest) {
		return false, errUndecided
	}
	if status.Latest < start.Height {
		return false, nil
	}
	header, err := n.header(ctx, start.Height)
	if rpcclient.KindOf(err) == rpcclient.Pruned {
		return status.LatestTime.After(start.Time), nil
	}
	return err == nil && header.Hash() == start.Block, err
}
