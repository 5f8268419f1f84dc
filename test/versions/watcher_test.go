package versions

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/collector/p2p"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testnet"
	"github.com/inquest-bft/inquest/internal/view"
)

// watcher is a running "inquest watch", seen through its API and its log.
type watcher struct {
	*process
	home, api string
}

func startWatch(t *testing.T, args ...string) watcher {
	home, address := t.TempDir(), testnet.FreeAddress(t)
	cmd := command(append([]string{"watch", "--home", home, "--listen", address}, args...)...)
	w := watcher{start(t, cmd), home, "http://" + address + "/api/v1"}
	testnet.Wait(t, "the watcher's first chain", func() bool {
		var all report.Report
		return w.ask("/report", &all) == nil && len(all.Chains) > 0
	})
	return w
}

func (w watcher) ask(route string, answer any) error {
	body, err := get(w.api + route)
	if err != nil {
		return err
	}
	return json.Unmarshal(body, answer)
}

func (w watcher) report(t *testing.T) report.Chain {
	t.Helper()
	var all report.Report
	must(t, w.ask("/report", &all))
	if len(all.Chains) != 1 {
		t.Fatalf("%d chains in %+v", len(all.Chains), all)
	}
	return all.Chains[0]
}

func (w watcher) votes(t *testing.T, chainID string, height int64) []report.Vote {
	t.Helper()
	var all []report.Vote
	for cursor := ""; ; {
		var page view.Page[report.Vote]
		must(t, w.ask(fmt.Sprintf("/chains/%s/heights/%d/votes?cursor=%s", chainID, height, cursor), &page))
		if all, cursor = append(all, page.Items...), page.Next; cursor == "" {
			return all
		}
	}
}

func (w watcher) proposals(t *testing.T, chainID string, height int64) (all []report.Proposal) {
	t.Helper()
	var grid view.Height
	must(t, w.ask(fmt.Sprintf("/chains/%s/heights/%d", chainID, height), &grid))
	for _, round := range grid.Rounds {
		all = append(all, round.Proposals...)
	}
	return all
}

func (w watcher) nodeID(t *testing.T) string {
	key, err := p2p.LoadKey(filepath.Join(w.home, "node_key.json"))
	must(t, err)
	if !strings.Contains(w.log(), key.ID()) {
		t.Fatalf("the watcher has not logged the ID %s", key.ID())
	}
	return key.ID()
}

// connections counts the times that the watcher has connected to a peer.
func (w watcher) connections(peer string) (count int) {
	for line := range strings.Lines(w.log()) {
		if strings.Contains(line, "connected to peer") && strings.Contains(line, peer) {
			count++
		}
	}
	return count
}
