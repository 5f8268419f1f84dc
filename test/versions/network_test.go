//go:build matrix

package versions

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"
	"github.com/pelletier/go-toml/v2"

	"github.com/inquest-bft/inquest/internal/testnet"
)

// network is three stock nodes, each a process, and a fourth validator that has only a key. The chain needs all three
// nodes, and a height at which the fourth is to propose takes a second round.
type network struct {
	chainID string
	nodes   []*node
	puppet  testnet.Validator
}

type node struct {
	testnet.Validator
	home, rpc, p2p string
	*process
}

func (n *node) kill() {
	_ = n.cmd.Process.Kill()
	_ = n.cmd.Wait()
}

// build returns the node's binary, which the go command keeps in its cache.
func build(t *testing.T, target target) string {
	cmd := exec.Command("go", "tool", "-n", "cometbft")
	cmd.Dir, cmd.Stderr = target.module, os.Stderr
	binary, err := cmd.Output()
	must(t, err)
	return string(bytes.TrimSpace(binary))
}

func startNetwork(t *testing.T, target target) *network {
	binary := build(t, target)
	n := &network{chainID: "matrix-" + target.name, puppet: testnet.Validator{Key: ed25519.GenPrivKey(), Power: 9}}
	validators := []types.GenesisValidator{{PubKey: n.puppet.Key.PubKey(), Address: n.puppet.Address(), Power: n.puppet.Power}}
	for range 3 {
		node := initNode(t, binary)
		n.nodes = append(n.nodes, node)
		validators = append(validators, types.GenesisValidator{PubKey: node.Key.PubKey(), Address: node.Address(), Power: node.Power})
	}
	listed, err := cmtjson.Marshal(validators)
	must(t, err)
	changes := map[string]any{"chain_id": n.chainID, "validators": json.RawMessage(listed)}
	if target.module == "v0.34" {
		changes["consensus_params.block.time_iota_ms"] = "1"
	}
	for key, value := range target.params {
		changes["consensus_params."+key] = value
	}
	genesis := edit(t, filepath.Join(n.nodes[0].home, "config", "genesis.json"), json.Unmarshal, json.Marshal, changes)

	for i, node := range n.nodes {
		var peers []string
		for _, earlier := range n.nodes[:i] {
			peers = append(peers, earlier.p2p)
		}
		_, listen, _ := strings.Cut(node.p2p, "@")
		changes := map[string]any{
			"moniker": fmt.Sprint("node", i), "proxy_app": "kvstore", "log_level": "error", "tx_index.indexer": "null",
			"rpc.laddr": "tcp://" + strings.TrimPrefix(node.rpc, "http://"), "p2p.laddr": "tcp://" + listen,
			"p2p.persistent_peers": strings.Join(peers, ","), "p2p.allow_duplicate_ip": true,
			"consensus.timeout_propose": "1s",
		}
		maps.Copy(changes, target.config)
		config := filepath.Join(node.home, "config", "config.toml")
		write(t, config, edit(t, config, toml.Unmarshal, toml.Marshal, changes))
		write(t, filepath.Join(node.home, "config", "genesis.json"), genesis)
		node.process = start(t, exec.Command(binary, "start", "--home", node.home))
		testnet.Wait(t, "the node's RPC", func() bool { _, err := get(node.rpc + "/health"); return err == nil })
	}
	return n
}

func initNode(t *testing.T, binary string) *node {
	home := t.TempDir()
	must(t, exec.Command(binary, "init", "--home", home).Run())
	signer := privval.LoadFilePVEmptyState(filepath.Join(home, "config", "priv_validator_key.json"), "")
	nodeKey, err := p2p.LoadNodeKey(filepath.Join(home, "config", "node_key.json"))
	must(t, err)
	return &node{
		Validator: testnet.Validator{Key: signer.Key.PrivKey, Power: 10}, home: home,
		rpc: "http://" + testnet.FreeAddress(t), p2p: p2p.IDAddressString(nodeKey.ID(), testnet.FreeAddress(t)),
	}
}

// edit returns a file with values changed at dotted paths, each of which must be there already.
func edit(t *testing.T, path string, decode func([]byte, any) error, encode func(any) ([]byte, error), changes map[string]any) []byte {
	content, err := os.ReadFile(path)
	must(t, err)
	var document map[string]any
	must(t, decode(content, &document))
	for dotted, value := range changes {
		table, keys := document, strings.Split(dotted, ".")
		for ; len(keys) > 1; keys = keys[1:] {
			table, _ = table[keys[0]].(map[string]any)
		}
		if _, known := table[keys[0]]; !known {
			t.Fatalf("%s has no %s", path, dotted)
		}
		table[keys[0]] = value
	}
	content, err = encode(document)
	must(t, err)
	return content
}

func (n *node) call(t *testing.T, route string, result any) {
	body, err := get(n.rpc + route)
	must(t, err)
	var envelope struct{ Result json.RawMessage }
	must(t, json.Unmarshal(body, &envelope))
	must(t, cmtjson.Unmarshal(envelope.Result, result))
}

func (n *node) height(t *testing.T) int64 {
	var status coretypes.ResultStatus
	n.call(t, "/status", &status)
	return status.SyncInfo.LatestBlockHeight
}

func (n *node) waitHeight(t *testing.T, height int64) {
	for at := n.height(t); at < height; at++ {
		testnet.Wait(t, fmt.Sprint("height ", at+1), func() bool { return n.height(t) > at })
	}
}

func (n *node) lightBlock(t *testing.T, height int64) *types.LightBlock {
	var commit coretypes.ResultCommit
	var listed coretypes.ResultValidators
	n.call(t, fmt.Sprint("/commit?height=", height), &commit)
	n.call(t, fmt.Sprint("/validators?height=", height), &listed)
	return &types.LightBlock{SignedHeader: &commit.SignedHeader, ValidatorSet: types.NewValidatorSet(listed.Validators)}
}
