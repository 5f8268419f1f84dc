package evidence

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testkit"
)

// offer gives evidence to CometBFT's own pool on each recorded node's chain.
func offer(t *testing.T, recording, file string) (named []chain.Address, accepted bool, verdicts string) {
	out, _ := exec.Command(testkit.Tool(t, "forklab"), "check-evidence", recording, file).CombinedOutput()
	for _, match := range regexp.MustCompile(`(?m)^names (\w+)$`).FindAllSubmatch(out, -1) {
		var address chain.Address
		must(0, address.UnmarshalText(match[1]))
		named = append(named, address)
	}
	return sorted(named), strings.Contains(string(out), ": accepted"), string(out)
}

func TestOutWritesWhatNodesAcceptAndNamesOnlyTheFaulty(t *testing.T) {
	t.Parallel()
	var withExpected atomic.Int32
	t.Cleanup(func() {
		if t.Log(withExpected.Load(), "runs of cases with expected evidence"); withExpected.Load() == 0 && !t.Skipped() {
			t.Error("no case has expected evidence")
		}
	})
	for _, recording := range must(filepath.Glob(testkit.Shared(t, "cases", "*"))) {
		truth, data := testkit.ReadTruth(t, recording), filepath.Join(recording, "data")
		runs := map[string][]string{"plain": {data}}
		if truth.EvidenceChain != "" {
			runs["trusting a node"] = []string{data, "--trust", filepath.Join(data, truth.EvidenceChain)}
		}
		if misleading := filepath.Join(recording, "misleading-evidence.pb"); exists(misleading) {
			runs["with the misleading evidence"] = []string{data, misleading}
			runs["trusting the other node"] = []string{data, misleading, "--trust", filepath.Join(data, "node1")}
		}
		for name, args := range runs {
			t.Run(filepath.Base(recording)+"/"+name, func(t *testing.T) {
				t.Parallel()
				s := newShell(t)
				s.checkProofs(truth, s.run(append([]string{"analyze", "--json", "--out", "out"}, args...)...))
				var all []chain.Address
				for _, file := range s.glob("out/*.evidence.pb") {
					named, accepted, verdicts := offer(t, recording, file)
					if all = append(all, named...); !accepted || len(named) == 0 || !subset(named, truth.Faulty) {
						t.Errorf("%s, of which the faulty are %v:\n%s", filepath.Base(file), truth.Faulty, verdicts)
					}
				}
				if expected := filepath.Join(recording, "expected-evidence.pb"); exists(expected) {
					withExpected.Add(1)
					if named, _, _ := offer(t, recording, expected); len(named) == 0 || !subset(named, all) {
						t.Errorf("the evidence names %v, and the expected evidence %v", sorted(all), named)
					}
				}
				t.Logf("%d proofs, %d pieces of evidence, %d challenges", len(s.glob("out/*.proof.json")),
					len(s.glob("out/*.evidence.pb")), len(s.glob("out/*.challenge.json")))
			})
		}
	}
}

