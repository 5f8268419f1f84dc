package alert

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"html"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pelletier/go-toml/v2"
)

type memoryJournal struct {
	mu     sync.Mutex
	states map[string][]byte
	full   bool
}

func newJournal() *memoryJournal { return &memoryJournal{states: map[string][]byte{}} }

func (j *memoryJournal) LoadAlerts() (map[string][]byte, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return maps.Clone(j.states), nil
}

func (j *memoryJournal) SaveAlert(key string, state []byte) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.full {
		return errors.New("no space left on device")
	}
	j.states[key] = state
	return nil
}

func (j *memoryJournal) DeleteAlert(key string) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	delete(j.states, key)
	return nil
}

type received struct {
	uri, authorization string
	at                 time.Time
	body               map[string]any
}

// service is a mock on loopback. It takes a message unless refuse answers for it.
type service struct {
	URL    string
	mu     sync.Mutex
	taken  []received
	tries  int
	refuse func(w http.ResponseWriter, r received) bool
}

func newService(t *testing.T) *service {
	s := &service{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		got := received{uri: r.RequestURI, authorization: r.Header.Get("Authorization"), at: time.Now()}
		data, _ := io.ReadAll(r.Body)
		_ = json.Unmarshal(data, &got.body)
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.tries++; s.refuse == nil || !s.refuse(w, got) {
			s.taken = append(s.taken, got)
		}
	}))
	t.Cleanup(server.Close)
	s.URL = server.URL
	return s
}

func (s *service) setRefuse(refuse func(http.ResponseWriter, received) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.refuse = refuse
}

func (s *service) messages() []received {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.taken)
}

func (s *service) attempts() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.tries
}

func (s *service) story() string {
	var events []string
	for _, m := range s.messages() {
		events = append(events, fmt.Sprint(m.body["key"], " ", m.body["event"], " ", m.body["severity"]))
	}
	return strings.Join(events, ", ")
}

func down(w http.ResponseWriter, _ received) bool {
	w.WriteHeader(http.StatusServiceUnavailable)
	return true
}

