package testnet

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/consensus"
	cstypes "github.com/cometbft/cometbft/consensus/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/node"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/proxy"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
)

// Node is one CometBFT node. Its addresses stay the same through restarts.
type Node struct {
	Validator
	Name string
	// RPC is http://HOST:PORT, and P2P is ID@HOST:PORT.
	RPC, P2P string
	// Home is laid out as `cometbft init` does, private keys included. WAL is the head file of the consensus log.
	Home, WAL string
	App       *App

	t       testing.TB
	config  *config.Config
	nodeKey *p2p.NodeKey
	errors  errorLog
	run     atomic.Pointer[run]
}

// run is a node between one start and the next stop.
type run struct {
	*node.Node
	consensus *consensus.State
	states    sm.Store
	front     *relay
	stopped   *atomic.Bool
}

func newNode(t testing.TB, home string, power int64) *Node {
	c := config.DefaultConfig().SetRoot(home)
	nodeKey := &p2p.NodeKey{PrivKey: ed25519.GenPrivKey()}
	gossip := FreeAddress(t)
	c.P2P.ListenAddress, c.RPC.ListenAddress = "tcp://"+gossip, "tcp://"+FreeAddress(t)
	return &Node{
		Validator: Validator{Key: ed25519.GenPrivKey(), Power: power}, Name: filepath.Base(home),
		RPC: "http://" + FreeAddress(t), P2P: p2p.IDAddressString(nodeKey.ID(), gossip),
		Home: home, WAL: c.Consensus.WalFile(), App: &App{},
		t: t, config: c, nodeKey: nodeKey,
	}
}

func (n *Node) configure(all []*Node, interval time.Duration) {
	c := n.config
	c.Moniker, c.TxIndex.Indexer = n.Name, "null"
	c.P2P.PexReactor, c.P2P.AddrBookStrict, c.P2P.AllowDuplicateIP = false, false, true
	c.P2P.FlushThrottleTimeout = 5 * time.Millisecond
	c.BlockSync.AdaptiveSync = len(all) == 1 // or a lone node would wait for a peer to sync from
	var peers []string
	for _, other := range all {
		if other != n {
			peers = append(peers, other.P2P)
		}
	}
	c.P2P.PersistentPeers = strings.Join(peers, ",")

	// The timeouts grow quickly with the round, so that an overloaded machine still gets to commit.
	t := c.Consensus
	t.TimeoutPropose, t.TimeoutProposeDelta = 800*time.Millisecond, 400*time.Millisecond
	t.TimeoutPrevote, t.TimeoutPrevoteDelta = 200*time.Millisecond, 200*time.Millisecond
	t.TimeoutPrecommit, t.TimeoutPrecommitDelta = 200*time.Millisecond, 200*time.Millisecond
	t.TimeoutCommit, t.PeerGossipSleepDuration = interval, 20*time.Millisecond
}

func (n *Node) writeHome(genesis *types.GenesisDoc) {
	c := n.config
	check(n.t, c.ValidateBasic())
	check(n.t, os.MkdirAll(filepath.Dir(c.GenesisFile()), 0o700))
	check(n.t, os.MkdirAll(c.DBDir(), 0o700))
	config.WriteConfigFile(filepath.Join(n.Home, config.DefaultConfigDir, config.DefaultConfigFileName), c)
	check(n.t, genesis.SaveAs(c.GenesisFile()))
	check(n.t, n.nodeKey.SaveAs(c.NodeKeyFile()))
	privval.NewFilePV(n.Key, c.PrivValidatorKeyFile(), c.PrivValidatorStateFile()).Save()
}

// Start starts a stopped node on its old data and addresses. It does not wait for the node to catch up.
func (n *Node) Start() {
	n.t.Helper()
	if n.Running() {
		return
	}
	c, stopped := n.config, new(atomic.Bool)
	started, err := node.NewNode(c, privval.LoadFilePV(c.PrivValidatorKeyFile(), c.PrivValidatorStateFile()), n.nodeKey,
		proxy.NewLocalClientCreator(n.App), node.DefaultGenesisDocProviderFunc(c), openDB,
		node.DefaultMetricsProvider(c.Instrumentation), logger{errors: &n.errors, stopped: stopped})
	check(n.t, err)
	env, err := started.ConfigureRPC()
	check(n.t, err)
	check(n.t, started.Start())
	front, err := newRelay(strings.TrimPrefix(n.RPC, "http://"), strings.TrimPrefix(c.RPC.ListenAddress, "tcp://"))
	check(n.t, err)
	n.run.Store(&run{
		Node: started, consensus: env.ConsensusState.(*consensus.State), states: env.StateStore, front: front, stopped: stopped,
	})
}

// Stop stops the node, drops its connections and releases its databases.
func (n *Node) Stop() {
	n.t.Helper()
	if r := n.run.Swap(nil); r != nil {
		r.stopped.Store(true)
		r.front.close()
		check(n.t, r.Stop())
		r.Wait()
	}
}

// Restart stops the node and starts it again.
func (n *Node) Restart() {
	n.t.Helper()
	n.Stop()
	n.Start()
}

// Running reports whether the node has been started and not stopped.
func (n *Node) Running() bool { return n.run.Load() != nil }

func (n *Node) current() *run {
	n.t.Helper()
	r := n.run.Load()
	if r == nil {
		n.t.Fatalf("testnet: %s is stopped", n.Name)
	}
	return r
}

// Comet returns the running node itself, for its block store, evidence pool, switch and so on.
func (n *Node) Comet() *node.Node { return n.current().Node }

// RoundState returns where the node's consensus stands.
func (n *Node) RoundState() *cstypes.RoundState { return n.current().consensus.GetRoundState() }

// Height returns the last height that the node has executed.
func (n *Node) Height() int64 { return n.App.lastHeight() }

// WaitHeight returns once the node has executed the block at height. It is patient for as long as the chain grows.
func (n *Node) WaitHeight(height int64) {
	n.t.Helper()
	for at := n.Height(); at < height; at = n.Height() {
		Wait(n.t, fmt.Sprintf("%s to get from height %d to %d", n.Name, at, height), func() bool { return n.Height() > at })
	}
	Wait(n.t, n.Name+" to save its state", func() bool {
		state, err := n.current().states.Load()
		return err == nil && state.LastBlockHeight >= height
	})
}

// GiveVote hands the node a vote as a peer would. The node logs it, verifies it and gossips it if it counts.
func (n *Node) GiveVote(vote *types.Vote) {
	n.t.Helper()
	const stranger = "0000000000000000000000000000000000000001"
	_, err := n.current().consensus.AddVote(vote.Copy(), stranger)
	check(n.t, err)
}

// Errors returns every line that the node has logged as an error while it ran, through all its restarts.
func (n *Node) Errors() []string { return n.errors.all() }
