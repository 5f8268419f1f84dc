package endtoend

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testnet"
	"github.com/inquest-bft/inquest/internal/watch"
)

func settings(t *testing.T, format string, args ...any) (home string) {
	home = t.TempDir()
	check(t, os.WriteFile(filepath.Join(home, "inquest.toml"), fmt.Appendf(nil, format, args...), 0o600))
	return home
}

// Each node is given one of two votes, for a round that the chain never reaches, so that neither gossips its vote or
// sees the conflict. Only the watcher has both.
// seesADoubleVote gives each node another vote of the first puppet, until the watcher has both.
func (p *process) seesADoubleVote(network *testnet.Network) {
	p.reaches(2)
	for len(p.report().Chains[0].Findings) == 0 {
		height := network.Nodes[0].RoundState().Height
		for _, node := range network.Nodes {
			node.GiveVote(network.Vote(network.Puppets[0], cmtproto.PrevoteType, height, 40, testnet.BlockID(node.Name)))
		}
		p.reaches(height + 1)
	}
}

func TestEvidenceThatNoNodeTakesEndsAsRefused(t *testing.T) {
	t.Parallel()
	network := testnet.Start(t, testnet.Options{Powers: []int64{100, 100}, Puppets: []int64{1}, BlockInterval: 500 * time.Millisecond})
	args := []string{"--submit"}
	for _, node := range network.Nodes {
		target, err := url.Parse(node.RPC)
		check(t, err)
		proxy := httputil.NewSingleHostReverseProxy(target)
		proxy.ErrorLog = log.New(io.Discard, "", 0)
		public := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			if r.Body = io.NopCloser(bytes.NewReader(body)); bytes.Contains(body, []byte("broadcast_evidence")) {
				http.Error(w, "not here", http.StatusForbidden)
				return
			}
			proxy.ServeHTTP(w, r)
		}))
		t.Cleanup(public.Close)
		args = append(args, "--rpc", public.URL)
	}
	p := launch(t, settings(t, "submit_delay = '1s'"), args...)
	p.seesADoubleVote(network)
	testnet.Wait(t, "the refusal and its reason", func() bool {
		reply := p.get("api/v1/chains/" + network.ChainID + "/submissions")
		return strings.Contains(reply, `"refused"`) && strings.Contains(reply, "does not take evidence")
	})
	p.stop()
}

func TestADoubleVoteGetsIntoABlock(t *testing.T) {
	t.Parallel()
	network := testnet.Start(t, testnet.Options{Powers: []int64{100, 100}, Puppets: []int64{1}, BlockInterval: 500 * time.Millisecond})
	home, puppet := settings(t, "submit_delay = '1s'"), network.Puppets[0]
	args := []string{"--submit", "--rpc", network.Nodes[0].RPC, "--rpc", network.Nodes[1].RPC}
	p := launch(t, home, args...)
	p.seesADoubleVote(network)
	submissions := "api/v1/chains/" + network.ChainID + "/submissions"
	testnet.Wait(t, "the evidence to be sent", func() bool {
		reply := p.get(submissions)
		return strings.Contains(reply, `"sent"`) || strings.Contains(reply, `"committed"`)
	})
	p.kill()

	p = launch(t, home, args...)
	testnet.Wait(t, "the submission to be committed", func() bool { return strings.Contains(p.get(submissions), `"committed"`) })
	if reply := p.get(submissions); strings.Contains(reply, "nothing was sent") {
		t.Errorf("somebody else sent it: %s", reply)
	}
	testnet.Wait(t, "the application to hear of it", func() bool {
		return slices.ContainsFunc(network.Nodes[0].App.Misbehaviour(), func(m abci.Misbehavior) bool {
			return m.Type == abci.MisbehaviorType_DUPLICATE_VOTE && slices.Equal(m.Validator.Address, puppet.Address())
		})
	})
	p.until("the block with the evidence", func(c report.Chain) bool { return len(c.ChainEvidence) > 0 })
	p.stop()
}

