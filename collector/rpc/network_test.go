package rpc

import (
	"slices"
	"strings"
	"testing"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/testkit"
	"github.com/inquest-bft/inquest/internal/testnet"
)

func TestAgainstARealNode(t *testing.T) {
	t.Parallel()
	network := testnet.Start(t, testnet.Options{Powers: []int64{100}, Puppets: []int64{1}, EvidenceBlocks: 777})
	node, puppet := network.Nodes[0], network.Puppets[0]
	f := follow(t, FollowOptions{From: 1, Poll: 200 * time.Millisecond}, strings.Replace(node.RPC, "http", "tcp", 1))
	network.WaitHeight(3)

	first, second := network.Vote(puppet, cmtproto.PrevoteType, 2, 0, testnet.BlockID("a")), network.Vote(puppet, cmtproto.PrevoteType, 2, 0, testnet.BlockID("b"))
	block := network.LightBlock(2)
	double, err := types.NewDuplicateVoteEvidence(first, second, block.Time, block.ValidatorSet)
	if err == nil {
		err = node.Comet().EvidencePool().AddEvidence(double)
	}
	if err != nil {
		t.Fatal(err)
	}
	testnet.Wait(t, "the evidence in a block", func() bool { return f.heard(first) && f.heard(second) })
	network.SetPower(puppet, 2)
	node.Restart()
	top := node.Height() + 3
	testnet.Wait(t, "prevotes after the restart", func() bool {
		return len(f.blocks()) >= int(top) && f.Status()[0].Owed == 0 &&
			slices.ContainsFunc(f.votes(), func(v chain.Vote) bool { return v.Type == chain.Prevote && v.Height > top })
	})
	f.stop()

	ranged := collect(t, Range{Addresses: []string{node.RPC}})
	for name, got := range map[string]*heap{"the follower": f.heap, "the range": ranged} {
		sets := map[chain.Hash]bool{}
		for _, list := range got.lists() {
			if set, err := chain.NewValidatorSet(list.Validators); err == nil {
				sets[set.Hash()] = true
			}
		}
		for height := int64(1); height <= top; height++ {
			want := network.LightBlock(height)
			if !got.blocks()[height][chain.Hash(want.Hash())] || !sets[chain.Hash(want.ValidatorsHash)] {
				t.Errorf("%s lacks the header or the set of height %d", name, height)
			}
		}
		evidence := gather(got, func(b collector.Batch) []collector.Evidence { return b.Evidence })
		if len(evidence) == 0 || evidence[0].Height != 2 || evidence[0].CommittedAt <= 2 {
			t.Errorf("%s has the evidence %+v", name, evidence)
		}
		if genesis := gather(got, func(b collector.Batch) []chain.Genesis { return b.Genesis }); len(genesis) != 1 {
			t.Errorf("%s has %d genesis files", name, len(genesis))
		}
	}
	for height := int64(1); height <= top; height++ {
		if !ranged.decided(height, chain.Hash(network.LightBlock(height).Hash())) {
			t.Errorf("height %d is not known as decided", height)
		}
	}
	if len(ranged.gaps()) > 0 || len(ranged.states()) != 1 {
		t.Errorf("the range has gaps %v and states %v", ranged.gaps(), ranged.states())
	}
	if !slices.ContainsFunc(f.all(), func(b collector.Batch) bool { return b.EvidenceAge != nil && b.EvidenceAge.Blocks == 777 }) {
		t.Error("the evidence age was not delivered")
	}
}

func TestARealNodeThatHasPruned(t *testing.T) {
	t.Parallel()
	network := testnet.Start(t, testnet.Options{Powers: []int64{1}})
	node := network.Nodes[0]
	network.WaitHeight(7)
	now := state.State{LastBlockHeight: 7, LastBlockTime: time.Now(), ConsensusParams: *types.DefaultConsensusParams()}
	if _, _, err := node.Comet().BlockStore().PruneBlocks(5, now); err != nil {
		t.Fatal(err)
	}
	got := collect(t, Range{Addresses: []string{node.RPC}, From: 1, To: 6})
	if len(got.blocks()) != 2 || !got.lacks(1, 4, "pruned all below height 5") {
		t.Errorf("got %d heights and gaps %v", len(got.blocks()), got.gaps())
	}
}

func addressesOf(run testkit.LiveRun) []string {
	var addresses []string
	for _, node := range run.Nodes {
		addresses = append(addresses, node.RPC)
	}
	return addresses
}

func TestBothHalvesOfALiveDoubleSign(t *testing.T) {
	t.Parallel()
	run := testkit.Live(t, "double-sign", 300)
	f := follow(t, FollowOptions{Poll: time.Second}, addressesOf(run)...)
	testnet.Wait(t, "two prevotes of one round", func() bool {
		seen := map[int32]chain.BlockID{}
		for _, v := range f.votes() {
			if v.Validator == run.Truth.Faulty[0] && v.Height == run.AttackHeight && v.Type == chain.Prevote {
				if block, twice := seen[v.Round]; twice && block != v.Block {
					return true
				}
				seen[v.Round] = v.Block
			}
		}
		return false
	})
}

func TestBothSidesOfALiveFork(t *testing.T) {
	t.Parallel()
	run := testkit.Live(t, "amnesia-fork", 300)
	forked := func(got *heap) bool {
		blocks := got.blocks()[run.AttackHeight]
		for block := range blocks {
			if !got.decided(run.AttackHeight, block) {
				return false
			}
		}
		return len(blocks) == 2
	}
	f := follow(t, FollowOptions{Poll: time.Second}, addressesOf(run)...)
	testnet.Wait(t, "both blocks", func() bool { return forked(f.heap) })
	if got := collect(t, Range{Addresses: addressesOf(run), From: run.AttackHeight + 1}); !forked(got) {
		t.Errorf("a range above the fork did not find it: %v", got.gaps())
	}
	if slices.ContainsFunc(f.all(), func(b collector.Batch) bool { return b.Run != 0 }) {
		t.Error("the fork was taken for a reset")
	}
}
