// Package backoff says how long to wait before trying again, and waits.
package backoff

import (
	"context"
	"math/rand/v2"
	"net/http"
	"strconv"
	"time"
)

// Delay returns the wait after a number of failures in a row. It doubles from first up to longest, less a random
// quarter at most, so that clients which failed together do not return together.
func Delay(failures int, first, longest time.Duration) time.Duration {
	delay := first
	for ; failures > 1 && delay < longest; failures-- {
		delay *= 2
	}
	delay = min(delay, longest)
	return delay - rand.N(delay/4+1)
}

// Sleep waits for d, or returns the context's error if it ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return ctx.Err()
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// RetryAfter reads the Retry-After header, as seconds or as a date. It returns 0 if there is none.
func RetryAfter(header http.Header, now time.Time) time.Duration {
	value := header.Get("Retry-After")
	if seconds, err := strconv.ParseFloat(value, 64); err == nil {
		return Seconds(seconds)
	}
	if date, err := http.ParseTime(value); err == nil {
		return Seconds(date.Sub(now).Seconds())
	}
	return 0
}

// Seconds converts a wait that a server asked for. It is cut to an hour, so that one bad reply cannot silence us.
func Seconds(seconds float64) time.Duration {
	if seconds > 0 {
		return time.Duration(min(seconds, time.Hour.Seconds()) * float64(time.Second))
	}
	return 0
}
