package sim

import (
	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// The scripts of the attacks that end in two commits at one height.

func playEquivocation(w *world) {
	w.approach(w.plotters)
	proposer := w.proposer(0)
	for _, side := range []group{w.left, w.right} {
		// The faulty nodes themselves follow the left side.
		audience := side
		if side.has(w.left[0]) {
			audience = join(side, w.plotters)
		}
		block := w.seal(w.draftBy(proposer))
		w.offer(w.signProposal(proposer, 0, -1, block), audience)
		for _, kind := range []chain.VoteType{chain.Prevote, chain.Precommit} {
			w.show(append(w.signAll(w.plotters, kind, 0, block.ID), w.votesOf(side, kind, 0)...), audience)
		}
	}
	w.mute(w.plotters, false)
	w.growApartFrom(w.right)
	w.describe("Validators with %s voted for two blocks in round 0 of height %d, and two groups of nodes decided one each.",
		w.share(w.plotters), w.attack)
}

func playLightEquivocation(w *world) {
	w.playTo(w.attack+1, ample)
	w.signForLightClients(w.draftBy(w.plotters[0]))
	w.describe("The chain did not fork, but validators with %s signed a second block for height %d, which a witness served.",
		w.share(w.plotters), w.attack)
}

func playAmnesia(w *world) {
	w.commitTwice(w.right, nil)
	w.growApartFrom(w.left)
	w.describe("Validators with %s precommitted one block in round 0 of height %d and, with no polka to release them, "+
		"another in round 1, so two groups of nodes decided different blocks.", w.share(w.plotters), w.attack)
}

func playHonestInBoth(w *world) {
	w.commitTwice(w.right, w.left[:1])
	w.growApartFrom(w.left[1:])
	w.describe("Validators with %s precommitted one block in round 0 of height %d and, with no polka to release them, "+
		"another in round 1. The honest %s is in both commits because it saw the second block's polka.",
		w.share(w.plotters), w.attack, w.left[0].Moniker)
}

func playSupermajorityAmnesia(w *world) {
	w.publish(w.commitTwice(w.helpers, nil), 1)
	w.describe("Validators with %s precommitted one block in round 0 of height %d and another in round 1, which a witness "+
		"served. Faulty validators with %s signed only the second, and nothing shows their fault.",
		w.share(w.plotters), w.attack, w.share(w.helpers))
}

// commitTwice commits a block in round 0 with the left side, which alone learns of it, and returns the block that the
// plotters then commit in round 1 with the unlocked. The swayed are of the left side, and miss the first commit.
func (w *world) commitTwice(unlocked, swayed group) *Block {
	w.approach(nil)
	first, second := join(w.plotters, w.left), join(w.plotters, unlocked, swayed)
	w.lockWithout(first, first, unlocked)
	w.show(w.votesOf(first, chain.Precommit, 0), w.left.without(swayed))
	w.exchange(second, chain.Precommit, 0)

	w.mute(w.plotters, true)
	w.expire(consensus.StepPrecommit, second)
	proposal := w.proposalOf(1)
	w.offer(proposal, second)
	w.signAll(w.plotters, chain.Prevote, 1, proposal.block.ID)
	w.mute(w.plotters, false)
	w.exchange(second, chain.Prevote, 1)
	w.exchange(second, chain.Precommit, 1)
	return proposal.block
}

// lockWithout gives round 0's proposal a polka by the voters, which only the lockers see. The rest never get the
// proposal, and precommit nil.
func (w *world) lockWithout(voters, lockers, rest group) {
	w.offer(w.proposalOf(0), voters)
	w.show(w.votesOf(voters, chain.Prevote, 0), lockers)
	w.expire(consensus.StepPropose, rest)
	blind := w.nodes.without(lockers)
	w.show(w.votesOf(join(w.faulty(), rest), chain.Prevote, 0), blind)
	w.expire(consensus.StepPrevote, blind)
}

func playBackToThePast(w *world) {
	w.approach(nil)
	faulty := w.faulty()
	for _, n := range w.plotters {
		n.vote = func(c consensus.Cast) bool { return c.Height == w.attack && c.Round == 0 && c.Type == chain.Precommit }
	}
	w.lockWithout(join(faulty, w.left), w.left, w.right)
	onward := join(faulty, w.right)
	w.show(w.votesOf(w.nodes, chain.Precommit, 0), onward)
	w.expire(consensus.StepPrecommit, onward)
	w.offer(w.proposalOf(1), onward)
	w.exchange(onward, chain.Prevote, 1)
	w.exchange(onward, chain.Precommit, 1)

	past := w.signAll(faulty, chain.Precommit, 0, w.proposalOf(0).block.ID)
	w.show(append(past, w.votesOf(w.left, chain.Precommit, 0)...), w.left)
	w.growApartFrom(w.left)
	w.describe("After round 1 of height %d had committed a block, validators with %s precommitted the block of round 0 and "+
		"completed its commit. One of them had precommitted nil there.", w.attack, w.share(faulty))
}

// growApartFrom lets the faulty validators' branch go on for two heights, while the given nodes wait on theirs.
func (w *world) growApartFrom(stranded group) {
	w.partition(stranded)
	w.playTo(w.attack+2, 2*stalled)
}

func playPhantom(w *world) {
	// A change of set takes effect at height 3 at the earliest.
	w.attack = max(w.attack, 4)
	w.changeSet(w.attack-1, w.honest())
	w.signLunatic(w.attack - 2)
	w.Truth.prove(w.plotters, "phantom")
	w.describe("Validators with %s at height %d left the set, and then signed a header for height %d with a made-up set, "+
		"which a witness served.", w.share(w.plotters), w.attack-2, w.attack)
}

func playLunatic(w *world) {
	w.signLunatic(w.attack - 1)
	w.describe("The chain did not fork, but validators with %s signed a header for height %d with a made-up application "+
		"state and validator set, which a witness served.", w.share(w.plotters), w.attack)
}

// signLunatic forges a header in whose set the plotters are everyone, for a client that trusts the given height.
func (w *world) signLunatic(trusted int64) {
	w.playTo(w.attack+1, ample)
	w.signForLightClients(w.forge(w.draftBy(w.plotters[0]), w.plotters.set()))
	w.Truth.TrustedHeight, w.Truth.PowersHeight = trusted, trusted
	w.Truth.prove(w.plotters, "lunatic")
}

// signForLightClients has the plotters commit a second block in the round that decided the attack's height.
func (w *world) signForLightClients(draft *Block) {
	block, round := w.seal(draft), w.left[0].Chain[w.attack-1].Commit.Round
	w.signAll(w.plotters, chain.Precommit, round, block.ID)
	w.publish(block, round)
}
