package rpc

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/testnet"
)

func TestRangeFetchesASetOnceAndNoEmptyBlocks(t *testing.T) {
	t.Parallel()
	h := newHistory(60)
	node := serve(t, h)
	got := collect(t, Range{Addresses: []string{node.URL, node.URL + "/"}, From: 11, To: 50})
	if !got.holds(h, 11, 50) || len(got.blocks()) != 40 || len(got.votes()) != 40*4 || len(got.gaps()) > 0 {
		t.Errorf("got %d heights, %d votes and gaps %v", len(got.blocks()), len(got.votes()), got.gaps())
	}
	if node.count("validators") != 1 || node.count("block") != 0 || node.count("commit") != 40 {
		t.Errorf("requests: %v", node.calls)
	}
	if canonical := gather(got, func(b collector.Batch) []collector.Decision { return b.Canonical }); len(canonical) != 40 {
		t.Errorf("--trust would cover %d of the 40 headers", len(canonical))
	}
}

func TestRangeSaysWhatItLeftOut(t *testing.T) {
	t.Parallel()
	h := newHistory(130)
	node := serve(t, h)
	if got := collect(t, Range{Addresses: []string{node.URL}}); !got.holds(h, 31, 130) || !got.lacks(1, 30, "--from") || len(got.states()) != 1 {
		t.Errorf("the default range: gaps %v, states %v", got.gaps(), got.states())
	}
	if got := collect(t, Range{Addresses: []string{node.URL}, From: 125, To: 140}); !got.holds(h, 125, 130) || !got.lacks(131, 140, "height 130") {
		t.Errorf("a range past the tip: gaps %v", got.gaps())
	}
	if got := collect(t, Range{Addresses: []string{node.URL}, From: 200}); len(got.blocks()) > 0 || !got.lacks(200, 200, "height 130") {
		t.Errorf("a range above the tip: gaps %v", got.gaps())
	}
	if err := (Range{Addresses: []string{node.URL}, From: 9, To: 3}).Collect(t.Context(), new(heap).add); err == nil {
		t.Error("a reversed range was accepted")
	}
}

func TestSetsOfEverySize(t *testing.T) {
	t.Parallel()
	for _, size := range []int{30, 31, 100, 101, 130} {
		h := (&history{id: "fake-1", began: epoch, set: makeSet(size, 10)}).grown(2)
		for _, perPage := range []int{30, 100} {
			node := serve(t, h, func(s *fakeState) { s.perPage = perPage })
			f := follow(t, FollowOptions{}, node.URL)
			f.waitFor(t, h, 1, 2)
			f.stop()
			list := f.lists()[0]
			set, err := chain.NewValidatorSet(list.Validators)
			if err != nil || set.Hash() != chain.Hash(h.set.Hash()) || list.Total != size || len(list.Priorities) != size {
				t.Errorf("%d validators in pages of %d: got %d, error %v", size, perPage, len(list.Validators), err)
			}
		}
	}
}

func TestRangeOverPrunedAndMissingHeights(t *testing.T) {
	t.Parallel()
	h := newHistory(400)
	for name, change := range map[string]func(*fakeState){
		"pruned":                func(s *fakeState) { s.lowest = 381 },
		"wrong earliest height": func(s *fakeState) { s.lowest, s.claimedLowest = 381, 1 },
		"no envelope":           func(s *fakeState) { s.lowest, s.bare = 381, true },
		"null results": func(s *fakeState) {
			s.fault = func(w http.ResponseWriter, _ *http.Request, route string, height int64) bool {
				missing := route == "commit" && height < 381
				if missing {
					fmt.Fprint(w, `{"jsonrpc":"2.0","id":-1,"result":null}`)
				}
				return missing
			}
		},
	} {
		node := serve(t, h, change)
		got := collect(t, Range{Addresses: []string{node.URL}, From: 1})
		if !got.holds(h, 381, 400) || !got.lacks(1, 380, "pruned") || got.lacks(381, 381, "") || node.count("commit") > 100 {
			t.Errorf("%s: %d requests, gaps %v", name, node.count("commit"), got.gaps())
		}
	}
}

func TestRangeGoesOnPastABadHeight(t *testing.T) {
	t.Parallel()
	h, other := newHistory(30), (&history{id: "other-1", began: epoch, set: makeSet(4, 10)}).grown(30)
	node := serve(t, h, func(s *fakeState) {
		s.fault = func(w http.ResponseWriter, r *http.Request, route string, height int64) bool {
			var reply string
			switch {
			case route != "commit":
			case height == 10:
				reply = "<html>Just a moment</html>"
			case height == 15:
				reply, _ = fakeState{history: h}.answer(r, route, 16)
			case height == 20:
				reply, _ = fakeState{history: other}.answer(r, route, 20)
			}
			if reply != "" {
				fmt.Fprint(w, reply)
			}
			return reply != ""
		}
	})
	got := collect(t, Range{Addresses: []string{node.URL}})
	if len(got.blocks()) != 27 || !got.lacks(10, 10, "HTML") || !got.lacks(15, 15, "another height") || !got.lacks(20, 20, "another chain") {
		t.Errorf("got %d heights and gaps %v", len(got.blocks()), got.gaps())
	}
}

