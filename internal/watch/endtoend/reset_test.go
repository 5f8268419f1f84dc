package endtoend

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testnet"
)

// beginAgain starts a stopped node with its genesis file and key, and nothing else.
func beginAgain(t *testing.T, node *testnet.Node, initialHeight int64) {
	data, config := filepath.Join(node.Home, "data"), filepath.Join(node.Home, "config")
	check(t, os.RemoveAll(data))
	check(t, os.Mkdir(data, 0o700))
	privval.NewFilePV(node.Key, filepath.Join(config, "priv_validator_key.json"), filepath.Join(data, "priv_validator_state.json")).Save()
	genesis, err := types.GenesisDocFromFile(filepath.Join(config, "genesis.json"))
	check(t, err)
	genesis.InitialHeight = initialHeight
	check(t, genesis.SaveAs(filepath.Join(config, "genesis.json")))
	node.App = &testnet.App{}
	node.Start()
}

func TestARealResetAccusesNobody(t *testing.T) {
	t.Parallel()
	for name, initialHeight := range map[string]func(tip int64) int64{
		"from the first height":         func(int64) int64 { return 1 },
		"from an export, at the tip":    func(tip int64) int64 { return tip },
		"from an export, above the tip": func(tip int64) int64 { return tip + 1 },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			node := testnet.Start(t, testnet.Options{Powers: []int64{10}}).Nodes[0]
			p := launch(t, t.TempDir(), "--rpc", node.RPC, "--from", "1")
			p.until("the first run", func(c report.Chain) bool { return c.ToHeight > 8 && c.FromHeight == 1 })
			node.Stop()
			tip := p.report().Chains[0].ToHeight
			beginAgain(t, node, initialHeight(tip))

			var chains []report.Chain
			testnet.Wait(t, "the second run", func() bool {
				chains = p.report().Chains
				return len(chains) == 2 && max(chains[0].ToHeight, chains[1].ToHeight) > tip+3 &&
					chains[0].FromHeight+chains[1].FromHeight == 1+initialHeight(tip)
			})
			for _, c := range chains {
				if len(c.Findings)+len(c.Forks) > 0 {
					t.Errorf("got %+v", c)
				}
			}
			p.stop()
		})
	}
}
