package rpc

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/testnet"
)

func TestFollowerNeedsOnlyAnAddress(t *testing.T) {
	t.Parallel()
	h := newHistory(50)
	node := serve(t, h, func(s *fakeState) { s.version = "9.9.9-false" })
	f := follow(t, FollowOptions{}, node.URL)
	f.waitFor(t, h, 31, 50)
	f.waitSubscribed(t)
	node.pushVote(h.vote(51, 0))
	node.pushVote(h.vote(3, 1)) // many heights late
	testnet.Wait(t, "votes, the evidence age and the state of the stalled tip", func() bool {
		age := slices.ContainsFunc(f.all(), func(b collector.Batch) bool {
			return b.EvidenceAge != nil && *b.EvidenceAge == collector.EvidenceAge{Blocks: 1234, Duration: time.Hour}
		})
		return age && f.heard(h.vote(51, 0)) && f.heard(h.vote(3, 1)) && len(f.states()) > 0
	})
	status := f.Status()[0]
	if !status.Connected || status.ChainID != "fake-1" || status.Tip != 50 || status.Version != "9.9.9-false" || status.LastError != "" {
		t.Errorf("status: %+v", status)
	}
	if state := f.states()[0]; state.Height != 51 || state.Round != 2 || len(f.gaps()) > 0 || len(f.blocks()) != 20 {
		t.Errorf("state %+v, gaps %v, %d heights", state, f.gaps(), len(f.blocks()))
	}
	for _, batch := range f.all() {
		if batch.ChainID != "fake-1" || batch.Origin != node.URL {
			t.Fatalf("a batch is from %q on %q", batch.Origin, batch.ChainID)
		}
	}
}

// Whichever batch is the last to be stored, its resume point accounts for every height and loses none.
func TestResumeFromAnyBatch(t *testing.T) {
	t.Parallel()
	h := newHistory(120)
	node := serve(t, h.upTo(80))
	first := follow(t, FollowOptions{From: 5}, node.URL)
	first.waitFor(t, h, 5, 80)
	first.stop()
	node.become(h)

	stored := &heap{}
	for i, batch := range first.all() {
		_ = stored.add(batch)
		if batch.Resume == nil {
			continue
		}
		blocks := stored.blocks()
		if len(blocks) == 1 && blocks[80] == nil {
			t.Error("the tip did not come first")
		}
		for height := int64(5); height <= batch.Resume.Tip.Height; height++ {
			owed := slices.ContainsFunc(batch.Resume.Owed, func(s collector.Span) bool { return s.From <= height && height <= s.To })
			if owed == (blocks[height] != nil) || len(stored.lists()) == 0 {
				t.Fatalf("after batch %d, height %d is owed: %v, and %d sets are held", i, height, owed, len(stored.lists()))
			}
		}
		if i%25 == 3 {
			second := follow(t, FollowOptions{Resume: stored.resumes(t)}, node.URL)
			both := func() *heap { return &heap{batches: append(stored.all(), second.all()...)} }
			testnet.Wait(t, "the rest", func() bool { return both().holds(h, 5, 120) })
			second.stop()
			if fetched := len(second.blocks()); fetched > 116-len(blocks)+2 {
				t.Errorf("%d heights were held, and %d fetched", len(blocks), fetched)
			}
		}
	}
	lower := follow(t, FollowOptions{From: 2, Resume: first.resumes(t)}, node.URL)
	lower.waitFor(t, h, 2, 4)
}

func TestACancelledSubscriptionIsRenewed(t *testing.T) {
	t.Parallel()
	for name, cancel := range map[string]func(*fakeNode){
		"was canceled": func(n *fakeNode) {
			n.push(`{"jsonrpc":"2.0","id":1,"error":{"code":-32000,"message":"Server error","data":"subscription was canceled (reason: slow)"}}`)
		},
		"/websocket":  (*fakeNode).dropSockets,
		"fell silent": func(*fakeNode) {},
	} {
		h := newHistory(20)
		node := serve(t, h.upTo(10))
		f := follow(t, FollowOptions{}, node.URL)
		f.waitFor(t, h, 1, 10)
		f.waitSubscribed(t)
		node.pushVote(h.vote(11, 0))
		testnet.Wait(t, "the first vote", func() bool { return f.heard(h.vote(11, 0)) })
		cancel(node)
		if name != "fell silent" {
			testnet.Wait(t, "a new subscription", func() bool { return node.subscriptions() > 1 })
		}
		node.become(h)
		testnet.Wait(t, "a new subscription", func() bool { return node.subscriptions() > 1 })
		testnet.Wait(t, "the second vote", func() bool { node.pushVote(h.vote(21, 0)); return f.heard(h.vote(21, 0)) })
		f.waitFor(t, h, 1, 20)
		if !f.lacks(11, 21, "may have been missed") || !f.says(name) {
			t.Errorf("%s: gaps %v", name, f.gaps())
		}
		f.stop()
	}
}

