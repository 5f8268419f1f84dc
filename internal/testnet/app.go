package testnet

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/mempool"
)

// App is a node's application. Its state is little more than a height, and outlives restarts of the node.
type App struct {
	abci.BaseApplication

	mu           sync.Mutex
	committed    appState
	pending      appState
	divergeFrom  int64
	divergence   string
	misbehaviour []abci.Misbehavior
	refusals     map[int64]int
	stall        sync.RWMutex
}

type appState struct {
	height int64
	hash   []byte
	told   []abci.Misbehavior
}

// Misbehaviour returns what committed blocks have told the application to punish.
func (a *App) Misbehaviour() []abci.Misbehavior {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.misbehaviour)
}

// Diverge makes the application compute other app hashes from the block at height on, so that the headers from
// height+1 on differ. Applications that are given the same variant agree with each other.
func (a *App) Diverge(height int64, variant string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.divergeFrom, a.divergence = height, variant
}

// Refuse makes the application reject the first proposals of a height. If all do, the height takes as many more rounds.
func (a *App) Refuse(height int64, proposals int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.refusals == nil {
		a.refusals = map[int64]int{}
	}
	a.refusals[height] = proposals
}

// Stall keeps the application from executing the next block, which the node has by then stored. The node cannot stop
// until resume is called.
func (a *App) Stall() (resume func()) {
	a.stall.Lock()
	return a.stall.Unlock
}

func (a *App) lastHeight() int64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.committed.height
}

// Info tells a starting node how far the application has come.
func (a *App) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return &abci.ResponseInfo{LastBlockHeight: a.committed.height, LastBlockAppHash: a.committed.hash}, nil
}

// ProcessProposal accepts a block unless Refuse said otherwise.
func (a *App) ProcessProposal(_ context.Context, block *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.refusals[block.Height] > 0 {
		a.refusals[block.Height]--
		return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_REJECT}, nil
	}
	return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_ACCEPT}, nil
}

// FinalizeBlock accepts every transaction, and applies those that SetPower made.
func (a *App) FinalizeBlock(_ context.Context, block *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	a.stall.RLock()
	defer a.stall.RUnlock()
	a.mu.Lock()
	defer a.mu.Unlock()
	variant := ""
	if block.Height >= a.divergeFrom {
		variant = a.divergence
	}
	hash := sha256.Sum256(fmt.Append(nil, block.Height, variant))
	a.pending = appState{height: block.Height, hash: hash[:], told: block.Misbehavior}
	result := &abci.ResponseFinalizeBlock{AppHash: hash[:]}
	for _, tx := range block.Txs {
		result.TxResults = append(result.TxResults, &abci.ExecTxResult{})
		var key []byte
		var power, sentAt int64
		if _, err := fmt.Sscanf(string(tx), powerTx, &key, &power, &sentAt); err == nil {
			result.ValidatorUpdates = append(result.ValidatorUpdates, abci.Ed25519ValidatorUpdate(key, power))
		}
	}
	return result, nil
}

// Commit makes the last finalized block the application's state.
func (a *App) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.committed = a.pending
	a.misbehaviour = append(a.misbehaviour, a.pending.told...)
	return &abci.ResponseCommit{}, nil
}

// powerTx carries a height so that the mempool's cache does not refuse a change that was made before.
const powerTx = "power %x %d at %d"

// SetPower changes a validator's power, or removes it with power 0. It returns once the change is in force on every
// running node.
func (n *Network) SetPower(v Validator, power int64) {
	n.t.Helper()
	tx := fmt.Appendf(nil, powerTx, v.Key.PubKey().Bytes(), power, n.Height())
	check(n.t, n.furthest().Comet().Mempool().CheckTx(tx, nil, mempool.TxInfo{}))
	var last int64
	Wait(n.t, "the change of power", func() bool {
		last = n.Height()
		_, member := n.Set(last + 1).GetByAddress(v.Address())
		return member == nil && power == 0 || member != nil && member.VotingPower == power
	})
	// Only the furthest node is that far, and even it may still be voting in the height before.
	n.WaitHeight(last + 1)
}
