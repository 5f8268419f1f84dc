package view_test

import (
	"fmt"
	"iter"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/casetest"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/testkit"
	"github.com/inquest-bft/inquest/internal/timeline"
	"github.com/inquest-bft/inquest/internal/view"
	"github.com/inquest-bft/inquest/jset"
)

func backendOf(judged casetest.Judged) view.Backend { return view.Finished(judged.Cases(), nil) }

func chainOf(t *testing.T, s collector.Source) view.Chain {
	return backendOf(casetest.Judge(t, pipeline.Options{}, s)).Chains()[0]
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestViewsTellTheTruthOfEachRecording(t *testing.T) {
	dirs, err := filepath.Glob(testkit.Shared(t, "cases", "*", "truth.json"))
	casetest.Check(t, err)
	for _, path := range dirs {
		dir := filepath.Dir(path)
		t.Run(filepath.Base(dir), func(t *testing.T) {
			truth, c := testkit.ReadTruth(t, dir), backendOf(casetest.Files(t, filepath.Join(dir, "data"))).Chains()[0]
			status, want := view.StatusOf(c), view.Safe
			if truth.ForkHeight > 0 {
				want = view.Forked
			} else if truth.HaltHeight > 0 {
				want = view.Halted
			}
			if status.State != want {
				t.Errorf("got %s (%s), want %s", status.State, status.Summary, want)
			}
			for _, incident := range status.Incidents {
				if slices.ContainsFunc(incident.Validators, func(v view.Identity) bool { return slices.Contains(truth.Honest, v.Address) }) {
					t.Errorf("an honest validator is named in %+v", incident)
				}
			}
			marked := map[chain.Address]bool{}
			for height := range c.Heights(c.Span()) {
				for _, row := range must(view.HeightOf(c, height, 0)).Rows {
					for _, turn := range row.Rounds {
						for _, mark := range slices.Concat(turn.Prevote.Marks, turn.Precommit.Marks) {
							marked[row.Address] = marked[row.Address] || mark.Verdict == detect.Proven || mark.Verdict == detect.Unjustified
						}
					}
				}
			}
			for _, validator := range truth.Honest {
				if marked[validator] {
					t.Errorf("a vote of the honest %s is marked", validator)
				}
			}
			for validator, offences := range truth.Provable {
				if !marked[validator] && slices.ContainsFunc(offences, func(o string) bool { return !strings.Contains(o, "propos") }) {
					t.Errorf("no vote of %s is marked for %v", validator, offences)
				}
			}
		})
	}
}

func TestTheGridTellsAbsentFromNotObserved(t *testing.T) {
	s := casetest.NewScript(t, "c", 40, 30, 20, 10)
	s.Vote(chain.Prevote, 1, 0, "A", 0, 1)
	s.Vote(chain.Prevote, 1, 0, "", 2)
	s.Vote(chain.Precommit, 1, 0, "A", 0)
	s.Vote(chain.Prevote, 1, 1, "B", 1, 2, 3)
	s.Vote(chain.Prevote, 1, 1, "", 3)
	s.Vote(chain.Precommit, 1, 1, "", 0)
	c := chainOf(t, s)
	var got []string
	for _, row := range must(view.HeightOf(c, 1, 0)).Rows {
		got = append(got, fmt.Sprintf("%s %s %s %s", row.Rounds[0].Prevote.Presence, row.Rounds[0].Precommit.Presence,
			row.Rounds[1].Prevote.Presence, row.Rounds[1].Precommit.Presence))
	}
	want := []string{"block block not_observed nil", "block not_observed block absent", "nil not_observed block absent", "absent not_observed conflict absent"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	entries := must(view.JSetOf(c, s.Addresses(0)[0], 1, 0)).Entries
	if len(entries) != 3 || entries[1].Polka == nil || !slices.Equal(entries[1].Polka.Voters, s.Addresses(0, 1)) {
		t.Errorf("the precommit lacks its polka: %+v", entries)
	}
}

func TestALongHeightIsPagedAndKeepsItsLabels(t *testing.T) {
	const rounds = 3*view.MaxRounds + 1
	s := casetest.NewScript(t, "c", 10, 10)
	for round := range int32(rounds) {
		s.Vote(chain.Prevote, 1, round, fmt.Sprint(round%70), 0)
	}
	c, labels, seen := chainOf(t, s), map[chain.Hash]string{}, 0
	for from := int32(0); from > 0 || seen == 0; {
		h := must(view.HeightOf(c, 1, from))
		for _, block := range h.Values {
			if label, known := labels[block.Hash]; known && label != block.Label {
				t.Errorf("block %s is both %s and %s", block.Hash, label, block.Label)
			}
			labels[block.Hash] = block.Label
		}
		if j := must(view.JSetOf(c, s.Addresses(0)[0], 1, from)); j.NextRound != h.NextRound || len(j.Entries) != len(h.Rounds) {
			t.Errorf("the JSet is paged otherwise from round %d", from)
		}
		seen, from = seen+len(h.Rounds), h.NextRound
	}
	omitted := slices.ContainsFunc(view.IncidentsOf(c)[0].Entries, func(e timeline.Entry) bool { return e.Kind == "omitted" })
	if seen != rounds || len(labels) != 70 || !omitted {
		t.Errorf("got %d rounds and %d blocks; the timeline says what it omits: %t", seen, len(labels), omitted)
	}
}

type watched struct {
	view.Chain
	sight view.Sight
}

func (w watched) Sight() *view.Sight { return &w.sight }

func TestWhatIsNotSeenIsNeverSafe(t *testing.T) {
	s := casetest.NewScript(t, "c", 10, 10, 10, 10)
	s.Commit(1, 0, 1, 2)
	s.Vote(chain.Prevote, 2, 0, "A", 0, 1)
	c := chainOf(t, s)
	for _, test := range []struct {
		c     view.Chain
		state view.State
		says  string
	}{
		{c, view.Safe, "Height 2 is undecided"},
		{watched{c, view.Sight{}}, view.Safe, "No fork"},
		{watched{c, view.Sight{Halted: true}}, view.Halted, "7 is missing"},
		{watched{c, view.Sight{Lost: true}}, view.NotSeen, "No source answers"},
		{chainOf(t, casetest.Batches{{ChainID: "c", Votes: s.Votes}}), view.NotSeen, ""},
	} {
		if got := view.StatusOf(test.c); got.State != test.state || !strings.Contains(got.Summary, test.says) {
			t.Errorf("want %s and %q, got %s: %s", test.state, test.says, got.State, got.Summary)
		}
	}
}

func TestSearch(t *testing.T) {
	b := backendOf(casetest.Files(t, casetest.Example(t)))
	c := b.Chains()[0]
	fork, finding := c.Result().Forks[0], c.Result().Findings[0]
	who := must(view.ValidatorOf(c, finding.Validators[0], 0))
	for query, kind := range map[string]view.HitKind{
		"#2": view.HeightHit, "0x" + strings.ToLower(fork.Branches[1].Block.Short()): view.HeightHit, finding.ID[:8]: view.FindingHit,
		who.Address.String(): view.ValidatorHit, who.Bech32: view.ValidatorHit, strings.ToUpper(who.Name): view.ValidatorHit,
		c.ChainID(): view.ChainHit,
	} {
		hits := view.Search(b, query).Hits
		if len(hits) != 1 || hits[0].Kind != kind || kind == view.ValidatorHit && hits[0].Validator.Address != who.Address {
			t.Errorf("%s: want one %s, got %+v", query, kind, hits)
		}
	}
	for _, query := range []string{"999", "cosmosvalcons1", "nobody", " "} {
		if hits := view.Search(b, query).Hits; len(hits) > 0 {
			t.Errorf("%q: got %+v", query, hits)
		}
	}
}

func TestTheTimelineOfAForkIsInOrder(t *testing.T) {
	c := backendOf(casetest.Files(t, casetest.Example(t))).Chains()[0]
	incidents := view.IncidentsOf(c)
	if len(incidents) != 1 || incidents[0].Height != c.Result().Forks[0].Height {
		t.Fatalf("got %+v", incidents)
	}
	var story []string
	for _, e := range incidents[0].Entries {
		if slices.Contains([]string{"previous_commit", "polka", "commit", "fork", "finding"}, e.Kind) {
			story = append(story, e.Kind)
		}
		if e.Kind == "prevote" && (len(e.Sources) == 0 || e.Time.IsZero()) {
			t.Errorf("a vote lacks its time or source: %+v", e)
		}
	}
	if got := strings.Join(slices.Compact(story), " "); got != "previous_commit polka commit polka commit fork finding" {
		t.Errorf("got %s", got)
	}
}

// metered counts the reading of heights.
type metered struct {
	view.Chain
	reads *atomic.Int64
}

func (m metered) Messages(height int64) *jset.Height {
	m.reads.Add(1)
	return m.Chain.Messages(height)
}

func (m metered) Heights(first, last int64) iter.Seq[int64] {
	return func(yield func(int64) bool) {
		for height := range m.Chain.Heights(first, last) {
			if m.reads.Add(1); !yield(height) {
				return
			}
		}
	}
}

func TestViewsCostNoMoreOnALongerChain(t *testing.T) {
	cost := func(heights int64) int64 {
		s := casetest.NewScript(t, "c", 10)
		for height := int64(1); height <= heights; height++ {
			s.Vote(chain.Precommit, height, 0, fmt.Sprint(height), 0)
		}
		c := metered{chainOf(t, s), new(atomic.Int64)}
		view.StatusOf(c)
		view.ParticipationOf(c, 0, 0)
		must(view.HaltOf(c))
		must(view.HeightsOf(c, view.Paging{}))
		must(view.HeightOf(c, heights/2, 0))
		must(view.ValidatorsOf(c, 0))
		must(view.ValidatorOf(c, s.Addresses(0)[0], 0))
		return c.reads.Load()
	}
	if short, long := cost(600), cost(1800); short == 0 || long > short {
		t.Errorf("%d reads on a short chain, %d on a long one", short, long)
	}
}
