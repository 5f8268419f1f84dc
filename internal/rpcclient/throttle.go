package rpcclient

import (
	"context"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/inquest-bft/inquest/internal/backoff"
)

// throttle keeps a client polite. It caps the rate and the requests in flight, stays away for as long as the server
// asks, and halves its rate when it is told off.
type throttle struct {
	slots   chan struct{}
	limiter *rate.Limiter
	ceiling rate.Limit

	mu          sync.Mutex
	pausedUntil time.Time
}

func newThrottle(perSecond float64, parallel int) *throttle {
	ceiling := rate.Limit(perSecond)
	return &throttle{slots: make(chan struct{}, parallel), limiter: rate.NewLimiter(ceiling, parallel), ceiling: ceiling}
}

// enter waits for a turn, which leave gives back. It fails at once during a pause longer than patience.
func (t *throttle) enter(ctx context.Context, patience time.Duration) error {
	select {
	case t.slots <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	err := t.wait(ctx, patience)
	if err != nil {
		t.leave()
	}
	return err
}

func (t *throttle) leave() { <-t.slots }

func (t *throttle) wait(ctx context.Context, patience time.Duration) error {
	for {
		pause := t.pause()
		if pause > patience {
			return &Error{Kind: RateLimited, RetryAfter: pause, Text: "the endpoint limits our rate and asked us to stay away for now"}
		}
		if err := backoff.Sleep(ctx, pause); err != nil {
			return err
		}
		if err := backoff.Sleep(ctx, t.limiter.Reserve().Delay()); err != nil || t.pause() <= 0 {
			return err
		}
	}
}

func (t *throttle) pause() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	return time.Until(t.pausedUntil)
}

// slowDown counts once for all the requests that were in flight together.
func (t *throttle) slowDown(pause time.Duration) {
	const slowest = 1
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	if now.After(t.pausedUntil) {
		t.limiter.SetLimit(min(t.ceiling, max(slowest, min(t.limiter.Limit(), defaultRate)/2)))
	}
	if until := now.Add(pause); until.After(t.pausedUntil) {
		t.pausedUntil = until
	}
}

// speedUp wins back one request a second for every ten that succeed.
func (t *throttle) speedUp() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if limit := t.limiter.Limit(); limit < t.ceiling {
		t.limiter.SetLimit(min(t.ceiling, limit+0.1))
	}
}
