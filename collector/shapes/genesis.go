package shapes

import (
	"fmt"

	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/internal/sparse"
)

func (d *decoder) addGenesis(v sparse.Value) {
	var f fields
	genesis := chain.Genesis{ChainID: string(v.Get(kChainID).Text()), InitialHeight: max(f.integer(v, kInitialHeight), 1)}
	if v.Has(kGenesisTime) {
		genesis.Time = f.time(v.Get(kGenesisTime), kGenesisTime)
	}
	if n := len(genesis.ChainID); n == 0 || n > cmttypes.MaxChainIDLen {
		f.err = fmt.Errorf("its chain ID has %d bytes; it must have 1 to %d", n, cmttypes.MaxChainIDLen)
	}
	members := v.Get(kValidators)
	if members.Len() == 0 {
		members = v.Get(kConsensus).Get(kValidators) // Cosmos SDK 0.50 moved them.
	}
	d.visit(v.Get(kAppState))
	if f.err != nil {
		d.problems.addAt("the genesis", 0, f.err)
		d.addSet(members, 0)
		return
	}
	list, err := validators(members)
	list.Height, list.Priorities = genesis.InitialHeight, nil
	if d.addList(list, err) && list.Total > 0 {
		genesis.Validators, _ = chain.NewValidatorSet(list.Validators) // It is nil if claimed addresses collide.
	}
	i := 0
	for entry := range members.All() {
		if err == nil {
			d.addLabel(list.Validators[i].Address, entry.Get(kName), sparse.Value{})
		}
		i++
	}
	d.nameChain(genesis.ChainID)
	d.batch.Genesis = append(d.batch.Genesis, genesis)
}
