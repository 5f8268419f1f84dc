package sim

import (
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// network is how well messages travel between nodes on one side of any partition.
type network struct {
	slowest time.Duration
	loss    float64
}

var (
	healthy = network{slowest: 120 * time.Millisecond}
	lossy   = network{slowest: 1500 * time.Millisecond, loss: 0.2}
)

const (
	fastest        = 10 * time.Millisecond
	gossipInterval = 700 * time.Millisecond
	// syncAfter is how often gossip tries to help a node over a height before it falls back on block sync.
	syncAfter = 12
)

// partition cuts the group off from the other nodes, and heals any earlier partition.
func (w *world) partition(apart group) {
	for _, n := range w.nodes {
		n.side = 0
	}
	for _, n := range apart {
		n.side = 1
	}
}

// send delivers the messages together and in order, or loses them.
func (w *world) send(from, to *node, messages ...message) {
	if len(messages) == 0 || from.side != to.side || to.down || w.loss > 0 && w.chance(w.loss) {
		return
	}
	w.after(w.between(fastest, w.slowest), func() {
		for _, m := range messages {
			to.receive(m, from.id)
		}
	})
}

// announce hands a node's own message to itself and, unless a script is in charge, to everyone.
func (n *node) announce(m message) {
	n.own = append(n.own, m)
	if n.height() >= n.w.stage {
		return
	}
	for _, peer := range n.w.nodes {
		if peer != n {
			n.w.send(n, peer, m)
		}
	}
}

// gossip asks one peer for what the node lacks, and does so again and again.
func (n *node) gossip() {
	n.w.after(gossipInterval, n.gossip)
	peer := pick(n.w, n.w.nodes)
	if n.down || n.height() >= n.w.stage || peer == n || peer.down || peer.muted || peer.side != n.side {
		return
	}
	switch {
	case peer.height() == n.height():
		n.w.send(peer, n, slices.Concat(peer.proposalFor(n), peer.votesFor(n))...)
	case peer.height() > n.height():
		n.catchUp(peer, peer.Chain[n.height()-1])
	}
}

func (n *node) proposalFor(peer *node) []message {
	var messages []message
	theirs := peer.machine.State()
	if p := n.proposal; p != nil && p.Round == theirs.Round && !theirs.HasProposal {
		messages = append(messages, message{proposal: p})
	}
	for _, b := range n.blocks {
		if b.ID == theirs.Wanted || len(messages) > 0 && b.ID == n.proposal.Block {
			return append(messages, message{block: b})
		}
	}
	return messages
}

// votesFor returns the votes that a peer lacks in the rounds near its own and in this node's. A vote that the peer left
// out as a conflict goes again, behind a claim, if it is part of a quorum here.
func (n *node) votesFor(peer *node) []message {
	var messages []message
	mine, theirs := n.machine.State(), peer.machine.State()
	for _, v := range n.counted {
		counted, seen := peer.tallied[v]
		if counted || v.Height != theirs.Height || v.Round > theirs.Round+1 && v.Round != mine.Round {
			continue
		}
		if seen {
			if block, ok := n.machine.Majority(v.Round, v.Type); !ok || block != v.Block {
				continue
			}
			messages = append(messages, claimOf(v))
		}
		messages = append(messages, message{vote: v})
	}
	return messages
}

func claimOf(v *chain.Vote) message {
	return message{claim: &consensus.Claim{Type: v.Type, Round: v.Round, Block: v.Block}}
}

// catchUp takes the commit and the block that a peer decided at the node's height.
func (n *node) catchUp(peer *node, d Decided) {
	if d.Block.parent != n.tip().Block {
		return
	}
	if n.lag++; n.lag > syncAfter {
		n.decide(d, true)
		return
	}
	var messages []message
	for _, v := range d.Commit.Precommits {
		if v != nil && v.Block == d.Block.ID && !n.tallied[v] {
			messages = append(messages, claimOf(v), message{vote: v})
		}
	}
	n.w.send(peer, n, append(messages, message{block: d.Block})...)
}

// disturb starts a spell of bad weather every few seconds until it is told to stop: a partition, or a crash.
func (w *world) disturb(among group) (stop func()) {
	stopped := false
	calm := func() {
		w.partition(nil)
		for _, n := range among.where(func(n *node) bool { return n.down }) {
			n.restart()
		}
	}
	var spell func()
	spell = func() {
		if stopped {
			return
		}
		calm()
		switch victims := shuffled(w, among)[:1+w.rand.IntN((len(among)+1)/2)]; w.rand.IntN(4) {
		case 0:
			w.partition(victims)
		case 1:
			victims[0].down = true
		}
		w.after(w.between(2*time.Second, 8*time.Second), spell)
	}
	w.network = lossy
	spell()
	return func() {
		stopped, w.network = true, healthy
		calm()
	}
}
