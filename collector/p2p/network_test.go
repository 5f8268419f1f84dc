package p2p

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/mempool"
	cmtp2p "github.com/cometbft/cometbft/p2p"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/testnet"
)

func TestHalvesOfADoubleVoteComeFromDifferentNodes(t *testing.T) {
	t.Parallel()
	n := testnet.Start(t, testnet.Options{Powers: []int64{20, 20}, Puppets: []int64{1}})
	first, second := join(t, n.Nodes[0]), join(t, n.Nodes[1])
	// A try fails if a node moves on, or hears the other half from its neighbour first.
	testnet.Wait(t, "both halves", func() bool {
		height := n.Height() + 2
		n.WaitHeight(height - 1)
		a := n.Vote(n.Puppets[0], cmtproto.PrevoteType, height, 0, testnet.BlockID("a"))
		b := n.Vote(n.Puppets[0], cmtproto.PrevoteType, height, 0, testnet.BlockID("b"))
		n.Nodes[0].GiveVote(a)
		n.Nodes[1].GiveVote(b)
		n.WaitHeight(height + 1)
		return first.has(a.Signature) && second.has(b.Signature)
	})
	if got := first.delivered(); got.ChainID != n.ChainID || got.Origin != n.Nodes[0].P2P {
		t.Errorf("delivered for chain %q from %q", got.ChainID, got.Origin)
	}
}

func TestEveryRoundOfALongHeightIsSeen(t *testing.T) {
	t.Parallel()
	n := testnet.Start(t, testnet.Options{Powers: []int64{10, 10, 10}})
	l := join(t, n.Nodes[0])
	const failed = 3
	// Coverage is best effort, so an overloaded machine gets further tries.
	testnet.Wait(t, "a height seen whole", func() bool {
		height := n.Height() + 3
		for _, node := range n.Nodes {
			node.App.Refuse(height, failed)
		}
		n.WaitHeight(height + 1)
		for round := range int32(failed) {
			proposed := slices.ContainsFunc(l.delivered().Proposals, func(p chain.Proposal) bool {
				return p.Height == height && p.Round == round
			})
			if !proposed || l.prevoters(height, round) != len(n.Nodes) {
				t.Logf("round %d of height %d was not seen whole", round, height)
				return false
			}
		}
		return true
	})
}

// stuck starts a lone node that proposes at height 1 and cannot go on without its three puppets.
func stuck(t *testing.T) (*testnet.Network, *testnet.Node) {
	n := testnet.Start(t, testnet.Options{Powers: []int64{11}, Puppets: []int64{10, 10, 10}})
	testnet.Wait(t, "the proposal", func() bool { return n.Nodes[0].RoundState().ProposalBlock != nil })
	return n, n.Nodes[0]
}

func TestRoundsBeforeWeJoinedAreFetched(t *testing.T) {
	t.Parallel()
	n, node := stuck(t)
	var votes []*types.Vote
	for round := range int32(3) {
		for _, kind := range []cmtproto.SignedMsgType{cmtproto.PrevoteType, cmtproto.PrecommitType} {
			for _, puppet := range n.Puppets {
				votes = append(votes, n.Vote(puppet, kind, 1, round, types.BlockID{}))
				node.GiveVote(votes[len(votes)-1])
			}
		}
		testnet.Wait(t, "the next round", func() bool { return node.RoundState().Round > round })
	}
	l := join(t, node)
	testnet.Wait(t, "the votes of all earlier rounds", func() bool {
		return !slices.ContainsFunc(votes, func(v *types.Vote) bool { return !l.has(v.Signature) })
	})
}

func TestOneNodeGivesBothVotesOnceAMajorityReplacesTheFirst(t *testing.T) {
	t.Parallel()
	n, node := stuck(t)
	l := join(t, node)
	stray := n.Vote(n.Puppets[0], cmtproto.PrevoteType, 1, 0, testnet.BlockID("stray"))
	node.GiveVote(stray)
	testnet.Wait(t, "the first vote", func() bool { return l.has(stray.Signature) })

	// The node counts a second vote only for a block for which one of its peers has claimed a majority.
	state := node.RoundState()
	must(t, state.Votes.SetPeerMaj23(0, cmtproto.PrevoteType, "neighbour", state.Proposal.BlockID))
	var second *types.Vote
	for _, puppet := range slices.Backward(n.Puppets) {
		second = n.Vote(puppet, cmtproto.PrevoteType, 1, 0, state.Proposal.BlockID)
		node.GiveVote(second)
	}
	testnet.Wait(t, "the second vote", func() bool { return l.has(second.Signature) })
	if status := l.Status(); status.Connections != 1 || status.Junk != 0 {
		t.Errorf("status %+v", status)
	}
}

