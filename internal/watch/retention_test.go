package watch

import (
	"testing"
	"time"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/view"
)

func TestHeightsGoOnceBothLimitsOfTheEvidenceAgeHavePassed(t *testing.T) {
	t.Parallel()
	b, c := open(t, Options{}), newChain("a", 4)
	c.churn = true
	b.grow(c, "node", 100)
	b.give(c.secondVote("node", 1, 30), collector.Batch{Origin: "node", EvidenceAge: &collector.EvidenceAge{Blocks: 40, Duration: time.Hour}})
	held := func(height int64) bool { return len(b.chain("test-1").Headers(height)) > 0 }
	if b.pruneAll(); !held(1) {
		t.Fatal("a height went before its time")
	}
	b.pass(61 * time.Minute)
	b.pruneAll()
	b.restart()
	for height, want := range map[int64]bool{1: false, 20: false, 30: true, 59: false, 60: true, 100: true} {
		if held(height) != want {
			t.Errorf("height %d is held: %v", height, !want)
		}
	}
	r := b.result()
	if len(r.Findings) != 1 || !hasNote(r.Gaps, pruned) {
		t.Fatalf("findings %+v, gaps %+v", r.Findings, r.Gaps)
	}
	if _, err := view.ProofOf(b.chain("test-1"), r.Findings[0].ID); err != nil {
		t.Errorf("what the finding rests on is gone: %v", err)
	}
}

func TestAFlushDoesNotPutPruningOff(t *testing.T) {
	t.Parallel()
	b, c := open(t, Options{Retention: Retention{MaxBytes: 20_000}}), newChain("a", 4)
	b.follow([]Feed{new(idleNode).feed("node")})
	b.grow(c, "node", 100)
	if check(t, b.write(b.tick)); !hasNote(b.result().Gaps, sizeCap) {
		t.Error("nothing was pruned")
	}
}

func TestTheSizeCapHoldsAndSparesFindings(t *testing.T) {
	t.Parallel()
	const limit = 100_000
	b, c := open(t, Options{Retention: Retention{MaxBytes: limit}}), newChain("a", 10)
	c.churn = true
	b.grow(c, "node", 10)
	b.give(c.secondVote("node", 1, 5))
	for range 5 {
		b.grow(c, "node", 100)
		if b.pruneAll(); b.dataBytes() > limit || b.dataBytes() < limit*8/10 {
			t.Fatalf("%d bytes under a cap of %d", b.dataBytes(), limit)
		}
	}
	b.restart()
	if r := b.result(); len(r.Findings) != 1 || !hasNote(r.Gaps, sizeCap) {
		t.Errorf("findings %+v, gaps %+v", r.Findings, r.Gaps)
	}
}

func TestPrunedHeightsGiveTheirSpaceBack(t *testing.T) {
	t.Parallel()
	b, c := open(t, Options{Retention: Retention{MaxBytes: 300_000}}), newChain("a", 20)
	b.grow(c, "node", 600)
	b.give(c.secondVote("node", 1, 512))
	b.grow(c, "node", 3400)
	b.restart()
	full := b.db.Size()
	b.pruneAll()
	check(t, b.write(b.reclaim))
	b.restart()
	if size := b.db.Size(); size > full/3 {
		t.Errorf("the store takes %d bytes, and took %d before pruning", size, full)
	}
	kept := b.chain("test-1")
	for height := range b.runs[0].held.all() {
		if len(kept.Messages(height).Signers()) != 20 || len(kept.Headers(height)) != 1 {
			t.Fatalf("height %d is no longer whole", height)
		}
	}
	if len(b.result().Findings) != 1 || !b.runs[0].held.has(511) {
		t.Errorf("findings %+v", b.result().Findings)
	}
}
