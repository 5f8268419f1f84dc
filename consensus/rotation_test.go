package consensus_test

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

var keys = func() (all [12]ed25519.PrivKey) {
	for i := range all {
		all[i] = ed25519.GenPrivKeyFromSecret([]byte{byte(i)})
	}
	return all
}()

func setOf(t *testing.T, theirs *cmttypes.ValidatorSet) *chain.ValidatorSet {
	t.Helper()
	var members []chain.Validator
	for _, v := range theirs.Validators {
		members = append(members, chain.Validator{Key: chain.KeyOf(v.PubKey), Power: v.VotingPower})
	}
	set, err := chain.NewValidatorSet(members)
	if err != nil {
		t.Fatal(err)
	}
	return set
}

// randomPower favours ties, and mixes sizes so far apart that priorities must be scaled down.
func randomPower(r *rand.Rand) int64 {
	return 1 + r.Int64N([]int64{1, 3, 100, 100, 1e6, cmttypes.MaxTotalVotingPower / 32}[r.IntN(6)])
}

func randomSet(r *rand.Rand) *cmttypes.ValidatorSet {
	var validators []*cmttypes.Validator
	for _, i := range r.Perm(len(keys))[:1+r.IntN(8)] {
		validators = append(validators, cmttypes.NewValidator(keys[i].PubKey(), randomPower(r)))
	}
	return cmttypes.NewValidatorSet(validators)
}

// nextHeight is CometBFT's updateState, with validators who join, leave and change power at random.
func nextHeight(t *testing.T, r *rand.Rand, set *cmttypes.ValidatorSet) *cmttypes.ValidatorSet {
	t.Helper()
	var changes []*cmttypes.Validator
	staying := set.Size()
	for _, i := range r.Perm(len(keys))[:max(0, r.IntN(8)-3)] {
		v := cmttypes.NewValidator(keys[i].PubKey(), randomPower(r))
		if set.HasAddress(v.Address) && staying > 1 && r.IntN(2) == 0 {
			v.VotingPower, staying = 0, staying-1
		}
		changes = append(changes, v)
	}
	next := set.Copy()
	if err := next.UpdateWithChangeSet(changes); err != nil {
		t.Fatal(err)
	}
	next.IncrementProposerPriority(1)
	return next
}

func same(ours consensus.Rotation, theirs *cmttypes.ValidatorSet) bool {
	return ours.Proposer() == chain.Address(theirs.GetProposer().Address) &&
		slices.EqualFunc(ours.Priorities(), theirs.Validators, func(p int64, v *cmttypes.Validator) bool { return p == v.ProposerPriority })
}

func TestRotationEqualsCometBFT(t *testing.T) {
	for seed := range uint64(500) {
		r := rand.New(rand.NewPCG(seed, 2))
		theirs := randomSet(r)
		ours := consensus.NewRotation(setOf(t, theirs))
		for height := 1; height <= 30; height++ {
			rounds := 1 + r.Int32N(20)
			later := theirs.CopyIncrementProposerPriority(rounds)
			resumed := consensus.ResumeRotation(ours.Set(), ours.Priorities())
			if !same(ours.Advance(rounds), later) || !same(resumed.Advance(rounds), later) || !same(ours, theirs) {
				t.Fatalf("seed %d, height %d, round 0 or %d: priorities %v, want those of %v", seed, height, rounds, ours.Priorities(), theirs)
			}
			theirs = nextHeight(t, r, theirs)
			ours = ours.NextHeight(setOf(t, theirs))
		}
	}
}

func everyWay(set *cmttypes.ValidatorSet, rounds int32, proposers map[chain.Address]bool) {
	if rounds == 0 {
		proposers[chain.Address(set.GetProposer().Address)] = true
	}
	for jump := int32(1); jump <= rounds; jump++ {
		everyWay(set.CopyIncrementProposerPriority(jump), rounds-jump, proposers)
	}
}

func TestPossibleProposersAreThoseOfEveryWay(t *testing.T) {
	ambiguous := 0
	for seed := range uint64(400) {
		r := rand.New(rand.NewPCG(seed, 3))
		theirs := randomSet(r)
		ours := consensus.NewRotation(setOf(t, theirs))
		for range 10 {
			theirs = nextHeight(t, r, theirs)
			ours = ours.NextHeight(setOf(t, theirs))
			rounds, want := r.Int32N(7), map[chain.Address]bool{}
			everyWay(theirs, rounds, want)
			got, followed := ours.PossibleProposers(rounds)
			if !followed || !slices.Equal(got, slices.SortedFunc(maps.Keys(want), chain.Address.Compare)) {
				t.Fatalf("seed %d, round %d: %v (%t), want %v", seed, rounds, got, followed, want)
			}
			if len(want) > 1 {
				ambiguous++
			}
		}
	}
	if ambiguous == 0 {
		t.Error("skipping never changed the proposer, so the test shows nothing")
	}
}
