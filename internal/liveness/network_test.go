package liveness_test

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/cometbft/cometbft/config"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/rpc"
	"github.com/inquest-bft/inquest/internal/casetest"
	"github.com/inquest-bft/inquest/internal/liveness"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/testnet"
)

func addressesOf(nodes ...*testnet.Node) (addresses []chain.Address) {
	for _, node := range nodes {
		addresses = append(addresses, chain.Address(node.Address()))
	}
	return sorted(addresses)
}

// save writes a node's replies to a folder, as curl would.
func save(t *testing.T, node *testnet.Node, methods ...string) string {
	t.Helper()
	dir := t.TempDir()
	for _, method := range methods {
		reply, err := http.Get(node.RPC + "/" + method)
		casetest.Check(t, err)
		body, err := io.ReadAll(reply.Body)
		casetest.Check(t, err)
		casetest.Check(t, reply.Body.Close())
		casetest.Check(t, os.WriteFile(filepath.Join(dir, method+".json"), body, 0o600))
	}
	return dir
}

func TestARealNonDeterministicApplicationIsAStateSplit(t *testing.T) {
	t.Parallel()
	network := testnet.Start(t, testnet.Options{Configure: func(_ int, c *config.Config) {
		// A proposal must never be late, however loaded the machine; one that is rejected waits for no timeout.
		c.Consensus.TimeoutPropose = time.Minute
		c.Consensus.TimeoutPrevoteDelta, c.Consensus.TimeoutPrecommitDelta = time.Millisecond, time.Millisecond
	}})
	nodes, last := network.Nodes, network.Height()+10
	nodes[2].App.Diverge(last, "other")
	nodes[3].App.Diverge(last, "other")
	network.WaitHeight(last)
	testnet.Wait(t, "rounds to fail", func() bool { return nodes[0].RoundState().Round >= 10 })

	isSplit := func(t *testing.T, judged casetest.Judged, appHashes bool) {
		h := judged.Report.Chains[0].Halt
		says(t, printed(t, judged.Report), "HALTED: ", "a state split", "This accuses nobody.")
		if h == nil || h.Cause != liveness.StateSplit || h.Height != last+1 || len(h.Camps) != 2 || judged.Report.Found() {
			t.Fatalf("got %+v", h)
		}
		for _, want := range [][]chain.Address{addressesOf(nodes[:2]...), addressesOf(nodes[2:]...)} {
			if !slices.ContainsFunc(h.Camps, func(c liveness.Camp) bool { return slices.Equal(c.Validators, want) && c.Power == 20 }) {
				t.Errorf("no group is %v: %+v", want, h.Camps)
			}
		}
		if a, b := h.Camps[0].AppHash, h.Camps[1].AppHash; appHashes && (a == "" || b == "" || a == b) || h.Unsigned == appHashes {
			t.Errorf("got app hashes %q and %q, unsigned %t", a, b, h.Unsigned)
		}
	}
	t.Run("live", func(t *testing.T) {
		isSplit(t, casetest.Judge(t, pipeline.Options{}, rpc.Range{Addresses: []string{nodes[0].RPC}}), false)
	})
	for _, method := range []string{"consensus_state", "dump_consensus_state"} {
		t.Run(method, func(t *testing.T) {
			isSplit(t, casetest.Files(t, save(t, nodes[2], method, "commit", "validators")), false)
		})
	}
	network.Stop()
	t.Run("one log", func(t *testing.T) { isSplit(t, casetest.Files(t, network.GenesisFile, nodes[0].WAL), true) })
	t.Run("one home", func(t *testing.T) { isSplit(t, casetest.Files(t, nodes[3].Home), true) })
}

func TestRealValidatorsThatStopAreSilent(t *testing.T) {
	t.Parallel()
	network := testnet.Start(t, testnet.Options{Powers: []int64{10, 10, 10}})
	nodes := network.Nodes
	network.WaitHeight(2)
	if h := casetest.Judge(t, pipeline.Options{}, rpc.Range{Addresses: []string{nodes[0].RPC, nodes[1].RPC}}).Report.Chains[0].Halt; h != nil {
		t.Errorf("a growing chain is held up: %+v", h)
	}
	nodes[2].Stop()
	// The votes that it had sent may carry the others on for a step or two.
	testnet.Wait(t, "the others to wait for it", func() bool {
		judged := casetest.Files(t, save(t, nodes[0], "consensus_state"), save(t, nodes[1], "dump_consensus_state", "commit", "validators"))
		h := judged.Report.Chains[0].Halt
		return h != nil && h.Stalled && h.Cause == liveness.Silence && h.MissingPower == 1 && slices.Equal(h.Restart, addressesOf(nodes[2]))
	})
}
