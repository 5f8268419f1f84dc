package api

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/files"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/casetest"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/simfiles"
	"github.com/inquest-bft/inquest/internal/testkit"
	"github.com/inquest-bft/inquest/internal/view"
)

func read(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	casetest.Check(t, err)
	return data
}

func encoded(t *testing.T, value any) []byte {
	t.Helper()
	data, err := json.Marshal(value)
	casetest.Check(t, err)
	return append(data, '\n')
}

func simulate(t *testing.T, scenario string) (*sim.Execution, string) {
	t.Helper()
	e, err := sim.Run(sim.Config{Scenario: scenario, Seed: 1, Rules: consensus.Classic})
	casetest.Check(t, err)
	dir := t.TempDir()
	casetest.Check(t, simfiles.Write(t.Context(), dir, e, false))
	return e, filepath.Join(dir, "data")
}

func glob(t *testing.T, dir string, patterns ...string) (paths []string) {
	t.Helper()
	for _, pattern := range patterns {
		found, err := filepath.Glob(filepath.Join(dir, pattern))
		if err != nil || len(found) == 0 {
			t.Fatalf("nothing is at %s: %v", pattern, err)
		}
		paths = append(paths, found...)
	}
	return paths
}

func TestAValidatorClearsItselfWithItsLog(t *testing.T) {
	dir := testkit.Shared(t, "cases", "amnesia-fork-honest-in-both")
	truth, data := testkit.ReadTruth(t, dir), filepath.Join(dir, "data")
	c := serve(t, watcher(t, files.Source{Paths: glob(t, data, "genesis.json", "*/commit-*", "*/validators-*")}), Options{Token: testToken})
	for node, owner := range truth.WALOwner {
		open := fmt.Sprintf("%s/chains/%s/findings?verdict=unjustified&validator=%s", view.Root, truth.ChainID, owner)
		before := all[view.FindingSummary](c, open)
		if len(before) == 0 {
			continue
		}
		upload := decode[view.Upload](c, c.ok(postFiles(t, filepath.Join(data, node, "cs.wal", "wal"))).Body.Bytes())
		cleared := slices.ContainsFunc(upload.Changed, func(change view.Change) bool {
			return change.Finding.ID == before[0].ID && change.Was == detect.Unjustified && change.Finding.Verdict == detect.Cleared
		})
		if !cleared || len(all[view.FindingSummary](c, open)) > 0 {
			t.Errorf("%s was not cleared: %+v", owner, upload)
		}
		return
	}
	t.Error("the commits alone challenge no honest validator, so this shows nothing")
}

func TestTestimonyThatLacksTheExcuseProvesItsFinding(t *testing.T) {
	e, data := simulate(t, "amnesia")
	c := serve(t, watcher(t, files.Source{Paths: []string{data}}), Options{Token: testToken})
	base := view.Root + "/chains/" + e.Genesis.ChainID + "/findings"
	open := all[view.FindingSummary](c, base+"?verdict=unjustified")[0]
	if f := get[view.Finding](c, base+"/"+open.ID); !strings.HasPrefix(f.Challenge.Answer, "inquest testify") || f.FirstSeen.IsZero() {
		t.Errorf("got %+v since %v", f.Challenge, f.FirstSeen)
	}
	for _, f := range get[report.Report](c, view.Root+"/report").Chains[0].Findings {
		if f.ID == open.ID && (f.Challenge == nil || !f.Challenge.Issued.Equal(open.FirstSeen.Truncate(time.Second))) {
			t.Errorf("the report dates the challenge %+v, not %v", f.Challenge, open.FirstSeen)
		}
	}
	witness := e.Nodes[slices.IndexFunc(e.Nodes, func(n *sim.Node) bool { return n.Address == open.Validators[0].Address })]
	testimony := chain.Testimony{ChainID: e.Genesis.ChainID, Height: open.Height, Validator: witness.Address}
	for _, vote := range e.Votes {
		if vote.Height == open.Height {
			testimony.Votes = append(testimony.Votes, *vote)
		}
	}
	slices.SortFunc(testimony.Votes, func(a, b chain.Vote) int { return a.Compare(&b) })
	testimony.Votes = slices.CompactFunc(testimony.Votes, func(a, b chain.Vote) bool { return a.Compare(&b) == 0 })
	signature, err := witness.Key.Sign(testimony.SignBytes())
	casetest.Check(t, err)

	for _, testimony.Signature = range [][]byte{nil, make([]byte, len(signature))} {
		if c.do(post(encoded(t, testimony))); get[view.Finding](c, base+"/"+open.ID).Verdict != detect.Unjustified {
			t.Fatal("testimony that its validator did not sign changed the verdict")
		}
	}
	testimony.Signature = signature
	changed := decode[view.Upload](c, c.ok(post(encoded(t, testimony))).Body.Bytes()).Changed
	if len(changed) != 1 || changed[0].Finding.ID != open.ID || changed[0].Finding.Verdict != detect.Proven {
		t.Fatalf("got %+v", changed)
	}
	casetest.Check(t, checkProof(c.file(base+"/"+open.ID+"/proof")))
}