// comeBack ends an outage for the next dispatcher only: a request of the last one may still be on its way.
func (s *service) comeBack(config *Config) {
	config.Webhook.Token = "restarted"
	s.setRefuse(func(w http.ResponseWriter, r received) bool { return r.authorization == "" && down(w, r) })
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

func start(t *testing.T, config Config, journal Journal, log *slog.Logger) (*Dispatcher, func()) {
	t.Helper()
	d, err := New(config, journal, log)
	if err != nil {
		t.Fatal(err)
	}
	d.tick = time.Millisecond
	for _, c := range d.couriers {
		c.spacing = 0
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { d.Run(ctx) })
	stop := func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return d, stop
}

func drain(t *testing.T, d *Dispatcher, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
	eventually(t, "delivery", func() bool {
		return !slices.ContainsFunc(d.Status(), func(s ChannelStatus) bool { return s.Pending > 0 })
	})
}

func TestOneAlertPerIncidentThroughRestarts(t *testing.T) {
	hook, journal := newService(t), newJournal()
	config := Config{Webhook: Webhook{URL: hook.URL}}
	halt := Alert{Key: "halt", Severity: Warning}

	hook.setRefuse(down)
	d, stop := start(t, config, journal, nil)
	_ = d.Raise(halt)
	eventually(t, "retries", func() bool { return hook.attempts() > 3 })
	stop()

	hook.comeBack(&config)
	d, stop = start(t, config, journal, nil)
	drain(t, d)
	drain(t, d, d.Raise(halt), d.Resolve("never raised", ""))
	stop()

	d, _ = start(t, config, journal, nil)
	drain(t, d, d.Raise(halt))
	if open := d.Open(); len(open) != 1 || open[0] != halt {
		t.Errorf("open: %v", open)
	}
	drain(t, d, d.Raise(Alert{Key: "halt", Severity: Critical}), d.Raise(halt))
	drain(t, d, d.Resolve("halt", "It moves."), d.Resolve("halt", "Again."))
	if stored, _ := journal.LoadAlerts(); len(stored) > 0 || len(d.Open()) > 0 {
		t.Errorf("a resolved incident is kept: %s", stored)
	}
	drain(t, d, d.Raise(halt))
	if got, want := hook.story(), "halt raised warning, halt raised critical, halt resolved critical, halt raised warning"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestAChannelThatWasDown(t *testing.T) {
	hook, slack := newService(t), newService(t)
	hook.setRefuse(down)
	journal := newJournal()
	config := Config{Webhook: Webhook{URL: hook.URL}, Slack: Chat{URL: slack.URL}}
	d, stop := start(t, config, journal, nil)
	for _, alert := range []Alert{{Key: "past", Severity: Critical}, {Key: "minor", Severity: Warning}, {Key: "fork", Severity: Critical}} {
		_ = d.Raise(alert)
	}
	eventually(t, "the channel that is up", func() bool { return len(slack.messages()) == 3 && d.Status()[0].LastError != "" })
	_ = d.Resolve("past", "")
	if status := d.Status()[0]; status.Pending != 3 || !strings.Contains(status.LastError, "503") {
		t.Errorf("status: %+v", status)
	}
	stop()
	hook.comeBack(&config)
	d, _ = start(t, config, journal, nil)
	drain(t, d)
	if got, want := hook.story(), "fork raised critical, minor raised warning, past resolved critical"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestARejectedMessageBlocksNoOther(t *testing.T) {
	hook := newService(t)
	hook.setRefuse(func(w http.ResponseWriter, r received) bool {
		if r.body["key"] == "bad" {
			w.WriteHeader(http.StatusBadRequest)
		}
		return r.body["key"] == "bad"
	})
	d, _ := start(t, Config{Webhook: Webhook{URL: hook.URL}}, newJournal(), nil)
	_, _ = d.Raise(Alert{Key: "bad", Severity: Critical}), d.Raise(Alert{Key: "good", Severity: Info})
	eventually(t, "the good message", func() bool { return len(hook.messages()) == 1 })
	hook.setRefuse(nil)
	drain(t, d)
}

func TestRetryAfterIsHonouredInEachForm(t *testing.T) {
	for header, body := range map[string]string{"0.3": "", "": `{"retry_after":0.3}`, "0": `{"ok":false,"parameters":{"retry_after":0.3}}`} {
		hook := newService(t)
		var refusedAt time.Time
		hook.setRefuse(func(w http.ResponseWriter, r received) bool {
			if !refusedAt.IsZero() {
				return false
			}
			refusedAt = r.at
			w.Header().Set("Retry-After", header)
			http.Error(w, body, http.StatusTooManyRequests)
			return true
		})
		d, _ := start(t, Config{Webhook: Webhook{URL: hook.URL}}, newJournal(), nil)
		drain(t, d, d.Raise(Alert{Key: "k", Severity: Info}))
		if waited := hook.messages()[0].at.Sub(refusedAt); waited < 300*time.Millisecond {
			t.Errorf("with %q %s the retry came after %v", header, body, waited)
		}
	}
}

func TestADeletedDiscordWebhookIsLeftAlone(t *testing.T) {
	deleted, journal := newService(t), newJournal()
	deleted.setRefuse(func(w http.ResponseWriter, _ received) bool {
		http.Error(w, `{"message": "Unknown Webhook", "code": 10015}`, http.StatusNotFound)
		return true
	})
	d, _ := New(Config{Discord: Chat{URL: deleted.URL}}, journal, nil)
	_ = d.Raise(Alert{Key: "k", Severity: Critical})
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	d.Run(ctx)
	if status := d.Status()[0]; deleted.attempts() != 1 || status.Pending != 1 || !strings.Contains(status.LastError, "Unknown Webhook") {
		t.Errorf("%d calls, status %+v", deleted.attempts(), status)
	}
	fresh := newService(t)
	d, _ = start(t, Config{Discord: Chat{URL: fresh.URL}}, journal, nil)
	if drain(t, d); len(fresh.messages()) != 1 {
		t.Errorf("the new webhook took %d messages", len(fresh.messages()))
	}
}

func TestAFullDiskDoesNotSilenceAnAlert(t *testing.T) {
	hook, journal := newService(t), newJournal()
	journal.full = true
	d, _ := start(t, Config{Webhook: Webhook{URL: hook.URL}}, journal, nil)
	if d.Raise(Alert{Key: "disk", Severity: Critical}) == nil {
		t.Error("the journal's error was lost")
	}
	if drain(t, d); len(hook.messages()) != 1 {
		t.Errorf("got %s", hook.story())
	}
}

func everyChannel(base string) Config {
	return Config{
		DashboardURL: "https://inquest.example.org/",
		Webhook:      Webhook{URL: base + "/webhook?key=SECRET1", Token: "SECRET2"},
		Slack:        Chat{URL: base + "/slack/SECRET3"},
		Discord:      Chat{URL: base + "/discord/SECRET4?thread_id=7"},
		Telegram:     Telegram{URL: base + "/telegram", Token: "12:SECRET5", ChatID: "-100"},
		PagerDuty:    PagerDuty{URL: base + "/pagerduty", RoutingKey: "SECRET6"},
		Heartbeat:    Heartbeat{URL: base + "/heartbeat/SECRET7"},
	}
}

func byChannel(s *service) map[string][]received {
	all := map[string][]received{}
	for _, m := range s.messages() {
		name := regexp.MustCompile(`[a-z]+`).FindString(m.uri)
		all[name] = append(all[name], m)
	}
	return all
}

func TestOutsideTextStaysTextAndWithinEachLimit(t *testing.T) {
	s := newService(t)
	d, _ := start(t, everyChannel(s.URL), newJournal(), nil)
	moniker := "<!channel> @everyone [x](http://x) </code> & \x1b[2J\u202e"
	drain(t, d, d.Raise(Alert{
		Key: strings.Repeat("k", 400), Severity: Critical, Kind: "fork", ChainID: "c-1", Height: 5, Path: "/forks/5",
		Title: moniker + strings.Repeat("<", 2000), Text: moniker + "\n" + strings.Repeat("😀&_", 200_000),
	}))
	drain(t, d, d.Resolve(strings.Repeat("k", 400), "Over."))
	got := byChannel(s)
	const link = "https://inquest.example.org/forks/5"
	for name, messages := range got {
		encoded, _ := json.Marshal(messages[0].body)
		if len(messages) != 2 || len(encoded) > 512_000 || !bytes.Contains(encoded, []byte(link)) || strings.ContainsAny(fmt.Sprint(messages[0].body), "\x1b\u202e") {
			t.Errorf("%s took %d messages, the first %.300s", name, len(messages), encoded)
		}
	}
	if hook := got["webhook"][0]; hook.authorization != "Bearer SECRET2" || hook.body["format"] != 1.0 || hook.body["height"] != 5.0 {
		t.Errorf("webhook: %.300v", hook)
	}
	slack := got["slack"][0].body
	if text := slack["text"].(string); width(text) > 4000 || strings.ContainsAny(text, "<>") || slack["mrkdwn"] != false ||
		!strings.HasPrefix(text, "CRITICAL: &lt;!channel&gt;") || strings.Contains(html.UnescapeString(text), "&a") {
		t.Errorf("slack: %.300v", slack)
	}
	discord := got["discord"][0]
	if text := discord.body["content"].(string); width(text) > 2000 || !strings.Contains(text, `\@everyone \[x\]\(http\://x\)`) ||
		fmt.Sprint(discord.body["allowed_mentions"]) != "map[parse:[]]" || !strings.HasSuffix(discord.uri, "?thread_id=7&wait=true") {
		t.Errorf("discord: %.300v", discord)
	}
	telegram := got["telegram"][0]
	parts := regexp.MustCompile(`^<code>([^<>]*)</code>(\n.*)$`).FindStringSubmatch(telegram.body["text"].(string))
	if parts == nil || width(html.UnescapeString(parts[1]+parts[2])) > 4096 || telegram.uri != "/telegram/bot12:SECRET5/sendMessage" ||
		telegram.body["disable_notification"] != false || got["telegram"][1].body["disable_notification"] != true {
		t.Errorf("telegram: %.300v", telegram)
	}
	trigger, resolve := got["pagerduty"][0].body, got["pagerduty"][1].body
	payload := trigger["payload"].(map[string]any)
	if trigger["event_action"] != "trigger" || resolve["event_action"] != "resolve" || trigger["dedup_key"] != resolve["dedup_key"] ||
		len(trigger["dedup_key"].(string)) > 255 || len(payload["summary"].(string)) > 1024 || payload["severity"] != "critical" || payload["source"] != "c-1" {
		t.Errorf("pagerduty: %.300v", trigger)
	}
}

func TestInformationPagesNobody(t *testing.T) {
	s := newService(t)
	config := everyChannel(s.URL)
	config.Discord.MinSeverity = Info
	d, _ := start(t, config, newJournal(), nil)
	drain(t, d, d.Raise(Alert{Key: "k", Severity: Info}))
	got := byChannel(s)
	if len(got) != 2 || len(got["webhook"]) != 1 || int(got["discord"][0].body["flags"].(float64))&(1<<12) == 0 {
		t.Errorf("got %v", got)
	}
}

func TestSecretsStayOutOfLogsAndRedirects(t *testing.T) {
	s, elsewhere := newService(t), newService(t)
	s.setRefuse(func(w http.ResponseWriter, r received) bool {
		w.Header().Set("Location", elsewhere.URL)
		http.Error(w, fmt.Sprint(r.uri, r.authorization, r.body["routing_key"]), http.StatusTemporaryRedirect)
		return true
	})
	closed := httptest.NewServer(nil)
	closed.Close()
	for _, base := range []string{s.URL, closed.URL} {
		var log bytes.Buffer
		d, stop := start(t, everyChannel(base), newJournal(), slog.New(slog.NewTextHandler(&log, nil)))
		_ = d.Raise(Alert{Key: "k", Severity: Critical})
		eventually(t, "each failure", func() bool {
			return !slices.ContainsFunc(d.Status(), func(s ChannelStatus) bool { return s.LastError == "" })
		})
		stop()
		answered, err := Test(t.Context(), everyChannel(base))
		if shown := fmt.Sprint(log.String(), d.Status(), err); strings.Contains(shown, "SECRET") || len(answered) > 0 || elsewhere.attempts() > 0 {
			t.Errorf("%v answered; shown: %.2000s", answered, shown)
		}
	}
}

func TestTest(t *testing.T) {
	hook := newService(t)
	answered, err := Test(t.Context(), Config{Webhook: Webhook{URL: hook.URL}, Heartbeat: Heartbeat{URL: newService(t).URL}})
	if err != nil || len(answered) != 2 || hook.story() != "test raised warning, test resolved warning" {
		t.Errorf("%v answered, %v; got %s", answered, err, hook.story())
	}
}

func TestHeartbeatOnlyWhileHealthy(t *testing.T) {
	beats := newService(t)
	d, _ := start(t, Config{Heartbeat: Heartbeat{URL: beats.URL}}, newJournal(), nil)
	var asked atomic.Int64
	go d.Heartbeat(t.Context(), func() bool {
		if asked.Add(1) <= 5 && beats.attempts() > 0 {
			t.Error("a beat was sent while unhealthy")
		}
		return asked.Load() >= 5
	})
	eventually(t, "a beat", func() bool { return beats.attempts() == 1 })
}

func TestHeartbeatStopsWhileAlertsCannotBeDelivered(t *testing.T) {
	beats, hook := newService(t), newService(t)
	hook.setRefuse(down)
	d, _ := start(t, Config{Webhook: Webhook{URL: hook.URL}, Heartbeat: Heartbeat{URL: beats.URL, Every: "1s"}}, newJournal(), nil)
	_ = d.Raise(Alert{Key: "k", Severity: Critical})
	eventually(t, "a failure", func() bool { return d.Status()[0].LastError != "" })
	var asked atomic.Int64
	go d.Heartbeat(t.Context(), func() bool { asked.Add(1); return true })
	eventually(t, "several turns", func() bool { return asked.Load() > 5 })
	silent := beats.attempts()
	if silent > 1 {
		t.Errorf("%d beats", silent)
	}
	hook.setRefuse(nil)
	eventually(t, "the next beat", func() bool { return beats.attempts() > silent })
}

func TestConfig(t *testing.T) {
	var file struct{ Alerts Config }
	uncommented := regexp.MustCompile(`(?m)^# (\w+ = )`).ReplaceAllString(ExampleConfig, "$1")
	if err := toml.NewDecoder(strings.NewReader(uncommented)).DisallowUnknownFields().Decode(&file); err != nil {
		t.Fatal(err)
	}
	if err := file.Alerts.Validate(); err != nil || len(file.Alerts.channels()) != 5 || file.Alerts.Slack.MinSeverity != Warning {
		t.Errorf("the example: %v, %+v", err, file.Alerts)
	}
	for key, config := range map[string]Config{
		"slack.url":              {Slack: Chat{URL: "hooks.example.org/SECRET"}},
		"telegram.chat_id":       {Telegram: Telegram{Token: "SECRET"}},
		"pagerduty.min_severity": {PagerDuty: PagerDuty{RoutingKey: "SECRET", MinSeverity: Info}},
		"heartbeat.every":        {Heartbeat: Heartbeat{Every: "60"}},
		"dashboard_url":          {DashboardURL: "https://me:SECRET@example.org"},
	} {
		if err := config.Validate(); err == nil || !strings.Contains(err.Error(), key) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%s: %v", key, err)
		}
	}
}

func TestStoredFormats(t *testing.T) {
	journal := newJournal()
	journal.states["k"] = []byte(`{"format":1,"alert":{"key":"k","severity":"critical","kind":"fork","chain_id":"c-1","height":5,` +
		`"title":"T","text":"X"},"raised":"2026-01-01T00:00:00Z","told":{"slack-00000000":{"severity":"critical"}}}`)
	if d, err := New(Config{}, journal, nil); err != nil || d.Open()[0].Height != 5 {
		t.Errorf("format 1: %v", err)
	}
	journal.states["k"] = []byte(`{"format":2,"alert":[]}`)
	if _, err := New(Config{}, journal, nil); err == nil || !strings.Contains(err.Error(), "newer") {
		t.Errorf("format 2: %v", err)
	}
}
