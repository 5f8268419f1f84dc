package watch

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/files"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/view"
)

func (b *bench) uploadTestimony(c *testChain, i int, votes []chain.Vote) {
	b.t.Helper()
	votes = slices.Clone(votes)
	slices.SortFunc(votes, func(a, b chain.Vote) int { return a.Compare(&b) })
	testimony := &chain.Testimony{ChainID: c.id, Height: votes[0].Height, Validator: c.validator(i), Votes: votes}
	testimony.Signature = c.signers[c.validator(i)].sign(testimony.SignBytes())
	file, err := json.Marshal(testimony)
	check(b.t, err)
	_, err = b.Upload(b.t.Context(), files.Stream{Name: "answer.json", Reader: bytes.NewReader(file), MaxUnpacked: 1 << 20})
	check(b.t, err)
}

func (b *bench) amnesiaOf(v chain.Address) detect.Finding {
	b.t.Helper()
	for _, f := range b.result().Findings {
		if f.Offence == detect.Amnesia && slices.Equal(f.Validators, []chain.Address{v}) {
			return f
		}
	}
	b.t.Fatalf("no finding against %s", v)
	return detect.Finding{}
}

func TestTestimonyAnswersAChallenge(t *testing.T) {
	t.Parallel()
	b, c := open(t, Options{Uploads: true, Judge: detect.Options{Rules: consensus.Classic}}), newChain("a", 4)
	b.grow(c, "node", 3)
	// Validators 0 to 2 commit one block in round 0, and 1 to 3 another in round 2. Only the commits are seen.
	other := c.branch("b")
	first, second := c.next("node"), other.next("other")
	first.Votes, second.Votes = first.Votes[:3], nil
	var polka []chain.Vote
	for i := 1; i < 4; i++ {
		second.Votes = append(second.Votes, c.vote(i, chain.Precommit, 4, 2, blockID(other.last.Hash())))
	}
	for _, i := range []int{0, 1, 3} {
		polka = append(polka, c.vote(i, chain.Prevote, 4, 1, chain.BlockID{}))
	}
	own := []chain.Vote{first.Votes[1], second.Votes[0]}
	b.give(first, second)
	challenged := b.amnesiaOf(c.validator(1))
	if challenged.Verdict != detect.Unjustified || b.amnesiaOf(c.validator(2)).Verdict != detect.Unjustified {
		t.Fatalf("from the commits alone: %+v", b.result().Findings)
	}
	since := b.options.Now()
	b.pass(time.Hour)

	b.uploadTestimony(c, 1, own)
	for _, when := range []string{"at once", "after a restart"} {
		shown, err := view.FindingOf(b.chain("test-1"), challenged.ID)
		if check(t, err); b.amnesiaOf(c.validator(1)).Verdict != detect.Proven || !shown.FirstSeen.Equal(since) {
			t.Errorf("%s, testimony without a polka leaves it %s since %v", when, b.amnesiaOf(c.validator(1)).Verdict, shown.FirstSeen)
		}
		b.restart()
	}
	for _, i := range []int{0, 1, 3} {
		polka = append(polka, c.vote(i, chain.Prevote, 4, 2, blockID(other.last.Hash())))
	}
	b.uploadTestimony(c, 2, polka)
	if got := b.amnesiaOf(c.validator(2)).Verdict; got != detect.Cleared {
		t.Errorf("with the polka shown it is %s", got)
	}
}

func TestUploadsThatAreRefused(t *testing.T) {
	t.Parallel()
	notes := func() files.Stream {
		return files.Stream{Name: "notes.txt", Reader: strings.NewReader("hello"), MaxUnpacked: 1 << 20}
	}
	if _, err := open(t, Options{}).Upload(t.Context(), notes()); !errors.Is(err, view.ErrReadOnly) {
		t.Errorf("with uploads off: %v", err)
	}
	b := open(t, Options{Uploads: true})
	if _, err := b.Upload(t.Context(), notes()); !errors.Is(err, view.ErrUnusable) || !strings.Contains(err.Error(), "notes.txt") || len(b.Chains()) > 0 {
		t.Errorf("a file of no use: %v", err)
	}
}
