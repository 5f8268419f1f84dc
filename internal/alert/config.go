package alert

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"time"
)

// Config is the [alerts] table. A channel with no settings is off.
type Config struct {
	// DashboardURL is where people reach the dashboard. With it, each alert links to its incident.
	DashboardURL string    `toml:"dashboard_url"`
	Webhook      Webhook   `toml:"webhook"`
	Slack        Chat      `toml:"slack"`
	Discord      Chat      `toml:"discord"`
	Telegram     Telegram  `toml:"telegram"`
	PagerDuty    PagerDuty `toml:"pagerduty"`
	Heartbeat    Heartbeat `toml:"heartbeat"`
}

// Webhook receives each alert as JSON.
type Webhook struct {
	URL string `toml:"url"`
	// Token, if set, is sent as a bearer token.
	Token       string   `toml:"token"`
	MinSeverity Severity `toml:"min_severity"`
}

// Chat is an incoming webhook of Slack or Discord.
type Chat struct {
	URL         string   `toml:"url"`
	MinSeverity Severity `toml:"min_severity"`
}

// Telegram is a bot and the chat that it writes to.
type Telegram struct {
	Token string `toml:"token"`
	// ChatID is a number or an @name.
	ChatID      string   `toml:"chat_id"`
	URL         string   `toml:"url"`
	MinSeverity Severity `toml:"min_severity"`
}

// PagerDuty is an integration of the Events API v2.
type PagerDuty struct {
	RoutingKey  string   `toml:"routing_key"`
	URL         string   `toml:"url"`
	MinSeverity Severity `toml:"min_severity"`
}

// Heartbeat is a service that raises the alarm when it is no longer called.
type Heartbeat struct {
	URL string `toml:"url"`
	// Every is a duration such as "1m".
	Every string `toml:"every"`
}

// ExampleConfig is the [alerts] table with every key, commented out.
const ExampleConfig = `[alerts]
# Where people reach the dashboard. With it, each alert links to its incident.
# dashboard_url = "https://inquest.example.org"

# Each channel is off until it is set. min_severity is "info", "warning" or "critical".
[alerts.webhook]
# url = "https://example.org/inquest"
# token = "sent as a bearer token"
# min_severity = "info"

[alerts.slack]
# url = "https://hooks.slack.com/services/T000/B000/XXXX"
# min_severity = "warning"

[alerts.discord]
# url = "https://discord.com/api/webhooks/000/XXXX"
# min_severity = "warning"

[alerts.telegram]
# token = "000:XXXX"
# chat_id = "-1001234567890"
# url = "https://api.telegram.org"
# min_severity = "warning"

[alerts.pagerduty]
# routing_key = "the key of an Events API v2 integration"
# url = "https://events.pagerduty.com/v2/enqueue"
# min_severity = "warning"

# Called for as long as all is well, so that a dead watcher is noticed.
[alerts.heartbeat]
# url = "https://example.org/ping/XXXX"
# every = "1m"
`

// Validate names each key that is wrong. It never quotes a value, since most are secret.
func (c Config) Validate() error {
	var problems []error
	check := func(wrong bool, key, problem string) {
		if wrong {
			problems = append(problems, fmt.Errorf("alerts.%s %s", key, problem))
		}
	}
	for _, address := range [][2]string{
		{"dashboard_url", c.DashboardURL}, {"webhook.url", c.Webhook.URL}, {"slack.url", c.Slack.URL}, {"discord.url", c.Discord.URL},
		{"telegram.url", c.Telegram.URL}, {"pagerduty.url", c.PagerDuty.URL}, {"heartbeat.url", c.Heartbeat.URL},
	} {
		u, err := url.Parse(address[1])
		valid := err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != ""
		check(address[1] != "" && !valid, address[0], "must be a URL that starts with https:// or http://")
	}
	if dashboard, err := url.Parse(c.DashboardURL); err == nil {
		const longest = 200
		check(dashboard.User != nil || dashboard.RawQuery != "" || len(c.DashboardURL) > longest, "dashboard_url",
			"is shown in every alert, so it must be short and have no password or query")
	}
	check(c.Webhook.Token != "" && c.Webhook.URL == "", "webhook.url", "is missing, though a token is set")
	check(c.Telegram.Token != "" && c.Telegram.ChatID == "", "telegram.chat_id", "is missing, though a token is set")
	check(c.Telegram.Token == "" && c.Telegram.ChatID != "", "telegram.token", "is missing, though a chat is set")
	check(c.PagerDuty.MinSeverity == Info, "pagerduty.min_severity", `must be "warning" or "critical": information pages nobody`)
	check(c.Heartbeat.interval() < time.Second, "heartbeat.every", `must be a duration of a second or more, such as "1m"`)
	return errors.Join(problems...)
}

// interval returns 0 for what is not a duration.
func (h Heartbeat) interval() time.Duration {
	every, _ := time.ParseDuration(cmp.Or(h.Every, "1m"))
	return every
}
