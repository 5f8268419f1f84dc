package testify_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/files"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/simfiles"
	"github.com/inquest-bft/inquest/internal/testify"
	"github.com/inquest-bft/inquest/internal/testkit"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// blocksOf holds an execution's headers and sets, and none of its votes.
func blocksOf(e *sim.Execution) *detect.Memory {
	record := detect.NewMemory(e.Genesis.ChainID)
	for _, listing := range e.Listings {
		record.AddListing(listing)
	}
	for _, b := range e.Blocks {
		record.AddHeaders(b.Header)
		record.AddListing(chain.Listing{Set: b.Set})
	}
	return record
}

func logOf(e *sim.Execution, n *sim.Node, events []sim.Event) []byte {
	var log bytes.Buffer
	edited := *n
	edited.Log = events
	must(0, simfiles.WriteWAL(&log, e, &edited))
	return log.Bytes()
}

// witness is a validator of an execution, with the files of its cs.wal.
type witness struct {
	*sim.Execution
	*sim.Node
	dir string
}

func (w witness) has(name string, log []byte) witness {
	must(0, os.WriteFile(filepath.Join(w.dir, name), log, 0o600))
	return w
}

// testify returns what the validator is told, and what its testimony alone then proves under some rules.
func (w witness) testify(t *testing.T, height int64, rules consensus.Rules) (foretold, proven bool, err error) {
	log, err := testify.Read(t.Context(), w.dir, height)
	if err != nil {
		return false, false, err
	}
	record := blocksOf(w.Execution)
	draft := testify.NewDraft(log, record.ChainID(), record)
	admissions, err := draft.Preview(chain.KeyOf(w.Key.PubKey()))
	testimony, errSign := draft.Sign(w.Key)
	if (err == nil) != (errSign == nil) {
		t.Fatalf("the preview gives %v, and signing %v", err, errSign)
	} else if err != nil {
		return false, false, err
	}
	record.AddTestimony(testimony)
	for _, v := range testimony.Votes {
		if key, _ := record.Key(v.Validator); key.Verify(v.SignBytes(record.ChainID()), v.Signature) {
			record.AddVotes(v)
		}
	}
	proven = slices.ContainsFunc(detect.NewJudge(record, detect.Options{Rules: rules}).Height(height, nil).Findings, func(f detect.Finding) bool {
		return f.Verdict == detect.Proven && f.Validators[0] == w.Address &&
			slices.Contains([]detect.Offence{detect.Amnesia, detect.SpuriousPrecommit, detect.DuplicateVote}, f.Offence)
	})
	return slices.ContainsFunc(admissions, func(a testify.Admission) bool { return a.Only == nil || slices.Contains(a.Only, rules) }), proven, nil
}

func TestThePreviewForetellsEveryConvictionAndNoneOfTheHonest(t *testing.T) {
	t.Parallel()
	dir, signed, convicted, refused := t.TempDir(), 0, 0, 0
	scenarios := []string{"amnesia", "amnesia-honest-in-both", "back-to-the-past", "equivocation", "spurious-precommit", "honest-lossy", "random", "random", "random"}
	for i, scenario := range scenarios {
		for _, rules := range []consensus.Rules{consensus.Classic, consensus.Paper, consensus.Spec} {
			e := must(sim.Run(sim.Config{Scenario: scenario, Seed: uint64(i), Rules: rules, Heights: 1, Validators: 5}))
			for _, n := range e.Nodes {
				w := witness{e, n, dir}.has("wal", logOf(e, n, n.Log))
				for height := int64(1); height <= 2; height++ {
					foretold, proven, err := w.testify(t, height, rules)
					switch {
					case proven && !foretold, foretold && !n.Faulty:
						t.Errorf("%s, %s, %s at %d: foretold %v, proven %v, faulty %v", scenario, rules, n.Moniker, height, foretold, proven, n.Faulty)
					case err != nil:
						refused++
					case proven:
						convicted++
					default:
						signed++
					}
				}
			}
		}
	}
	if t.Logf("%d harmless, %d convicting, %d refused", signed, convicted, refused); convicted < 15 || signed < 100 {
		t.Error("too few were signed to show anything")
	}
}

// swayed returns an honest validator whose precommit in round 1 of height 2 needs the polka in its log.
func swayed(t *testing.T) witness {
	e := must(sim.Run(sim.Config{Scenario: "amnesia-honest-in-both", Seed: 1, Heights: 1}))
	i := slices.IndexFunc(e.Nodes, func(n *sim.Node) bool { return strings.Contains(e.Truth.Description, n.Moniker) })
	return witness{e, e.Nodes[i], t.TempDir()}
}

func TestNoCutConvictsAnHonestValidator(t *testing.T) {
	t.Parallel()
	w, random := swayed(t), rand.New(rand.NewPCG(1, 2))
	log, refused := logOf(w.Execution, w.Node, w.Log), 0
	try := func(what string, cut []byte) {
		if foretold, proven, err := w.has("wal", cut).testify(t, 2, consensus.Classic); foretold || proven {
			t.Errorf("%s: signed, and it convicts", what)
		} else if errors.Is(err, testify.ErrUnfit) {
			refused++
		}
	}
	for i, event := range w.Log {
		if event.Vote != nil && event.Vote.Height == 2 {
			try(fmt.Sprint("the first ", i, " events"), logOf(w.Execution, w.Node, w.Log[:i]))
			try(fmt.Sprint("a new log from event ", i), logOf(w.Execution, w.Node, w.Log[i:]))
		}
	}
	for range 60 {
		from := random.IntN(len(log) / 2)
		to := from + 1 + random.IntN(2000)
		try(fmt.Sprint("without bytes ", from, " to ", to), slices.Concat(log[:from], log[to:]))
	}
	if t.Log(refused, "refused"); refused < 30 {
		t.Error("too few cuts were in the height")
	}
}

