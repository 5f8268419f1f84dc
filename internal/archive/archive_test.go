package archive_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/files"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/archive"
	"github.com/inquest-bft/inquest/internal/casetest"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/simfiles"
	"github.com/inquest-bft/inquest/internal/testkit"
	"github.com/inquest-bft/inquest/internal/view"
)

var create = flag.Bool("create", false, "write the fixture of a new format; an old one is never rewritten")

func packed(t *testing.T, judged ...casetest.Judged) []byte {
	t.Helper()
	var cases []pipeline.Case
	for _, j := range judged {
		cases = append(cases, j.Cases()...)
	}
	var out bytes.Buffer
	casetest.Check(t, view.WriteArchive(&out, cases))
	return out.Bytes()
}

func opened(t *testing.T, options pipeline.Options, data []byte) casetest.Judged {
	t.Helper()
	return casetest.Judge(t, options, files.Stream{Name: "archive", Reader: bytes.NewReader(data)})
}

// substance is a report without what an archive is known to alter: the names of sources, and what did not verify.
func substance(t *testing.T, r report.Report) (chains []map[string]any) {
	t.Helper()
	var strip func(any)
	strip = func(value any) {
		switch value := value.(type) {
		case map[string]any:
			for _, key := range []string{"sources", "source", "rejected", "unverifiable", "gaps", "notices"} {
				delete(value, key)
			}
			for _, inner := range value {
				strip(inner)
			}
		case []any:
			for _, inner := range value {
				strip(inner)
			}
		}
	}
	data, err := json.Marshal(slices.DeleteFunc(slices.Clone(r.Chains), func(c report.Chain) bool { return c.Votes.Verified == 0 }))
	casetest.Check(t, errors.Join(err, json.Unmarshal(data, &chains)))
	for _, c := range chains {
		strip(c)
	}
	return chains
}

func survives(t *testing.T, options pipeline.Options, sources ...collector.Source) casetest.Judged {
	t.Helper()
	first := casetest.Judge(t, options, sources...)
	second := opened(t, options, packed(t, first))
	want, got := substance(t, first.Report), substance(t, second.Report)
	if len(got) != len(want) || len(second.Skipped()) > 0 {
		t.Fatalf("got %d chains, want %d; skipped %v", len(got), len(want), second.Skipped())
	}
	for i := range want {
		for key := range want[i] {
			if !reflect.DeepEqual(got[i][key], want[i][key]) {
				t.Errorf("%s differs:\n got %.2000s\nwant %.2000s", key, fmt.Sprint(got[i][key]), fmt.Sprint(want[i][key]))
			}
		}
	}
	return second
}

func paths(p ...string) files.Source { return files.Source{Paths: p} }

func TestEveryRecordingGivesTheSameFindingsFromItsArchive(t *testing.T) {
	casetest.EachRecording(t, func(t *testing.T, data string) {
		c := survives(t, pipeline.Options{}, paths(data)).Report.Chains[0]
		for _, fork := range c.Forks {
			// A range and a trusted side bring in headers from outside the heights that are judged.
			options := pipeline.Options{From: fork.Height, To: fork.Height}
			survives(t, options, paths(data))
			options.Rules, options.Trust = consensus.Classic, []detect.Anchor{{Height: fork.Height, Block: fork.Blocks[0]}}
			survives(t, options, paths(data))
		}
	})
}

func TestPublicChainsInOneArchive(t *testing.T) {
	dirs, err := filepath.Glob(testkit.Shared(t, "public", "*", "data"))
	casetest.Check(t, err)
	for _, dir := range dirs {
		t.Run(filepath.Base(filepath.Dir(dir)), func(t *testing.T) { survives(t, pipeline.Options{}, paths(dir)) })
	}
	both := survives(t, pipeline.Options{}, paths(casetest.Example(t), testkit.Shared(t, "cases", "lunatic", "data")))
	if len(both.Cases()) != 2 {
		t.Errorf("got %d chains", len(both.Cases()))
	}
}

