package versions

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/replay"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testkit"
)

// target is a kind of node.
type target struct {
	name string
	// module is the folder that pins the version.
	module string
	rules  string
	// config and params change the stock config.toml and the genesis file's consensus parameters.
	config, params map[string]any
}

var targets = []target{
	{name: "v0.34", module: "v0.34", rules: "classic"},
	{name: "v0.37", module: "v0.37", rules: "classic"},
	{name: "v0.38", module: "v0.38", rules: "classic", params: map[string]any{"abci.vote_extensions_enable_height": "1"}},
	{name: "v0.40", module: "v0.40", rules: "classic"},
	{name: "v1.0", module: "v1.0", rules: "paper"},
	{
		name: "v1.0-layout-v2", module: "v1.0", rules: "paper",
		config: map[string]any{"storage.experimental_db_key_layout": "v2"},
		params: map[string]any{"feature.vote_extensions_enable_height": "1", "feature.pbts_enable_height": "1"},
	},
}

// recording is a folder with one honest node's saved replies in rpc, its data directory in home, and truth.json.
// The chain carries evidence of a double vote and of two forged headers. It ends at a height at which the node, locked on
// a block, prevoted in a round without a proposal.
type recording string

func (r recording) path(rel ...string) string {
	return filepath.Join(append([]string{string(r)}, rel...)...)
}

func archiveOf(target target) string { return filepath.Join("testdata", target.name+".tar.gz") }

func TestRecordings(t *testing.T) {
	for _, target := range targets {
		t.Run(target.name, func(t *testing.T) {
			t.Parallel()
			r := unpack(t, archiveOf(target))
			t.Run("saved replies", r.checkReplies)
			t.Run("data directory", r.checkHome)
			t.Run("replay", func(t *testing.T) { r.checkReplay(t, target.rules) })
		})
	}
}

var private = regexp.MustCompile(`priv_key|PrivKey|/(tmp|home|root|Users|var)/`)

func unpack(t *testing.T, archive string) recording {
	packed, err := os.ReadFile(archive)
	must(t, err)
	unpacked, err := gzip.NewReader(bytes.NewReader(packed))
	must(t, err)
	r := recording(t.TempDir())
	for members := tar.NewReader(unpacked); ; {
		member, err := members.Next()
		if errors.Is(err, io.EOF) {
			return r
		}
		must(t, err)
		content, err := io.ReadAll(members)
		must(t, err)
		if found := private.Find(content); found != nil {
			t.Errorf("%s holds %q", member.Name, found)
		}
		write(t, r.path(member.Name), content)
	}
}

// checkVerdicts wants every offence proven, nobody else accused and every signature verified.
func (r recording) checkVerdicts(t *testing.T, got report.Chain) {
	t.Helper()
	r.checkFindings(t, got)
	checkSignatures(t, got)
}

func (r recording) checkFindings(t *testing.T, got report.Chain) {
	t.Helper()
	truth, want := testkit.ReadTruth(t, string(r)), map[string]bool{}
	for validator, offences := range truth.Provable {
		for _, offence := range offences {
			want[fmt.Sprint(validator, " ", offence)] = true
		}
	}
	proven := map[string]bool{}
	for _, f := range got.Findings {
		if f.Verdict == detect.Proven {
			proven[fmt.Sprint(f.Validators[0], " ", f.Offence)] = true
		} else if f.Verdict != detect.Unjustified || !slices.Equal(f.Validators, truth.Unjustified) {
			t.Errorf("unexpected finding: %s", f.Explanation)
		}
	}
	if len(want) == 0 || !maps.Equal(proven, want) {
		t.Errorf("proven %v, want %v", slices.Sorted(maps.Keys(proven)), slices.Sorted(maps.Keys(want)))
	}
	if len(got.ChainEvidence) != 3 || len(got.Forks) != 2 {
		t.Errorf("evidence %+v and %d forks", got.ChainEvidence, len(got.Forks))
	}
}

func checkSignatures(t *testing.T, got report.Chain) {
	t.Helper()
	t.Logf("heights %d to %d: %+v", got.FromHeight, got.ToHeight, got.Votes)
	lacking := slices.ContainsFunc(got.Gaps, func(gap detect.Note) bool {
		return gap.Kind != detect.NoCommit || gap.From < got.ToHeight // A node stops in the middle of a height.
	})
	if got.Votes.Verified == 0 || got.Votes.Rejected+got.Votes.Unverifiable > 0 || lacking {
		t.Errorf("votes %+v, gaps %+v", got.Votes, got.Gaps)
	}
}

func (r recording) checkReplies(t *testing.T) { r.checkVerdicts(t, analyze(t, 1, r.path("rpc"))) }

func (r recording) checkHome(t *testing.T) {
	before := checksums(t, r.path("home"))
	r.checkVerdicts(t, analyzeUntouched(t, 1, readOnlyCopy(t, r.path("home"))))

	// The stores alone must hold every signature of the replies, so adding those changes nothing.
	stores := []string{r.path("home", "data", "blockstore.db"), r.path("home", "data", "state.db")}
	alone := analyze(t, 1, stores...)
	r.checkVerdicts(t, alone)
	if both := analyze(t, 1, append(stores, r.path("rpc", "blocks"))...); both.Votes != alone.Votes {
		t.Errorf("the stores give %+v, and with the replies %+v", alone.Votes, both.Votes)
	}
	if checksums(t, r.path("home")) != before {
		t.Error("the data directory changed")
	}
}

// checkReplay wants the node's log to conform under its own rules, vote for vote, and to depart from the others.
func (r recording) checkReplay(t *testing.T, rules string) {
	stdout, _ := inquest(t, 0, "replay", r.path("home", "data", "cs.wal"), "--with", r.path("rpc"), "--rules", rules, "--json")
	var got replay.Report
	must(t, json.Unmarshal(stdout, &got))
	t.Logf("heights %d to %d, %d votes and %d proposals: fits %v", got.From, got.To, got.Votes, got.Proposals, got.Fits)
	matched := slices.ContainsFunc(got.Trials, func(trial *replay.Trial) bool {
		return string(trial.Rules) == rules && trial.Verdict == replay.Conforms && trial.Votes == got.Votes
	})
	if !matched || got.Votes == 0 {
		t.Errorf("%s", stdout)
	}
	other := map[string]string{"classic": "paper", "paper": "classic"}[rules]
	inquest(t, 1, "replay", r.path("home"), "--rules", other)
}
