// Package testnet runs an ordinary network of real CometBFT nodes inside a test. The nodes gossip over loopback, serve
// RPC and write their databases and WALs to disk.
//
// It links CometBFT's node package, so only tests may import it. Its methods fail the test, so call them from the
// test's own goroutine.
package testnet

import (
	"cmp"
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"
	cmttime "github.com/cometbft/cometbft/types/time"
)

// patience bounds every wait. It is long because test machines are often overloaded.
const patience = 2 * time.Minute

// Options describe a network. The zero value is four nodes of power 10.
type Options struct {
	// ChainID defaults to "testnet-1".
	ChainID string
	// Powers has one entry for each node. A node of power 0 is a full node outside the set.
	Powers []int64
	// Puppets are the powers of further validators that have a key and no node. The chain grows only while they hold
	// less than a third. A height at which one of them is to propose takes another round.
	Puppets []int64
	// BlockInterval is the pause after each commit. It defaults to 200 ms.
	BlockInterval time.Duration
	// EvidenceBlocks and EvidenceAge are the two limits on the age of evidence. Zero keeps CometBFT's default.
	EvidenceBlocks int64
	EvidenceAge    time.Duration
	// VoteExtensions turns vote extensions on from the first height.
	VoteExtensions bool
	// Genesis and Configure, if set, have the last word on the genesis file and on each node's configuration.
	Genesis   func(*types.GenesisDoc)
	Configure func(node int, c *config.Config)
}

// Validator is a consensus key with its power at genesis.
type Validator struct {
	Key   crypto.PrivKey
	Power int64
}

// Address returns the validator's address.
func (v Validator) Address() types.Address { return v.Key.PubKey().Address() }

// Network is a set of running nodes. It stops when the test ends.
type Network struct {
	ChainID     string
	GenesisFile string
	Nodes       []*Node
	Puppets     []Validator

	t          testing.TB
	extensions bool
}

// Start starts a network and returns once every node takes part in consensus.
func Start(t testing.TB, o Options) *Network {
	t.Helper()
	if o.Powers == nil {
		o.Powers = []int64{10, 10, 10, 10}
	}
	dir := t.TempDir()
	n := &Network{
		ChainID: cmp.Or(o.ChainID, "testnet-1"), GenesisFile: filepath.Join(dir, "genesis.json"),
		t: t, extensions: o.VoteExtensions,
	}
	for i, power := range o.Powers {
		n.Nodes = append(n.Nodes, newNode(t, filepath.Join(dir, fmt.Sprint("node", i)), power))
	}
	for _, power := range o.Puppets {
		n.Puppets = append(n.Puppets, Validator{Key: ed25519.GenPrivKey(), Power: power})
	}
	genesis := n.genesis(o)
	check(t, genesis.SaveAs(n.GenesisFile))
	for i, node := range n.Nodes {
		node.configure(n.Nodes, cmp.Or(o.BlockInterval, 200*time.Millisecond))
		if o.Configure != nil {
			o.Configure(i, node.config)
		}
		node.writeHome(genesis)
	}
	t.Cleanup(n.Stop)
	for _, node := range n.Nodes {
		node.Start()
	}
	for _, node := range n.Nodes {
		Wait(t, node.Name+" to join consensus", func() bool { return !node.Comet().ConsensusReactor().WaitSync() })
	}
	return n
}

func (n *Network) genesis(o Options) *types.GenesisDoc {
	params := types.DefaultConsensusParams()
	params.Evidence.MaxAgeNumBlocks = cmp.Or(o.EvidenceBlocks, params.Evidence.MaxAgeNumBlocks)
	params.Evidence.MaxAgeDuration = cmp.Or(o.EvidenceAge, params.Evidence.MaxAgeDuration)
	if o.VoteExtensions {
		params.ABCI.VoteExtensionsEnableHeight = 1
	}
	doc := &types.GenesisDoc{ChainID: n.ChainID, GenesisTime: cmttime.Now(), ConsensusParams: params}
	for i, v := range n.Validators() {
		doc.Validators = append(doc.Validators,
			types.GenesisValidator{PubKey: v.Key.PubKey(), Power: v.Power, Name: fmt.Sprint("validator-", i)})
	}
	if o.Genesis != nil {
		o.Genesis(doc)
	}
	check(n.t, doc.ValidateAndComplete())
	return doc
}

// Validators lists the validators of the genesis file: those with nodes, then the puppets.
func (n *Network) Validators() []Validator {
	var all []Validator
	for _, node := range n.Nodes {
		if node.Power > 0 {
			all = append(all, node.Validator)
		}
	}
	return append(all, n.Puppets...)
}

// Stop stops every node.
func (n *Network) Stop() {
	for _, node := range n.Nodes {
		node.Stop()
	}
}

// Height returns the highest block of any running node.
func (n *Network) Height() int64 { return n.furthest().Height() }

// WaitHeight returns once every running node has executed the block at height.
func (n *Network) WaitHeight(height int64) {
	n.t.Helper()
	for _, node := range n.Nodes {
		if node.Running() {
			node.WaitHeight(height)
		}
	}
}

func (n *Network) furthest() *Node {
	n.t.Helper()
	var best *Node
	for _, node := range n.Nodes {
		if node.Running() && (best == nil || node.Height() > best.Height()) {
			best = node
		}
	}
	if best == nil {
		n.t.Fatal("testnet: no node is running")
	}
	return best
}

// Wait polls until done reports true, ever less often, and fails the test if that takes minutes.
func Wait(t testing.TB, what string, done func() bool) {
	t.Helper()
	for began := time.Now(); !done(); time.Sleep(10*time.Millisecond + min(time.Since(began)/50, 200*time.Millisecond)) {
		if time.Since(began) > patience {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("testnet: %v", err)
	}
}
