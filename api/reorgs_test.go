package api

import (
	"bytes"
	"fmt"
	"mime/multipart"
	"net/http"
	"slices"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/casetest"
	"github.com/inquest-bft/inquest/internal/reorgs"
	"github.com/inquest-bft/inquest/internal/view"
)

// incident is a served fork whose validators' keys the test holds.
type incident struct {
	*client
	fork  view.Fork
	nodes []*sim.Node
	// target makes proposals, and set is the hash of the validators at the fork.
	target, set string
}

func incidentOn(c *client, e *sim.Execution) incident {
	status := get[view.Overview](c, view.Root+"/chains").Chains[0]
	at := fmt.Sprint(view.Root, "/chains/", status.Key, "/forks/", status.Incidents[0].Height)
	fork := get[view.Fork](c, at)
	return incident{c, fork, e.Nodes, at + "/reorg", fork.Branches[0].Header.Validators.String()}
}

func servedIncident(t *testing.T) incident {
	e, data := simulate(t, "equivocation")
	return incidentOn(serve(t, finished(casetest.Files(t, data)), Options{}), e)
}

// signed has some nodes sign a fresh copy of the proposal for a branch.
func (i incident) signed(branch int, more string, signers ...*sim.Node) []byte {
	i.t.Helper()
	proposal, err := evidence.ReadReorg(i.file(fmt.Sprintf("%s?branch=%.8x&new_chain_id=next%s", i.target, i.fork.Branches[branch].Block[:], more)))
	casetest.Check(i.t, err)
	for _, node := range signers {
		casetest.Check(i.t, proposal.Sign(node.Key))
	}
	file, err := proposal.File()
	casetest.Check(i.t, err)
	return file.Data
}

func postProposals(query string, copies [][]byte, headers ...string) *http.Request {
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	for n, data := range copies {
		part, _ := form.CreateFormFile("file", fmt.Sprint(n, ".json"))
		_, _ = part.Write(data)
	}
	_ = form.Close()
	return local(http.MethodPost, view.Root+"/reorgs/verify?"+query, &body, append(headers, "Content-Type", form.FormDataContentType())...)
}

func (i incident) verify(query string, copies ...[]byte) reorgs.Verification {
	i.t.Helper()
	return decode[reorgs.Verification](i.client, i.ok(postProposals(query, copies, "Authorization", "Bearer "+testToken)).Body.Bytes())
}

func TestAReorgProposalIsMadeForTheBranchThatIsNamed(t *testing.T) {
	i := servedIncident(t)
	statementOf := func(data []byte) *evidence.ReorgStatement {
		proposal, err := evidence.ReadReorg(data)
		casetest.Check(t, err)
		statement, err := proposal.Verify(consensus.Auto)
		casetest.Check(t, err)
		return statement
	}
	for n, branch := range i.fork.Branches {
		if s := statementOf(i.signed(n, "")); s.Block != branch.Block || s.Proven.Power != i.fork.ProvenPower || s.CarryOn.Power != s.TotalPower-s.Proven.Power {
			t.Errorf("branch %d: %+v", n, s)
		}
	}
	plain := statementOf(i.signed(0, ""))
	dropped, kept := plain.CarryOn.Validators[:2], plain.Proven.Validators[:1]
	s := statementOf(i.signed(0, fmt.Sprintf("&drop=%s,+%s&keep=%s", dropped[0], dropped[1], kept[0])))
	if !slices.Equal(s.Dropped.Validators, dropped) || !slices.Equal(s.ProvenCarryOn.Validators, kept) {
		t.Errorf("the exceptions were not made: %+v", s)
	}
	block := "?branch=" + i.fork.Branches[0].Block.String()
	for query, words := range map[string]string{
		"?new_chain_id=next":                     "never picks",
		"?new_chain_id=next&branch=zz":           i.fork.Branches[1].Block.String(),
		block:                                    "1 to 50",
		block + "&new_chain_id=" + plain.ChainID: "is the old one",
		block + "&new_chain_id=next&drop=" + chain.Address{1}.String(): "not in the validator set",
		block + "&new_chain_id=next&keep=somebody":                     "somebody",
	} {
		i.refuses(local(http.MethodGet, i.target+query, nil), codeInvalid, words)
	}
}

func TestProposalsAreCheckedByTheCallersSetAndThreshold(t *testing.T) {
	i := servedIncident(t)
	pin := "validators=" + i.set
	few, rest := i.signed(0, "", i.nodes[0]), i.signed(0, "", i.nodes[1:]...)
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(rest)
	edited := bytes.Replace(rest, []byte(`"next"`), []byte(`"other"`), 1)

	whole := i.verify(pin+"&threshold=99%25", few, edited, wide)
	if p := whole.Proposals; len(p) != 2 || !p[0].Accepted || p[0].Signers.Power != p[0].TotalPower ||
		!slices.Equal(p[0].Files, []string{"0.json", "2.json"}) || p[1].Reason != evidence.Malformed {
		t.Errorf("copies do not count together, or an edited one counts: %s", encoded(t, whole))
	}
	share := i.verify(pin, few).Proposals[0]
	for query, want := range map[string]evidence.Reason{
		pin: "below_threshold",
		fmt.Sprintf("%s&threshold=%d/%d", pin, share.Signers.Power, share.TotalPower):   "below_threshold",
		fmt.Sprintf("%s&threshold=%d/%d", pin, share.Signers.Power-1, share.TotalPower): "",
		pin + "&threshold=0&chain_id=another":                                           "not_trusted",
		"threshold=0&validators=" + chain.Hash{1}.String():                              "not_trusted",
	} {
		if got := i.verify(query, few).Proposals[0]; got.Reason != want || got.Accepted != (want == "") {
			t.Errorf("%s: got %q, want %q", query, got.Reason, want)
		}
	}
	if twice := i.verify(pin, few, i.signed(1, "", i.nodes[:2]...)).DoubleSigners; len(twice) != 1 || twice[0].Validator != i.nodes[0].Address {
		t.Errorf("signed twice: %+v", twice)
	}

	i.refuses(postProposals("", [][]byte{rest}), codeInvalid, "Anyone can make up a set")
	i.refuses(postProposals(pin+"&threshold=1", [][]byte{rest}), codeInvalid, "share below 1")
	i.refuses(postProposals(pin+"&rules=mine", [][]byte{rest}), codeInvalid, "no rule set")
	i.refuses(postProposals(pin, nil), codeInvalid, "empty")
	i.refuses(postProposals(pin, [][]byte{rest, rest[:len(rest)/2]}), codeUnusable, "1.json: not a reorg proposal")
	i.refuses(postProposals(pin, [][]byte{rest}, "Sec-Fetch-Site", "cross-site"), codeCrossOrigin, "other sites")
}

func TestAWatcherChecksProposalsForItsTokenAndKeepsNone(t *testing.T) {
	i := servedIncident(t)
	proposal, pin := i.signed(0, "", i.nodes...), "validators="+i.set
	engine := watcher(t)
	i.client = serve(t, engine, Options{Token: testToken})
	i.refuses(postProposals(pin, [][]byte{proposal}), codeUnauthorized, "token")
	if !i.verify(pin, proposal).Clean() {
		t.Error("a proposal that all have signed is not accepted")
	}
	if casetest.Check(t, engine.Settle()); len(engine.Chains()) > 0 {
		t.Error("the proposal's messages were stored")
	}
}
