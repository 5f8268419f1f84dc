package watch

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/pipeline"
)

func TestForgedVotesCountAgainstTheirSource(t *testing.T) {
	t.Parallel()
	b, c := open(t, Options{}), newChain("a", 4)
	b.grow(c, "node", 5)
	for range 2 {
		forged := c.batch("liar", c.votes(chain.Precommit)...)
		for i := range forged.Votes {
			forged.Votes[i].Block = madeUp("framed")
		}
		b.give(forged)
		b.restart()
	}
	b.accusesNobody()
	notices := b.result().Notices
	if got := b.chain("test-1").Counts(); got.Rejected != 4 || !hasNote(notices, pipeline.RejectedVotes) || notices[0].Source != "liar" {
		t.Errorf("counts %+v, notices %+v", got, notices)
	}
}

func TestAMadeUpChainNeitherFramesNorHides(t *testing.T) {
	t.Parallel()
	for _, liarFirst := range []bool{true, false} {
		b, real, fake := open(t, Options{}), newChain("a", 4), newChain("liar", 4)
		if liarFirst {
			b.grow(fake, "liar", 50)
		}
		b.grow(real, "node", 10)
		b.grow(fake, "liar", 50)
		b.accusesNobody()

		b.give(real.branch("b").next("other"), real.next("node"))
		if forks := b.result().Forks; len(forks) != 1 || forks[0].Height != 11 {
			t.Errorf("with the liar first %v, the forks are %+v", liarFirst, forks)
		}
	}
}

func TestALiarCannotFillTheDisk(t *testing.T) {
	t.Parallel()
	b, c := open(t, Options{}), newChain("a", 4)
	b.give(c.next("liar"))
	b.grow(c, "node", 10)
	// It has one faulty validator's key, and makes up the rest.
	flood := func(from, to int64) int64 {
		fake := newChain("liar", 4)
		fake.churn = true
		for n := from; n < to; n++ {
			batch := fake.next("liar")
			batch.Votes = append(batch.Votes, c.vote(0, chain.Prevote, 1_000_000+5*n, 0, madeUp(n)), c.vote(0, chain.Prevote, 5, int32(n), madeUp(n)))
			batch.Labels = []chain.Label{{Validator: chain.Address{byte(n), byte(n >> 8)}, Name: fmt.Sprintf("%900d", n)}}
			batch.Gaps = []collector.Gap{{Reason: fmt.Sprint(n)}}[:max(0, 1-n%8)]
			batch.Headers = batch.Headers[:min(1, max(0, fake.height()-20))]
			check(t, b.Sink(RPC)(batch))
		}
		check(t, b.write(b.flush))
		return b.dataBytes()
	}
	first := flood(1, 2200)
	if second := flood(2200, 3200); second > first+4096 || first > credit {
		t.Errorf("the liar stored %d bytes, and then %d", first, second)
	}
	b.restart()
	b.grow(c, "node", 10)
	b.give(c.secondVote("node", 2, 15))
	r := b.result()
	if len(r.Forks) > 0 || len(r.Findings) != 1 || r.Findings[0].Validators[0] != c.validator(2) || !hasNote(r.Gaps, refused) {
		t.Errorf("%d forks, %d findings, refusal shown: %v", len(r.Forks), len(r.Findings), hasNote(r.Gaps, refused))
	}
	if len(r.Gaps) > 5*maxRanges {
		t.Errorf("%d gaps", len(r.Gaps))
	}
}

func TestOneValidatorCannotVouchForKeysWithoutEnd(t *testing.T) {
	t.Parallel()
	b, c := open(t, Options{}), newChain("a", 4)
	b.grow(c, "node", 3)
	for n := range 16 {
		members := make([]chain.Validator, 5000)
		for i := range members {
			members[i] = chain.Validator{Key: chain.PublicKey{Type: chain.Ed25519, Bytes: fmt.Sprintf("%16d%16d", n, i)}, Power: 1}
		}
		set, err := chain.NewValidatorSet(members)
		check(t, err)
		raw, hash := c.last.Proto(), set.Hash()
		raw.Height, raw.ValidatorsHash = int64(10+n), hash[:]
		header, err := chain.NewHeader(raw)
		check(t, err)
		batch := c.batch("liar", c.vote(0, chain.Precommit, raw.Height, 0, blockID(header.Hash())))
		batch.Headers = []*chain.Header{header}
		batch.Lists = []collector.ValidatorList{{Height: raw.Height, Total: len(members), Validators: set.Members()}}
		check(t, b.Sink(RPC)(batch))
	}
	if keys := len(b.runs[0].keys.List()); keys > 2*freeKeys+credit/keyCost || keys < freeKeys {
		t.Errorf("%d keys are kept", keys)
	}
}

func TestALiarCannotOpenChainsWithoutEnd(t *testing.T) {
	t.Parallel()
	b := open(t, Options{})
	for i := range 3 * maxOpenings {
		c := newChain("liar", 1)
		c.id = fmt.Sprint("fake-", i)
		b.give(c.next("liar"))
	}
	b.grow(newChain("a", 4), "node", 1)
	if n := len(b.Chains()); n != maxOpenings+1 || len(b.Skipped()) != 1 {
		t.Errorf("%d chains; skipped %v", n, b.Skipped())
	}
}

