package rpc

import (
	"context"
	"errors"
	"fmt"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/rpcclient"
)

// headerAt gives one node's header at a height.
type headerAt func(ctx context.Context, height int64) (*chain.Header, error)

func (n *node) header(ctx context.Context, height int64) (*chain.Header, error) {
	f, err := n.commit(ctx, height)
	return f.header, err
}

// split is the lowest height at which two nodes were seen to differ.
type split struct {
	height int64
	// first is false if one of the nodes does not hold the height before, so that they may have parted earlier.
	first bool
}

type agreement int

const (
	unknown agreement = iota // one of the nodes does not hold the height
	agree
	partHere // different blocks with one parent
	differ
)

func compareAt(ctx context.Context, a, b headerAt, height int64) (agreement, error) {
	ours, err := a(ctx, height)
	var theirs *chain.Header
	if err == nil {
		theirs, err = b(ctx, height)
	}
	switch {
	case rpcclient.KindOf(err) == rpcclient.Pruned:
		return unknown, nil
	case err != nil:
		return unknown, err
	case ours.Hash() == theirs.Hash():
		return agree, nil
	case ours.Parent() == theirs.Parent():
		return partHere, nil
	}
	return differ, nil
}

// findSplit searches down from a height at which two nodes differ. Its steps double and then halve, so a fork costs
// requests in the logarithm of its depth.
func findSplit(ctx context.Context, a, b headerAt, differing int64) (split, error) {
	low, high, atLow := int64(0), differing+1, agree
	for step := int64(1); high-low > 1; {
		probe := low + (high-low)/2
		if low == 0 && step < high-probe {
			probe, step = high-step, step*2
		}
		outcome, err := compareAt(ctx, a, b, probe)
		switch {
		case err != nil:
			return split{}, err
		case outcome == partHere:
			return split{height: probe, first: true}, nil
		case outcome == differ:
			high = probe
		default:
			low, atLow = probe, outcome
		}
	}
	return split{height: min(high, differing), first: atLow == agree}, nil
}

// side fetches a node's side of a split: the block itself, its parent, which says which set had the vote, and its
// child, which carries the canonical commit. other names the node that differs. again is set if another try may give more.
func (n *node) side(ctx context.Context, at split, other string) (side []fetched, again bool) {
	for height := max(at.height-1, 1); height <= at.height+1; height++ {
		f, err := n.commit(ctx, height)
		if err == nil {
			err = errors.Join(n.addSet(ctx, &f, f.header.Validators(), height), n.addBlock(ctx, &f))
			side = append(side, f)
		}
		again = again || err != nil && height <= at.height && (isTemporary(err) || ctx.Err() != nil)
		if err != nil && height == at.height {
			side = append(side, gapOf(height, height, "the node differs from "+other+" here, and its side was not fetched whole: "+cause(err)))
		}
	}
	if !at.first {
		side = append(side, gapOf(at.height, at.height, fmt.Sprintf("the node differs from %s at the lowest height that both hold, "+
			"so they may have parted earlier; add an archive node of each branch", other)))
	}
	return side, again
}
