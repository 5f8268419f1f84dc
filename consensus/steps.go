package consensus

import (
	"time"

	"github.com/inquest-bft/inquest/chain"
)

// The five steps, in the order of the Tendermint specification. Line numbers are those of Algorithm 1 in
// arXiv:1807.04938. Each step is entered at most once in a round, and a call that comes too late does nothing.

// enterNewHeight clears the lock, and waits for late precommits of the height before.
func (m *Machine) enterNewHeight(b Begin) {
	*m = Machine{rules: m.rules, timeouts: m.timeouts}
	if b.Rotation.Set() == nil {
		return
	}
	m.active, m.at.Height, m.rotation = true, b.Height, b.Rotation
	m.lastCommit, m.votes = b.LastCommit.clone(), newVotes(b.Rotation.Set())
	m.enter(StepNewHeight)
	m.startTimer(StepNewHeight)
}

// enterPropose starts a round (lines 11 to 21). The proposer offers the valid block again, or under Spec its locked one.
func (m *Machine) enterPropose(round int32) {
	if !m.active || round < m.at.Round || round == m.at.Round && m.at.Step != StepNewHeight {
		return
	}
	if round > 0 { // Round 0 keeps a proposal that came during the wait for late precommits.
		m.round = roundState{}
	}
	m.rotation, m.at.Round, m.votes.near = m.rotation.Advance(round-m.at.Round), round, round+1
	m.enter(StepPropose)
	m.startTimer(StepPropose)
	offer := m.valid
	if m.rules == Spec {
		offer = m.locked
	}
	m.emit(Turn{
		Height: m.at.Height, Round: round, Proposer: m.rotation.Proposer(), Block: offer.ID, POLRound: offer.value().Round,
		LastCommit: m.lastCommit,
	})
	if m.proposalComplete() {
		m.enterPrevote()
	}
}

// enterPrevote prevotes the proposal as far as the lock allows (lines 22 to 33 and 57 to 60).
func (m *Machine) enterPrevote() {
	if m.at.Step >= StepPrevote {
		return
	}
	if m.rules == Spec {
		m.unlockOnEarlierPolkas()
	}
	block, reason := m.obeyLock(m.judgeProposal())
	m.cast(chain.Prevote, block, reason)
	m.enter(StepPrevote)
}

// judgeProposal returns what a validator with no lock prevotes.
func (m *Machine) judgeProposal() (chain.BlockID, Reason) {
	block, proposal := m.round.block, m.round.proposal
	switch {
	case block.ID.IsNil() || m.rules == Paper && proposal == nil:
		return chain.BlockID{}, ReasonNoProposal
	case m.rules == Paper && proposal.POLRound >= 0:
		// Line 28: the polka must be for this block, and then stands in for the application's verdict.
		if m.citedPolka().Block != block.ID.Hash || block.Validity == Invalid {
			return chain.BlockID{}, ReasonRejected
		}
	case block.Validity != Valid:
		return chain.BlockID{}, ReasonRejected
	}
	return block.ID, ReasonProposal
}

// obeyLock returns the prevote of a validator that would choose the given block if it were free.
func (m *Machine) obeyLock(choice chain.BlockID, reason Reason) (chain.BlockID, Reason) {
	lock, prevote := m.locked.value(), Value{Round: m.at.Round, Block: choice.Hash}
	switch {
	case m.rules.NeedsExcuse(lock, Value{Round: m.at.Round}):
		// Where even nil needs an excuse, a polka that gives one has already released the lock.
		return m.locked.ID, ReasonLocked
	case !m.rules.NeedsExcuse(lock, prevote):
		return choice, reason
	case m.rules.Excuses(lock, prevote, m.citedPolka()):
		return choice, ReasonNewerPolka
	}
	return chain.BlockID{}, ReasonLocked
}

