package evidence

import (
	"context"
	"fmt"
	"time"

	"github.com/inquest-bft/inquest/chain"
)

// A network that is restarted under its old chain ID and keys signs every height again, and an honest validator's
// messages of the two runs conflict. Nothing signed tells the runs apart but the times, which a cheat can also choose.

const (
	// earlySlack allows for a clock that is behind. An earlier run can have ended moments before this one began.
	earlySlack = time.Second
	// lateSlack allows for a slow round, and for a signer that came back late.
	lateSlack = 10 * time.Minute
)

// doubt says why the messages of e may not be from the node's run of the chain, or nothing.
func (h *hearing) doubt(ctx context.Context, e *Evidence) (string, error) {
	if e.conflicting != nil {
		return h.doubtHeader(ctx, e.conflicting.Header, e.target)
	}
	if apart := e.votes[0].Time.Sub(e.votes[1].Time).Abs(); apart > lateSlack {
		return fmt.Sprintf("the two votes are dated %s apart", apart.Round(time.Second)), nil
	}
	for _, vote := range e.votes {
		if vote.Block.Hash == e.Branch {
			continue
		}
		if doubt, err := h.doubtTime(ctx, "the "+describe(vote), vote.Time, h.height-1, e.target); doubt != "" || err != nil {
			return doubt, err
		}
	}
	return "", nil
}

// doubtHeader has no doubt of a header on the chain's own parent. Any other may be backdated to deceive, but must be
// dated within the life of the chain for a light client to take it.
func (h *hearing) doubtHeader(ctx context.Context, header *chain.Header, target *Block) (string, error) {
	own := target.Header
	if header.Parent() == own.Parent() && !own.Parent().IsZero() {
		return "", nil
	}
	if own.Parent().IsZero() {
		// First blocks have no parent to tell them apart, and one genesis file gives them one time.
		return "the two blocks are each the first of a chain", nil
	}
	if h.node == nil {
		return "", nil // A file does not say when the chain began.
	}
	// The second block, because the first has the genesis file's time in every run.
	earliest, _ := h.node.Span()
	return h.doubtTime(ctx, "block "+header.Hash().Short(), header.Time(), min(earliest+1, h.height-1), target)
}

// doubtTime wants a time between that of block from, or else of target, and that of the block after the offence.
func (h *hearing) doubtTime(ctx context.Context, what string, at time.Time, from int64, target *Block) (string, error) {
	if err := h.fetch(ctx, from, h.height+1); err != nil {
		return "", err
	}
	before, after := h.own[from], h.own[h.height+1]
	if len(before) == 0 {
		before = []*Block{target}
	}
	switch first := before[0].Header; {
	case at.Before(first.Time().Add(-earlySlack)):
		return fmt.Sprintf("%s is dated %s, before this chain's block %d (%s)", what, stamp(at), first.Height(), stamp(first.Time())), nil
	case len(after) > 0 && at.After(after[0].Header.Time().Add(lateSlack)):
		return fmt.Sprintf("%s is dated %s, long after this chain's block %d (%s)", what, stamp(at), h.height+1,
			stamp(after[0].Header.Time())), nil
	}
	return "", nil
}
