package detect

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/jset"
)

// split is a fork before its blame is known.
type split struct {
	// sides are by hash. A header that the user trusts is a side even if its commit is not at hand.
	sides []Committed
	// tip is the lower block that a lone side is not dated after, or nil.
	tip *chain.Header
	// earlier are the sides that were committed in an earlier round than another.
	earlier []Committed
}

func (s *split) earlierCommits() []Committed {
	if s == nil {
		return nil
	}
	return s.earlier
}

func (s *split) commitRound(block chain.Hash) int32 {
	for _, c := range s.earlier {
		if c.Block.Hash == block {
			return c.Round
		}
	}
	return -1
}

// findSplit returns the fork that begins at this height, or nil.
func (q *inquiry) findSplit() *split {
	sides := q.view.Committed
	if q.trusted != nil && len(sides) > 0 && q.view.committed(q.trusted.Hash()) == nil {
		sides = append(slices.Clone(sides), Committed{Commit: jset.Commit{Block: chain.BlockID{Hash: q.trusted.Hash()}}, Header: q.trusted})
		slices.SortFunc(sides, func(a, b Committed) int { return a.Block.Compare(b.Block) })
	}
	sides = q.withoutStrangers(q.fewEnough(sides))
	switch {
	case len(sides) == 1:
		return q.findBackdated(sides[0])
	case len(sides) == 0:
		return nil
	}
	if sides = q.newSides(sides); sides == nil {
		q.notice(ForkContinues, nil, "the branches of an earlier fork each have a commit")
		return nil
	}
	s := &split{sides: sides}
	for _, c := range sides {
		if c.Tally != nil && slices.ContainsFunc(sides, func(o Committed) bool { return o.Tally != nil && o.Round > c.Round }) {
			s.earlier = append(s.earlier, c)
		}
	}
	return s
}

// maxSides bounds the work at a fork, which grows with its sides times its votes.
const maxSides = 32

// fewEnough keeps the trusted and the decided blocks, then those of the height's own set, from the earliest round on.
func (q *inquiry) fewEnough(sides []Committed) []Committed {
	if len(sides) <= maxSides {
		return sides
	}
	q.gap(TooManyBranches, nil, fmt.Sprintf("more than %d blocks are committed, and the fork is judged on %[1]d of them; "+
		"leave out sources to judge others", maxSides))
	rank := func(c Committed) int {
		switch {
		case c.Header != nil && (c.Header == q.trusted || q.record.Decided(q.view.height, c.Block.Hash)):
			return 0
		case c.Tally == q.view.Tally:
			return 1
		}
		return 2
	}
	kept := slices.SortedStableFunc(slices.Values(sides), func(a, b Committed) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Round, b.Round))
	})[:maxSides]
	slices.SortFunc(kept, func(a, b Committed) int { return a.Block.Compare(b.Block) })
	return kept
}

// newSides returns the sides that part at this height, or nil if all could descend from an earlier fork.
func (q *inquiry) newSides(sides []Committed) []Committed {
	if len(q.earlier) == 0 {
		return sides
	}
	siblings := slices.DeleteFunc(slices.Clone(sides), func(c Committed) bool {
		return c.Header == nil || !slices.ContainsFunc(sides, func(o Committed) bool {
			return o.Header != nil && o.Header != c.Header && o.Header.Parent() == c.Header.Parent()
		})
	})
	if len(siblings) > 0 {
		return siblings
	}
	// No node follows a lunatic block, so after such a fork only a held parent shows a continuation.
	orphan := slices.ContainsFunc(sides, func(c Committed) bool { return c.Header == nil || !q.parentCommitted(c.Header) })
	if orphan && !q.afterFullFork() {
		return sides
	}
	return nil
}

// afterFullFork reports whether honest nodes may be on different branches at this height.
func (q *inquiry) afterFullFork() bool { return slices.ContainsFunc(q.earlier, Fork.splitsNodes) }

func (q *inquiry) parentCommitted(header *chain.Header) bool {
	return q.headedView(header.Height()-1).committed(header.Parent()) != nil
}
