package sim

import (
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// The scripts that end in no fork.

func playHonest(w *world) {
	w.playTo(w.attack-1, ample)
	w.describe("Every validator kept the rules, on a good network.")
}

func playLossy(w *world) {
	// Every few heights one validator's power changes, and another leaves or comes back.
	for height, away := int64(3), (group{}); height < w.attack; height += 3 + w.rand.Int64N(4) {
		pick(w, w.nodes).power = 10 + w.rand.Int64N(91)
		if len(away) == 0 {
			away = group{pick(w, w.nodes)}
		} else {
			away = nil
		}
		w.changeSet(height, w.nodes.without(away))
	}
	heal := w.disturb(w.nodes)
	w.playTo(w.attack-2, ample)
	heal()
	w.playTo(w.attack-1, ample)
	w.describe("Every validator kept the rules, through lost messages, partitions, crashes and changes of the validator set.")
}

func playDoubleProposal(w *world) {
	proposer := w.proposer(0)
	proposer.propose = func(t consensus.Turn) bool {
		if t.Height != w.attack || t.Round != 0 {
			return false
		}
		first := w.signProposal(proposer, 0, -1, w.seal(w.draftBy(proposer)))
		second := w.signProposal(proposer, 0, -1, w.seal(w.draftBy(proposer)))
		w.sendInEitherOrder(proposer, first, second)
		return true
	}
	// The other plotters have no part in this.
	for _, n := range w.plotters.without(group{proposer}) {
		n.Faulty, w.left = false, append(w.left, n)
	}
	w.plotters = group{proposer}
	w.playTo(w.attack+2, ample)
	w.describe("%s proposed two blocks in round 0 of height %d. The chain did not fork.", proposer.Moniker, w.attack)
}

func playDoubleSign(w *world) {
	w.interfere(chain.Prevote, func(n *node, c consensus.Cast) {
		w.sendInEitherOrder(n,
			message{vote: w.signVote(n, c.Type, c.Height, c.Round, c.Block)},
			message{vote: w.signVote(n, c.Type, c.Height, c.Round, chain.BlockID{})})
	})
	w.describe("Validators with %s prevoted both a block and nil in round 0 of height %d. The chain did not fork.",
		w.share(w.plotters), w.attack)
}

func playSpuriousPrecommit(w *world) {
	var unproposed *Block
	w.interfere(chain.Precommit, func(n *node, c consensus.Cast) {
		if unproposed == nil {
			unproposed = w.seal(w.draftBy(n))
		}
		v := w.signVote(n, c.Type, c.Height, c.Round, unproposed.ID)
		for _, peer := range w.nodes.without(group{n}) {
			w.send(n, peer, message{vote: v})
		}
	})
	w.Truth.SpuriousPrecommits = w.plotters.addresses()
	w.describe("Validators with %s precommitted a block in round 0 of height %d that nobody had prevoted.",
		w.share(w.plotters), w.attack)
}

// interfere runs the chain past the attack's height, where instead replaces one of the plotters' votes in round 0.
func (w *world) interfere(kind chain.VoteType, instead func(*node, consensus.Cast)) {
	for _, n := range w.plotters {
		n.vote = func(c consensus.Cast) bool {
			due := c.Height == w.attack && c.Round == 0 && c.Type == kind
			if due {
				instead(n, c)
			}
			return due
		}
	}
	w.playTo(w.attack+2, ample)
}

// sendInEitherOrder sends two messages to everyone. The right side gets the second one first.
func (w *world) sendInEitherOrder(from *node, first, second message) {
	for _, peer := range w.nodes.without(group{from}) {
		if w.right.has(peer) {
			w.send(from, peer, second, first)
		} else {
			w.send(from, peer, first, second)
		}
	}
}

func playHalt(w *world) {
	w.playTo(w.attack-1, ample)
	for _, n := range w.right {
		n.down = true
	}
	w.playTo(w.attack, time.Minute)
	w.Truth.Silent, w.Truth.HaltHeight = w.right.addresses(), w.attack
	w.describe("Validators with %s went silent before height %d, and the chain stopped there.", w.share(w.right), w.attack)
}

func playCensorship(w *world) {
	censored := w.right.set()
	for _, n := range w.plotters {
		n.vote = func(c consensus.Cast) bool {
			refuses := c.Type == chain.Prevote && censored.Has(n.machine.State().Proposer)
			if refuses {
				c.Block = chain.BlockID{}
				n.signVote(c)
			}
			return refuses
		}
	}
	w.playTo(w.attack-1, ample)
	w.Truth.Censored = w.right.addresses()
	w.describe("Validators with %s prevoted nil on every block of proposers with %s. That breaks no rule that signatures "+
		"can show.", w.share(w.plotters), w.share(w.right))
}
