package watch

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/inquest-bft/inquest/internal/alert"
	"github.com/inquest-bft/inquest/internal/backoff"
	"github.com/inquest-bft/inquest/internal/store"
	"github.com/inquest-bft/inquest/internal/view"
)

const (
	alertEvery = 250 * time.Millisecond
	// lastWords is how long a watcher whose store has failed tries to say so.
	lastWords  = 15 * time.Second
	stoppedKey = "stopped"
)

// Alerter keeps the alerts in line with an engine's record.
type Alerter struct {
	*alert.Dispatcher
	engine *Engine
	// shortest lets the channels tell of an incident before they tell of its end.
	shortest time.Duration
	raised   map[string]time.Time
}

// Alerter takes up the alerts that the store holds. Nothing is sent until its Run is called.
func (e *Engine) Alerter(config alert.Config) (*Alerter, error) {
	dispatcher, err := alert.New(config, journal{e.db}, e.log)
	return &Alerter{Dispatcher: dispatcher, engine: e, shortest: 5 * time.Second, raised: map[string]time.Time{}}, err
}

// Run raises, sends and resolves alerts, and beats the heartbeat, until ctx ends or the store fails. The engine must be
// running too.
func (a *Alerter) Run(ctx context.Context) error {
	sending, stop := context.WithCancel(context.WithoutCancel(ctx))
	var group sync.WaitGroup
	defer group.Wait()
	defer stop()
	group.Go(func() { a.Dispatcher.Run(sending) })
	group.Go(func() { a.Heartbeat(sending, func() bool { return a.engine.Ready() == nil }) })

	err := every(ctx, alertEvery, a.reconcile)
	if err = cmp.Or(err, locked(a.engine, func() error { return a.engine.err })); err != nil {
		a.sayStopped(sending, err)
	}
	return err
}

func (a *Alerter) reconcile() error {
	e := a.engine
	var incidents []incident
	var looked bool
	if err := e.write(func() { incidents, looked = e.incidents(), e.lookout.looked }); err != nil || !looked {
		return err
	}
	// An open alert that is no incident's any more is of a chain or a source that is no longer followed, or the like.
	endings := map[string]string{}
	for _, open := range a.Open() {
		endings[open.Key] = "It is over."
	}
	for _, i := range incidents {
		_, open := endings[i.Key]
		if len(i.news) > 0 || i.over == "" && !i.unsure {
			if err := a.raise(i, open); err != nil {
				return err
			}
		}
		if delete(endings, i.Key); i.over != "" && open {
			endings[i.Key] = i.over
		}
	}
	for key, ending := range endings {
		if time.Since(a.raised[key]) < a.shortest {
			continue
		}
		delete(a.raised, key)
		if err := a.Resolve(key, ending); err != nil {
			return err
		}
	}
	return nil
}

// raise marks the sightings as covered only once the alert is on disk. Raising it again meanwhile does nothing.
func (a *Alerter) raise(i incident, open bool) error {
	if !open {
		a.raised[i.Key] = time.Now()
	}
	if i.run != nil {
		i.Path = "/chains/" + view.KeyOf(i.run) + i.page
	}
	if err := a.Raise(i.Alert); err != nil || len(i.news) == 0 {
		return err
	}
	return a.engine.write(func() {
		for _, id := range i.news {
			s := i.run.verdicts.sightings[id]
			s.Alerted = true
			i.run.putSighting(s)
		}
		i.run.verdicts.reconsider = true
		a.engine.flush()
	})
}

func (a *Alerter) sayStopped(ctx context.Context, cause error) {
	// The journal is likely to fail, and the alert is sent all the same.
	_ = a.Raise(alert.Alert{Key: stoppedKey, Kind: "stopped", Severity: alert.Critical, Title: "The watcher has stopped", Text: cause.Error()})
	ctx, cancel := context.WithTimeout(ctx, lastWords)
	defer cancel()
	pending := func(s alert.ChannelStatus) bool { return s.Pending > 0 }
	for slices.ContainsFunc(a.Status(), pending) && backoff.Sleep(ctx, alertEvery) == nil {
	}
}

// journal keeps alerts in the store. It writes beside the engine, so that a slow judgement delays no alert.
type journal struct{ db *store.Store }

func (j journal) LoadAlerts() (map[string][]byte, error) {
	states := map[string][]byte{}
	return states, store.AlertTable.Each(j.db, store.NoRun, func(a store.Alert) { states[a.Key] = a.State })
}

func (j journal) SaveAlert(key string, state []byte) error {
	var b store.Batch
	store.AlertTable.Put(&b, store.NoRun, key, store.Alert{Key: key, State: state})
	return j.db.Commit(&b)
}

func (j journal) DeleteAlert(key string) error {
	var b store.Batch
	store.AlertTable.Delete(&b, store.NoRun, key)
	return j.db.Commit(&b)
}
