package watch

import (
	"context"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/internal/view"
)

func TestWhatIsHeldForAPerson(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		play   func(*bench, *testChain)
		state  view.SubmissionState
		detail string
	}{
		"one of six": {func(b *bench, c *testChain) { b.give(c.secondVote("node", 0, 3)) }, view.SubmissionPending, "no node"},
		"a third, at two heights": {
			func(b *bench, c *testChain) { b.give(c.secondVote("node", 0, 3), c.secondVote("node", 1, 7)) }, view.SubmissionHeld, "a third or more",
		},
		"a fork": {func(b *bench, c *testChain) { b.give(c.branch("b").next("other"), c.next("node")) }, view.SubmissionHeld, "forked"},
		"a reset": {func(b *bench, c *testChain) {
			anew := c.reset()
			b.grow(anew, "node", 5)
			b.give(anew.secondVote("node", 0, 3))
		}, view.SubmissionHeld, "more than one chain"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b, c := open(t, Options{}), newChain("a", 6)
			b.grow(c, "node", 10)
			tc.play(b, c)
			stop := start(t, func(ctx context.Context) error { return b.Submit(ctx, Submitter{}) })
			waitFor(t, "the submissions", func() bool { return len(b.chain("test-1").Submissions()) == len(b.result().Findings) })
			stop()
			b.restart()
			submissions := b.chain("test-1").Submissions()
			for _, s := range submissions {
				if s.State != tc.state || !strings.Contains(s.Detail, tc.detail) {
					t.Errorf("%s: %s", s.State, s.Detail)
				}
			}
			if len(submissions) == 0 {
				t.Error("no submission outlived the restart")
			}
		})
	}
}
