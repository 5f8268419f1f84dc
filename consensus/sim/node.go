package sim

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// node runs a reference state machine: it logs the machine's inputs and carries out its outputs. A faulty node is the
// same, except where a script stands in for it.
type node struct {
	*Node
	w       *world
	id      string
	power   int64
	skew    time.Duration
	key     consensus.Key
	signer  *consensus.Signer
	machine *consensus.Machine

	down bool
	// side is the node's part of a partitioned network.
	side int
	// muted nodes sign only what a script signs for them.
	muted bool
	// vote and propose, if set, may act in the place of the rules, and report whether they did.
	vote    func(consensus.Cast) bool
	propose func(consensus.Turn) bool

	own []message
	atHeight
}

// atHeight is what a node remembers of the height that it is working on.
type atHeight struct {
	// journal is every input, from which a restart rebuilds the machine.
	journal []consensus.Input
	// timers are those that wait for a script, or for the world to run by itself again.
	timers   []consensus.Timer
	proposal *chain.Proposal
	blocks   []*Block
	counted  []*chain.Vote
	// tallied holds true for the counted votes and false for those left out as conflicts.
	tallied map[*chain.Vote]bool
	// lag counts the times that gossip has found the node behind.
	lag int
}

// message is what nodes send each other. One field is set, or a proposal with its block.
type message struct {
	vote     *chain.Vote
	proposal *chain.Proposal
	block    *Block
	claim    *consensus.Claim
}

// digestKey stands in for a key where signatures are not wanted.
type digestKey chain.Address

func (k digestKey) Sign(message []byte) ([]byte, error) {
	sum := sha256.Sum256(message)
	return slices.Concat(k[:], sum[:]), nil
}

func newNode(w *world, index int) (*node, error) {
	key := ed25519.GenPrivKeyFromSecret(fmt.Appendf(nil, "inquest simulation %s %d", w.Genesis.ChainID, index))
	address := chain.Address(key.PubKey().Address())
	n := &node{
		Node: &Node{Name: fmt.Sprintf("node%d", index), Moniker: fmt.Sprintf("validator-%d", index), Address: address, Key: key},
		w:    w, id: peerID(address), skew: w.between(0, 40*time.Millisecond), key: key,
	}
	if w.config.Unsigned {
		n.key = digestKey(address)
	}
	var noMachine, noSigner error
	n.machine, noMachine = consensus.NewMachine(w.config.Rules, consensus.DefaultTimeouts())
	n.signer, noSigner = consensus.NewSigner(w.Genesis.ChainID, n.key)
	return n, errors.Join(noMachine, noSigner)
}

func (n *node) height() int64 { return int64(len(n.Chain)) + 1 }

// tip returns the last decision, which is zero before the first.
func (n *node) tip() Decided {
	if len(n.Chain) == 0 {
		return Decided{}
	}
	return n.Chain[len(n.Chain)-1]
}

func (n *node) clock() time.Time { return n.w.now.Add(n.skew) }

func (n *node) log(e Event) {
	e.At = n.w.now
	n.Log = append(n.Log, e)
}

func (n *node) begin() {
	n.atHeight = atHeight{tallied: map[*chain.Vote]bool{}}
	n.apply(consensus.Begin{Height: n.height(), Rotation: n.w.rotation(n.height()), LastCommit: n.tip().Commit})
}

// receive handles a message, and then whatever the node signed because of it.
func (n *node) receive(m message, peer string) {
	if !n.down {
		n.handle(m, peer)
		n.handleOwn()
	}
}

func (n *node) handleOwn() {
	for len(n.own) > 0 {
		m := n.own[0]
		n.own = n.own[1:]
		n.handle(m, "")
	}
}

func (n *node) handle(m message, peer string) {
	switch {
	case m.vote != nil:
		n.log(Event{Peer: peer, Vote: m.vote})
		n.apply(consensus.Vote{Vote: m.vote, Peer: peer})
	case m.claim != nil:
		n.apply(*m.claim)
	case m.proposal != nil:
		n.log(Event{Peer: peer, Proposal: m.proposal})
		had := n.machine.State().HasProposal
		n.apply(consensus.Proposal{Proposal: m.proposal})
		if !had && n.machine.State().HasProposal {
			n.proposal = m.proposal
		}
	}
	if b := m.block; b != nil && n.machine.State().Wanted == b.ID {
		arrival := consensus.Block{ID: b.ID, Time: b.Header.Time()}
		if b.Forged || b.parent != n.tip().Block {
			arrival.Validity = consensus.Invalid
		}
		n.blocks = append(n.blocks, b)
		n.log(Event{Peer: peer, Block: b})
		n.apply(arrival)
	}
}

