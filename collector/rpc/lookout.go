package rpc

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/backoff"
	"github.com/inquest-bft/inquest/internal/rpcclient"
)

// firstSpan is how many heights are fetched from a node that is new to us, if no first height is given.
const firstSpan = 20

// lookout keeps a session at its node's tip.
type lookout struct {
	*session
	// movedAt is when the tip last rose, or the round state was last asked for. blockTime is the chain's last pace.
	movedAt   time.Time
	blockTime time.Duration
	// behindSince is when the node began to report a height below the tip that it had served.
	behindSince time.Time
}

func (l *lookout) watch(ctx context.Context) {
	poll := l.follower.options.Poll
	l.movedAt = time.Now()
	for failures := 0; ctx.Err() == nil; {
		status, err := l.look(ctx)
		l.source.polled(ctx, status, err)
		if err != nil {
			failures++
			if ctx.Err() == nil && !errors.Is(err, errUndecided) && l.due(fmt.Sprint("fault ", rpcclient.KindOf(err))) {
				l.emit(gapOf(0, 0, "the node could not be followed for a time: "+cause(err)))
			}
			_ = backoff.Sleep(ctx, l.follower.retryDelay(failures)) // the loop looks at ctx
			continue
		}
		failures = 0
		subscribed := false
		l.source.update(func() { subscribed = l.source.status.Subscribed })
		pause := poll
		if subscribed {
			pause = 3 * poll
		}
		select {
		case <-l.announced:
		case <-time.After(pause):
		case <-ctx.Done():
		}
		_ = backoff.Sleep(ctx, poll/50) // a flood of announcements must not become one of requests
	}
}

func (l *lookout) look(ctx context.Context) (rpcclient.Status, error) {
	tip := l.tip()
	status, earlier, err := l.confirm(ctx)
	if err != nil {
		return status, err
	}
	if earlier.header != nil {
		l.revisit(ctx, earlier)
	}
	if status.Latest >= tip.Height {
		l.behindSince = time.Time{}
	}
	if status.Latest > tip.Height || status.Latest < tip.Height && l.staysBehind(status) {
		if err := l.moveTo(ctx, status, tip); err != nil {
			return status, err
		}
	} else if !status.CatchingUp {
		l.noteStall(ctx, tip)
	}
	l.mu.Lock()
	l.lookedAt = time.Now()
	l.mu.Unlock()
	return status, nil
}

// revisit delivers a second look at a height. As a rule that is the canonical commit, where the first look got the one
// that the node happened to see. But the node may also have changed branch, or be two servers on two branches.
func (l *lookout) revisit(ctx context.Context, f fetched) {
	height := f.header.Height()
	before, known := l.recentHash(height)
	if !known || before == f.header.Hash() {
		l.emit(f)
		return
	}
	search := l.due("replaced")
	if search {
		err := errors.Join(l.addSet(ctx, &f, f.header.Validators(), height), l.addBlock(ctx, &f))
		reason := fmt.Sprintf("the node replaced its block at this height, so up to %d heights below it are fetched again", recentHeights)
		if err != nil {
			reason += "; the new block was fetched only in part: " + cause(err)
		}
		f.Gaps = append(f.Gaps, collector.Gap{From: height, To: height, Reason: reason})
	}
	l.advance(f, func() []collector.Gap {
		if height == l.resume.Tip.Height {
			l.resume.Tip = markOf(f.header)
		}
		if search {
			l.backlog.add(max(1, height-recentHeights), height-1)
		}
		return nil
	})
}

// staysBehind tells a lagging server behind a load balancer, which is waited for, from a node whose tip was false or has
// been rolled back, which is followed from where it really is.
func (l *lookout) staysBehind(status rpcclient.Status) bool {
	if l.behindSince.IsZero() {
		l.behindSince = time.Now()
	}
	if l.due("backwards") {
		l.emit(gapOf(0, 0, "the node's height moved backwards; its address may lead to several servers, of which one lags"))
	}
	return !status.CatchingUp && status.Latest > 0 && time.Since(l.behindSince) > 60*l.follower.options.Poll
}

// moveTo fetches the node's latest block, and leaves those between it and the old tip to the backlog.
func (l *lookout) moveTo(ctx context.Context, status rpcclient.Status, old collector.Mark) error {
	f, err := l.height(ctx, status.Latest)
	if f.header == nil && rpcclient.KindOf(err) == rpcclient.Future { // another server answered, or the status was false
		lower := heightIn(err, rpcclient.Future)
		if lower <= old.Height {
			return nil
		}
		f, err = l.height(ctx, lower)
	}
	if f.header == nil {
		return err
	}
	if l.predatesRun(f.header) {
		return errEarlyRun
	}
	tip := markOf(f.header)
	if next := f.header.NextValidators(); next != f.header.Validators() {
		_ = l.addSet(ctx, &f, next, tip.Height+1) // the votes now being cast need it, but the next block brings it too
	}
	if tip.Block == status.LatestHash && len(f.Decided) == 0 { // /status reads the block store
		f.Decided = []collector.Decision{{Height: tip.Height, Block: tip.Block}}
	}
	l.advance(f, func() []collector.Gap { return l.raise(tip, status, err == nil) })
	if l.movedAt = time.Now(); old.Height > 0 && tip.Height > old.Height {
		l.blockTime = tip.Time.Sub(old.Time) / time.Duration(tip.Height-old.Height)
	}
	return nil
}

// raise moves the resume point to a new tip. If the tip did not arrive whole, the backlog tries it again.
func (l *lookout) raise(tip collector.Mark, status rpcclient.Status, whole bool) []collector.Gap {
	from, limit := l.follower.options.From, int64(longestSpan)
	next := l.resume.Tip.Height + 1
	if next == 1 {
		switch {
		case l.run > 0:
			next = max(1, l.start.Height-1)
		case from > 0:
			next = from
		default:
			next = max(1, status.Earliest, tip.Height-firstSpan+1)
		}
		next = min(next, tip.Height)
		l.resume.Lowest = next
	}
	if next > tip.Height { // the old tip was false, and what was given up on its word may be there after all
		next = max(l.resume.Lowest, tip.Height-recentHeights)
	}
	l.resume.Tip, l.resume.Lowest = tip, min(l.resume.Lowest, tip.Height)
	l.backlog.remove(tip.Height, math.MaxInt64-1)
	l.backlog.add(next, tip.Height-1)
	if !whole {
		l.backlog.add(tip.Height, tip.Height)
	}
	if from > 0 { // the user asked for a long haul
		limit *= 100
	}
	var gaps []collector.Gap
	for _, span := range l.backlog.trim(limit) {
		gaps = append(gaps, collector.Gap{From: span.From, To: span.To,
			Reason: fmt.Sprintf("not fetched: the node's tip is more than %d heights further on", limit)})
	}
	return gaps
}

// noteStall asks for the round state while the tip stands still for several times the chain's pace.
func (l *lookout) noteStall(ctx context.Context, tip collector.Mark) {
	poll := l.follower.options.Poll
	if time.Since(l.movedAt) < min(max(5*poll, 3*l.blockTime), 30*poll) {
		return
	}
	l.movedAt = time.Now()
	f, err := l.roundState(ctx)
	switch {
	case err == nil:
		l.emit(f)
	case ctx.Err() == nil && l.due("round state"):
		l.emit(gapOf(tip.Height+1, tip.Height+1, "the round in progress is not known: "+cause(err)))
	}
}
