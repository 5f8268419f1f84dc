package rpc

import (
	"cmp"
	"slices"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/rpcclient"
)

// backlog is the heights that are still to be fetched from a node. It hands them out from the top, where the evidence
// is freshest, and so meets the edge of a pruned store once. Its user does the locking.
type backlog struct {
	// owed is in rising order, and its spans do not touch. A height stays in it while it is being fetched.
	owed  []collector.Span
	taken map[int64]bool
	// failures counts the heights given up since one last arrived.
	failures int
}

func (b *backlog) add(from, to int64) {
	if from > to {
		return
	}
	spans := append(b.owed, collector.Span{From: from, To: to})
	slices.SortFunc(spans, func(x, y collector.Span) int { return cmp.Compare(x.From, y.From) })
	b.owed = nil
	for _, span := range spans {
		if last := len(b.owed) - 1; last >= 0 && span.From <= b.owed[last].To+1 {
			b.owed[last].To = max(b.owed[last].To, span.To)
		} else {
			b.owed = append(b.owed, span)
		}
	}
}

// remove returns the parts of from..to that were owed.
func (b *backlog) remove(from, to int64) []collector.Span {
	var kept, removed []collector.Span
	keep := func(list *[]collector.Span, from, to int64) {
		if from <= to {
			*list = append(*list, collector.Span{From: from, To: to})
		}
	}
	for _, span := range b.owed {
		keep(&kept, span.From, min(span.To, from-1))
		keep(&removed, max(span.From, from), min(span.To, to))
		keep(&kept, max(span.From, to+1), span.To)
	}
	b.owed = kept
	return removed
}

func (b *backlog) size() int64 {
	var size int64
	for _, span := range b.owed {
		size += span.To - span.From + 1
	}
	return size
}

// trim drops the lowest heights until at most limit are owed, and returns them.
func (b *backlog) trim(limit int64) []collector.Span {
	var dropped []collector.Span
	for excess := b.size() - limit; excess > 0; excess = b.size() - limit {
		lowest := b.owed[0]
		dropped = append(dropped, b.remove(lowest.From, min(lowest.To, lowest.From+excess-1))...)
	}
	return dropped
}

// take returns the highest height that nobody is fetching. The caller must settle it.
func (b *backlog) take() (int64, bool) {
	for _, span := range slices.Backward(b.owed) {
		for height := span.To; height >= span.From; height-- {
			if !b.taken[height] {
				if b.taken == nil {
					b.taken = map[int64]bool{}
				}
				b.taken[height] = true
				return height, true
			}
		}
	}
	return 0, false
}

// settle ends the work on a height with the outcome of fetching it, and returns the gaps that this leaves.
func (b *backlog) settle(height int64, f fetched, err error) []collector.Gap {
	// Once this many heights in a row have failed, each failure skips twice as many as the one before. A node that
	// has nothing more, or made its tip up, then costs a few dozen requests instead of one for each height.
	const patience, mostDoublings = 16, 62
	delete(b.taken, height)
	if f.header != nil {
		b.failures = 0
		b.remove(height, height)
		if err == nil {
			return nil
		}
		return []collector.Gap{{From: height, To: height, Reason: "fetched only in part: " + cause(err)}}
	}
	b.failures++
	from := height + 1 - 1<<min(max(b.failures-patience, 0), mostDoublings)
	if heightIn(err, rpcclient.Pruned) > height {
		from = 1
	}
	var gaps []collector.Gap
	for _, span := range b.remove(from, height) {
		gaps = append(gaps, collector.Gap{From: span.From, To: span.To, Reason: "not fetched: " + cause(err)})
	}
	return gaps
}
