package liveness_test

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/casetest"
	"github.com/inquest-bft/inquest/internal/liveness"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/simfiles"
)

// seeds returns the first few and some that are known to be hard: more with INQUEST_SEEDS.
func seeds(hard ...uint64) []uint64 {
	n, _ := strconv.ParseUint(os.Getenv("INQUEST_SEEDS"), 10, 64)
	for seed := range cmp.Or(n, 40) {
		hard = append(hard, seed)
	}
	slices.Sort(hard)
	return slices.Compact(hard)
}

func run(t *testing.T, config sim.Config) *sim.Execution {
	t.Helper()
	e, err := sim.Run(config)
	casetest.Check(t, err)
	return e
}

// throughFiles gives analyze the files that the nodes would leave.
func throughFiles(t *testing.T, e *sim.Execution) casetest.Judged {
	t.Helper()
	dir := t.TempDir()
	casetest.Check(t, simfiles.Write(t.Context(), dir, e, false))
	return casetest.Files(t, filepath.Join(dir, "data"))
}

// observed is the participation in what the recorded nodes saw. Vote events hold no proposals.
func observed(e *sim.Execution, proposals bool) liveness.Participation {
	record := detect.NewMemory(e.Genesis.ChainID)
	record.SetGenesis(e.Genesis)
	for _, listing := range e.Listings {
		record.AddListing(listing)
	}
	for _, seen := range e.Timeline() {
		switch {
		case seen.Vote != nil:
			record.AddVotes(*seen.Vote)
		case seen.Proposal != nil && proposals:
			record.AddProposals(*seen.Proposal)
		case seen.Decided != nil:
			record.AddHeaders(seen.Decided.Block.Header)
		}
	}
	var observer liveness.Observer
	judge := detect.NewJudge(record, detect.Options{})
	for _, listing := range e.Listings {
		observer.Observe(judge, judge.View(listing.Height), nil)
	}
	return observer.Participation()
}

func TestSimulatedCensorsAreShown(t *testing.T) {
	var censored, shown int
	// With these, one of the censored has had only two turns.
	tried := seeds(174, 275)
	for _, seed := range tried {
		e := run(t, sim.Config{Scenario: "censorship", Seed: seed, Validators: 4 + int(seed%7), Unsigned: true})
		found := observed(e, seed%2 == 0).Censorship
		if len(found) != 1 || !slices.Equal(found[0].Group, sorted(e.Truth.Faulty)) {
			t.Errorf("seed %d: want the group %v, got %+v", seed, e.Truth.Faulty, found)
			continue
		}
		if slices.ContainsFunc(found[0].Proposers, func(p chain.Address) bool { return !slices.Contains(e.Truth.Censored, p) }) {
			t.Errorf("seed %d: want proposers among %v, got %v", seed, e.Truth.Censored, found[0].Proposers)
		}
		censored, shown = censored+len(e.Truth.Censored), shown+len(found[0].Proposers)
	}
	t.Logf("%d executions: %d of %d censored proposers are shown", len(tried), shown, censored)
}

func TestAnHonestLossyNetworkShowsNoCensors(t *testing.T) {
	var heights, slow int64
	// With this, chance has one validator stop one proposer four times running.
	tried := seeds(526)
	for _, seed := range tried {
		config := sim.Config{Scenario: "honest-lossy", Seed: seed, Validators: 4 + int(seed%7), Heights: 40, Recorded: 1 + int(seed%3), Unsigned: true}
		p := observed(run(t, config), seed%2 == 0)
		if len(p.Censorship) > 0 {
			t.Errorf("seed %d: %+v", seed, p.Censorship)
		}
		heights, slow = heights+p.PrevoteHeights, slow+p.SlowHeights
	}
	if t.Logf("%d executions: %d heights, of which %d took several rounds", len(tried), heights, slow); slow == 0 {
		t.Error("the network lost nothing, so this shows nothing")
	}
}