// The newest file has no number, so nothing but its content shows that the one before it is missing.
func TestAMissingLastRotatedFileConvictsNobody(t *testing.T) {
	t.Parallel()
	w := swayed(t)
	whole, offsets := logOf(w.Execution, w.Node, w.Log), []int(nil)
	for i, event := range w.Log {
		if event.Vote != nil && event.Vote.Height == 2 {
			offsets = append(offsets, len(logOf(w.Execution, w.Node, w.Log[:i])))
		}
	}
	for i, from := range offsets {
		for _, to := range offsets[i:] {
			if _, proven, _ := w.has("wal.000", whole[:from]).has("wal", whole[to:]).testify(t, 2, consensus.Classic); proven {
				t.Errorf("without bytes %d to %d it convicts", from, to)
			}
		}
	}
}

func TestLogsThatMayLackVotesAreRefused(t *testing.T) {
	t.Parallel()
	w := swayed(t)
	encode := func(events []sim.Event) []byte { return logOf(w.Execution, w.Node, events) }
	without := func(drop func(v *chain.Vote, own bool) bool) []byte {
		return encode(slices.DeleteFunc(slices.Clone(w.Log), func(e sim.Event) bool { return e.Vote != nil && e.Vote.Height == 2 && drop(e.Vote, e.Peer == "") }))
	}
	lock := slices.IndexFunc(w.Log, func(e sim.Event) bool {
		return e.Vote != nil && e.Peer == "" && e.Vote.Height == 2 && e.Vote.Type == chain.Precommit
	})
	whole, at, mark := encode(w.Log), len(encode(w.Log[:lock])), len(encode(nil))
	relayed := slices.Clone(w.Log)
	relayed[lock].Peer = "peer"
	for name, c := range map[string]struct {
		files map[string][]byte
		words string
	}{
		"whole":                {map[string][]byte{"wal": whole}, ""},
		"rotated":              {map[string][]byte{"wal.000": whole[:at], "wal": whole[at:]}, ""},
		"damaged long after":   {map[string][]byte{"wal": whole[:len(whole)-3]}, ""},
		"damaged long before":  {map[string][]byte{"wal": whole[mark+3:]}, ""},
		"repaired long before": {map[string][]byte{"wal": whole, "wal.CORRUPTED": whole[:mark+3]}, ""},
		"cut off":              {map[string][]byte{"wal": whole[:at+3]}, "cut or damaged"},
		"a file missing":       {map[string][]byte{"wal.000": whole[:at], "wal.002": whole[at:], "wal": nil}, "cut or damaged"},
		"a file emptied":       {map[string][]byte{"wal.000": whole[:at], "wal.001": nil, "wal": whole[at:]}, "cut or damaged"},
		"oldest file deleted":  {map[string][]byte{"wal": whole[at:]}, "lacks the beginning"},
		"deleted at a restart": {map[string][]byte{"wal": encode(w.Log[lock:])}, "lacks the beginning"},
		"head file deleted":    {map[string][]byte{"wal.000": whole[:at], "wal": encode(w.Log[lock:])}, "began a new log"},
		"repaired":             {map[string][]byte{"wal": whole, "wal.CORRUPTED": whole[:at+3]}, "repaired"},
		"no peers":             {map[string][]byte{"wal": without(func(_ *chain.Vote, own bool) bool { return !own })}, "omits peers' messages"},
		"a round missing":      {map[string][]byte{"wal": without(func(v *chain.Vote, own bool) bool { return !own && v.Round == 1 })}, "lacks the peers' votes"},
		"signed elsewhere":     {map[string][]byte{"wal": encode(relayed)}, "another machine"},
	} {
		w.dir = t.TempDir()
		for name, content := range c.files {
			w.has(name, content)
		}
		if _, _, err := w.testify(t, 2, consensus.Classic); errors.Is(err, testify.ErrUnfit) != (c.words != "") || err != nil && (c.words == "" || !strings.Contains(err.Error(), c.words)) {
			t.Errorf("%s: %v, want %q", name, err, c.words)
		}
	}
}

func TestRecordedLogsOfRealNodesAreFitAndProveNothing(t *testing.T) {
	t.Parallel()
	fit := 0
	for _, recording := range must(filepath.Glob(testkit.Shared(t, "cases", "*"))) {
		truth, data := testkit.ReadTruth(t, recording), filepath.Join(recording, "data")
		investigation := pipeline.NewInvestigation(pipeline.Options{})
		must(0, files.Source{Paths: []string{data}}.Collect(t.Context(), investigation.Add))
		must(0, investigation.Judge(t.Context()))
		cases := investigation.Cases()
		record := cases[slices.IndexFunc(cases, func(c pipeline.Case) bool { return c.ChainID() == truth.ChainID })]
		for node, owner := range truth.WALOwner {
			key, _ := record.Key(owner)
			for height := range int64(len(must(filepath.Glob(filepath.Join(data, node, "commit-*"))))) {
				log, err := testify.Read(t.Context(), filepath.Join(data, node), height+1)
				if err != nil || log.Owner() != owner {
					continue // It was no validator, or did not vote.
				}
				admissions, err := testify.NewDraft(log, truth.ChainID, record).Preview(key)
				if err != nil || slices.ContainsFunc(admissions, func(a testify.Admission) bool { return a.Only == nil || slices.Contains(a.Only, consensus.Classic) }) {
					t.Errorf("%s, %s, height %d: %+v, %v", filepath.Base(recording), node, height+1, admissions, err)
				}
				fit++
			}
		}
		must(0, investigation.Close())
	}
	if t.Log(fit, "heights"); fit < 100 {
		t.Error("too few logs were read")
	}
}
