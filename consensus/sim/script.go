package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// The moves of a script. At the attack's height it delivers every message, fires every timer, and signs for the faulty.

const (
	// move is the virtual time that one move takes.
	move = 60 * time.Millisecond
	// stalled is how long a script waits for a network that may be unable to decide, and ample for one that can.
	stalled = 15 * time.Second
	ample   = 10 * time.Minute
)

// approach plays the healthy heights and begins round 0 of the attack's height, with the given nodes muted.
func (w *world) approach(muted group) {
	w.playTo(w.attack-1, ample)
	w.mute(muted, true)
	w.expire(consensus.StepNewHeight, w.nodes)
}

func (w *world) mute(g group, muted bool) {
	for _, n := range g {
		n.muted = muted
	}
}

// expire fires the timer of a step in each node's current round, where that timer is running.
func (w *world) expire(step consensus.Step, g group) {
	start := w.now
	for _, n := range g {
		at := n.machine.State()
		due := consensus.Timeout{Height: w.attack, Round: at.Round, Step: step}
		if i := slices.IndexFunc(n.timers, func(t consensus.Timer) bool { return t.Timeout == due }); i >= 0 && at.Step <= step {
			if end := start.Add(n.timers[i].After); end.After(w.now) {
				w.now = end
			}
			n.expire(due)
		}
	}
}

// signVote signs a vote with a faulty validator's key, past its signer, and puts it in that node's log.
func (w *world) signVote(n *node, kind chain.VoteType, height int64, round int32, block chain.BlockID) *chain.Vote {
	if v := w.voteByAct[act{n.Address, kind, height, round, block}]; v != nil {
		return v
	}
	v := &chain.Vote{Type: kind, Height: height, Round: round, Block: block, Time: n.clock(), Validator: n.Address}
	if b := w.blockByHash[block.Hash]; b != nil && !v.Time.After(b.Header.Time()) {
		v.Time = b.Header.Time().Add(time.Millisecond)
	}
	v.Signature = w.signature(n, v.SignBytes(w.Genesis.ChainID))
	n.own = append(n.own, message{vote: v})
	return w.register(v)
}

// signAll has each of a faulty group vote at the attack's height.
func (w *world) signAll(g group, kind chain.VoteType, round int32, block chain.BlockID) []*chain.Vote {
	votes := make([]*chain.Vote, len(g))
	for i, n := range g {
		votes[i] = w.signVote(n, kind, w.attack, round, block)
		n.handleOwn()
	}
	return votes
}

// signProposal is signVote for a proposal at the attack's height.
func (w *world) signProposal(n *node, round, polRound int32, b *Block) message {
	p := &chain.Proposal{Height: w.attack, Round: round, POLRound: polRound, Block: b.ID, Time: n.clock(), Proposer: n.Address}
	p.Signature = w.signature(n, p.SignBytes(w.Genesis.ChainID))
	w.Proposals, n.own = append(w.Proposals, p), append(n.own, message{proposal: p, block: b})
	return message{proposal: p, block: b}
}

func (w *world) signature(n *node, message []byte) []byte {
	signature, err := n.key.Sign(message)
	w.err = cmp.Or(w.err, err)
	return signature
}

// draftBy returns a new valid block for the attack's height.
func (w *world) draftBy(n *node) *Block {
	var last Decided
	if w.attack > 1 {
		last = n.Chain[w.attack-2]
	}
	return w.draft(last.Block, last.Commit, n.Address)
}

// proposalOf returns the first proposal of a round of the attack's height by its proposer, or an empty message.
func (w *world) proposalOf(round int32) message {
	proposer := w.proposer(round).Address
	for _, p := range w.Proposals {
		if p.Height == w.attack && p.Round == round && p.Proposer == proposer {
			return message{proposal: p, block: w.blockByHash[p.Block.Hash]}
		}
	}
	return message{}
}

// votesOf returns what a group has signed in a step of the attack's height.
func (w *world) votesOf(g group, kind chain.VoteType, round int32) []*chain.Vote {
	var votes []*chain.Vote
	for _, v := range w.Votes {
		if v.Height == w.attack && v.Round == round && v.Type == kind &&
			slices.ContainsFunc(g, func(n *node) bool { return n.Address == v.Validator }) {
			votes = append(votes, v)
		}
	}
	return votes
}

// offer delivers a proposal with its block, as if straight from its signer.
func (w *world) offer(m message, to group) {
	w.now = w.now.Add(move)
	for _, n := range to {
		if m.proposal != nil && m.proposal.Proposer != n.Address {
			n.receive(m, peerID(m.proposal.Proposer))
		}
	}
}

// show delivers votes, as if straight from their signers.
func (w *world) show(votes []*chain.Vote, to group) {
	for _, v := range votes {
		w.now = w.now.Add(move / time.Duration(len(votes)))
		peer := peerID(v.Validator)
		for _, n := range to {
			if v.Validator != n.Address {
				n.receive(message{vote: v}, peer)
			}
		}
	}
}

// exchange shows a group its own votes of a step.
func (w *world) exchange(g group, kind chain.VoteType, round int32) {
	w.show(w.votesOf(g, kind, round), g)
}

// publish has the witness serve a block with the precommits for it in a round, if they are a commit in its set.
func (w *world) publish(b *Block, round int32) bool {
	c := consensus.Commit{Height: b.Header.Height(), Round: round, Block: b.ID, Set: b.Set}
	var power int64
	for _, member := range b.Set.Members() {
		v := w.voteByAct[act{member.Address, chain.Precommit, c.Height, round, b.ID}]
		if c.Precommits = append(c.Precommits, v); v != nil {
			power += member.Power
		}
	}
	if !consensus.HasQuorum(power, b.Set.TotalPower()) {
		return false
	}
	w.Witness = append(w.Witness, Decided{b, c})
	return true
}
