package rpc

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/shapes"
	"github.com/inquest-bft/inquest/internal/backoff"
	"github.com/inquest-bft/inquest/internal/rpcclient"
)

const (
	// Headers are subscribed to for their timing alone: they come without their commits.
	voteQuery, headerQuery = "tm.event='Vote'", "tm.event='NewBlockHeader'"
	voteEvent              = "tendermint/event/Vote"

	// A node cancels a subscription that is 200 events behind, so votes wait here while the sink is busy.
	waitingVotes = 8192
	// mostEvents a second are read: ten times what 250 validators cast with one block a second.
	mostEvents = 5000
	// gatherTime is how long a vote waits for others to share its batch.
	gatherTime = 20 * time.Millisecond
	// silentHeights is how far the chain may grow with no vote arriving before the subscription counts as dead.
	silentHeights = 3
)

var errSilent = errors.New("the subscription fell silent while the chain grew")

// listener keeps a session subscribed to its node's votes.
type listener struct {
	*session
	// heard is the height up to which votes have been heard or a gap has been reported, or 0 at the very start.
	heard int64
	// broken is why votes are not being heard, or "" while they are.
	broken string
}

func (l *listener) listen(ctx context.Context) {
	poll := l.follower.options.Poll
	if l.heard > 0 {
		l.broken = "the node was not being watched"
	}
	for failures := 1; ; failures++ {
		started := time.Now()
		err := l.subscribe(ctx)
		if ctx.Err() != nil {
			return
		}
		if time.Since(started) > 60*poll {
			failures = 1
		}
		longest := 10 * poll
		if kind := rpcclient.KindOf(err); kind == rpcclient.NoRoute || kind == rpcclient.Denied || errors.Is(err, errSilent) {
			longest = 300 * poll
		}
		l.lost(err)
		if backoff.Sleep(ctx, max(retryAfter(err), backoff.Delay(failures, poll/10, longest))) != nil {
			return
		}
	}
}

// lost reports the start of a time without votes. Its end is known only when they come again.
func (l *listener) lost(err error) {
	l.source.update(func() { l.source.status.Subscribed, l.source.streamError = false, "no votes are heard: "+cause(err) })
	wake(l.announced)
	if l.broken == "" {
		l.source.log.Warn("votes are not heard; polling for commits", "cause", cause(err))
	}
	if l.heard == 0 {
		l.heard = l.tip().Height
	}
	if l.broken = cause(err); l.due("unheard") {
		l.emit(gapOf(0, 0, "the node is polled while its votes cannot be heard, which shows no prevotes or failed rounds: "+l.broken))
	}
}

// subscribe relays votes until the subscription fails.
func (l *listener) subscribe(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	stream, err := l.Subscribe(ctx, voteQuery, headerQuery)
	if err != nil {
		return err
	}
	defer stream.Close()
	votes := make(chan chain.Vote, waitingVotes)
	var readErr error
	l.group.Go(func() {
		defer close(votes)
		readErr = l.read(ctx, stream, votes)
	})
	if _, _, err := l.confirm(ctx); err != nil {
		return err
	}
	l.source.update(func() { l.source.status.Subscribed, l.source.streamError = true, "" })
	if err := l.relay(ctx, votes); err != nil {
		return err
	}
	return readErr
}

func (l *listener) read(ctx context.Context, stream *rpcclient.Stream, votes chan<- chain.Vote) error {
	pace := rate.NewLimiter(mostEvents, waitingVotes)
	for {
		event, err := stream.Next()
		if err == nil {
			err = pace.Wait(ctx)
		}
		if err != nil {
			return err
		}
		if event.Type != voteEvent {
			wake(l.announced)
			continue
		}
		// An event that is no vote is passed over. If all are such, the subscription is found silent.
		if batch, err := shapes.Decode(event.Value); err == nil && len(batch.Votes) == 1 {
			select {
			case votes <- batch.Votes[0]:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
}

// relay delivers votes in small batches. It returns nil when the channel is closed.
func (l *listener) relay(ctx context.Context, votes <-chan chain.Vote) error {
	patience := 3 * l.follower.options.Poll
	ticker := time.NewTicker(patience / 3)
	defer ticker.Stop()
	lastVote, tipThen := time.Now(), l.tip().Height
	for {
		select {
		case vote, open := <-votes:
			if !open {
				return nil
			}
			if err := backoff.Sleep(ctx, gatherTime); err != nil {
				return err
			}
			batch := []chain.Vote{vote}
			for range len(votes) {
				batch = append(batch, <-votes)
			}
			if err := l.pass(ctx, batch); err != nil {
				return err
			}
			lastVote, tipThen = time.Now(), l.tip().Height
		case <-ticker.C:
			tip := l.tip().Height
			if tipThen == 0 {
				tipThen = tip
			}
			if len(votes) == 0 && tip >= tipThen+silentHeights && time.Since(lastVote) > patience {
				return errSilent
			}
		}
	}
}

func (l *listener) pass(ctx context.Context, votes []chain.Vote) error {
	if tip := l.tip(); slices.ContainsFunc(votes, func(v chain.Vote) bool { return outOfTime(v, tip) }) {
		if _, _, err := l.confirm(ctx); err != nil {
			return err
		}
	}
	f := fetched{Batch: collector.Batch{Votes: votes}}
	first, last := votes[0].Height, votes[len(votes)-1].Height
	if l.broken != "" && l.heard > 0 && first >= l.heard {
		f.Gaps = []collector.Gap{{From: l.heard, To: first, Reason: "prevotes and failed rounds may have been missed: " + l.broken}}
	}
	l.heard, l.broken = last, ""
	l.emit(f)
	return nil
}
