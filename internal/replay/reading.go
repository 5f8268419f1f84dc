package replay

import (
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/wal"
	"github.com/inquest-bft/inquest/consensus"
)

// reading is one pass of the reference over one height of a log. Some of a node's inputs are in no log, so at certain
// records the pass must guess. It makes the likelier guess, except at the places in flipped.
type reading struct {
	*setting
	rules   consensus.Rules
	machine *consensus.Machine
	flipped []int
	// guesses are the places at which it guessed while still in step with the node.
	guesses []int

	place  int
	logged consensus.Position
	// apart is the first place at which the reference was at another step than the log says that the node was, or -1.
	apart     int
	conflicts bool
	outOfTurn bool

	parts  map[uint32]bool
	header *chain.Header

	casts    map[step]expected
	turns    map[int32]consensus.Turn
	answered map[step]bool
	tally    Tally
	mismatch *Mismatch
	// certain says that the mismatch needs no more of the log than the node's own signatures.
	certain bool

	tracer *tracer
}

// expected is a vote of the reference's, with the state in which it was cast.
type expected struct {
	consensus.Cast
	hasProposal bool
}

func (g *setting) read(rules consensus.Rules, flipped []int, tracer *tracer) *reading {
	machine, err := consensus.NewMachine(rules, consensus.Timeouts{})
	if err != nil {
		panic(err) // The rule sets are this package's own list.
	}
	r := &reading{
		setting: g, rules: rules, machine: machine, flipped: flipped, apart: -1, tracer: tracer,
		casts: map[step]expected{}, turns: map[int32]consensus.Turn{}, answered: map[step]bool{},
	}
	machine.Apply(consensus.Begin{Height: g.height, Rotation: g.rotation})
	for ; r.place < len(g.records); r.place++ {
		r.take(&g.records[r.place])
		if r.mismatch != nil && tracer == nil {
			break
		}
	}
	if r.mismatch == nil && len(g.signed) > 0 {
		r.tally.Unsigned = len(r.casts) - r.tally.Votes
	}
	return r
}

func (r *reading) take(record *wal.Record) {
	if record.Kind == wal.RoundStep {
		r.logged = positionOf(record)
		// A node may begin round 0 with no timeout: when it has every precommit, or when a transaction arrives.
		if r.logged.Round == 0 && r.logged.Step == consensus.StepPropose {
			r.apply(record, consensus.Timeout{Height: r.height, Step: consensus.StepNewHeight})
		}
		return
	}
	if r.apart < 0 && !sameStep(r.logged, r.machine.State().Position) {
		r.apart = r.place
		r.tracer.parted(r, record)
	}
	if _, own := slices.BinarySearch(r.signed, r.place); own {
		r.compare(record)
	}
	if record.Height != r.height {
		return
	}
	switch record.Kind {
	case wal.Timeout:
		if step, known := steps[record.Step]; known {
			r.apply(record, consensus.Timeout{Height: r.height, Round: record.Round, Step: step})
		}
	case wal.Vote:
		r.takeVote(record)
	case wal.Proposal:
		r.takeProposal(record)
	case wal.BlockPart:
		r.takePart(record)
	}
}

// sameStep overlooks when round 0 begins, since a node that waits for transactions is between the two steps.
func sameStep(a, b consensus.Position) bool {
	return a.Round == b.Round && max(a.Step, consensus.StepPropose) == max(b.Step, consensus.StepPropose)
}

// unlikely reports whether this reading makes the less likely guess at the present record.
func (r *reading) unlikely() bool {
	if r.apart < 0 && r.mismatch == nil {
		r.guesses = append(r.guesses, r.place)
	}
	flip := slices.Contains(r.flipped, r.place)
	if flip {
		r.tally.Assumed++
	}
	return flip
}

func (r *reading) takeVote(record *wal.Record) {
	v := record.Vote
	if !r.verified[r.place] {
		// It counts for nobody, but still uses up one of its sender's far rounds.
		v.Validator = chain.Address{}
	}
	vote := consensus.Vote{Vote: &v, Peer: record.Peer}
	if !r.apply(record, vote) || !r.quorate[step{v.Round, v.Type}] {
		return
	}
	// The node counted this conflicting vote if a peer had claimed a quorum for its block. Claims are not logged.
	if r.conflicts = true; r.unlikely() {
		r.apply(record, consensus.Claim{Type: v.Type, Round: v.Round, Block: v.Block})
		r.apply(record, vote)
	}
}

