package sim_test

import (
	"slices"
	"testing"

	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus/sim"
)

func play(t *testing.T, config sim.Config) *sim.Execution {
	t.Helper()
	run, err := sim.Run(config)
	if err != nil {
		t.Fatal(err)
	}
	return run
}

func TestTheSeedDecidesEverything(t *testing.T) {
	same := func(a, b *chain.Vote) bool { return a.Compare(b) == 0 }
	for _, s := range sim.Scenarios() {
		config := sim.Config{Scenario: s.Name, Seed: 1, Heights: 4, Unsigned: true}
		first, again := play(t, config), play(t, config)
		config.Seed++
		if !slices.EqualFunc(first.Votes, again.Votes, same) || slices.EqualFunc(first.Votes, play(t, config).Votes, same) {
			t.Errorf("%s: want the same votes for one seed, and others for the next", s.Name)
		}
	}
}

func TestCometBFTAcceptsTheChain(t *testing.T) {
	run, sets := play(t, sim.Config{Scenario: "honest-lossy", Seed: 1, Validators: 5, Heights: 12}), map[chain.Hash]bool{}
	for _, d := range run.Nodes[0].Chain {
		var validators []*cmttypes.Validator
		for _, v := range d.Block.Set.Members() {
			validators = append(validators, cmttypes.NewValidator(v.Key.Comet(), v.Power))
		}
		body, set := d.Block.Body, cmttypes.NewValidatorSet(validators)
		id := cmttypes.BlockID{Hash: body.Hash(), PartSetHeader: d.Block.Parts.Header()}
		if err := body.ValidateBasic(); err != nil || !slices.Equal(set.Hash(), body.ValidatorsHash) {
			t.Errorf("block %d, or its set's hash: %v", body.Height, err)
		}
		if err := set.VerifyCommit(run.Genesis.ChainID, id, body.Height, sim.CometCommit(d.Commit)); err != nil {
			t.Errorf("commit %d: %v", body.Height, err)
		}
		sets[d.Block.Set.Hash()] = true
	}
	if len(run.Nodes[0].Chain) != 12 || len(sets) < 2 {
		t.Errorf("%d blocks under %d sets", len(run.Nodes[0].Chain), len(sets))
	}
}