// checkProofs wants a valid proof of each proven finding, and a challenge for each that is open.
func (s shell) checkProofs(truth testkit.Truth, analysis result) {
	if analysis.status == 2 {
		analysis.expect(1)
	}
	var r report.Report
	must(0, json.Unmarshal([]byte(analysis.stdout), &r))
	verdicts := map[string]int{}
	for _, c := range r.Chains {
		for _, f := range c.Findings {
			verdicts[string(f.Verdict)]++
		}
	}
	proofs, challenges := s.glob("out/*.proof.json"), s.glob("out/*.challenge.json")
	if len(proofs) != verdicts["proven"] || len(challenges) != verdicts["unjustified"]+verdicts["joint"] {
		s.Errorf("%d proofs and %d challenges for %v", len(proofs), len(challenges), verdicts)
	}
	if len(proofs) == 0 {
		return
	}
	for line := range strings.Lines(s.run(append([]string{"verify", "--json"}, proofs...)...).expect(0).stdout) {
		var proof struct{ Validator chain.Address }
		if must(0, json.Unmarshal([]byte(line), &proof)); !slices.Contains(truth.Faulty, proof.Validator) {
			s.Errorf("a proof accuses the honest %s", proof.Validator)
		}
	}
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func subset(some, all []chain.Address) bool {
	return !slices.ContainsFunc(some, func(a chain.Address) bool { return !slices.Contains(all, a) })
}

// serveRecording answers with a node's recorded replies, and counts the evidence that it is sent.
func serveRecording(t *testing.T, dir, chainID string) (url string, sent *atomic.Int32) {
	sent = new(atomic.Int32)
	tip := len(must(filepath.Glob(filepath.Join(dir, "commit-*.json"))))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		reply := func(result string) { fmt.Fprintf(w, `{"jsonrpc":"2.0","id":-1,"result":%s}`, result) }
		var call struct {
			Method string
			Params struct{ Height string }
		}
		_ = json.NewDecoder(r.Body).Decode(&call) // A GET has no body.
		height := cmp.Or(call.Params.Height, strings.Trim(r.FormValue("height"), `"`))
		switch route := cmp.Or(call.Method, strings.TrimPrefix(r.URL.Path, "/")); route {
		case "broadcast_evidence":
			sent.Add(1)
			reply(`{"hash":"AA=="}`)
		case "status":
			reply(fmt.Sprintf(`{"node_info":{"network":%q},"sync_info":{"earliest_block_height":"1","latest_block_height":"%d"}}`, chainID, tip))
		case "consensus_params":
			reply(`{"consensus_params":{"evidence":{"max_age_num_blocks":"100000","max_age_duration":"172800000000000","max_bytes":"1048576"}}}`)
		case "validators":
			http.ServeFile(w, r, filepath.Join(dir, "validators-"+height+"-1.json"))
		case "commit", "block":
			http.ServeFile(w, r, filepath.Join(dir, route+"-"+height+".json"))
		default:
			fmt.Fprint(w, `{"jsonrpc":"2.0","id":-1,"error":{"code":-32601,"message":"Method not found"}}`)
		}
	}))
	t.Cleanup(server.Close)
	return server.URL, sent
}

func TestMisleadingEvidenceIsRefusedByEveryRoute(t *testing.T) {
	t.Parallel()
	s, recording := newShell(t), testkit.Shared(t, "cases", "equivocation-fork-both-grow")
	truth := testkit.ReadTruth(t, recording)
	named, accepted, _ := offer(t, recording, filepath.Join(recording, "misleading-evidence.pb"))
	framed := slices.DeleteFunc(named, func(a chain.Address) bool { return slices.Contains(truth.Faulty, a) })
	if !accepted || len(framed) == 0 {
		t.Fatal("a node would not punish an honest validator for the misleading evidence")
	}
	url, sent := serveRecording(t, filepath.Join(recording, "data", truth.EvidenceChain), truth.ChainID)
	// Proof files beside a piece of evidence complete it.
	s.run("analyze", filepath.Join(recording, "data"), "--out", "out").expect(1)

	for _, name := range []string{"misleading-evidence.pb", "misleading-evidence.json"} {
		file := s.write("out/"+name, must(os.ReadFile(filepath.Join(recording, name))))
		s.run("submit", file, "--rpc", url, "--no-wait").expect(2, "refused", framed[0].String())
		s.run("submit", file, "--rpc", url, "--no-wait", "--force").expect(2, "refused", framed[0].String())
		for _, format := range []string{"cometbft-json", "cometbft-proto", "ibc-misbehaviour", "ics-misbehaviour", "ics-double-voting"} {
			s.run("export", file, "--format", format, "--out", "exported").expect(2)
			if r := s.run("export", file, "--format", format, "--out", "exported", "--rpc", url).expect(2); format != "ics-double-voting" {
				r.expect(2, framed[0].String())
			}
		}
		s.run("export", file, "--format", "cometbft-proto", "--out", "exported", "--force").expect(2, "unknown flag")
	}
	if sent.Load() != 0 || len(s.glob("exported/*")) != 0 {
		t.Fatalf("%d pieces were sent, and %v written", sent.Load(), s.glob("exported/*"))
	}

	expected := filepath.Join(recording, "expected-evidence.pb")
	s.run("export", expected, "--format", "cometbft-proto", "--out", "exported", "--rpc", url).expect(0)
	s.run("submit", expected, "--rpc", url, "--no-wait", "--force").expect(2, "accepted", "in no block yet")
	if _, accepted, verdicts := offer(t, recording, s.one("exported/*")); !accepted || sent.Load() != 1 {
		t.Errorf("the sound evidence was sent %d times, and exported it gets\n%s", sent.Load(), verdicts)
	}
}
