package rpc

import (
	"context"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/backoff"
	"github.com/inquest-bft/inquest/internal/rpcclient"
)

// backfill is one of the workers on a session's backlog.
func (s *session) backfill(ctx context.Context) {
	for {
		s.mu.Lock()
		height, owed := s.backlog.take()
		s.mu.Unlock()
		if !owed {
			select {
			case <-s.owing:
				continue
			case <-ctx.Done():
				return
			}
		}
		wake(s.owing) // there may be work for another
		f, err := s.insist(ctx, height)
		if ctx.Err() != nil {
			return
		}
		s.advance(f, func() []collector.Gap { return s.backlog.settle(height, f, err) })
	}
}

// insist waits out an outage or a rate limit, however long. It gives a height up only after it has failed several times
// while the node was answering for its tip.
func (s *session) insist(ctx context.Context, height int64) (fetched, error) {
	const mostStrikes = 3
	var failedAt time.Time
	for failures, strikes := 1, 0; ; failures++ {
		f, err := s.heightOfRun(ctx, height)
		if err == nil {
			return f, nil
		}
		s.mu.Lock()
		answering := s.lookedAt.After(failedAt) && failures > 1
		s.mu.Unlock()
		kind := rpcclient.KindOf(err)
		if answering && kind != rpcclient.RateLimited {
			strikes++
		}
		if kind == rpcclient.Pruned || kind == rpcclient.TooLarge || strikes == mostStrikes {
			return f, err
		}
		failedAt = time.Now()
		if err := backoff.Sleep(ctx, s.follower.retryDelay(failures)); err != nil {
			return fetched{}, err
		}
	}
}

// heightOfRun makes sure that a height is not from another run, since the node may have been reset since the last look.
func (s *session) heightOfRun(ctx context.Context, height int64) (fetched, error) {
	f, err := s.height(ctx, height)
	if f.header == nil {
		return f, err
	}
	if s.predatesRun(f.header) {
		return fetched{}, errEarlyRun
	}
	if tip := s.tip(); f.header.Time().After(tip.Time) || slices.ContainsFunc(f.Votes, func(v chain.Vote) bool { return outOfTime(v, tip) }) {
		if _, _, err := s.confirm(ctx); err != nil {
			return fetched{}, err
		}
	}
	return f, err
}

// outOfTime reports whether a vote was cast after the chain had moved well past its height, as a reset chain's are.
func outOfTime(vote chain.Vote, tip collector.Mark) bool {
	return vote.Height < tip.Height-1 && vote.Time.After(tip.Time)
}
