package detect

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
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

// withoutStrangers leaves out commits that no validator of the trusted side ever signed: they can fool nobody.
func (q *inquiry) withoutStrangers(sides []Committed) []Committed {
	if q.trusted == nil || len(sides) < 2 {
		return sides
	}
	return slices.DeleteFunc(slices.Clone(sides), func(c Committed) bool { return c.Header != q.trusted && q.byStrangers(c, q.trusted) })
}

func (q *inquiry) byStrangers(c Committed, side *chain.Header) bool {
	known, told := q.members(side, signersOf(c.Votes))
	if !told || len(known) > 0 {
		return false
	}
	q.notice(Strangers, nil, "a header is signed only by keys that are in none of the chain's validator sets at hand. It is "+
		"made up, or comes from another network with the same chain ID")
	return true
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
func (q *inquiry) afterFullFork() bool {
	return slices.ContainsFunc(q.earlier, func(f Fork) bool {
		return f.Kind != LunaticFork || f.Scope == FullFork || len(f.Branches) > 1 && f.Parent.IsZero() && f.Scope != LightFork
	})
}

func (q *inquiry) parentCommitted(header *chain.Header) bool {
	return q.headedView(header.Height()-1).committed(header.Parent()) != nil
}

// findBackdated reports a committed header that is not dated after a lower committed one as a fork with one side.
func (q *inquiry) findBackdated(side Committed) *split {
	header := side.Header
	if header == nil || header == q.trusted {
		return nil
	}
	searched := 0
	for height := range q.record.DatedFrom(header.Time(), header.Height()) {
		if searched++; searched == 1 {
			parent := ParentOf(q.record, header)
			if parent == nil && q.afterFullFork() || parent != nil && header.Time().After(parent.Time()) && q.parentCommitted(header) {
				return nil
			}
		}
		if searched > maxLowerBlocks {
			return nil
		}
		if tip := q.laterTip(header, height); tip != nil {
			return q.backdatedAgainst(side, tip)
		}
	}
	return nil
}

// backdatedAgainst returns the fork if its signers could fool a light client that trusts tip or a header before it.
// With a third of those sets or less, the header is only one that anybody could make up with a set to match.
func (q *inquiry) backdatedAgainst(side Committed, tip *chain.Header) *split {
	signers := signersOf(side.Votes)
	enough := func(set *chain.ValidatorSet) bool {
		return set != nil && consensus.OverOneThird(powerOf(set, signers), set.TotalPower())
	}
	found := &split{sides: []Committed{side}, tip: tip}
	if enough(q.record.Set(tip.NextValidators())) {
		return found
	}
	for earlier := range q.lineage(tip) {
		if enough(earlier.set) {
			return found
		}
	}
	q.notice(Backdated, nil, "a header with a commit of its own set is not dated after a lower block. Its signers have no more "+
		"than a third of any earlier set at hand, so it can fool no light client that trusts one of those")
	return nil
}

// laterTip returns a trusted or committed header of a height that header is not dated after, or nil.
func (q *inquiry) laterTip(header *chain.Header, height int64) *chain.Header {
	if trusted := q.trust.header(height); trusted != nil {
		if header.Time().After(trusted.Time()) {
			return nil
		}
		return trusted
	}
	for _, c := range q.headedView(height).Committed {
		if !header.Time().After(c.Header.Time()) {
			return c.Header
		}
	}
	return nil
}
