package consensus

import (
	"fmt"

	"github.com/inquest-bft/inquest/chain"
)

// Machine is an honest validator: a deterministic function from inputs to outputs. It has no key, clock or network.
//
// This file says when the validator changes step, and steps.go what it does on entering each. Like a real node, it
// tests a rule when a message that bears on it arrives, not whenever the rule's condition happens to hold. The rule
// sets differ only in steps.go and in the unlocking here, both by way of Rules.
type Machine struct {
	rules    Rules
	timeouts Timeouts
	out      []Output

	at         Position
	active     bool // from Begin until the height is decided, or an invalid block stops the validator
	rotation   Rotation
	lastCommit Commit
	votes      votes

	// locked is the block of the last precommit, until a polka releases it. valid is the last block that had a polka
	// in the round that the validator was in.
	locked, valid held
	commitRound   int32

	round roundState
}

// held is a block that the validator keeps beyond its round. The zero value is none.
type held struct {
	Block
	round int32
}

func (h held) value() Value {
	if h.ID.IsNil() {
		return Value{Round: -1}
	}
	return Value{Round: h.round, Block: h.ID.Hash}
}

// roundState is forgotten at each new round.
type roundState struct {
	proposal *chain.Proposal
	// wanted is the block being fetched: the proposal's, or that of a polka or commit. Once its parts have arrived it is
	// fetched, and block holds it.
	wanted  chain.BlockID
	fetched bool
	block   Block

	prevoteTimer, precommitTimer bool
}

// State is what a Machine has settled so far.
type State struct {
	Position
	Proposer chain.Address
	// HasProposal reports whether the round's proposal has been accepted.
	HasProposal bool
	// Wanted is the block that the machine is waiting for, or nil.
	Wanted chain.BlockID
	// Lock and Valid have round -1 and no block when there is none.
	Lock, Valid Value
}

// NewMachine returns a validator that waits for Begin.
func NewMachine(rules Rules, timeouts Timeouts) (*Machine, error) {
	if rules != Spec && rules != Classic && rules != Paper {
		return nil, fmt.Errorf("no node runs the rule set %q; choose classic, paper or spec", rules)
	}
	return &Machine{rules: rules, timeouts: timeouts}, nil
}

// State returns the machine's position and lock.
func (m *Machine) State() State {
	s := State{
		Position: m.at, Proposer: m.rotation.Proposer(), HasProposal: m.round.proposal != nil,
		Lock: m.locked.value(), Valid: m.valid.value(),
	}
	if !m.round.fetched {
		s.Wanted = m.round.wanted
	}
	return s
}

// Majority returns the block, or nil, for which the machine has counted a quorum in a step of its height.
func (m *Machine) Majority(round int32, kind chain.VoteType) (chain.BlockID, bool) {
	return m.votes.majority(round, kind)
}

// Apply takes one input and returns what follows from it, in order. Inputs that do not fit are ignored.
func (m *Machine) Apply(input Input) []Output {
	m.out = nil
	if begin, ok := input.(Begin); ok {
		m.enterNewHeight(begin)
	}
	if !m.active {
		return nil
	}
	switch in := input.(type) {
	case Proposal:
		m.onProposal(in.Proposal)
	case Block:
		m.onBlock(in)
	case Vote:
		m.onVote(in)
	case Claim:
		m.onClaim(in)
	case Timeout:
		m.onTimeout(in)
	}
	return m.out
}

// onProposal accepts the first well-formed proposal of the round's proposer.
func (m *Machine) onProposal(p *chain.Proposal) {
	if m.round.proposal != nil || p.Height != m.at.Height || p.Round != m.at.Round || p.Proposer != m.rotation.Proposer() ||
		p.POLRound < -1 || p.POLRound >= p.Round {
		return
	}
	m.round.proposal = p
	if m.round.wanted.IsNil() {
		m.fetch(p.Block)
	}
}

func (m *Machine) onBlock(b Block) {
	if m.round.fetched || m.round.wanted.IsNil() || !sameParts(b.ID, m.round.wanted) {
		return
	}
	m.round.fetched, m.round.block = true, b
	polka, hasPolka := m.votes.majority(m.at.Round, chain.Prevote)
	if hasPolka && m.holds(polka) {
		m.noteValid()
	}
	switch {
	case m.at.Step <= StepPropose && m.proposalComplete():
		m.enterPrevote()
		if hasPolka {
			m.enterPrecommit()
		}
	case m.at.Step == StepCommit:
		m.tryDecide()
	}
}

