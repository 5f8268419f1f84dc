// Package alert tells people of incidents, by webhook, Slack, Discord, Telegram and PagerDuty. Each incident is
// announced once on each channel and resolved once. What is still to be sent is on disk, and is tried until it arrives.
package alert

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"
)

// Severity says how much an incident matters.
type Severity int

// The severities. Info never pages anybody.
const (
	Info Severity = iota + 1
	Warning
	Critical
)

var severityNames = []string{Info: "info", Warning: "warning", Critical: "critical"}

// String returns "info", "warning" or "critical".
func (s Severity) String() string { return severityNames[min(max(s, 0), Critical)] }

// MarshalText writes the severity's name.
func (s Severity) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads a severity's name. Empty text gives zero, which stands for a default.
func (s *Severity) UnmarshalText(name []byte) error {
	found := slices.Index(severityNames, string(name))
	if found < 0 {
		return fmt.Errorf("a severity is info, warning or critical, not %q", name)
	}
	*s = Severity(found)
	return nil
}

// Alert describes an incident. Its text may hold words from outside: each channel escapes it.
type Alert struct {
	// Key names the incident. It is the same whenever the same incident is found again.
	Key      string   `json:"key"`
	Severity Severity `json:"severity"`
	// Kind is a word such as "fork" or "halt", for receivers to route by.
	Kind    string `json:"kind"`
	ChainID string `json:"chain_id"`
	Height  int64  `json:"height"`
	// Title is one line. Text may be several.
	Title string `json:"title"`
	Text  string `json:"text"`
	// Path is the incident's page on the dashboard, already escaped, or "".
	Path string `json:"path,omitempty"`
}

// Journal keeps each incident's state, as bytes that it need not understand. A write is on disk when it returns.
type Journal interface {
	LoadAlerts() (map[string][]byte, error)
	SaveAlert(key string, state []byte) error
	DeleteAlert(key string) error
}

const incidentFormat = 1

// incident is an alert with what each channel has been told of it. It is replaced, never changed.
type incident struct {
	Format int       `json:"format"`
	Alert  Alert     `json:"alert"`
	Raised time.Time `json:"raised"`
	// Resolved is zero while the incident is open.
	Resolved   time.Time `json:"resolved,omitzero"`
	Resolution string    `json:"resolution,omitempty"`
	// Told is the last message that each channel took, by the channel's ID.
	Told map[string]news `json:"told,omitempty"`
}

// news is what a message says of an incident.
type news struct {
	Severity Severity `json:"severity"`
	Resolved bool     `json:"resolved,omitempty"`
}

func (i incident) news() news {
	return news{Severity: i.Alert.Severity, Resolved: !i.Resolved.IsZero()}
}

// owes reports whether a channel has yet to hear how the incident stands. A channel that was down for the whole of an
// incident hears only that it is over, so nobody is paged for the past.
func (i incident) owes(c *channel) bool {
	return i.Alert.Severity >= c.minimum && i.Told[c.id] != i.news()
}

func decodeIncident(key string, state []byte) (incident, error) {
	var head struct{ Format int }
	if json.Unmarshal(state, &head) == nil && head.Format > incidentFormat {
		return incident{}, fmt.Errorf("alert %q was stored in format %d by a newer Inquest, and this one reads format %d; upgrade",
			key, head.Format, incidentFormat)
	}
	var i incident
	if err := json.Unmarshal(state, &i); err != nil {
		return incident{}, fmt.Errorf("the stored alert %q is damaged: %w", key, err)
	}
	return i, nil
}