func TestPollingWithNoWebSocket(t *testing.T) {
	t.Parallel()
	h := newHistory(30)
	node := serve(t, h.upTo(10), func(s *fakeState) { s.noSocket = true })
	f := follow(t, FollowOptions{}, node.URL)
	f.waitFor(t, h, 1, 10)
	node.become(h)
	f.waitFor(t, h, 1, 30)
	testnet.Wait(t, "several tries", func() bool { return node.count("websocket") > 3 })
	if status := f.Status()[0]; !status.Connected || status.Subscribed || len(f.gaps()) != 1 || !f.says("no WebSocket") {
		t.Errorf("status %+v, gaps %v", status, f.gaps())
	}
}

func TestBackfillOverPrunedHeights(t *testing.T) {
	t.Parallel()
	h := newHistory(300)
	for _, claimed := range []int64{281, 1, 299} {
		node := serve(t, h, func(s *fakeState) { s.lowest, s.claimedLowest = 281, claimed })
		f := follow(t, FollowOptions{From: 1}, node.URL)
		testnet.Wait(t, "every height or its gap", func() bool { return f.holds(h, 281, 300) && f.lacks(1, 280, "pruned") })
		if f.stop(); node.count("commit") > 60 {
			t.Errorf("with an earliest height of %d: %d requests", claimed, node.count("commit"))
		}
	}
}

func TestAHeightThatMovesBackwards(t *testing.T) {
	t.Parallel()
	h := newHistory(60)
	node := serve(t, h.upTo(40))
	f := follow(t, FollowOptions{From: 1}, node.URL)
	f.waitFor(t, h, 1, 40)
	node.become(h.upTo(30))
	testnet.Wait(t, "the gap", func() bool { return f.says("moved backwards") })

	// Now each request goes to either server.
	var turn atomic.Int64
	lagging := serve(t, h.upTo(30))
	node.change(func(s *fakeState) {
		s.history = h
		s.fault = func(w http.ResponseWriter, r *http.Request, route string, _ int64) bool {
			behind := route != "websocket" && turn.Add(1)%7 == 0
			if behind {
				lagging.ServeHTTP(w, r)
			}
			return behind
		}
	})
	f.waitFor(t, h, 1, 60)
	if slices.ContainsFunc(f.all(), func(b collector.Batch) bool { return b.Run != 0 }) {
		t.Error("a lagging server was taken for a reset")
	}
}

func TestOutagesAreWaitedOut(t *testing.T) {
	t.Parallel()
	for words, fail := range map[string]func(http.ResponseWriter){
		"limits our rate": func(w http.ResponseWriter) {
			w.Header().Set("Retry-After", "0.05")
			w.WriteHeader(http.StatusTooManyRequests)
		},
		"HTML":     func(w http.ResponseWriter) { fmt.Fprint(w, "<!DOCTYPE html><title>Maintenance</title>") },
		"HTTP 502": func(w http.ResponseWriter) { w.WriteHeader(http.StatusBadGateway) },
	} {
		t.Run(words, func(t *testing.T) {
			t.Parallel()
			h := newHistory(14)
			node := serve(t, h.upTo(10))
			f := follow(t, FollowOptions{NoSubscribe: true}, node.URL)
			f.waitFor(t, h, 1, 10)
			node.change(func(s *fakeState) {
				s.history = h
				s.fault = func(w http.ResponseWriter, _ *http.Request, _ string, _ int64) bool { fail(w); return true }
			})
			testnet.Wait(t, "the gap", func() bool { return f.says("for a time") })
			if status := f.Status()[0]; status.Connected || !strings.Contains(status.LastError, words) || !f.says(words) {
				t.Errorf("status %+v, gaps %v", status, f.gaps())
			}
			node.change(func(s *fakeState) { s.fault = nil })
			f.waitFor(t, h, 1, 14)
			testnet.Wait(t, "a clean status", func() bool { return f.Status()[0].Connected && f.Status()[0].LastError == "" })
		})
	}
}

func TestAHeightThatNeverArrivesIsAGap(t *testing.T) {
	t.Parallel()
	h := newHistory(20)
	node := serve(t, h, func(s *fakeState) {
		s.fault = func(w http.ResponseWriter, _ *http.Request, route string, height int64) bool {
			if route == "commit" && height == 7 {
				s.refuse(w, "error reading from the database")
			}
			return route == "commit" && height == 7
		}
	})
	f := follow(t, FollowOptions{}, node.URL)
	testnet.Wait(t, "the gap", func() bool { return f.lacks(7, 7, "database") && f.holds(h, 1, 6) && f.Status()[0].Owed == 0 })
}