func TestEverySimulatedScenarioGivesTheSameFindingsFromItsArchive(t *testing.T) {
	for _, scenario := range sim.Scenarios() {
		t.Run(scenario.Name, func(t *testing.T) {
			e, err := sim.Run(sim.Config{Scenario: scenario.Name, Seed: 3, Recorded: 2})
			casetest.Check(t, err)
			dir := t.TempDir()
			casetest.Check(t, simfiles.Write(t.Context(), dir, e, false))
			survives(t, pipeline.Options{}, paths(filepath.Join(dir, "data")))
		})
	}
}

func TestAnArchiveSetsNoOptionsAndSaysWhichItsMakerUsed(t *testing.T) {
	fork := casetest.Files(t, casetest.Example(t)).Report.Chains[0].Forks[0]
	options := pipeline.Options{Options: detect.Options{Rules: consensus.Spec, Trust: []detect.Anchor{{Height: fork.Height, Block: fork.Blocks[0]}}}}
	c := opened(t, pipeline.Options{}, packed(t, casetest.Judge(t, options, paths(casetest.Example(t))))).Report.Chains[0]
	flags := fmt.Sprintf("--rules spec --trust %d:%s", fork.Height, fork.Blocks[0])
	if c.Rules != consensus.Auto || c.Forks[0].Branches[0].Trusted || !strings.Contains(fmt.Sprint(c.Gaps), flags) {
		t.Errorf("got rules %s, fork %+v and gaps %v", c.Rules, c.Forks[0], c.Gaps)
	}
}

func TestAnArchiveKeepsTheWarningOfTwoRuns(t *testing.T) {
	s := sundries(t)
	s.Genesis = []chain.Genesis{{ChainID: s.ChainID, InitialHeight: 1, Time: s.Clock}, {ChainID: s.ChainID, InitialHeight: 1}}
	c := opened(t, pipeline.Options{}, packed(t, casetest.Judge(t, pipeline.Options{}, s))).Report.Chains[0]
	if !strings.Contains(fmt.Sprint(c.Gaps), "2 different genesis files") {
		t.Errorf("got gaps %v", c.Gaps)
	}
}

// sundries has what the example lacks of all that an archive holds.
func sundries(t *testing.T) *casetest.Script {
	s := casetest.NewScript(t, "sundries-1", 40, 30, 20, 10)
	s.Commit(1, 0, 1, 2, 3)
	s.Vote(chain.Prevote, 1, 0, "", 3)
	testimony := chain.Testimony{ChainID: s.ChainID, Height: 1, Validator: s.Addresses(0)[0], Votes: slices.Clone(s.Votes)}
	slices.SortFunc(testimony.Votes, func(a, b chain.Vote) int { return a.Compare(&b) })
	testimony.Signature = s.Sign(testimony.Validator, testimony.SignBytes())
	s.Testimony = []chain.Testimony{testimony}
	s.Labels = []chain.Label{{Validator: s.Addresses(3)[0], Name: "three", Operator: "op", Provider: s.Addresses(2)[0]}}
	s.Evidence = []collector.Evidence{{Type: collector.DuplicateVote, Height: 1, CommittedAt: 2, Validators: s.Addresses(3)}}
	s.Gaps = []collector.Gap{{From: 5, To: 6, Reason: "pruned"}}
	s.States = []collector.RoundState{{
		Height: 2, Step: 4, Started: s.Clock, Observed: s.Clock.Add(time.Hour), Proposer: s.Addresses(0)[0],
		Votes: []collector.SeenVote{{Type: chain.Prevote, AddressPrefix: [6]byte(s.Addresses(0)[0][:6])}},
	}}
	return s
}

