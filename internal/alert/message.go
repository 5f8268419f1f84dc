package alert

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"html"
	"strings"
	"time"
	"unicode/utf16"

	"github.com/inquest-bft/inquest/internal/text"
)

// message is what is sent of an incident, with its text made printable. It is also the webhook's body.
type message struct {
	Format int    `json:"format"`
	Event  string `json:"event"`
	Alert
	URL  string    `json:"url,omitempty"`
	Time time.Time `json:"time"`
}

const (
	webhookFormat                = 1
	eventRaised, eventResolved   = "raised", "resolved"
	longestTitle, longestAddress = 300, 500
)

func messageOf(i incident, dashboard string) message {
	m := message{Format: webhookFormat, Event: eventRaised, Alert: i.Alert, Time: i.Raised.UTC()}
	if !i.Resolved.IsZero() {
		m.Event, m.Text, m.Time = eventResolved, i.Resolution, i.Resolved.UTC()
	}
	if link := strings.TrimRight(dashboard, "/") + m.Path; dashboard != "" && len(link) <= longestAddress {
		m.URL = link
	}
	lines := strings.Split(m.Text, "\n")
	for n, line := range lines {
		lines[n] = text.Clean(line)
	}
	m.Title, m.Text, m.Path = text.Clean(m.Title), strings.Join(lines, "\n"), ""
	return m
}

func (m message) heading() string {
	if m.Event == eventResolved {
		return "RESOLVED"
	}
	return strings.ToUpper(m.Severity.String())
}

// quiet reports whether the message should arrive without a sound.
func (m message) quiet() bool { return m.Severity == Info || m.Event == eventResolved }

// chat lays a message out for people, with outside text escaped and the whole within a limit.
func (m message) chat(limit int, escape func(string) string, link string) string {
	head := m.heading() + ": " + clip(m.Title, longestTitle, escape)
	body := clip(m.Text, limit-width(head)-width(link)-len("\n\n"), escape)
	return strings.TrimSpace(head + "\n" + body + "\n" + link)
}

// width counts UTF-16 units, which is the strictest of the services' ways to count characters.
func width(s string) int { return len(utf16.Encode([]rune(s))) }

// clip escapes s and cuts it to a width, never within an escape.
func clip(s string, limit int, escape func(string) string) string {
	if whole := escape(s); width(whole) <= limit {
		return whole
	}
	var out strings.Builder
	room := limit - 1
	for _, r := range s {
		escaped := escape(string(r))
		if room -= width(escaped); room < 0 {
			break
		}
		out.WriteString(escaped)
	}
	return out.String() + "…"
}

func asIs(s string) string { return s }

func forWebhook(m message) ([]byte, error) {
	const longestText = 16_000
	m.Text = clip(m.Text, longestText, asIs)
	return json.Marshal(m)
}

// Slack's mentions and links are all written in angle brackets.
var slackEscaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

func forSlack(m message) ([]byte, error) {
	const limit = 4000 // Slack's advice; it cuts at 40,000
	return json.Marshal(struct {
		Text        string `json:"text"`
		Markup      bool   `json:"mrkdwn"`
		UnfurlLinks bool   `json:"unfurl_links"`
		UnfurlMedia bool   `json:"unfurl_media"`
	}{Text: m.chat(limit, slackEscaper.Replace, slackEscaper.Replace(m.URL))})
}

func escapeDiscord(s string) string {
	var out strings.Builder
	for _, r := range s {
		if strings.ContainsRune("\\*_~`|<>#-[]():@", r) {
			out.WriteByte('\\')
		}
		out.WriteRune(r)
	}
	return out.String()
}

func forDiscord(m message) ([]byte, error) {
	const limit, suppressEmbeds, suppressNotifications = 2000, 1 << 2, 1 << 12
	flags := suppressEmbeds
	if m.quiet() {
		flags |= suppressNotifications
	}
	return json.Marshal(struct {
		Content  string          `json:"content"`
		Mentions json.RawMessage `json:"allowed_mentions"`
		Flags    int             `json:"flags"`
	}{m.chat(limit, escapeDiscord, m.URL), json.RawMessage(`{"parse":[]}`), flags})
}

// encode sets outside text as code, the only place where Telegram finds no mentions, commands or links of its own accord.
func (t Telegram) encode(m message) ([]byte, error) {
	const limit = 4096 - longestAddress - 1
	markup := "<code>" + m.chat(limit, html.EscapeString, "") + "</code>\n" + html.EscapeString(m.URL)
	return json.Marshal(struct {
		ChatID  string          `json:"chat_id"`
		Text    string          `json:"text"`
		Mode    string          `json:"parse_mode"`
		Preview json.RawMessage `json:"link_preview_options"`
		Quiet   bool            `json:"disable_notification"`
	}{t.ChatID, strings.TrimSpace(markup), "HTML", json.RawMessage(`{"is_disabled":true}`), m.quiet()})
}

type pagerEvent struct {
	RoutingKey string        `json:"routing_key"`
	Action     string        `json:"event_action"`
	DedupKey   string        `json:"dedup_key"`
	Payload    *pagerPayload `json:"payload,omitempty"`
	Client     string        `json:"client,omitempty"`
	ClientURL  string        `json:"client_url,omitempty"`
}

type pagerPayload struct {
	Summary  string    `json:"summary"`
	Source   string    `json:"source"`
	Severity Severity  `json:"severity"`
	Time     time.Time `json:"timestamp"`
	Class    string    `json:"class,omitempty"`
	Details  struct {
		Text   string `json:"text"`
		Height int64  `json:"height,omitempty"`
	} `json:"custom_details"`
}

func (p PagerDuty) encode(m message) ([]byte, error) {
	// An event may have 512 KB, a summary 1,024 characters and a key 255.
	const longestText = 16_000
	event := pagerEvent{RoutingKey: p.RoutingKey, Action: "resolve", DedupKey: fmt.Sprintf("inquest-%x", sha256.Sum256([]byte(m.Key)))}
	if m.Event == eventRaised {
		event.Action, event.Client, event.ClientURL = "trigger", "Inquest", m.URL
		event.Payload = &pagerPayload{
			Summary: clip(cmp.Or(m.Title, m.Key), longestTitle, asIs), Source: cmp.Or(text.Clean(m.ChainID), "inquest"),
			Severity: m.Severity, Time: m.Time, Class: m.Kind,
		}
		event.Payload.Details.Text, event.Payload.Details.Height = clip(m.Text, longestText, asIs), m.Height
	}
	return json.Marshal(event)
}
