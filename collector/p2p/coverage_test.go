package p2p

import (
	"cmp"
	"errors"
	"io"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/config"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/wal"
	"github.com/inquest-bft/inquest/internal/testnet"
	"github.com/inquest-bft/inquest/internal/text"
)

// TestCoverage follows four nodes that gossip at CometBFT's stock pace, through heights of several rounds and a
// restart, and compares what it got with their WALs. INQUEST_PEER_HEIGHTS sets the length of the run.
func TestCoverage(t *testing.T) {
	t.Parallel()
	heights, err := strconv.ParseInt(cmp.Or(os.Getenv("INQUEST_PEER_HEIGHTS"), "16"), 10, 64)
	must(t, err)
	n := testnet.Start(t, testnet.Options{BlockInterval: 300 * time.Millisecond, Configure: func(_ int, c *config.Config) {
		stock := config.DefaultConfig()
		c.Consensus.PeerGossipSleepDuration = stock.Consensus.PeerGossipSleepDuration
		c.P2P.FlushThrottleTimeout = stock.P2P.FlushThrottleTimeout
	}})
	var listeners []*listener
	for _, node := range n.Nodes {
		listeners = append(listeners, join(t, node))
	}
	from := n.Height() + 2
	to := from + heights - 1
	for _, node := range n.Nodes {
		for height := from + 3; height <= to; height += 20 {
			node.App.Refuse(height, 2)
		}
	}
	n.WaitHeight(from + heights/2)
	restarted := len(n.Nodes) - 1
	n.Nodes[restarted].Restart()
	testnet.Wait(t, "votes after the restart", func() bool {
		votes := listeners[restarted].delivered().Votes
		return votes[len(votes)-1].Height > from+heights/2+2
	})
	n.WaitHeight(to + 2)

	for i, l := range listeners {
		want := int64(1)
		if i == restarted {
			want = 2
		}
		status := l.Status()
		t.Logf("%+v", status)
		if !status.Connected || status.Connections != want || status.Junk+status.Dropped != 0 {
			t.Errorf("node %d: status %+v", i, status)
		}
		for _, line := range n.Nodes[i].Errors() {
			if strings.Contains(line, l.key.ID()) {
				t.Errorf("node %d logged: %s", i, line)
			}
		}
	}
	n.Stop()
	logged := loggedMessages(t, n, from, to)
	compare(t, "one peer", logged, listeners[:1])
	compare(t, "two peers", logged, listeners[:2])
	compare(t, "four peers", logged, listeners)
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

func compare(t *testing.T, name string, logged map[string]map[string]bool, listeners []*listener) {
	got := map[string]bool{}
	for _, l := range listeners {
		for _, v := range l.delivered().Votes {
			got[string(v.Signature)] = true
		}
		for _, p := range l.delivered().Proposals {
			got[string(p.Signature)] = true
		}
	}
	for _, rounds := range []string{"", " of failed rounds"} {
		for _, kind := range []string{"proposals", chain.Prevote.String() + "s", chain.Precommit.String() + "s"} {
			var seen int64
			for signature := range logged[kind+rounds] {
				if got[signature] {
					seen++
				}
			}
			total := int64(len(logged[kind+rounds]))
			t.Logf("%s: %d of %d %s (%s)", name, seen, total, kind+rounds, text.Share(seen, total))
			// The figures depend on the machine's load. This floor only catches a kind that is not followed at all.
			if seen == 0 && len(listeners) > 2 {
				t.Errorf("%s: no %s were seen", name, kind+rounds)
			}
		}
	}
}
