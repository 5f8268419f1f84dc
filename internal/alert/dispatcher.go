package alert

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"
)

// Dispatcher holds the incidents and sends their news. It is safe for concurrent use.
type Dispatcher struct {
	config   Config
	journal  Journal
	log      *slog.Logger
	couriers []*courier
	// tick is the first wait after a failure, of which the other waits are multiples.
	tick time.Duration

	mu        sync.Mutex
	incidents map[string]incident
}

// New takes up the incidents in the journal. Nothing is sent until Run is called.
func New(config Config, journal Journal, log *slog.Logger) (*Dispatcher, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	stored, err := journal.LoadAlerts()
	if err != nil {
		return nil, fmt.Errorf("reading the stored alerts: %w", err)
	}
	d := &Dispatcher{
		config: config, journal: journal, log: cmp.Or(log, slog.New(slog.DiscardHandler)), tick: time.Second,
		incidents: map[string]incident{},
	}
	for _, c := range config.channels() {
		d.couriers = append(d.couriers, &courier{channel: c, woken: make(chan struct{}, 1), rejections: map[string]rejection{}})
	}
	for key, state := range stored {
		i, err := decodeIncident(key, state)
		if d.incidents[key] = i; err == nil && d.isOver(i) { // its last channel has been taken out of the configuration
			err = d.store(i)
		}
		if err != nil {
			return nil, err
		}
	}
	return d, nil
}

// Raise opens an incident, which is on disk when it returns. Raising one that is open does nothing, unless the severity
// is higher: then it is announced again.
func (d *Dispatcher) Raise(alert Alert) error {
	if alert.Key == "" || alert.Severity < Info || alert.Severity > Critical {
		return errors.New("an alert needs a key and a severity")
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	old, known := d.incidents[alert.Key]
	if known && old.Resolved.IsZero() && alert.Severity <= old.Alert.Severity {
		return nil
	}
	if slices.ContainsFunc(slices.Collect(maps.Values(old.Told)), func(n news) bool { return !n.Resolved }) {
		alert.Severity = max(alert.Severity, old.Alert.Severity) // a channel on which it is still open must hear of its end
	}
	return d.store(incident{Format: incidentFormat, Alert: alert, Raised: time.Now(), Told: old.Told})
}

// Resolve closes an incident with a few words on how it ended. It does nothing if the incident is not open.
func (d *Dispatcher) Resolve(key, resolution string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	i, known := d.incidents[key]
	if !known || !i.Resolved.IsZero() {
		return nil
	}
	i.Resolved, i.Resolution = time.Now(), resolution
	return d.store(i)
}

// Open returns the incidents that have not been resolved, by key.
func (d *Dispatcher) Open() []Alert {
	d.mu.Lock()
	defer d.mu.Unlock()
	var open []Alert
	for _, key := range slices.Sorted(maps.Keys(d.incidents)) {
		if i := d.incidents[key]; i.Resolved.IsZero() {
			open = append(open, i.Alert)
		}
	}
	return open
}

// ChannelStatus is how sending to one channel stands.
type ChannelStatus struct {
	// Name is the channel's table in the configuration, such as "slack".
	Name string
	// Pending counts the messages that the channel has yet to take.
	Pending int
	// LastError is why the last message failed, or "" if it did not.
	LastError string
}

// Status describes each channel that is set.
func (d *Dispatcher) Status() []ChannelStatus {
	d.mu.Lock()
	defer d.mu.Unlock()
	statuses := make([]ChannelStatus, len(d.couriers))
	for n, c := range d.couriers {
		statuses[n] = ChannelStatus{Name: c.name, LastError: c.lastError}
		for _, i := range d.incidents {
			if i.owes(c.channel) {
				statuses[n].Pending++
			}
		}
	}
	return statuses
}

// store replaces an incident, or forgets it if it is over. The change stands even if the journal fails: a full disk is
// when an alert matters most.
func (d *Dispatcher) store(i incident) error {
	key := i.Alert.Key
	if d.isOver(i) {
		delete(d.incidents, key)
		return d.journal.DeleteAlert(key)
	}
	d.incidents[key] = i
	state, err := json.Marshal(i)
	if err == nil {
		err = d.journal.SaveAlert(key, state)
	}
	for _, c := range d.couriers {
		select {
		case c.woken <- struct{}{}:
		default:
		}
	}
	return err
}

// isOver reports whether an incident is resolved and every channel knows, or has had a week in which to learn it.
func (d *Dispatcher) isOver(i incident) bool {
	const patience = 7 * 24 * time.Hour
	owed := slices.ContainsFunc(d.couriers, func(c *courier) bool { return i.owes(c.channel) })
	return !i.Resolved.IsZero() && (!owed || time.Since(i.Resolved) > patience)
}
