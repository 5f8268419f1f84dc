package versions

import (
	"cmp"
	"errors"
	"io"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/config"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/wal"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testnet"
	"github.com/inquest-bft/inquest/internal/text"
)

// watchPeers follows every node over p2p, with the WebSocket source off.
func watchPeers(t *testing.T, n *testnet.Network) watcher {
	args := []string{"--rpc", n.Nodes[0].RPC, "--no-subscribe"}
	for _, node := range n.Nodes {
		args = append(args, "--peer", node.P2P)
	}
	w := startWatch(t, args...)
	for _, node := range n.Nodes {
		testnet.Wait(t, "a connection to "+node.Name, func() bool { return w.connections(node.P2P) > 0 })
	}
	return w
}

func TestWatchJoinsTheHalvesOfADoubleVote(t *testing.T) {
	t.Parallel()
	n := testnet.Start(t, testnet.Options{
		Powers: []int64{20, 20}, Puppets: []int64{1}, BlockInterval: 600 * time.Millisecond,
		Configure: func(_ int, c *config.Config) {
			c.Consensus.PeerGossipSleepDuration = config.DefaultConsensusConfig().PeerGossipSleepDuration
		},
	})
	w, cheat := watchPeers(t, n), n.Puppets[0]
	// A try counts only if each half came from its own node alone, so that neither node had the pair.
	testnet.Wait(t, "a double vote that no node saw whole", func() bool {
		height := n.Height() + 2
		n.WaitHeight(height - 1)
		time.Sleep(200 * time.Millisecond) // Until a node has first looked for votes to send, it ignores word of those that a peer has.
		a := n.Vote(cheat, cmtproto.PrevoteType, height, 0, testnet.BlockID("a"))
		b := n.Vote(cheat, cmtproto.PrevoteType, height, 0, testnet.BlockID("b"))
		n.Nodes[0].GiveVote(a)
		n.Nodes[1].GiveVote(b)
		n.WaitHeight(height + 1)
		testnet.Wait(t, "the watcher to catch up", func() bool { return w.report(t).ToHeight > height })
		want := map[string]string{string(a.Signature): n.Nodes[0].P2P, string(b.Signature): n.Nodes[1].P2P}
		return slices.ContainsFunc(w.report(t).Findings, func(f report.Finding) bool {
			if f.Offence != detect.DuplicateVote || f.Verdict != detect.Proven || f.Validators[0] != chain.Address(cheat.Address()) {
				t.Fatalf("unexpected finding: %s", f.Explanation)
			}
			got := map[string]string{}
			for _, vote := range f.Acts[0].Votes {
				got[string(vote.Signature)] = strings.Join(vote.Sources, " ")
			}
			if f.Height == height {
				t.Log(f.Explanation, slices.Sorted(maps.Values(got)))
			}
			return maps.Equal(got, want)
		})
	})
}

func TestWatchSeesThePrevotesOfEveryRound(t *testing.T) {
	t.Parallel()
	n := testnet.Start(t, testnet.Options{Powers: []int64{10, 10, 10}})
	w := watchPeers(t, n)
	const failed = 3
	// Coverage is best effort, so an overloaded machine gets further tries.
	testnet.Wait(t, "a height seen whole", func() bool {
		height := n.Height() + 3
		for _, node := range n.Nodes {
			node.App.Refuse(height, failed)
		}
		n.WaitHeight(height + 2)
		testnet.Wait(t, "the watcher to catch up", func() bool { return w.report(t).ToHeight >= height+2 })
		prevotes := map[int32]int{}
		for _, vote := range w.votes(t, n.ChainID, height) {
			if vote.Type == chain.Prevote {
				prevotes[vote.Round]++
			}
		}
		t.Logf("prevotes of height %d by round: %v", height, prevotes)
		return len(prevotes) > failed && slices.Min(slices.Collect(maps.Values(prevotes))) == len(n.Nodes)
	})
}