func TestPooledEvidenceArrives(t *testing.T) {
	t.Parallel()
	n, node := stuck(t)
	block := node.RoundState().Proposal.BlockID
	for _, puppet := range n.Puppets {
		node.GiveVote(n.Vote(puppet, cmtproto.PrecommitType, 1, 0, block))
	}
	node.WaitHeight(1)
	l := join(t, node)
	testnet.Wait(t, "the last commit", func() bool { return l.Status().Votes > 0 })

	a := n.Vote(n.Puppets[0], cmtproto.PrevoteType, 1, 0, testnet.BlockID("a"))
	b := n.Vote(n.Puppets[0], cmtproto.PrevoteType, 1, 0, testnet.BlockID("b"))
	evidence, err := types.NewDuplicateVoteEvidence(a, b, node.Comet().BlockStore().LoadBlockMeta(1).Header.Time, n.Set(1))
	must(t, err)
	must(t, node.Comet().EvidencePool().AddEvidence(evidence))
	testnet.Wait(t, "the evidence", func() bool { return len(l.delivered().Evidence) > 0 })
	if got := l.delivered().Evidence[0]; got.Height != 1 || got.CommittedAt != 0 || !l.has(a.Signature) || !l.has(b.Signature) {
		t.Errorf("evidence %+v came without its votes, or is misdescribed", got)
	}
}

func TestNodeIsSparedSendingBlocks(t *testing.T) {
	t.Parallel()
	n := testnet.Start(t, testnet.Options{Powers: []int64{10, 10}})
	node := n.Nodes[0]
	l := join(t, node)
	const txBytes, blocks = 200_000, 5
	for i := range byte(blocks) {
		must(t, node.Comet().Mempool().CheckTx(bytes.Repeat([]byte{i}, txBytes), nil, mempool.TxInfo{}))
		testnet.Wait(t, "the block", func() bool { return node.Comet().Mempool().Size() == 0 })
	}
	n.WaitHeight(n.Height() + 2)
	sent := node.Comet().Switch().Peers().Get(cmtp2p.ID(l.key.ID())).Status().SendMonitor.Bytes
	t.Logf("%d bytes sent for %d bytes of blocks", sent, txBytes*blocks)
	if sent == 0 || sent > txBytes*blocks/2 {
		t.Errorf("the node sent us %d bytes", sent)
	}
}

func TestWrongNodeIsExplained(t *testing.T) {
	t.Parallel()
	_, node := stuck(t)
	id, hostPort, _ := strings.Cut(node.P2P, "@")
	for want, l := range map[string]*listener{
		"has the ID " + id:                  listen(t, strings.Repeat("ab", 20)+"@"+hostPort, Options{}),
		`on chain "testnet-1", not "other"`: listen(t, node.P2P, Options{ChainID: "other"}),
		"not its RPC port":                  listen(t, id+"@"+strings.TrimPrefix(node.RPC, "http://"), Options{}),
		"refused":                           listen(t, id+"@"+testnet.FreeAddress(t), Options{}),
	} {
		testnet.Wait(t, "an error with "+want, func() bool { return strings.Contains(l.Status().LastError, want) })
		if status := l.Status(); status.Connected || status.Connections != 0 {
			t.Errorf("%s: status %+v", want, status)
		}
	}
}

func TestRestartCostsOneConnection(t *testing.T) {
	t.Parallel()
	n := testnet.Start(t, testnet.Options{Powers: []int64{10}})
	node := n.Nodes[0]
	l := join(t, node)
	node.WaitHeight(node.Height() + 2)
	node.Restart()
	after := node.Height() + 1
	testnet.Wait(t, "votes after the restart", func() bool {
		return slices.ContainsFunc(l.delivered().Votes, func(v chain.Vote) bool { return v.Height > after })
	})
	if status := l.Status(); !status.Connected || status.Connections != 2 || status.Junk+status.Dropped != 0 {
		t.Errorf("status %+v", status)
	}
}