func TestAForkLongPastIsTracedBesideAStuckNode(t *testing.T) {
	t.Parallel()
	a := newHistory(900)
	b := a.branch(123).upTo(500)
	stuck := serve(t, a, func(s *fakeState) { s.fault = hang })
	otherChain := (&history{id: "other-1", began: epoch, set: a.set}).grown(600)
	nodeA := serve(t, a)
	f := follow(t, FollowOptions{}, stuck.URL, nodeA.URL, serve(t, b).URL, serve(t, otherChain).URL)
	testnet.Wait(t, "both sides", func() bool { return f.decided(123, a.hash(123)) && f.decided(123, b.hash(123)) && f.holds(a, 122, 124) })
	f.waitFor(t, otherChain, 581, 600)
	polls := nodeA.count("status")
	testnet.Wait(t, "more polls", func() bool { return nodeA.count("status") > polls+15 })
	if status := f.Status(); nodeA.count("block") != 3 || status[0].Connected || status[2].Lag != 400 || status[3].Lag != 0 {
		t.Errorf("%d blocks were fetched; status %+v", nodeA.count("block"), status)
	}
}

func TestASideOfAForkIsAskedForAgain(t *testing.T) {
	t.Parallel()
	a := newHistory(200)
	b := a.branch(50)
	var busy atomic.Bool
	busy.Store(true)
	nodeB := serve(t, b, func(s *fakeState) {
		s.fault = func(w http.ResponseWriter, _ *http.Request, route string, _ int64) bool {
			refuse := route == "block" && busy.Load()
			if refuse {
				http.Error(w, "busy", http.StatusServiceUnavailable)
			}
			return refuse
		}
	})
	f := follow(t, FollowOptions{}, serve(t, a).URL, nodeB.URL)
	testnet.Wait(t, "the gap", func() bool { return f.lacks(50, 50, "not fetched whole") })
	busy.Store(false)
	testnet.Wait(t, "the other side", func() bool { return f.decided(50, b.hash(50)) })
}

func TestANodeThatChangesBranch(t *testing.T) {
	t.Parallel()
	a := newHistory(60)
	b := a.branch(35).grown(5)
	node := serve(t, a)
	f := follow(t, FollowOptions{}, node.URL)
	f.waitFor(t, a, 41, 60)
	node.become(b)
	f.waitFor(t, b, 34, 65)
	if !f.lacks(60, 60, "replaced") || slices.ContainsFunc(f.all(), func(b collector.Batch) bool { return b.Run != 0 }) {
		t.Errorf("gaps: %v", f.gaps())
	}
}

func TestAFalseTipCostsLittle(t *testing.T) {
	t.Parallel()
	const far = 1 << 50
	h := newHistory(30)
	t.Run("only claimed", func(t *testing.T) {
		f := follow(t, FollowOptions{}, serve(t, h, func(s *fakeState) { s.claimedTip = far }).URL)
		f.waitFor(t, h, 11, 30)
	})
	t.Run("with a forged header", func(t *testing.T) {
		forged := *h.headers[29]
		forged.Height = far
		node := serve(t, h.upTo(20))
		f := follow(t, FollowOptions{Poll: 5 * time.Millisecond}, node.URL)
		f.waitFor(t, h, 1, 20)
		node.change(func(s *fakeState) {
			s.claimedTip = far
			s.fault = func(w http.ResponseWriter, _ *http.Request, route string, height int64) bool {
				if route == "commit" && height == far {
					fmt.Fprintf(w, `{"signed_header":{"header":%s}}`, encode(forged))
				}
				return route == "commit" && height == far
			}
		})
		testnet.Wait(t, "the backlog to be given up", func() bool { return f.lacks(21, far-1, "") })
		if len(f.gaps()) > 100 {
			t.Errorf("%d gaps", len(f.gaps()))
		}
		node.change(func(s *fakeState) { s.history, s.claimedTip, s.fault = h, 0, nil })
		f.waitFor(t, h, 21, 30)
	})
}

func TestFollowerKeepsCredentialsToItself(t *testing.T) {
	t.Parallel()
	h := newHistory(3)
	var revoked atomic.Bool
	node := serve(t, h, func(s *fakeState) {
		s.fault = func(w http.ResponseWriter, r *http.Request, _ string, _ int64) bool {
			_, password, _ := r.BasicAuth()
			bad := revoked.Load() || password != "hunter2" || !strings.HasPrefix(r.URL.Path, "/s3cret") || r.URL.Query().Get("key") != "t0ken"
			if bad {
				s.refuse(w, fmt.Sprintf("no such key: %s with %s", r.URL, password))
			}
			return bad
		}
	})
	var log bytes.Buffer
	address := strings.Replace(node.URL, "://", "://user:hunter2@", 1) + "/s3cret?key=t0ken"
	f := follow(t, FollowOptions{Log: slog.New(slog.NewTextHandler(&log, nil))}, address)
	f.waitFor(t, h, 1, 3)
	f.waitSubscribed(t)
	revoked.Store(true)
	testnet.Wait(t, "the refusal", func() bool { return f.says("no such key") })
	f.stop()
	assertNoSecrets(t, fmt.Sprint(f.all(), f.Status(), f.resumes(t), log.String()))
}