func TestTheFixtureOfFormat1(t *testing.T) {
	fixture, err := filepath.Abs("testdata/format-1.inquest.gz")
	casetest.Check(t, err)
	t.Chdir(testkit.Root(t))
	fresh := []casetest.Judged{casetest.Files(t, "examples/amnesia-fork"), casetest.Judge(t, pipeline.Options{}, sundries(t))}
	if _, err := os.Stat(fixture); err != nil && *create {
		casetest.Check(t, os.WriteFile(fixture, packed(t, fresh...), 0o644))
	}
	old := casetest.Files(t, fixture)
	if len(old.Cases()) != 2 || len(old.Skipped()) > 0 {
		t.Fatalf("got %d chains; skipped %v", len(old.Cases()), old.Skipped())
	}
	verdicts := func(c report.Chain) (all []string) {
		for _, f := range c.Findings {
			all = append(all, f.ID+" "+string(f.Verdict))
		}
		return all
	}
	for i, c := range old.Report.Chains {
		if want := fresh[i].Report.Chains[0]; len(c.Findings) == 0 || !slices.Equal(verdicts(c), verdicts(want)) || c.Votes != want.Votes {
			t.Errorf("%s: got %v, want %v", c.ChainID, verdicts(c), verdicts(want))
		}
	}
	c := old.Report.Chains[1]
	if len(old.Cases()[1].Testimony(1)) != 1 || c.Names[0].Operator != "op" || len(c.ChainEvidence) != 1 || c.Halt.MissingPower != 27 ||
		!strings.Contains(fmt.Sprint(c.Gaps), "pruned") || !slices.Equal(c.Findings[0].Acts[0].Votes[0].Sources, []string{fixture + ":script"}) {
		t.Errorf("got %+v", c)
	}
}

func unpacked(t *testing.T, judged casetest.Judged) string {
	t.Helper()
	lines, err := gzip.NewReader(bytes.NewReader(packed(t, judged)))
	casetest.Check(t, err)
	data, err := io.ReadAll(lines)
	casetest.Check(t, err)
	return string(data)
}

func TestDamageIsNamed(t *testing.T) {
	whole := unpacked(t, casetest.Judge(t, pipeline.Options{}, sundries(t)))
	for want, text := range map[string]string{
		"upgrade Inquest":             strings.Replace(whole, `"format":1`, `"format":2`, 1),
		"first line is damaged":       strings.Replace(whole, `"format":1`, `"format":0`, 1),
		"cut off":                     strings.TrimSuffix(whole, "{\"end\":true}\n"),
		"line 3 of the archive":       whole[:len(whole)-100],
		"follows the end mark":        whole + whole,
		"a source that is not listed": strings.Replace(whole, `"from":[0]`, `"from":[7]`, 1),
		"a chain ID has 1 to 50":      strings.Replace(whole, "sundries-1", strings.Repeat("x", 51), 1),
	} {
		err := archive.Source{Lines: strings.NewReader(text)}.Collect(func(collector.Batch) error { return nil })
		if !errors.As(err, new(archive.FormatError)) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	cut := opened(t, pipeline.Options{}, []byte(strings.TrimSuffix(whole, "{\"end\":true}\n"))).Report
	if !cut.Found() || !strings.Contains(fmt.Sprint(cut.Chains[0].Gaps, cut.Skipped), "cut off") {
		t.Errorf("a cut archive must give what it has, and say so: %+v", cut)
	}
}

func TestAnEditedArchiveFramesNobody(t *testing.T) {
	s := sundries(t)
	s.Testimony = nil
	faulty, honest := s.Addresses(3)[0].String(), s.Addresses(1)[0].String()
	whole := unpacked(t, casetest.Judge(t, pipeline.Options{}, s))
	c := opened(t, pipeline.Options{}, []byte(strings.ReplaceAll(whole, faulty, honest))).Report.Chains[0]
	if len(c.Findings) > 0 || c.Votes.Rejected != 3 {
		t.Errorf("got %+v and %+v", c.Votes, c.Findings)
	}
}

func FuzzCollect(f *testing.F) {
	data, err := os.ReadFile("testdata/format-1.inquest.gz")
	casetest.Check(f, err)
	lines, err := gzip.NewReader(bytes.NewReader(data))
	casetest.Check(f, err)
	data, err = io.ReadAll(lines)
	casetest.Check(f, err)
	f.Add(data)
	f.Fuzz(func(t *testing.T, data []byte) {
		err := archive.Source{Lines: bytes.NewReader(data)}.Collect(func(collector.Batch) error { return nil })
		if err != nil && !errors.As(err, new(archive.FormatError)) {
			t.Errorf("got an error that names no damage: %v", err)
		}
	})
}