func (n *node) expire(t consensus.Timeout) {
	if at := n.machine.State(); !n.down && t.Height == at.Height && t.Round == at.Round && t.Step >= at.Step {
		n.log(Event{Timeout: &t})
		n.apply(t)
		n.handleOwn()
	}
}

func (n *node) apply(input consensus.Input) {
	n.journal = append(n.journal, input)
	for _, output := range n.machine.Apply(input) {
		switch out := output.(type) {
		case consensus.Counted:
			v := input.(consensus.Vote).Vote
			n.Log[len(n.Log)-1].Counted, n.tallied[v], n.counted = true, true, append(n.counted, v)
		case consensus.Conflict:
			n.tallied[input.(consensus.Vote).Vote] = false
		case consensus.Decision:
			n.decide(Decided{n.w.blockByHash[out.Commit.Block.Hash], out.Commit}, false)
		default:
			n.carryOut(output)
		}
	}
}

// carryOut handles the outputs that a restart handles again.
func (n *node) carryOut(output consensus.Output) {
	switch out := output.(type) {
	case consensus.Entered:
		n.log(Event{Entered: &out})
	case consensus.Timer:
		n.timers = append(n.timers, out)
		n.releaseTimers()
	case consensus.Turn:
		if out.Proposer == n.Address && !n.muted && (n.propose == nil || !n.propose(out)) {
			n.signProposal(out)
		}
	case consensus.Cast:
		if n.w.rotation(out.Height).Set().Has(n.Address) && !n.muted && (n.vote == nil || !n.vote(out)) {
			n.signVote(out)
		}
	}
}

func (n *node) releaseTimers() {
	if n.height() >= n.w.stage {
		return
	}
	for _, t := range n.timers {
		n.w.after(t.After, func() { n.expire(t.Timeout) })
	}
	n.timers = nil
}

func (n *node) decide(d Decided, synced bool) {
	n.Chain = append(n.Chain, d)
	n.log(Event{Decided: &d, Synced: synced})
	n.begin()
}

// restart rebuilds the machine from the height's inputs, as a node does from its write-ahead log. The machine asks for
// its old votes again, and the signer refuses them.
func (n *node) restart() {
	n.down, n.timers = false, nil
	for _, input := range n.journal {
		for _, output := range n.machine.Apply(input) {
			if _, proposes := output.(consensus.Turn); !proposes {
				n.carryOut(output)
			}
		}
	}
	n.handleOwn()
}

func (n *node) signProposal(turn consensus.Turn) {
	block := n.w.blockByHash[turn.Block.Hash]
	if block == nil {
		block = n.w.seal(n.w.draft(n.tip().Block, turn.LastCommit, n.Address))
	}
	p := &chain.Proposal{
		Height: turn.Height, Round: turn.Round, POLRound: turn.POLRound, Block: block.ID, Time: n.clock(), Proposer: n.Address,
	}
	if n.signed(n.signer.SignProposal(p)) {
		n.w.Proposals = append(n.w.Proposals, p)
		n.announce(message{proposal: p, block: block})
	}
}

func (n *node) signVote(c consensus.Cast) {
	v := &chain.Vote{Type: c.Type, Height: c.Height, Round: c.Round, Block: c.Block, Time: n.clock(), Validator: n.Address}
	if v.Time.Before(c.NotBefore) {
		v.Time = c.NotBefore
	}
	if n.signed(n.signer.SignVote(v)) {
		v = n.w.register(v)
		n.announce(message{vote: v})
		if n.w.overhear != nil {
			n.w.overhear(n, v)
		}
	}
}

// signed reports whether the signer obliged. Any refusal but that to sign a step twice is a fault of the simulator.
func (n *node) signed(err error) bool {
	if !errors.Is(err, consensus.ErrSignedBefore) {
		n.w.err = cmp.Or(n.w.err, err)
	}
	return err == nil
}

// register adds a vote to the execution, or returns the earlier one that says the same.
func (w *world) register(v *chain.Vote) *chain.Vote {
	key := act{v.Validator, v.Type, v.Height, v.Round, v.Block}
	if w.voteByAct[key] == nil {
		w.voteByAct[key], w.Votes = v, append(w.Votes, v)
	}
	return w.voteByAct[key]
}

// peerID names a validator's node in the form of a p2p ID.
func peerID(validator chain.Address) string { return hex.EncodeToString(validator[:]) }