func (r *reading) takeProposal(record *wal.Record) {
	state, p := r.machine.State(), record.Proposal
	if !r.verified[r.place] || state.HasProposal || p.Round != state.Round {
		return
	}
	// Nothing signed says whose turn the node took it to be.
	inTurn := !r.turnsKnown || p.Proposer == state.Proposer
	if isOwn(record) || inTurn != r.unlikely() {
		r.outOfTurn = r.outOfTurn || !inTurn
		p.Proposer = state.Proposer
		r.apply(record, consensus.Proposal{Proposal: &p})
	} else {
		r.outOfTurn = r.outOfTurn || r.turnsKnown && inTurn
	}
}

func (r *reading) takePart(record *wal.Record) {
	id, part := r.machine.State().Wanted, record.Part
	if id.IsNil() || part.Root != id.PartsHash || part.Total != id.Parts {
		return
	}
	if r.parts[part.Index] = true; part.Index == 0 {
		r.header = part.Header
	}
	if len(r.parts) < int(id.Parts) {
		return
	}
	// Either the proposal lied about the hash, or this chain hashes its headers in its own way.
	if r.header != nil && r.header.Hash() != id.Hash && !r.unlikely() {
		id.Hash = r.header.Hash()
	}
	r.apply(record, consensus.Block{ID: id})
}

// apply gives the machine an input, and reports whether it was a vote that conflicts with one counted before.
func (r *reading) apply(record *wal.Record, input consensus.Input) (conflict bool) {
	before := r.machine.State()
	outputs := r.machine.Apply(input)
	for _, output := range outputs {
		switch out := output.(type) {
		case consensus.Conflict:
			conflict = true
		case consensus.Fetch:
			r.parts, r.header = map[uint32]bool{}, nil
		case consensus.Turn:
			r.turns[out.Round] = out
		case consensus.Cast:
			r.casts[step{out.Round, out.Type}] = expected{out, r.machine.State().HasProposal}
		}
	}
	r.tracer.applied(r, record, before, outputs)
	return conflict
}

// compare holds a message that the node signed against the reference's. After a mismatch the two have different locks,
// so the rest of the height is not compared.
func (r *reading) compare(record *wal.Record) {
	outcome := "not compared"
	switch {
	case r.mismatch != nil:
	case record.Kind == wal.Proposal:
		outcome = r.compareProposal(&record.Proposal)
	default:
		outcome = r.compareVote(&record.Vote)
	}
	r.tracer.signed(r, record, outcome)
}

const (
	agrees  = "as the reference"
	differs = "NOT as the reference"
)

func (r *reading) compareProposal(p *chain.Proposal) string {
	m := &Mismatch{Height: p.Height, Round: p.Round, Type: "proposal", Actual: Signed{Block: p.Block.Hash, POLRound: &p.POLRound}}
	if turn, due := r.turns[p.Round]; due {
		if turn.POLRound == p.POLRound && (turn.Block.IsNil() || turn.Block.Hash == p.Block.Hash) {
			r.tally.Proposals++
			return agrees
		}
		m.Expected = &Signed{Block: turn.Block.Hash, POLRound: &turn.POLRound}
	}
	m.Lock, r.mismatch = heldOf(r.machine.State().Lock), m
	return differs
}

func (r *reading) compareVote(v *chain.Vote) string {
	at := step{v.Round, v.Type}
	cast, due := r.casts[at]
	again := r.answered[at]
	r.answered[at] = true
	switch {
	case !due || again:
	case cast.Block.Hash == v.Block.Hash:
		r.tally.Votes++
		return agrees
	case v.Block.IsNil() && (cast.Reason == consensus.ReasonProposal || cast.Reason == consensus.ReasonNewerPolka):
		r.tally.Votes++
		r.tally.Refusals++
		return "in order if the node refused the block, which no log shows"
	}
	r.mismatch = &Mismatch{
		Height: v.Height, Round: v.Round, Type: v.Type.String(), Actual: Signed{Block: v.Block.Hash}, Lock: heldOf(r.machine.State().Lock),
	}
	if r.certain = again; due && !again {
		r.mismatch.Expected, r.mismatch.Lock = &Signed{Block: cast.Block.Hash, Reason: cast.Reason}, heldOf(cast.Lock)
		if r.rules == consensus.Paper && v.Type == chain.Precommit && v.Block.IsNil() && !cast.hasProposal {
			r.mismatch.Doubt = "the node had no proposal in that round; CometBFT precommits without one, but line 36 of the paper does not"
		}
	}
	return differs
}

// reach is how far the reading got before the reference and the node first differed in step or in what they signed.
func (r *reading) reach() int {
	if r.apart >= 0 {
		return r.apart
	}
	return r.place
}