func TestALightClientReportsAForgedHeader(t *testing.T) {
	e, data := simulate(t, "lunatic")
	c := serve(t, watcher(t, files.Source{Paths: glob(t, data, "genesis.json", "node*")}), Options{Token: testToken})
	status := view.Root + "/chains/" + e.Genesis.ChainID
	before := get[view.Status](c, status).State
	c.ok(postFiles(t, glob(t, data, "witness/*")...))
	if after := get[view.Status](c, status); before != view.Safe || after.State != view.Forked || after.Findings.Proven < len(e.Truth.Faulty) {
		t.Errorf("went from %s to %+v", before, after)
	}
}

func TestABadUploadChangesNothingAndLeavesNoFile(t *testing.T) {
	const limit = 100_000
	c := serve(t, watcher(t), Options{Token: testToken, MaxUpload: limit})
	scratch, commit := t.TempDir(), casetest.Example(t, "node0", "commit-2.json")
	t.Setenv("TMPDIR", scratch)
	padded := append(read(t, commit), bytes.Repeat([]byte(" "), limit)...)
	c.refuses(post(padded), codeTooLarge, "100000 bytes at most")
	unannounced := post(padded)
	unannounced.ContentLength = -1
	c.refuses(unannounced, codeTooLarge, "100000 bytes at most")

	cut := postFiles(t, commit, commit)
	cut.Body = io.NopCloser(io.LimitReader(cut.Body, cut.ContentLength-100))
	c.refuses(cut, codeInvalid, "send it again")
	c.refuses(post([]byte("x"), "Content-Type", "multipart/form-data"), codeInvalid, "could not be read")
	c.refuses(post([]byte(strings.Repeat("--b\r\n\r\nx\r\n", maxFiles+1)+"--b--\r\n"), "Content-Type", "multipart/form-data; boundary=b"), codeTooLarge, "1000 files")
	c.refuses(post([]byte("some notes")), codeUnusable, "upload/body")

	var bomb bytes.Buffer
	packer := gzip.NewWriter(&bomb)
	_, _ = packer.Write(append(bytes.Repeat([]byte(" "), 2*expansion*limit), read(t, commit)...))
	casetest.Check(t, packer.Close())
	c.refuses(post(bomb.Bytes()), codeUnusable, "unpack")

	if left, _ := os.ReadDir(scratch); len(left) > 0 || len(get[view.Overview](c, view.Root+"/chains").Chains) > 0 {
		t.Errorf("something was taken in, or %v is left", left)
	}
}

func TestAnUploadsNameIsOnlyALabel(t *testing.T) {
	c := serve(t, watcher(t, files.Source{Paths: glob(t, casetest.Example(t), "genesis.json", "node0/validators-*")}), Options{Token: testToken})
	r := post(read(t, casetest.Example(t, "node0", "commit-2.json")))
	r.URL.RawQuery = "name=..%2F..%5Cnode%1B%5B2J"
	name := decode[view.Upload](c, c.ok(r).Body.Bytes()).Chains[0]
	sources := all[report.Vote](c, view.Root+"/chains/"+name+"/heights/2/votes?")[0].Sources
	if len(sources) != 1 || !strings.HasSuffix(sources[0], `upload/node\x1b[2J`) {
		t.Errorf("got %q", sources)
	}
}

func TestEventsFlowUntilTheServerStops(t *testing.T) {
	c := serve(t, watcher(t), Options{Token: testToken})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	casetest.Check(t, err)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	served := make(chan error, 1)
	go func() { served <- c.server.Serve(ctx, listener) }()
	response, err := (&http.Client{Timeout: 2 * time.Minute}).Get("http://" + listener.Addr().String() + view.Root + "/events")
	casetest.Check(t, err)
	defer response.Body.Close()

	c.ok(postFiles(t, glob(t, casetest.Example(t), "genesis.json", "*/commit-*", "*/validators-*")...))
	lines, name := bufio.NewScanner(response.Body), ""
	for seen := map[view.EventKind]bool{}; !seen[view.ForkEvent] || !seen[view.FindingEvent]; {
		if !lines.Scan() {
			t.Fatalf("the stream ended after %v: %v", seen, lines.Err())
		}
		switch field, value, _ := strings.Cut(lines.Text(), ": "); field {
		case "event":
			name = value
		case "data":
			c.conforms("an event", document().Components.Schemas["Event"], []byte(value))
			event := decode[view.Event](c, []byte(value))
			if seen[event.Kind] = true; string(event.Kind) != name {
				t.Errorf("%s is named %s", value, name)
			}
			if event.Finding != "" {
				c.file(view.Root + "/chains/" + event.Chain + "/findings/" + event.Finding)
			}
		}
	}
	stop()
	casetest.Check(t, <-served)
	if _, err := io.Copy(io.Discard, response.Body); err != nil {
		t.Errorf("the stream was cut and not ended: %v", err)
	}
	c.refuses(local(http.MethodGet, view.Root+"/report", nil), codeUnavailable, "shutting down")
}