func TestALiarCannotHaveHeightsPruned(t *testing.T) {
	t.Parallel()
	b, c := open(t, Options{}), newChain("a", 4)
	b.give(c.next("liar"), collector.Batch{Origin: "liar", EvidenceAge: &collector.EvidenceAge{Blocks: 1, Duration: 1}})
	b.grow(c, "node", 50)
	far := newChain("liar", 4)
	for range 1000 {
		far.next("")
	}
	b.give(far.next("liar"), c.batch("liar", c.vote(0, chain.Precommit, 1<<40, 0, madeUp())))
	b.pass(100 * time.Hour)
	b.pruneAll()
	if lowest, _ := b.chain("test-1").Span(); lowest != 1 || b.runs[0].state.Tip.Height != 51 {
		t.Errorf("the lowest height is %d and the tip %d", lowest, b.runs[0].state.Tip.Height)
	}
}

func TestAResetAccusesNobody(t *testing.T) {
	t.Parallel()
	b, old := open(t, Options{}), newChain("a", 4)
	anew := old.reset()
	var oldVotes, newVotes []chain.Vote
	for range 20 {
		b.give(old.next("node"))
		oldVotes = append(oldVotes, old.votes(chain.Precommit)...)
	}
	for range 20 {
		b.give(anew.next("node"))
		newVotes = append(newVotes, anew.votes(chain.Precommit)...)
	}
	b.restart()
	b.give(anew.batch("liar-on-the-new-run", oldVotes...), old.batch("liar-on-the-old-run", newVotes...))
	b.accusesNobody()
	if _, highest := b.chain("test-1~1").Span(); highest != 20 || !b.chain("test-1").Headers(1)[0].Time().After(anew.began) {
		t.Errorf("the old run ends at %d, or the chain's ID does not stand for the new one", highest)
	}
	b.give(anew.secondVote("node", 0, 5))
	if n := len(b.result().Findings); n != 1 {
		t.Errorf("%d findings of a real offence after the reset", n)
	}
}

func TestAFalseResetHidesNoFork(t *testing.T) {
	t.Parallel()
	for name, further := range map[string]int{"on a chain that goes on": 3, "on a chain that stands": 0} {
		b, c := open(t, Options{}), newChain("a", 4)
		b.grow(c, "node", 9)
		other := c.branch("b")
		b.give(c.next("node"))
		fake := newChain("liar", 4)
		fake.began = epoch.Add(8*time.Second + time.Nanosecond - 24*time.Hour)
		b.grow(fake.reset(), "liar", 5)
		b.grow(c, "node", further)
		b.give(other.next("other"))
		if forks := b.result().Forks; len(forks) != 1 || forks[0].Height != 10 {
			t.Errorf("%s, the forks are %+v", name, forks)
		}
	}
}

type batches []collector.Batch

func (all batches) Collect(_ context.Context, deliver collector.Sink) error {
	for _, b := range all {
		if err := deliver(b); err != nil {
			return err
		}
	}
	return nil
}

func TestAnUploadGoesToItsOwnRun(t *testing.T) {
	t.Parallel()
	for name, laggards := range map[string][]string{"with all nodes reset": nil, "with most not yet": {"second", "third"}} {
		b, old := open(t, Options{Uploads: true}), newChain("a", 4)
		anew := old.reset()
		var files batches
		for range 10 {
			batch := old.next("node")
			for _, origin := range laggards {
				batch.Origin, batch.Votes = origin, old.votes(chain.Precommit)
				b.give(batch)
			}
			batch.Origin, batch.Votes = "node", old.votes(chain.Precommit)
			b.give(batch)
			files = append(files, collector.Batch{Origin: "old.wal", Votes: old.votes(chain.Precommit)})
		}
		anew.genesisTime = epoch // The genesis file was used again, and dates the first block.
		for range 10 {
			b.give(anew.next("node"))
			files = append(files, collector.Batch{Origin: "new.wal", Votes: anew.votes(chain.Precommit)})
		}
		if got, err := b.Upload(t.Context(), files); err != nil || got.Votes.Verified != 80 || len(got.Chains) != 2 {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
		b.accusesNobody()
	}
}

func TestOnlyAValidatorsVoteTellsOfAResetOverGossip(t *testing.T) {
	t.Parallel()
	b, c := open(t, Options{}), newChain("a", 4)
	b.grow(c, "node", 10)
	check(t, b.Sink(Peer)(c.batch("peer", c.votes(chain.Prevote)...)))
	anew := c.reset().vote(0, chain.Prevote, 1, 0, madeUp())
	forged := anew
	forged.Round++
	for i, vote := range []chain.Vote{forged, anew} {
		if check(t, b.Sink(Peer)(c.batch("peer", vote))); len(b.Chains()) != 1+i {
			t.Errorf("%d runs after vote %d", len(b.Chains()), i)
		}
	}
}

func TestOneOffenderCannotCrowdOutAnother(t *testing.T) {
	t.Parallel()
	b, c := open(t, Options{}), newChain("a", 2)
	b.grow(c, "node", maxCited+10)
	for height := int64(1); height <= maxCited+5; height++ {
		check(t, b.Sink(RPC)(c.secondVote("node", 0, height)))
	}
	check(t, b.Settle())
	b.give(c.secondVote("node", 1, maxCited+8))
	r := b.result()
	if last := r.Findings[len(r.Findings)-1]; len(r.Findings) != maxCited+1 || last.Validators[0] != c.validator(1) || !hasNote(r.Gaps, findingsDropped) {
		t.Errorf("%d findings, the last at height %d", len(r.Findings), last.Height)
	}
}