// citedPolka returns the polka of the proposal's POL round, which has round -1 if there is none.
func (m *Machine) citedPolka() Value {
	if p := m.round.proposal; p != nil {
		if polka, ok := m.votes.majority(p.POLRound, chain.Prevote); ok {
			return Value{Round: p.POLRound, Block: polka.Hash}
		}
	}
	return Value{Round: -1}
}

// enterPrecommit locks and precommits a block that has a polka in this round, and otherwise precommits nil (lines 36 to
// 46 and 61 to 64).
func (m *Machine) enterPrecommit() {
	if m.at.Step >= StepPrecommit {
		return
	}
	polka, hasPolka := m.votes.majority(m.at.Round, chain.Prevote)
	seen := Value{Round: m.at.Round, Block: polka.Hash}
	justified := func(b Block) bool {
		return !b.ID.IsNil() && JustifiesPrecommit(Value{Round: m.at.Round, Block: b.ID.Hash}, seen)
	}
	switch {
	case !hasPolka:
		m.cast(chain.Precommit, chain.BlockID{}, ReasonNoPolka)
	case polka.IsNil():
		m.unlockOn(seen, m.at.Round+1)
		m.cast(chain.Precommit, chain.BlockID{}, ReasonNilPolka)
	case justified(m.locked.Block):
		m.locked.round = m.at.Round
		m.cast(chain.Precommit, polka, ReasonPolka)
	case !justified(m.round.block):
		m.unlockOn(seen, m.at.Round+1)
		m.fetch(polka)
		m.cast(chain.Precommit, chain.BlockID{}, ReasonMissingBlock)
	case m.round.block.Validity == Invalid:
		m.active = false
		return
	default:
		m.locked = held{m.round.block, m.at.Round}
		m.cast(chain.Precommit, polka, ReasonPolka)
	}
	m.enter(StepPrecommit)
}

// enterCommit waits for the block that a round committed (lines 49 to 54).
func (m *Machine) enterCommit(round int32, block chain.BlockID) {
	if m.at.Step == StepCommit {
		return
	}
	if m.locked.ID.Hash == block.Hash {
		m.round.wanted, m.round.fetched, m.round.block = m.locked.ID, true, m.locked.Block
	}
	if !m.holds(block) {
		m.fetch(block)
	}
	m.commitRound = round
	m.enter(StepCommit)
	m.tryDecide()
}

func (m *Machine) tryDecide() {
	if block, _ := m.votes.majority(m.commitRound, chain.Precommit); !m.holds(block) {
		return
	}
	m.active = false
	if m.round.block.Validity != Invalid {
		m.emit(Decision{m.votes.commit(m.at.Height, m.commitRound)})
	}
}

// unlockOn drops the lock if polka releases it for a prevote in the given round.
func (m *Machine) unlockOn(polka Value, round int32) {
	if m.rules.Unlocks(m.locked.value(), round, polka) {
		m.locked = held{}
	}
}

// unlockOnEarlierPolkas is the specification's look back before each prevote. CometBFT has none, and so stays locked if
// the last prevote of a polka was the one that pulled it into that round.
func (m *Machine) unlockOnEarlierPolkas() {
	for step, b := range m.votes.ballots {
		if step.kind == chain.Prevote && b.majority != nil {
			m.unlockOn(Value{Round: step.round, Block: b.majority.block.Hash}, m.at.Round)
		}
	}
}

func (m *Machine) cast(kind chain.VoteType, block chain.BlockID, reason Reason) {
	c := Cast{Type: kind, Height: m.at.Height, Round: m.at.Round, Block: block, Reason: reason, Lock: m.locked.value()}
	for _, b := range []Block{m.round.block, m.locked.Block} {
		if !b.ID.IsNil() {
			c.NotBefore = b.Time.Add(time.Millisecond)
		}
	}
	m.emit(c)
}

func (m *Machine) enter(step Step) {
	m.at.Step = step
	m.emit(Entered(m.at))
}
