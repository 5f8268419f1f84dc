package rpc

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/backoff"
)

// compare holds the session's blocks against the tips of the other nodes on its run, where those are no higher. It asks
// only its own node, so a stuck one delays nobody else.
func (s *session) compare(ctx context.Context) {
	poll := s.follower.options.Poll
	agreed, askedAt := map[*source]collector.Mark{}, map[*source]time.Time{}
	for backoff.Sleep(ctx, poll/4) == nil {
		for _, other := range s.others() {
			theirs := other.tip()
			if theirs.Height == 0 || theirs.Height > s.tip().Height || theirs == agreed[other.source] {
				continue
			}
			ours, known := s.recentHash(theirs.Height)
			if !known {
				if time.Since(askedAt[other.source]) < 10*poll {
					continue
				}
				askedAt[other.source] = time.Now()
				header, err := s.header(ctx, theirs.Height)
				if err != nil {
					continue
				}
				ours = header.Hash()
			}
			pair := pairOf(s, other)
			if ours == theirs.Block {
				agreed[other.source] = theirs
				s.follower.splits.healed(pair)
			} else if s.follower.splits.begin(pair, 30*poll) {
				s.group.Go(func() { s.follower.splits.finish(pair, s.trace(ctx, other, theirs.Height)) })
			}
		}
	}
}

func (s *session) others() []*session {
	var others []*session
	for _, src := range s.follower.sources {
		var other *session
		src.update(func() { other = src.session })
		if other != nil && other != s && other.chainID == s.chainID && other.run == s.run {
			others = append(others, other)
		}
	}
	return others
}

// trace finds where two nodes parted and delivers both sides. It reports whether it got that far.
func (s *session) trace(ctx context.Context, other *session, differing int64) bool {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	at, err := findSplit(ctx, s.header, other.header, differing)
	if err != nil {
		if ctx.Err() == nil && s.due("split") {
			s.emit(gapOf(differing, differing, fmt.Sprintf("the node differs from %s here, and where they parted is not yet known: %s", other.Name(), err)))
		}
		return false
	}
	s.source.log.Warn("two nodes differ", "other", other.Name(), "height", at.height)
	ours, oursAgain := s.side(ctx, at, other.Name())
	theirs, theirsAgain := other.side(ctx, at, s.Name())
	sides := map[*session][]fetched{s: ours, other: theirs}
	for owner := range sides { // the difference may be that one of them has just been reset
		if _, _, err := owner.confirm(ctx); err != nil {
			return false
		}
	}
	for owner, side := range sides {
		for _, f := range side {
			owner.emit(f)
		}
	}
	return !oursAgain && !theirsAgain
}

// pair is two nodes on a run, in either order.
type pair struct {
	a, b sourceKey
	run  int
}

func pairOf(x, y *session) pair {
	a, b := min(x.Name(), y.Name()), max(x.Name(), y.Name())
	return pair{sourceKey{a, x.chainID}, sourceKey{b, x.chainID}, x.run}
}

// splitLog sees to it that a difference between two nodes is traced once, and that a node which keeps changing its story
// cannot keep another busy.
type splitLog struct {
	mu     sync.Mutex
	traces map[pair]tracing
}

type tracing struct {
	began         time.Time
	running, done bool
}

// begin reports whether a trace should start now, and notes that it has.
func (l *splitLog) begin(p pair, rest time.Duration) bool {
	begun := false
	l.change(p, func(t *tracing) {
		if begun = !t.running && !t.done && time.Since(t.began) > rest; begun {
			t.began, t.running = time.Now(), true
		}
	})
	return begun
}

func (l *splitLog) finish(p pair, done bool) {
	l.change(p, func(t *tracing) { t.running, t.done = false, done })
}

func (l *splitLog) healed(p pair) { l.change(p, func(t *tracing) { t.done = false }) }

func (l *splitLog) change(p pair, change func(*tracing)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.traces == nil {
		l.traces = map[pair]tracing{}
	}
	t := l.traces[p]
	change(&t)
	l.traces[p] = t
}
