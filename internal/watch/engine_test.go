package watch

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/store"
)

func TestALateConflictIsAnnouncedOnce(t *testing.T) {
	t.Parallel()
	b, c := open(t, Options{}), newChain("a", 4)
	b.grow(c, "node", 300)
	b.restart()
	events := b.Subscribe(t.Context())
	b.give(c.secondVote("node", 1, 7), c.secondVote("other", 1, 7))
	findings := b.result().Findings
	if len(findings) != 1 || findings[0].Verdict != detect.Proven || findings[0].Validators[0] != c.validator(1) {
		t.Fatalf("findings: %+v", findings)
	}
	if told := drain(events); len(told) != 1 || told[0].Finding != findings[0].ID {
		t.Errorf("events: %+v", told)
	}
	seen := b.chain("test-1").FirstSeen(findings[0].ID)

	b.pass(time.Hour)
	b.restart()
	events = b.Subscribe(t.Context())
	b.give(c.secondVote("node", 1, 7))
	if told := drain(events); len(told) > 0 || len(b.result().Findings) != 1 {
		t.Errorf("after a restart there are %d findings and the events %+v", len(b.result().Findings), told)
	}
	if again := b.chain("test-1").FirstSeen(findings[0].ID); seen.IsZero() || !again.Equal(seen) {
		t.Errorf("first seen at %v, and after a restart at %v", seen, again)
	}
	if got := b.chain("test-1").Counts(); got != (pipeline.Counts{Verified: 4*300 + 1}) {
		t.Errorf("counts: %+v", got)
	}
}

// crashed opens what a kill at this moment would leave.
func (b *bench) crashed() *bench {
	home := b.t.TempDir()
	check(b.t, os.CopyFS(home, os.DirFS(b.options.Home)))
	return open(b.t, Options{Home: home})
}

func TestVotesAndTheResumePointAreWrittenTogether(t *testing.T) {
	t.Parallel()
	b, c := open(t, Options{}), newChain("a", 50)
	for range 400 { // Enough for the engine to flush by itself, in the middle of a batch.
		check(t, b.Sink(RPC)(c.next("node")))
	}
	after := b.crashed()
	resumes := after.Resumes()
	if len(resumes) != 1 || resumes[0].Tip.Height == 400 {
		t.Fatalf("the crash should fall between two flushes; resume points: %+v", resumes)
	}
	for height := range resumes[0].Tip.Height {
		if n := len(after.chain("test-1").Messages(height + 1).Signers()); n != 50 {
			t.Fatalf("the resume point is at %d, and height %d has %d votes", resumes[0].Tip.Height, height+1, n)
		}
	}
}

func TestAFindingIsOnDiskWhenItIsAnnounced(t *testing.T) {
	t.Parallel()
	b, c := open(t, Options{}), newChain("a", 4)
	b.grow(c, "node", 5)
	events := b.Subscribe(t.Context())
	check(t, b.Sink(RPC)(c.secondVote("node", 0, 3)))
	check(t, b.write(func() { b.judge(false) }))
	if told, kept := drain(events), b.crashed().result().Findings; len(told) != 1 || len(kept) != 1 || kept[0].ID != told[0].Finding {
		t.Errorf("announced %+v, and kept %+v", told, kept)
	}
}

func TestNothingIsAnnouncedFromAStoreThatFailed(t *testing.T) {
	t.Parallel()
	b, c := open(t, Options{}), newChain("a", 4)
	b.grow(c, "node", 5)
	check(t, b.db.Close())
	var err error
	free := int64(1)
	b.db, err = store.Open(StoreDir(b.options.Home), store.Options{Free: func() int64 { return free << 40 }})
	check(t, err)
	free = 0

	events := b.Subscribe(t.Context())
	check(t, b.Sink(RPC)(c.secondVote("node", 0, 3)))
	if err := b.Run(t.Context()); !errors.Is(err, store.ErrDiskFull) || !errors.Is(b.Ready(), store.ErrDiskFull) {
		t.Errorf("Run: %v; Ready: %v", err, b.Ready())
	}
	if told := drain(events); len(told)+len(b.result().Findings) > 0 {
		t.Errorf("announced %+v", told)
	}
	if free = 1; !errors.Is(b.Close(), store.ErrDiskFull) {
		t.Error("Close hides the failure")
	}
	b.restart()
	if got := b.chain("test-1").Counts().Verified; got != 20 {
		t.Errorf("%d votes are left of 20", got)
	}
}

