package pipeline

import (
	"bytes"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
)

func TestTimelineAgreesWithASearch(t *testing.T) {
	rng, dates := rand.New(rand.NewPCG(1, 1)), map[int64]int64{}
	var timeline Timeline
	for range 3000 {
		height := 1 + rng.Int64N(1500)
		if date := height + rng.Int64N(300); rng.IntN(4) == 0 {
			timeline.Remove(height)
			delete(dates, height)
		} else {
			timeline.Add(height, time.Unix(date, 0))
			dates[height] = max(dates[height], date)
		}
		from, below := 1+rng.Int64N(1800), rng.Int64N(1600)
		var want []int64
		for h := below - 1; h > 0; h-- {
			if dates[h] >= from {
				want = append(want, h)
			}
		}
		if got := slices.Collect(timeline.DatedFrom(time.Unix(from, 0), below)); !slices.Equal(got, want) {
			t.Fatalf("from %d under %d: %v, want %v", from, below, got, want)
		}
	}
}

func TestSpoolSpillsAndLeavesNothing(t *testing.T) {
	scratch := t.TempDir()
	t.Setenv("TMPDIR", scratch)
	piece := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, 300_000+i) }
	var s spool
	var extents []extent
	for i := range 2 * spoolMemory / 300_000 {
		at, err := s.append(piece(i))
		if err != nil {
			t.Fatal(err)
		}
		extents = append(extents, at)
	}
	for i, at := range extents {
		if data, err := s.read(at); err != nil || !bytes.Equal(data, piece(i)) {
			t.Fatalf("piece %d came back changed: %v", i, err)
		}
	}
	if s.file == nil {
		t.Error("it never moved to a file")
	}
	if err := s.close(); err != nil {
		t.Error(err)
	}
	if left, _ := os.ReadDir(scratch); len(left) > 0 {
		t.Errorf("it left %v", left)
	}
}

func TestSpoolNamesTheCureForAnUnusableFolder(t *testing.T) {
	t.Setenv("TMPDIR", t.TempDir()+"/absent")
	var s spool
	if _, err := s.append(make([]byte, spoolMemory+1)); err == nil || !strings.Contains(err.Error(), "set TMPDIR") {
		t.Errorf("got %v", err)
	}
}

func setWithPowers(t *testing.T, powers ...int64) *chain.ValidatorSet {
	var members []chain.Validator
	for i, power := range powers {
		members = append(members, chain.Validator{Key: chain.KeyOf(ed25519.GenPrivKeyFromSecret([]byte{byte(i)}).PubKey()), Power: power})
	}
	set, err := chain.NewValidatorSet(members)
	if err != nil {
		t.Fatal(err)
	}
	return set
}

func pagesOf(set *chain.ValidatorSet, size int) (pages []collector.ValidatorList) {
	for page := range slices.Chunk(set.Members(), size) {
		pages = append(pages, collector.ValidatorList{Height: 9, Total: len(set.Members()), Validators: page})
	}
	return pages
}

func TestPagesOfTwoBranchesFindTheirOwn(t *testing.T) {
	ours, theirs := setWithPowers(t, 60, 50, 40, 30, 20, 10), setWithPowers(t, 61, 50, 41, 30, 21, 10)
	pages := slices.Concat(pagesOf(ours, 2), pagesOf(theirs, 2), pagesOf(ours, 2))
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(pages), func(i, j int) { pages[i], pages[j] = pages[j], pages[i] })
	named := func(hash chain.Hash) bool { return hash == ours.Hash() || hash == theirs.Hash() }
	listings, problems := Assemble(pages, named)
	if len(problems) > 0 || len(listings) != 2 || !named(listings[0].Set.Hash()) || !named(listings[1].Set.Hash()) {
		t.Errorf("%d listings, problems %v", len(listings), problems)
	}
}

func TestAMissingPageIsNamed(t *testing.T) {
	listings, problems := Assemble(pagesOf(setWithPowers(t, 5, 4, 3, 2, 1), 2)[1:], func(chain.Hash) bool { return false })
	if len(listings) > 0 || len(problems) != 1 || !strings.Contains(problems[0], "missing: 3 of 5") {
		t.Errorf("%d listings, problems %v", len(listings), problems)
	}
}

// A vote that got past the batch verifier, or was changed in storage, must never be cited.
func TestRecheckStopsAFindingOnAFalseVote(t *testing.T) {
	set, record := setWithPowers(t, 1), detect.NewMemory("recheck-1")
	record.AddListing(chain.Listing{Height: 1, Set: set})
	vote := chain.Vote{Type: chain.Prevote, Height: 1, Time: time.Unix(5, 0), Validator: set.Members()[0].Address}
	vote.Signature, _ = ed25519.GenPrivKeyFromSecret([]byte{0}).Sign(vote.SignBytes("recheck-1"))
	cite := func() error {
		return Recheck(record, []detect.Finding{{Acts: []detect.Act{{Votes: []chain.Vote{vote}}}}})
	}
	if err := cite(); err != nil {
		t.Errorf("a sound vote: %v", err)
	}
	if vote.Round++; cite() == nil {
		t.Error("a changed vote passed")
	}
}
