package submit_test

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/evidence/submit"
	"github.com/inquest-bft/inquest/internal/simfiles"
)

// These are the faults that a real node cannot be made to show. Real nodes are in test/evidence.

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// fake serves a simulated chain with a double vote at height 4, and never commits evidence.
type fake struct {
	*testing.T
	node   *submit.Node
	charge *evidence.Charge

	mu       sync.Mutex
	tip      int
	maxBytes int
	// refusal is the JSON-RPC error with which it answers evidence, or empty.
	refusal string
	sent    int
}

func newFake(t *testing.T) *fake {
	t.Parallel()
	e, dir := must(sim.Run(sim.Config{Scenario: "double-sign", Validators: 4, Recorded: 1})), t.TempDir()
	must(0, simfiles.Write(t.Context(), dir, e, false))
	record := detect.NewMemory(e.Genesis.ChainID)
	record.SetGenesis(e.Genesis)
	for _, v := range e.Votes {
		record.AddVotes(*v)
	}
	findings := record.Judge(detect.Options{}).Findings
	f := &fake{T: t, tip: 4, maxBytes: 1 << 20, charge: must(evidence.ReadCharge(must(evidence.Prove(record, findings[0], findings)).Data))}
	files := must(filepath.Glob(filepath.Join(dir, "data", "node*")))[0]
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { f.serve(w, r, files, e.Genesis.ChainID) }))
	t.Cleanup(server.Close)
	f.node = must(submit.NewNode(server.URL))
	return f
}

func (f *fake) serve(w http.ResponseWriter, r *http.Request, files, chainID string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	var call struct {
		Method string
		Params struct{ Height string }
	}
	_ = json.NewDecoder(r.Body).Decode(&call) // A GET has no body.
	route, height := cmp.Or(call.Method, r.URL.Path[1:]), cmp.Or(call.Params.Height, strings.Trim(r.FormValue("height"), `"`))
	reply := func(member, value string) { fmt.Fprintf(w, `{"jsonrpc":"2.0","id":-1,%q:%s}`, member, value) }
	saved, missing := os.ReadFile(filepath.Join(files, route+"-"+height+map[string]string{"validators": "-1"}[route]+".json"))
	switch {
	case route == "status":
		reply("result", fmt.Sprintf(`{"node_info":{"network":%q},"sync_info":{"latest_block_height":"%d","latest_block_time":"2026-01-01T01:00:00Z"}}`, chainID, f.tip))
	case route == "consensus_params":
		reply("result", fmt.Sprintf(`{"consensus_params":{"evidence":{"max_age_num_blocks":"100000","max_age_duration":"172800000000000","max_bytes":"%d"}}}`, f.maxBytes))
	case route == "broadcast_evidence" && f.refusal != "":
		reply("error", f.refusal)
	case route == "broadcast_evidence":
		f.sent++
		reply("result", `{"hash":"AA=="}`)
	case route == "blockchain":
		reply("result", `{"block_metas":[]}`)
	case missing != nil:
		reply("result", "null")
	default:
		_, _ = w.Write(saved)
	}
}

func (f *fake) set(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change()
}

// step also stores the state and reads it back, as a watcher does.
func (f *fake) step(state submit.State, stage submit.Stage, words string, sent int) (next submit.State) {
	f.Helper()
	state, err := submit.Step(f.Context(), f.node, f.charge, state, submit.Options{})
	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil || state.Stage != stage || !strings.Contains(state.Message, words) || f.sent != sent {
		f.Fatalf("%+v, %v, sent %d times; want %s, %q, %d", state, err, f.sent, stage, words, sent)
	}
	must(0, json.Unmarshal(must(json.Marshal(state)), &next))
	return next
}

func TestAcceptedIsNotSuccessAndLostEvidenceIsSentAgain(t *testing.T) {
	f := newFake(t)
	state := f.step(submit.State{}, submit.Accepted, "only a block counts", 1)
	f.set(func() { f.tip = 23 })
	state = f.step(state, submit.Accepted, "", 1)
	f.set(func() { f.tip = 24 })
	if state = f.step(state, submit.Accepted, "", 2); state.Done() || state.Expiry.BlocksLeft != 100004-24 {
		t.Errorf("%+v", state)
	}
}

func TestRefusalsAreInPlainWords(t *testing.T) {
	f := newFake(t)
	internal := func(text string) string {
		return `{"code":-32603,"message":"Internal error","data":` + strconv.Quote("failed to add evidence: "+text+". Evidence: DuplicateVoteEvidence{signature}") + "}"
	}
	for _, c := range []struct {
		refusal string
		stage   submit.Stage
		words   string
	}{
		{`{"code":-32601,"message":"Method not found"}`, submit.Refused, "use a node of your own"},
		{internal("evidence has a different time to the block it is associated with"), submit.Refused, "different branches"},
		{internal("evidence from height 4 (created at: x) is too old"), submit.Expired, "too old"},
		{internal("don't have header #4"), submit.Waiting, "does not have the block yet"},
		{internal("a new reason"), submit.Refused, "refuses the evidence: failed to add evidence: a new reason"},
	} {
		f.set(func() { f.refusal = c.refusal })
		f.step(submit.State{}, c.stage, c.words, 0)
	}
	f.set(func() { f.refusal, f.maxBytes = "", 100 })
	f.step(submit.State{}, submit.Refused, "at most 100 bytes", 0)
}

func TestAStateOfFormat1OpensAndALaterOneDoesNot(t *testing.T) {
	f, stored := newFake(t), bytes.TrimSpace(must(os.ReadFile("testdata/state-1.json")))
	var state submit.State
	if must(0, json.Unmarshal(stored, &state)); !bytes.Equal(must(json.Marshal(state)), stored) {
		t.Errorf("it is read as %+v", state)
	}
	state.Format++
	if _, err := submit.Step(t.Context(), f.node, f.charge, state, submit.Options{}); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Error(err)
	}
}