func TestEveryHeightIsHeldOrAGap(t *testing.T) {
	t.Parallel()
	b, c := open(t, Options{}), newChain("a", 4)
	for height := 1; height <= 30; height++ {
		batch := c.next("node")
		if batch.Resume.Owed = []collector.Span{{From: 10, To: 12}}; (height < 10 || height > 12) && height != 20 {
			b.give(batch)
		} else if height == 11 {
			b.give(c.batch("node", batch.Votes...)) // Its votes were heard, and its block was not fetched.
		}
	}
	b.restart()
	var got []detect.Note
	for _, gap := range b.result().Gaps {
		got = append(got, detect.Note{Kind: gap.Kind, From: gap.From, To: gap.To})
	}
	for _, want := range []detect.Note{{Kind: stillFetching, From: 10, To: 12}, {Kind: pipeline.NotSeen, From: 20, To: 20}} {
		if !slices.ContainsFunc(got, func(n detect.Note) bool { return n.Kind == want.Kind && n.From == want.From && n.To == want.To }) {
			t.Errorf("no gap %+v among %+v", want, got)
		}
	}
}

func TestChainsAreKeptApart(t *testing.T) {
	t.Parallel()
	b, one, two := open(t, Options{}), newChain("a", 4), newChain("a", 4)
	two.id = "test-2"
	for range 10 {
		b.give(one.next("node-1"), two.next("node-2"))
	}
	b.give(two.secondVote("node-2", 0, 4))
	if first, second := len(b.result().Findings), len(b.chain("test-2").Result().Findings); first != 0 || second != 1 {
		t.Errorf("%d and %d findings", first, second)
	}
}

func TestOtherRulesApplyToWhatIsStored(t *testing.T) {
	t.Parallel()
	b, c := open(t, Options{}), newChain("a", 4)
	b.grow(c, "node", 3)
	// Validator 0 precommits in round 0 and prevotes nil in round 1, where the others' prevotes rule out any excuse.
	block := madeUp("locked")
	votes := []chain.Vote{c.vote(0, chain.Precommit, 4, 0, block), c.vote(0, chain.Prevote, 4, 1, chain.BlockID{})}
	for i := range 4 {
		if votes = append(votes, c.vote(i, chain.Prevote, 4, 0, block)); i > 0 {
			votes = append(votes, c.vote(i, chain.Prevote, 4, 1, block))
		}
	}
	b.give(c.batch("node", votes...))
	for _, step := range []struct {
		rules    consensus.Rules
		findings int
	}{{consensus.Auto, 0}, {consensus.Classic, 1}, {consensus.Paper, 0}} {
		b.options.Judge.Rules = step.rules
		b.restart()
		if b.give(); len(b.result().Findings) != step.findings {
			t.Errorf("under %s: %+v", step.rules, b.result().Findings)
		}
	}
	if !hasNote(b.result().Notices, withdrawn) {
		t.Error("nothing says that an announced finding was withdrawn")
	}
}

// A store of every format stays in testdata for good. This writes the present format's if it is not there.
func TestAStoreOfEachFormatOpens(t *testing.T) {
	t.Parallel()
	if home := filepath.Join("testdata", "format-1"); os.Getenv("INQUEST_UPDATE") != "" && !store.Exists(StoreDir(home)) {
		b, c := open(t, Options{Home: home}), newChain("a", 4)
		b.grow(c, "node", 4)
		b.give(c.branch("b").next("other"), c.next("node"), collector.Batch{
			Origin: "node", Labels: []chain.Label{{Validator: c.validator(0), Name: "Ada"}}, Gaps: []collector.Gap{{From: 2, To: 2, Reason: "deaf"}},
			Evidence: []collector.Evidence{{Type: collector.DuplicateVote, Height: 2, CommittedAt: 3, Validators: []chain.Address{c.validator(0)}}},
		})
		check(t, b.Close())
		check(t, os.Remove(filepath.Join(StoreDir(home), "DISCARD"))) // A megabyte of zeros, which Badger makes again.
	}
	home := t.TempDir()
	check(t, os.CopyFS(home, os.DirFS(filepath.Join("testdata", "format-1"))))
	b := open(t, Options{Home: home})
	c, first := b.chain("test-1"), newChain("a", 4).validator(0)
	if r := c.Result(); len(r.Forks) != 1 || r.Forks[0].Height != 5 || len(r.Findings) != 4 || c.FirstSeen(r.Findings[0].ID).IsZero() {
		t.Errorf("%d forks and %d findings", len(r.Forks), len(r.Findings))
	}
	if c.Counts().Verified != 24 || c.Labels()[first].Name != "Ada" || len(c.ChainEvidence()) != 1 || !hasNote(c.Result().Gaps, pipeline.SourceGap) {
		t.Errorf("counts %+v, labels %v, evidence %v, gaps %v", c.Counts(), c.Labels(), c.ChainEvidence(), c.Result().Gaps)
	}
	if resumes := b.Resumes(); len(resumes) != 2 || resumes[0].Tip.Height != 5 {
		t.Errorf("resume points: %+v", resumes)
	}
}
