package alert

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/inquest-bft/inquest/internal/backoff"
	"github.com/inquest-bft/inquest/internal/redact"
	"github.com/inquest-bft/inquest/internal/text"
)

// channel is one place that alerts go to.
type channel struct {
	endpoint
	name string
	// id changes with the destination, so that a corrected one is told of the incidents that are open.
	id      string
	minimum Severity
	// spacing keeps messages within the service's rate limit.
	spacing time.Duration
	encode  func(message) ([]byte, error)
}

// channels lists those that are set. The configuration has been validated.
func (c Config) channels() []*channel {
	var all []*channel
	add := func(on bool, c channel, destination ...string) {
		if on {
			sum := sha256.Sum256([]byte(strings.Join(append(destination, c.url), "\n")))
			c.id = fmt.Sprintf("%s-%x", c.name, sum[:4])
			all = append(all, &c)
		}
	}
	hook, telegram, pager := c.Webhook, c.Telegram, c.PagerDuty
	add(hook.URL != "", channel{
		name: "webhook", endpoint: endpoint{url: hook.URL, bearer: hook.Token},
		minimum: cmp.Or(hook.MinSeverity, Info), spacing: 50 * time.Millisecond, encode: forWebhook,
	})
	add(c.Slack.URL != "", channel{ // one message a second
		name: "slack", endpoint: endpoint{url: c.Slack.URL},
		minimum: cmp.Or(c.Slack.MinSeverity, Warning), spacing: time.Second, encode: forSlack,
	})
	add(c.Discord.URL != "", channel{ // 30 a minute
		name: "discord", endpoint: endpoint{url: awaited(c.Discord.URL)},
		minimum: cmp.Or(c.Discord.MinSeverity, Warning), spacing: 2 * time.Second, encode: forDiscord,
	})
	bot := strings.TrimRight(cmp.Or(telegram.URL, "https://api.telegram.org"), "/") + "/bot" + url.PathEscape(telegram.Token)
	add(telegram.Token != "", channel{ // 20 a minute in a group
		name: "telegram", endpoint: endpoint{url: bot + "/sendMessage", secret: telegram.Token},
		minimum: cmp.Or(telegram.MinSeverity, Warning), spacing: 3 * time.Second, encode: telegram.encode,
	}, telegram.ChatID)
	add(pager.RoutingKey != "", channel{
		name: "pagerduty", endpoint: endpoint{url: cmp.Or(pager.URL, "https://events.pagerduty.com/v2/enqueue"), secret: pager.RoutingKey},
		minimum: cmp.Or(pager.MinSeverity, Warning), spacing: time.Second / 2, encode: pager.encode,
	}, pager.RoutingKey)
	return all
}

// awaited asks Discord to answer only once the message is saved. Otherwise it reports no failure.
func awaited(address string) string {
	u, err := url.Parse(address)
	if err != nil {
		return address
	}
	query := u.Query()
	query.Set("wait", "true")
	u.RawQuery = query.Encode()
	return u.String()
}

func (c *channel) send(ctx context.Context, m message) *failure {
	body, err := c.encode(m)
	if err != nil {
		return &failure{cause: err.Error(), rejected: true}
	}
	return c.call(ctx, http.MethodPost, body)
}

// endpoint is a URL of which no part but the host may be shown.
type endpoint struct {
	url, bearer, secret string
}

// failure is a call that did not succeed, in words that hold no secret.
type failure struct {
	cause      string
	retryAfter time.Duration
	// rejected means that the fault may lie with this message, so that others are worth trying.
	rejected bool
	// final means that the service has asked never to be called at this URL again.
	final bool
}

// A redirect would carry the message, and the key in it, to somebody whom the user did not name.
var client = &http.Client{
	Timeout:       20 * time.Second,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

func (e endpoint) call(ctx context.Context, verb string, body []byte) *failure {
	request, err := http.NewRequestWithContext(ctx, verb, e.url, bytes.NewReader(body))
	if err != nil {
		return &failure{cause: "the URL is not valid"}
	}
	request.Header.Set("User-Agent", "inquest")
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	if e.bearer != "" {
		request.Header.Set("Authorization", "Bearer "+e.bearer)
	}
	failed := exchange(request)
	if failed != nil {
		const longest = 300
		failed.cause = clip(text.Clean(redact.Secrets(request.URL, e.bearer, e.secret).Replace(failed.cause)), longest, asIs)
	}
	return failed
}

func exchange(request *http.Request) *failure {
	response, err := client.Do(request)
	if err != nil {
		if wrapper, ok := errors.AsType[*url.Error](err); ok {
			err = wrapper.Err
		}
		return &failure{cause: err.Error()}
	}
	defer response.Body.Close()
	reply, _ := io.ReadAll(io.LimitReader(response.Body, 16<<10)) // the status has said whether the message was taken
	status := response.StatusCode
	if status/100 == 2 {
		return nil
	}
	// Discord and Telegram state the wait in the body. Discord bans an address that keeps calling a deleted webhook.
	const unknownWebhook = 10015
	var wait struct {
		Code     int     `json:"code"`
		Discord  float64 `json:"retry_after"`
		Telegram struct {
			Seconds float64 `json:"retry_after"`
		} `json:"parameters"`
	}
	_ = json.Unmarshal(reply, &wait)
	return &failure{
		cause:      strings.TrimSpace(fmt.Sprintf("HTTP %d %s %s", status, http.StatusText(status), reply)),
		retryAfter: max(backoff.RetryAfter(response.Header, time.Now()), backoff.Seconds(max(wait.Discord, wait.Telegram.Seconds))),
		rejected:   status == http.StatusBadRequest || status == http.StatusRequestEntityTooLarge || status == http.StatusUnprocessableEntity,
		final:      status == http.StatusNotFound && wait.Code == unknownWebhook,
	}
}
