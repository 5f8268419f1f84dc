package testnet_test

import (
	"bytes"
	"net/http"
	"slices"
	"strings"
	"testing"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/internal/testnet"
)

func TestDoubleVoteReachesTheApplicationAfterARestart(t *testing.T) {
	t.Parallel()
	n := testnet.Start(t, testnet.Options{Powers: []int64{20, 20, 20, 20}, Puppets: []int64{1}, VoteExtensions: true})
	n.WaitHeight(2)
	node, puppet := n.Nodes[3], n.Puppets[0]
	answers := func() bool {
		reply, err := http.Get(node.RPC + "/status")
		return err == nil && reply.Body.Close() == nil
	}
	if !answers() {
		t.Fatal("a running node does not answer")
	}
	node.Stop()
	if answers() {
		t.Fatal("a stopped node answers")
	}
	n.WaitHeight(n.Height() + 2)
	node.Start()
	n.SetPower(puppet, 2)

	testnet.Wait(t, "the punishment", func() bool {
		height := n.Nodes[0].RoundState().Height
		for _, name := range []string{"a", "b"} {
			n.Nodes[0].GiveVote(n.Vote(puppet, cmtproto.PrevoteType, height, 0, testnet.BlockID(name)))
		}
		n.WaitHeight(height + 1)
		return len(node.App.Misbehaviour()) > 0
	})
	if got := node.App.Misbehaviour()[0].Validator; !bytes.Equal(got.Address, puppet.Address()) || got.Power != 2 {
		t.Errorf("punished %v", got)
	}
}

func TestNodeAcceptsAForgedLunaticBlockAsEvidence(t *testing.T) {
	t.Parallel()
	n := testnet.Start(t, testnet.Options{Powers: []int64{10}, Puppets: []int64{1}})
	common := n.LightBlock(2)
	evidence := &types.LightClientAttackEvidence{
		ConflictingBlock: n.Forge(3, 0, func(h *types.Header) { h.ValidatorsHash = nil }, n.Nodes[0].Validator),
		CommonHeight:     2, TotalVotingPower: 11, Timestamp: common.Time,
	}
	evidence.ByzantineValidators = evidence.GetByzantineValidators(common.ValidatorSet, n.LightBlock(3).SignedHeader)
	if err := n.Nodes[0].Comet().EvidencePool().AddEvidence(evidence); err != nil {
		t.Fatal(err)
	}
}

func TestDivergingApplicationsHaltTheChain(t *testing.T) {
	t.Parallel()
	n := testnet.Start(t, testnet.Options{Powers: []int64{10, 10}})
	from := n.Height() + 5
	n.Nodes[1].App.Diverge(from, "other")
	testnet.Wait(t, "a complaint about the app hash", func() bool {
		return slices.ContainsFunc(append(n.Nodes[0].Errors(), n.Nodes[1].Errors()...), func(line string) bool {
			return strings.Contains(line, "AppHash")
		})
	})
	if n.Height() != from {
		t.Errorf("halted at %d, not %d", n.Height(), from)
	}
}
