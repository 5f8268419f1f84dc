package alert

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/inquest-bft/inquest/internal/backoff"
)

// courier sends to one channel, a message at a time, so that a channel which is down delays no other.
type courier struct {
	*channel
	woken chan struct{}
	// rejections, by key, keep a message that the service will not take from blocking the rest.
	rejections map[string]rejection
	// lastError is guarded by the dispatcher's lock.
	lastError string
}

type rejection struct {
	count int
	until time.Time
}

// Run sends until ctx ends. A crash between a service's answer and the journal's write sends that one message again.
func (d *Dispatcher) Run(ctx context.Context) {
	var group sync.WaitGroup
	for _, c := range d.couriers {
		group.Go(func() { d.deliver(ctx, c) })
	}
	group.Wait()
}

func (d *Dispatcher) deliver(ctx context.Context, c *courier) {
	for failures := 0; ctx.Err() == nil; {
		next, found := d.next(c)
		if !found {
			select {
			case <-c.woken:
			case <-time.After(10 * d.tick): // a rejected message may be due again
			case <-ctx.Done():
			}
			continue
		}
		failed := c.send(ctx, messageOf(next, d.config.DashboardURL))
		if failed != nil && ctx.Err() != nil {
			return
		}
		d.record(c, next, failed)
		pause := c.spacing
		switch key := next.Alert.Key; {
		case failed == nil:
			failures = 0
			delete(c.rejections, key)
		case failed.final:
			d.log.Error("the channel's webhook has been deleted; set a new URL and restart", "channel", c.name)
			return
		case failed.rejected:
			count := c.rejections[key].count + 1
			c.rejections[key] = rejection{count, time.Now().Add(backoff.Delay(count, 60*d.tick, 3600*d.tick))}
		default:
			failures++
			pause = max(pause, failed.retryAfter, backoff.Delay(failures, d.tick, 300*d.tick))
		}
		_ = backoff.Sleep(ctx, pause) // the loop looks at ctx
	}
}

// next returns the most urgent incident of which the channel is owed news: open before resolved, then by severity and age.
func (d *Dispatcher) next(c *courier) (incident, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	maps.DeleteFunc(c.rejections, func(key string, _ rejection) bool { return !d.incidents[key].owes(c.channel) })
	var best incident
	found, now := false, time.Now()
	for key, i := range d.incidents {
		if !i.owes(c.channel) || now.Before(c.rejections[key].until) {
			continue
		}
		if !found || cmp.Or(i.Resolved.Compare(best.Resolved), cmp.Compare(best.Alert.Severity, i.Alert.Severity), i.Raised.Compare(best.Raised)) < 0 {
			best, found = i, true
		}
	}
	return best, found
}

// record notes what came of sending. The incident may have moved on meanwhile, and then stays owed.
func (d *Dispatcher) record(c *courier, sent incident, failed *failure) {
	d.mu.Lock()
	defer d.mu.Unlock()
	i, known := d.incidents[sent.Alert.Key]
	if failed != nil {
		c.lastError = failed.cause
		d.log.Warn("an alert was not delivered, and is kept", "channel", c.name, "cause", failed.cause)
	} else {
		c.lastError = ""
		told := map[string]news{}
		maps.Copy(told, i.Told)
		told[c.id] = sent.news()
		i.Told = told
	}
	if known && (failed == nil || d.isOver(i)) {
		if err := d.store(i); err != nil {
			d.log.Error("an alert's delivery was not recorded, so a restart may repeat it", "channel", c.name, "cause", err)
		}
	}
}

// Heartbeat calls the heartbeat's URL at its interval until ctx ends. It stays silent while healthy reports false, and
// while a channel has failed to take alerts for ten minutes: the heartbeat is then the only way left to tell anybody.
func (d *Dispatcher) Heartbeat(ctx context.Context, healthy func() bool) {
	if d.config.Heartbeat.URL == "" {
		return
	}
	deliveringAt := time.Now()
	for ctx.Err() == nil {
		if !slices.ContainsFunc(d.Status(), func(s ChannelStatus) bool { return s.Pending > 0 && s.LastError != "" }) {
			deliveringAt = time.Now()
		}
		pause := min(d.config.Heartbeat.interval(), 5*d.tick) // a missed beat is made up for soon
		if healthy() && time.Since(deliveringAt) < 600*d.tick {
			failed := endpoint{url: d.config.Heartbeat.URL}.call(ctx, http.MethodGet, nil)
			if failed == nil {
				pause = d.config.Heartbeat.interval()
			} else if ctx.Err() == nil {
				pause = max(pause, failed.retryAfter, d.config.Heartbeat.interval()/4)
				d.log.Warn("the heartbeat failed", "cause", failed.cause)
			}
		}
		_ = backoff.Sleep(ctx, pause) // the loop looks at ctx
	}
}

// Test raises and resolves a made-up incident on each channel, and calls the heartbeat, once each and with no journal.
// It returns the names of those that answered, and why the others failed.
func Test(ctx context.Context, config Config) (answered []string, err error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	note := func(name string, failed *failure) {
		if failed == nil {
			answered = append(answered, name)
		} else {
			err = errors.Join(err, fmt.Errorf("%s: %s", name, failed.cause))
		}
	}
	for _, c := range config.channels() {
		i := incident{Raised: time.Now(), Resolution: "The test is over.", Alert: Alert{
			Key: "test", Kind: "test", Severity: max(Warning, c.minimum), Title: "Test of Inquest's alerts", Text: "Nothing is wrong.",
		}}
		failed := c.send(ctx, messageOf(i, config.DashboardURL))
		if failed == nil && backoff.Sleep(ctx, c.spacing) == nil {
			i.Resolved = time.Now()
			failed = c.send(ctx, messageOf(i, config.DashboardURL))
		}
		note(c.name, failed)
	}
	if config.Heartbeat.URL != "" {
		note("heartbeat", endpoint{url: config.Heartbeat.URL}.call(ctx, http.MethodGet, nil))
	}
	return answered, cmp.Or(ctx.Err(), err)
}
