package jset_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/jset"
)

type ballots struct {
	set   *chain.ValidatorSet
	votes []chain.Vote
}

func (b *ballots) cast(kind chain.VoteType, round int32, block chain.BlockID, by ...int) *ballots {
	for _, i := range by {
		b.votes = append(b.votes, chain.Vote{Type: kind, Height: 1, Round: round, Block: block, Validator: b.set.Members()[i].Address})
	}
	return b
}

func (b *ballots) tally() *jset.Tally { return jset.New(1, slices.Clone(b.votes), nil).Tally(b.set) }

var blockA, blockB = chain.BlockID{Hash: chain.Hash{0xA}, Parts: 1}, chain.BlockID{Hash: chain.Hash{0xB}, Parts: 1}

func TestQuorumsAgreeWithCountingByHand(t *testing.T) {
	rng, set, polkas := rand.New(rand.NewPCG(1, 1)), fourValidators(), 0
	for range 300 {
		b, signed := &ballots{set: set}, map[consensus.Value]map[int]bool{}
		for range rng.IntN(120) {
			// Twelve values are more than a step searches one by one.
			value, signer := consensus.Value{Round: rng.Int32N(3), Block: chain.Hash{byte(rng.IntN(12))}}, rng.IntN(4)
			b.cast(chain.Prevote, value.Round, chain.BlockID{Hash: value.Block}, signer)
			if signed[value] == nil {
				signed[value] = map[int]bool{}
			}
			signed[value][signer] = true
		}
		tally := b.tally()
		for value, signers := range signed {
			if got := tally.Step(value.Round, chain.Prevote).Group(value.Block).Power; got != int64(10*len(signers)) {
				t.Fatalf("%v has power %d from %d signers", value, got, len(signers))
			}
			if isPolka := tally.Polkas().Justifying(value) != nil; isPolka != (len(signers) >= 3) {
				t.Fatalf("%v with %d signers: polka is %v", value, len(signers), isPolka)
			} else if isPolka {
				polkas++
			}
		}
	}
	if polkas < 100 {
		t.Fatalf("only %d polkas were drawn", polkas)
	}
}

func TestOrderAndCopiesDoNotMatter(t *testing.T) {
	b := (&ballots{set: fourValidators()}).cast(chain.Prevote, 0, blockA, 0, 1, 2).cast(chain.Prevote, 0, blockB, 0, 3).cast(chain.Precommit, 1, blockB, 1)
	again := slices.Concat(b.votes, b.votes, []chain.Vote{{Type: chain.Prevote, Height: 2}})
	slices.Reverse(again)
	if got, want := jset.New(1, again, nil).Votes(), jset.New(1, b.votes, nil).Votes(); len(want) != 6 || fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("got %v\nwant %v", got, want)
	}
}

func TestPartSetsDoNotAddUp(t *testing.T) {
	otherParts := chain.BlockID{Hash: blockA.Hash, Parts: 2}
	b := (&ballots{set: fourValidators()}).cast(chain.Precommit, 0, blockA, 0, 1).cast(chain.Precommit, 0, otherParts, 2, 3)
	if commits := b.tally().Commits(); len(commits) != 0 {
		t.Errorf("two halves made %+v", commits)
	}
	if commits := b.cast(chain.Precommit, 0, otherParts, 0).tally().Commits(); len(commits) != 1 || commits[0].Block != otherParts {
		t.Errorf("three of four made %+v", commits)
	}
}

func TestFullCommit(t *testing.T) {
	b := (&ballots{set: fourValidators()}).cast(chain.Precommit, 0, blockA, 0, 1, 2)
	full := func() bool { return b.tally().Justifies(b.tally().Commits()[0], consensus.Classic) }
	if full() {
		t.Error("a commit is full without its polka")
	}
	if b.cast(chain.Prevote, 0, blockA, 0, 1, 3); !full() {
		t.Error("a commit with its polka is not full")
	}
	if b.cast(chain.Prevote, 0, blockB, 1); full() {
		t.Error("a commit is full though a signer signed twice")
	}
}