func TestRangeWaitsOutAnOutage(t *testing.T) {
	t.Parallel()
	h := newHistory(200)
	downAfter := func(served, refused int64) *fakeNode {
		var calls atomic.Int64
		return serve(t, h, func(s *fakeState) {
			s.fault = func(w http.ResponseWriter, _ *http.Request, _ string, _ int64) bool {
				n := calls.Add(1) - served
				if n > 0 && n <= refused {
					w.WriteHeader(http.StatusBadGateway)
				}
				return n > 0 && n <= refused
			}
		})
	}
	if got := collect(t, Range{Addresses: []string{downAfter(60, 38).URL}, From: 1, To: 199}); !got.holds(h, 1, 199) || len(got.gaps()) > 0 {
		t.Errorf("a short outage: gaps %v", got.gaps())
	}
	gone := downAfter(60, 1<<40)
	got := collect(t, Range{Addresses: []string{gone.URL}, From: 1, To: 199, patience: time.Millisecond})
	if len(got.blocks()) < 20 || !got.lacks(1, 130, "again with --from and --to") || gone.count("commit") > 100 {
		t.Errorf("a lasting outage: %d heights in %d requests, gaps %v", len(got.blocks()), gone.count("commit"), got.gaps())
	}
}

func TestHostAndPortIsANodeUnlessItIsAFile(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.Mkdir("saved:26657", 0o700); err != nil {
		t.Fatal(err)
	}
	if !IsAddress("node:26657") || !IsAddress("me:pw@127.0.0.1:26657/rpc") || IsAddress("saved:26657") || IsAddress("missing.json") {
		t.Error("a node and a file are confused")
	}
}

func TestRangeFindsAForkBelowIt(t *testing.T) {
	t.Parallel()
	a := newHistory(1500)
	for _, height := range []int64{1, 2, 700, 1489, 1490} {
		b := a.branch(int(height)).upTo(1490)
		nodeA, nodeB := serve(t, a), serve(t, b)
		got := collect(t, Range{Addresses: []string{nodeA.URL, nodeB.URL}, From: 1486})
		if !got.decided(height, a.hash(height)) || !got.decided(height, b.hash(height)) || !got.holds(a, max(1, height-1), height+1) {
			t.Errorf("the fork at %d was not fetched: %v", height, got.gaps())
		}
		if requests := nodeB.count("commit"); requests > 35 {
			t.Errorf("the fork at %d took %d requests", height, requests)
		}
	}
}

func TestRangeAndForksThatItCannotShow(t *testing.T) {
	t.Parallel()
	a := newHistory(100)
	b := a.branch(40)
	got := collect(t, Range{Addresses: []string{serve(t, a).URL, serve(t, b).URL}, From: 5, To: 9})
	if !got.lacks(40, 40, "raise --to") || len(got.blocks()) != 5 {
		t.Errorf("a fork above the range: %v", got.gaps())
	}
	got = collect(t, Range{Addresses: []string{serve(t, a).URL, serve(t, b, func(s *fakeState) { s.lowest = 60 }).URL}, From: 95})
	if !got.lacks(60, 60, "parted earlier") || len(got.blocks()[60]) != 2 {
		t.Errorf("a fork below the pruned height: %v", got.gaps())
	}
	got = collect(t, Range{Addresses: []string{serve(t, a.upTo(20)).URL, serve(t, b, func(s *fakeState) { s.lowest = 60 }).URL}})
	if !got.says("no height in common") {
		t.Errorf("nodes that do not overlap: %v", got.gaps())
	}
}

func TestADeadNodeIsAGapUnlessAllAre(t *testing.T) {
	t.Parallel()
	h, dead := newHistory(5), "http://user:hunter2@"+testnet.FreeAddress(t)+"/s3cret?key=t0ken"
	got := collect(t, Range{Addresses: []string{dead, serve(t, h).URL}})
	if !got.holds(h, 1, 5) || !got.says("cannot connect") {
		t.Errorf("gaps: %v", got.gaps())
	}
	err := Range{Addresses: []string{dead}}.Collect(t.Context(), got.add)
	if err == nil || !strings.Contains(err.Error(), "cannot connect") {
		t.Errorf("error: %v", err)
	}
	assertNoSecrets(t, fmt.Sprint(got.all(), err))
}

func assertNoSecrets(t *testing.T, shown string) {
	t.Helper()
	for _, secret := range []string{"hunter2", "s3cret", "t0ken"} {
		if strings.Contains(shown, secret) {
			t.Errorf("%q is shown", secret)
		}
	}
}

func TestASinkErrorEndsCollection(t *testing.T) {
	t.Parallel()
	node, full := serve(t, newHistory(50)), errors.New("disk full")
	follower, _ := NewFollower([]string{node.URL}, FollowOptions{})
	for _, source := range []collector.Source{Range{Addresses: []string{node.URL}}, follower} {
		if err := source.Collect(t.Context(), func(collector.Batch) error { return full }); !errors.Is(err, full) {
			t.Errorf("%T ended with %v", source, err)
		}
	}
}
