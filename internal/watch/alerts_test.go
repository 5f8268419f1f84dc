package watch

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/alert"
)

// alerting is a running engine that follows one node, with a webhook.
type alerting struct {
	*bench
	node    idleNode
	alerter *Alerter
	config  alert.Config
	stop    func()

	inbox    sync.Mutex
	messages []string
}

func newAlerting(t *testing.T, c *testChain) *alerting {
	t.Parallel()
	a := &alerting{bench: open(t, Options{})}
	hook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		a.inbox.Lock()
		defer a.inbox.Unlock()
		a.messages = append(a.messages, string(body))
	}))
	t.Cleanup(hook.Close)
	a.config = alert.Config{DashboardURL: "https://inquest.example.org", Webhook: alert.Webhook{URL: hook.URL}}
	a.grow(c, "node", 10)
	a.launch()
	return a
}

func (a *alerting) launch() {
	var err error
	a.alerter, err = a.Alerter(a.config)
	check(a.t, err)
	a.alerter.shortest = 0
	engine := a.Engine
	a.stop = start(a.t, a.alerter.Run, func(ctx context.Context) error { return engine.Run(ctx, a.node.feed("node")) })
	waitFor(a.t, "a look at the node", func() bool {
		sight := a.chain("test-1").Sight()
		return sight != nil && len(sight.Sources) > 0
	})
}

func (a *alerting) relaunch() {
	a.stop()
	a.restart()
	a.launch()
}

// expect waits until these kinds of alert are open and all is sent, and then wants so many messages in all.
func (a *alerting) expect(messages int, kinds ...string) []string {
	a.t.Helper()
	var got []string
	waitFor(a.t, "the alerts "+strings.Join(kinds, ", "), func() bool {
		var open []string
		for _, alert := range a.alerter.Open() {
			open = append(open, alert.Kind)
		}
		sent := a.alerter.Status()[0].Pending == 0
		a.inbox.Lock()
		defer a.inbox.Unlock()
		got = slices.Clone(a.messages)
		return slices.Equal(open, kinds) && sent && len(got) >= messages
	})
	if len(got) != messages {
		a.t.Fatalf("want %d messages, got %q", messages, got)
	}
	return got
}

func TestAForkIsOneAlert(t *testing.T) {
	c := newChain("a", 4)
	a := newAlerting(t, c)
	a.give(c.branch("b").next("other"), c.next("node"))
	message := a.expect(1, "fork")[0]
	if !strings.Contains(message, "critical") || !strings.Contains(message, "https://inquest.example.org/chains/test-1/forks/11") {
		t.Errorf("the message is %s", message)
	}
	a.relaunch()
	a.node.down.Store(true)
	waitFor(t, "the node to be down", func() bool { return a.Ready() != nil })
	a.pass(2 * time.Minute)
	a.expect(2, "fork", "lost_sight")
}

func TestAForkRaisesTheAlertOfItsFirstFinding(t *testing.T) {
	c := newChain("a", 4)
	a := newAlerting(t, c)
	rival := c.branch("b").next("other")
	a.give(c.next("node"), c.batch("other", rival.Votes[0]))
	a.expect(1, "finding")
	a.give(rival)
	a.expect(2, "fork")
}

func TestARepeatedOffenceIsOneAlertUntilItIsPunished(t *testing.T) {
	c := newChain("a", 4)
	a := newAlerting(t, c)
	a.give(c.secondVote("node", 1, 3))
	a.expect(1, "finding")
	a.give(c.secondVote("node", 1, 8))
	a.relaunch()
	a.give(collector.Batch{Origin: "node", Evidence: []collector.Evidence{
		{Type: collector.DuplicateVote, Height: 3, CommittedAt: 9, Validators: []chain.Address{c.validator(1)}},
	}})
	if message := a.expect(2)[1]; !strings.Contains(message, "A block carries evidence") {
		t.Errorf("the message is %s", message)
	}
	a.relaunch()
	a.give(c.secondVote("node", 2, 5))
	a.expect(3, "finding")
}

func TestAHaltAndLossOfSightResolve(t *testing.T) {
	c := newChain("a", 4)
	a := newAlerting(t, c)
	if a.give(c.batch("node", c.vote(0, chain.Prevote, 11, 0, chain.BlockID{}))); hasNote(a.result().Gaps, detect.NoCommit) {
		t.Error("the height under way is a gap")
	}
	a.pass(2 * time.Minute)
	if a.expect(1, "halt"); !hasNote(a.result().Gaps, detect.NoCommit) {
		t.Error("the height of a halt is no gap")
	}
	a.relaunch()
	a.grow(c, "node", 1)
	a.expect(2)

	a.node.down.Store(true)
	waitFor(t, "the node to be down", func() bool { return a.Ready() != nil })
	a.pass(2 * time.Minute)
	a.expect(3, "lost_sight")
	a.relaunch()
	a.node.down.Store(false)
	a.expect(4)
}