func TestAnHonestLossyNetworkShowsNoStateSplit(t *testing.T) {
	moments := 0
	// With these, chance makes groups for a few rounds.
	for _, seed := range seeds(130, 140, 157) {
		e := run(t, sim.Config{Scenario: "honest-lossy", Seed: seed, Validators: 4 + int(seed%4)})
		for _, last := range e.Nodes[0].Chain {
			// The height as it stood before the round that decided it, and with no header to settle the question.
			height, round := last.Commit.Height, last.Commit.Round
			if round < 3 {
				continue
			}
			members := slices.Clone(e.Listings[height-1].Set.Members())
			batch := collector.Batch{ChainID: e.Genesis.ChainID, Lists: []collector.ValidatorList{{Height: height, Total: len(members), Validators: members}}}
			for _, vote := range e.Votes {
				if vote.Height == height && vote.Round < round {
					batch.Votes = append(batch.Votes, *vote)
				}
			}
			if h := casetest.Judge(t, pipeline.Options{}, casetest.Batches{batch}).Report.Chains[0].Halt; h != nil && h.Cause == liveness.StateSplit {
				t.Errorf("seed %d: %s", seed, h.Explanation)
			}
			moments++
		}
	}
	if t.Logf("%d heights were stuck for three rounds or more", moments); moments == 0 {
		t.Error("no height was stuck, so this shows nothing")
	}
}

func TestCensorshipIsReportedAndAccusesNobody(t *testing.T) {
	e := run(t, sim.Config{Scenario: "censorship", Seed: 1, Recorded: 2})
	r := throughFiles(t, e).Report
	says(t, printed(t, r), "Possible censorship", "A partition between them looks the same.", e.Truth.Faulty[0].String())
	if found := r.Chains[0].Participation.Censorship; r.Found() || len(found) != 1 || !slices.Equal(found[0].Group, sorted(e.Truth.Faulty)) {
		t.Errorf("got %+v", r.Chains[0])
	}
}

func TestSimulatedHalts(t *testing.T) {
	for seed := range uint64(8) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			e := run(t, sim.Config{Scenario: "halt", Seed: seed, Validators: 6 + int(seed)})
			holdsToTruth(t, throughFiles(t, e).Report, e.Truth.HaltHeight, e.Truth.Silent, e.Truth.Powers)
		})
	}
}

func TestAbsenceAndLatenessAreCounted(t *testing.T) {
	s := casetest.NewScript(t, "story-1", 40, 30, 10, 9, 8, 3)
	for height := int64(1); height <= 20; height++ {
		s.Commit(height, 0, 1)
		if height < 5 || height > 16 {
			s.Commit(height, 2)
		}
		if height != 7 {
			s.Commit(height, 5)
		}
		s.Vote(chain.Precommit, height, 0, "", 4)
		s.Clock = s.Clock.Add(3 * time.Second)
		s.Commit(height, 3)
	}
	r := casetest.Judge(t, pipeline.Options{}, s).Report
	got := r.Chains[0].Participation.Validators
	for _, want := range []liveness.Attendance{
		{Validator: s.Addresses(2)[0], Heights: 20, Absent: 12, LongestAbsence: 12, AbsentUntil: 16},
		{Validator: s.Addresses(3)[0], Heights: 20, Late: 20},
		{Validator: s.Addresses(4)[0], Heights: 20, Nil: 20},
		{Validator: s.Addresses(5)[0], Heights: 20, Absent: 1, LongestAbsence: 1, AbsentUntil: 7},
	} {
		if !slices.Contains(got, want) || len(got) != 4 || want.Notable() != (want.Absent != 1) {
			t.Errorf("want %+v among four, got %+v", want, got)
		}
	}
	says(t, printed(t, r), "absent in 12 of 20 commits; 12 in a row up to height 16", "late in 20 of 20 commits", "a partition")
}
