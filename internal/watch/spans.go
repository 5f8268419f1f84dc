package watch

import (
	"iter"
	"math"
	"slices"
	"sort"

	"github.com/inquest-bft/inquest/internal/store"
)

// spans is a set of heights, as ascending spans that do not touch. A chain's heights are mostly one long span.
type spans []store.Span

// search returns the first span that ends at or above a height.
func (s spans) search(height int64) int {
	return sort.Search(len(s), func(i int) bool { return s[i].To >= height })
}

func (s spans) has(height int64) bool {
	i := s.search(height)
	return i < len(s) && s[i].From <= height
}

func (s *spans) add(from, to int64) {
	first := s.search(from - 1)
	last := first
	for ; last < len(*s) && (*s)[last].From-1 <= to; last++ {
		from, to = min(from, (*s)[last].From), max(to, (*s)[last].To)
	}
	*s = slices.Replace(*s, first, last, store.Span{From: from, To: to})
}

func (s *spans) addAll(other spans) {
	for _, span := range other {
		s.add(span.From, span.To)
	}
}

func (s *spans) remove(from, to int64) {
	first := s.search(from)
	last := first
	var rest []store.Span
	for ; last < len(*s) && (*s)[last].From <= to; last++ {
		span := (*s)[last]
		if span.From < from {
			rest = append(rest, store.Span{From: span.From, To: from - 1})
		}
		if span.To > to {
			rest = append(rest, store.Span{From: to + 1, To: span.To})
		}
	}
	*s = slices.Replace(*s, first, last, rest...)
}

// set adds or removes one height.
func (s *spans) set(height int64, member bool) {
	if member {
		s.add(height, height)
	} else {
		s.remove(height, height)
	}
}

// atOrAbove returns the lowest member that is not below a height.
func (s spans) atOrAbove(height int64) (int64, bool) {
	i := s.search(height)
	if i == len(s) {
		return 0, false
	}
	return max(height, s[i].From), true
}

// atOrBelow returns the highest member that is not above a height.
func (s spans) atOrBelow(height int64) (int64, bool) {
	switch i := s.search(height); {
	case i < len(s) && s[i].From <= height:
		return height, true
	case i > 0:
		return s[i-1].To, true
	}
	return 0, false
}

// bounds returns the lowest and highest member, or zeros.
func (s spans) bounds() (lowest, highest int64) {
	if len(s) == 0 {
		return 0, 0
	}
	return s[0].From, s[len(s)-1].To
}

// pop removes and returns the lowest member.
func (s *spans) pop() (int64, bool) {
	lowest, found := s.atOrAbove(1)
	if found {
		s.remove(lowest, lowest)
	}
	return lowest, found
}

// missing returns the heights from first to last that are not members.
func (s spans) missing(first, last int64) spans {
	var out spans
	for _, span := range s[s.search(first):] {
		if span.From > last {
			break
		}
		if span.From > first {
			out = append(out, store.Span{From: first, To: span.From - 1})
		}
		if span.To >= last {
			return out
		}
		first = span.To + 1
	}
	if first <= last {
		out = append(out, store.Span{From: first, To: last})
	}
	return out
}

// within returns the members that are in other too.
func (s spans) within(other spans) (both spans) {
	for _, o := range other {
		for _, span := range s[s.search(o.From):] {
			if span.From > o.To {
				break
			}
			both = append(both, store.Span{From: max(span.From, o.From), To: min(span.To, o.To)})
		}
	}
	return both
}

// all yields the members in ascending order.
func (s spans) all() iter.Seq[int64] {
	return func(yield func(int64) bool) {
		for _, span := range s {
			for n := range span.To - span.From + 1 {
				if !yield(span.From + n) {
					return
				}
			}
		}
	}
}

// plus adds to a height without overflow, since a source can name any.
func plus(height, n int64) int64 {
	if n > 0 && height > math.MaxInt64-n {
		return math.MaxInt64
	}
	return height + n
}