// TestCoverage follows four nodes that gossip at CometBFT's stock pace, through heights of several rounds and a
// restart, and compares what was stored with their WALs. INQUEST_PEER_HEIGHTS sets the length of the run.
func TestCoverage(t *testing.T) {
	t.Parallel()
	heights, err := strconv.ParseInt(cmp.Or(os.Getenv("INQUEST_PEER_HEIGHTS"), "16"), 10, 64)
	must(t, err)
	n := testnet.Start(t, testnet.Options{BlockInterval: 300 * time.Millisecond, Configure: func(_ int, c *config.Config) {
		stock := config.DefaultConfig()
		c.Consensus.PeerGossipSleepDuration = stock.Consensus.PeerGossipSleepDuration
		c.P2P.FlushThrottleTimeout = stock.P2P.FlushThrottleTimeout
	}})
	w, began := watchPeers(t, n), time.Now()
	from := n.Height() + 2
	to := from + heights - 1
	for _, node := range n.Nodes {
		for height := from + 3; height <= to; height += 20 {
			node.App.Refuse(height, 2)
		}
	}
	n.WaitHeight(from + heights/2)
	restarted := n.Nodes[len(n.Nodes)-1]
	for _, node := range n.Nodes {
		w.checkPeer(t, node, 1)
	}
	restarted.Restart()
	n.WaitHeight(to + 2)
	testnet.Wait(t, "votes from the restarted node", func() bool {
		height := w.report(t).ToHeight - 1
		return height > to && slices.ContainsFunc(w.votes(t, n.ChainID, height), func(v report.Vote) bool {
			return slices.Contains(v.Sources, restarted.P2P)
		})
	})
	t.Logf("%d heights in %v", heights, time.Since(began).Round(time.Second))

	for _, node := range n.Nodes {
		if node == restarted {
			w.checkPeer(t, node, 3) // One may have reached it while it shut down.
		} else {
			w.checkPeer(t, node, 1)
		}
	}
	if got := w.report(t); len(got.Findings)+len(got.Forks) > 0 || got.Votes.Rejected > 0 {
		t.Errorf("on an honest network: votes %+v, findings %+v, forks %+v", got.Votes, got.Findings, got.Forks)
	}
	n.Stop()
	compare(t, n, loggedMessages(t, n, from, to), w.sourcesBySignature(t, n.ChainID, from, to))
}

func (w watcher) checkPeer(t *testing.T, node *testnet.Node, maxConnections int) {
	t.Helper()
	id, connections, logged := w.nodeID(t), w.connections(node.P2P), node.Errors()
	t.Logf("%s: %s, %s logged", node.Name, text.Count(connections, "connection"), text.Count(len(logged), "error"))
	if connections > maxConnections {
		t.Errorf("the connection to %s was lost", node.Name)
	}
	shown := map[string]bool{}
	for _, line := range logged {
		if kind, _, _ := strings.Cut(line, " ["); strings.Contains(line, id) {
			t.Errorf("%s logged of the watcher: %s", node.Name, line)
		} else if !shown[kind] {
			shown[kind] = true
			t.Logf("  such as: %.240s", line)
		}
	}
}

func (w watcher) sourcesBySignature(t *testing.T, chainID string, from, to int64) map[string][]string {
	sources := map[string][]string{}
	for height := from; height <= to; height++ {
		for _, v := range w.votes(t, chainID, height) {
			sources[string(v.Signature)] = v.Sources
		}
		for _, p := range w.proposals(t, chainID, height) {
			sources[string(p.Signature)] = p.Sources
		}
	}
	return sources
}

// loggedMessages sorts the signatures in all WALs by kind.
func loggedMessages(t *testing.T, n *testnet.Network, from, to int64) map[string]map[string]bool {
	var records []wal.Record
	lastRound := map[int64]int32{}
	for _, node := range n.Nodes {
		log, err := wal.Open(node.WAL)
		must(t, err)
		for reader := wal.NewReader(log); ; {
			record, err := reader.Next()
			if errors.Is(err, io.EOF) {
				break
			}
			must(t, err)
			if (record.Kind == wal.Vote || record.Kind == wal.Proposal) && record.Height >= from && record.Height <= to {
				records = append(records, record)
				lastRound[record.Height] = max(lastRound[record.Height], record.Round)
			}
		}
		must(t, log.Close())
	}
	logged := map[string]map[string]bool{}
	for _, r := range records {
		kind, signature := "proposals", r.Proposal.Signature
		if r.Kind == wal.Vote {
			kind, signature = r.Vote.Type.String()+"s", r.Vote.Signature
		}
		if r.Round < lastRound[r.Height] {
			kind += " of failed rounds"
		}
		if logged[kind] == nil {
			logged[kind] = map[string]bool{}
		}
		logged[kind][string(signature)] = true
	}
	return logged
}

// compare counts a message only if a peer gave it, whatever the RPC node gave.
func compare(t *testing.T, n *testnet.Network, logged map[string]map[string]bool, sources map[string][]string) {
	for _, kind := range []string{
		"proposals", "prevotes", "precommits", "proposals of failed rounds", "prevotes of failed rounds", "precommits of failed rounds",
	} {
		for _, peers := range []int{1, 2, len(n.Nodes)} {
			var seen int64
			for signature := range logged[kind] {
				if slices.ContainsFunc(n.Nodes[:peers], func(node *testnet.Node) bool { return slices.Contains(sources[signature], node.P2P) }) {
					seen++
				}
			}
			total := int64(len(logged[kind]))
			t.Logf("%s from %s: %d of %d (%s)", kind, text.Count(peers, "peer"), seen, total, text.Share(seen, total))
			// The figures depend on the machine's load. This floor only catches a kind that is not followed at all.
			if seen == 0 && peers == len(n.Nodes) {
				t.Errorf("no %s were seen", kind)
			}
		}
	}
}