func (m *Machine) onVote(v Vote) {
	if v.Height != m.at.Height {
		m.onLatePrecommit(v.Vote)
		return
	}
	// A far round is opened before the signer is looked up, as CometBFT does it.
	admitted := v.Round >= 0 && m.votes.admit(v.Round, v.Peer)
	i, member := m.votes.set.Index(v.Validator)
	if !admitted || !member {
		return
	}
	counted, conflict := m.votes.ballot(v.Round, v.Type).add(v.Vote, i, m.votes.set)
	switch {
	case conflict:
		m.emit(Conflict{})
	case counted && v.Type == chain.Prevote:
		m.emit(Counted{})
		m.onPrevote(v.Round)
	case counted && v.Type == chain.Precommit:
		m.emit(Counted{})
		m.onPrecommit(v.Round)
	}
}

// onLatePrecommit adds to the last commit until the first round begins.
func (m *Machine) onLatePrecommit(v *chain.Vote) {
	if m.at.Step != StepNewHeight || m.lastCommit.Set == nil || !m.lastCommit.admits(v) {
		return
	}
	if i, member := m.lastCommit.Set.Index(v.Validator); member && m.lastCommit.Precommits[i] == nil {
		m.lastCommit.Precommits[i] = v
		m.emit(Counted{})
	}
}

func (m *Machine) onPrevote(round int32) {
	polka, hasPolka := m.votes.majority(round, chain.Prevote)
	if hasPolka {
		m.onPolka(round, polka)
	}
	switch {
	case round > m.at.Round:
		if m.votes.anyQuorum(round, chain.Prevote) {
			m.enterPropose(round)
		}
	case round == m.at.Round && m.at.Step >= StepPrevote:
		if hasPolka && (polka.IsNil() || m.proposalComplete()) {
			m.enterPrecommit()
		} else if m.at.Step == StepPrevote && m.votes.anyQuorum(round, chain.Prevote) {
			m.startOnce(&m.round.prevoteTimer, StepPrevote)
		}
	case m.proposalComplete() && m.round.proposal.POLRound == round:
		m.enterPrevote()
	}
}

// onPolka runs for each prevote that completes a polka or arrives after it.
func (m *Machine) onPolka(round int32, polka chain.BlockID) {
	m.unlockOn(Value{Round: round, Block: polka.Hash}, m.at.Round)
	if polka.IsNil() || round != m.at.Round || m.valid.value().Round >= round {
		return
	}
	if m.holds(polka) {
		m.noteValid()
	} else {
		m.round.block = Block{}
		m.fetch(polka)
	}
}

func (m *Machine) onPrecommit(round int32) {
	if !m.votes.anyQuorum(round, chain.Precommit) {
		return
	}
	m.enterPropose(round)
	block, hasMajority := m.votes.majority(round, chain.Precommit)
	if hasMajority && round == m.at.Round {
		m.enterPrecommit()
	}
	switch {
	case !m.active:
	case !block.IsNil():
		m.enterCommit(round, block)
	case round == m.at.Round:
		m.startOnce(&m.round.precommitTimer, StepPrecommit)
	}
}

func (m *Machine) onClaim(c Claim) {
	if m.votes.tracks(c.Round) {
		m.votes.ballot(c.Round, c.Type).choice(c.Block).claimed = true
	}
}

func (m *Machine) onTimeout(t Timeout) {
	if t.Height != m.at.Height || t.Round != m.at.Round || t.Step < m.at.Step {
		return
	}
	switch t.Step {
	case StepNewHeight:
		m.enterPropose(0)
	case StepPropose:
		m.enterPrevote()
	case StepPrevote:
		m.enterPrecommit()
	case StepPrecommit:
		m.enterPrecommit()
		m.enterPropose(m.at.Round + 1)
	}
}

// proposalComplete reports whether the proposal, a block and a polka in the proposal's POL round are all at hand.
func (m *Machine) proposalComplete() bool {
	if m.round.proposal == nil || m.round.block.ID.IsNil() {
		return false
	}
	_, hasPolka := m.votes.majority(m.round.proposal.POLRound, chain.Prevote)
	return m.round.proposal.POLRound < 0 || hasPolka
}

// holds reports whether the round's block is the given one.
func (m *Machine) holds(id chain.BlockID) bool {
	return !id.IsNil() && m.round.block.ID.Hash == id.Hash
}

func (m *Machine) noteValid() { m.valid = held{m.round.block, m.at.Round} }

func (m *Machine) fetch(id chain.BlockID) {
	if !sameParts(id, m.round.wanted) {
		m.round.wanted, m.round.fetched, m.round.block = id, false, Block{}
		m.emit(Fetch{id})
	}
}

// sameParts compares blocks as they travel: by their parts. Only the parts tell what a block's hash really is.
func sameParts(a, b chain.BlockID) bool { return a.PartsHash == b.PartsHash && a.Parts == b.Parts }

func (m *Machine) startOnce(started *bool, step Step) {
	if !*started {
		*started = true
		m.startTimer(step)
	}
}

func (m *Machine) startTimer(step Step) {
	m.emit(Timer{Timeout{m.at.Height, m.at.Round, step}, m.timeouts.Of(step, m.at.Round)})
}

func (m *Machine) emit(o Output) { m.out = append(m.out, o) }
