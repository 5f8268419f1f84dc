package rpc

import (
	"testing"

	"github.com/inquest-bft/inquest/internal/testnet"
)

// assertRuns checks that no vote or header went to the other run's record, where it would be a double sign.
func assertRuns(t *testing.T, got *heap, second *history) {
	t.Helper()
	for _, batch := range got.all() {
		for _, vote := range batch.Votes {
			if vote.Time.After(second.began) != (batch.Run == 1) {
				t.Fatalf("a vote of height %d from %v is in run %d", vote.Height, vote.Time, batch.Run)
			}
		}
		for _, header := range batch.Headers {
			if header.Time().After(second.began) != (batch.Run == 1) {
				t.Fatalf("a header of height %d from %v is in run %d", header.Height(), header.Time(), batch.Run)
			}
		}
	}
}

func TestAResetUnderTheSameID(t *testing.T) {
	t.Parallel()
	old := newHistory(40)
	for name, dropSockets := range map[string]bool{"with a restart": true, "behind an open socket": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			second := old.reset(8)
			node := serve(t, old)
			f := follow(t, FollowOptions{From: 1}, node.URL)
			f.waitFor(t, old, 1, 40)
			f.waitSubscribed(t)
			if dropSockets {
				node.dropSockets()
			}
			for height := range 9 {
				node.become(second.upTo(height))
				polls := node.count("status")
				testnet.Wait(t, "a look", func() bool { node.pushVote(second.vote(int64(height)+1, 0)); return node.count("status") > polls+1 })
			}
			f.waitFor(t, second, 1, 8)
			testnet.Wait(t, "a vote", func() bool { node.pushVote(second.vote(9, 1)); return f.heard(second.vote(9, 1)) })
			assertRuns(t, f.heap, second)
		})
	}
}

func TestAResetWhileNobodyWatched(t *testing.T) {
	t.Parallel()
	old := newHistory(40)
	second := old.reset(70) // it has grown past the old tip
	node := serve(t, old)
	before := follow(t, FollowOptions{}, node.URL)
	before.waitFor(t, old, 21, 40)
	before.stop()
	node.become(second)
	for name, address := range map[string]string{"the same node": node.URL, "another node": serve(t, second).URL} {
		t.Log(name)
		after := follow(t, FollowOptions{Resume: before.resumes(t)}, address)
		after.waitFor(t, second, 1, 70)
		after.stop()
		assertRuns(t, after.heap, second)

		pruned := serve(t, second, func(s *fakeState) { s.lowest = 65 })
		again := follow(t, FollowOptions{Resume: after.resumes(t)}, address, pruned.URL, serve(t, old).URL)
		testnet.Wait(t, "all three", func() bool { return again.holds(second, 65, 70) && again.holds(old, 21, 40) })
		again.stop()
		assertRuns(t, again.heap, second)
	}
}

func TestAResetMovesOnlyTheNodesThatShowIt(t *testing.T) {
	t.Parallel()
	old := newHistory(60)
	second := old.reset(10)
	a, b, stays := serve(t, old.upTo(40)), serve(t, old.upTo(40)), serve(t, old.upTo(40))
	f := follow(t, FollowOptions{}, a.URL, b.URL, stays.URL)
	testnet.Wait(t, "every tip", func() bool { s := f.Status(); return s[0].Tip == 40 && s[1].Tip == 40 && s[2].Tip == 40 })
	a.become(second)
	b.become(second)
	testnet.Wait(t, "the new run", func() bool { s := f.Status(); return s[0].Run == 1 && s[1].Run == 1 && f.holds(second, 1, 10) })
	stays.become(old)
	f.waitFor(t, old, 41, 60)

	a.become(old) // a server that was not reset answers for this address
	testnet.Wait(t, "the gap", func() bool { return f.says("before the chain was reset") })
	assertRuns(t, f.heap, second)
}

func TestANodeThatChangesItsChainID(t *testing.T) {
	t.Parallel()
	first := newHistory(5)
	next := (&history{id: "fake-2", began: epoch, set: first.set}).grown(7)
	node := serve(t, first)
	f := follow(t, FollowOptions{}, node.URL)
	f.waitFor(t, first, 1, 5)
	node.become(next)
	f.waitFor(t, next, 1, 7)
	if status := f.Status()[0]; status.ChainID != "fake-2" || status.Run != 0 || !f.says(`for "fake-2"`) || len(f.resumes(t)) != 2 {
		t.Errorf("status %+v, gaps %v", status, f.gaps())
	}
}