// heldOrGap opens a home as it was left, and returns its findings.
func heldOrGap(t *testing.T, home string) (ids []string) {
	t.Helper()
	engine, err := watch.Open(watch.Options{Home: home})
	check(t, err)
	defer func() { check(t, engine.Close()) }()
	for _, c := range engine.Chains() {
		result := c.Result()
		for _, resume := range engine.Resumes() {
			for height := int64(1); height <= resume.Tip.Height; height++ {
				listed := slices.ContainsFunc(result.Gaps, func(gap detect.Note) bool { return gap.From <= height && height <= gap.To })
				if held := len(c.Headers(height)) > 0 && len(c.Messages(height).Signers()) > 0; !held && !listed {
					t.Fatalf("height %d is neither held nor among the gaps %+v", height, result.Gaps)
				}
			}
		}
		for _, f := range result.Findings {
			ids = append(ids, f.ID)
		}
	}
	return ids
}

func TestFiftyKills(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	var alerts strings.Builder
	hook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		mu.Lock()
		defer mu.Unlock()
		alerts.Write(body)
	}))
	defer hook.Close()
	const kills = 50
	network := testnet.Start(t, testnet.Options{Powers: []int64{1_000_000}, Puppets: slices.Repeat([]int64{1}, 5), BlockInterval: 100 * time.Millisecond})
	node, home := network.Nodes[0], settings(t, "from = 1\n[alerts.webhook]\nurl = %q", hook.URL)
	rng, announced := rand.New(rand.NewPCG(1, 2)), map[string]int{}
	note := func(p *process) {
		for _, l := range p.log() {
			if l.Msg == "finding" {
				announced[l.ID]++
			}
		}
	}
	for kill := range kills {
		network.WaitHeight(int64(kill + 2))
		height := network.Height() - 1
		vote := func(block string) *types.Vote {
			return network.Vote(network.Puppets[kill%5], cmtproto.PrecommitType, height-int64(kill%2), int32(kill), testnet.BlockID(block))
		}
		a, b := vote("a"), vote("b")
		evidence, err := types.NewDuplicateVoteEvidence(a, b, network.LightBlock(a.Height).Time, network.Set(a.Height))
		check(t, err)
		check(t, node.Comet().EvidencePool().AddEvidence(evidence))

		p := launch(t, home, "--rpc", node.RPC)
		if kill%5 != 0 { // The others are killed as they start.
			p.address()
		}
		time.Sleep(time.Duration(rng.Float64() * rng.Float64() * float64(1200*time.Millisecond)))
		p.kill()
		if note(p); p.cmd.ProcessState.Exited() && p.cmd.ProcessState.ExitCode() == 2 {
			t.Fatalf("it failed after %d kills", kill)
		}
		if kill%5 == 4 {
			kept := heldOrGap(t, home)
			for id := range announced {
				if !slices.Contains(kept, id) {
					t.Fatalf("finding %s was announced, and lost within %d kills", id, kill+1)
				}
			}
		}
	}
	p := launch(t, home, "--rpc", node.RPC)
	c := p.until("every offence", func(c report.Chain) bool {
		return len(c.ChainEvidence) >= len(c.Findings) && len(c.Findings) == kills && c.FromHeight == 1 &&
			!slices.ContainsFunc(c.Gaps, func(gap detect.Note) bool { return gap.Kind == "still_fetching" || gap.Kind == "not_seen" })
	})
	testnet.Wait(t, "an alert for each validator", func() bool {
		mu.Lock()
		defer mu.Unlock()
		return !slices.ContainsFunc(network.Puppets, func(v testnet.Validator) bool { return !strings.Contains(alerts.String(), v.Address().String()) })
	})
	p.stop()
	note(p)
	for id, times := range announced {
		if times != 1 || !slices.ContainsFunc(c.Findings, func(f report.Finding) bool { return f.ID == id }) {
			t.Errorf("finding %s was announced %d times, or is lost", id, times)
		}
	}
	if kept := heldOrGap(t, home); len(kept) != kills || len(announced) == 0 {
		t.Errorf("%d findings are kept, and %d were announced", len(kept), len(announced))
	}
	t.Logf("%d heights, %d findings, %d of them announced in a log", c.ToHeight, len(c.Findings), len(announced))
}
