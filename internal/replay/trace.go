package replay

import (
	"fmt"
	"strings"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/wal"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/internal/text"
)

// tracer writes down a reading. A nil tracer writes nothing.
type tracer struct{ moves []Move }

// trace makes a reading again, to the end of the height and with a tracer.
func (g *setting) trace(r *reading) []Move {
	var t tracer
	g.read(r.rules, r.flipped, &t)
	return t.moves
}

func (t *tracer) add(r *reading, record *wal.Record, event, outcome string) {
	state := r.machine.State()
	t.moves = append(t.moves, Move{
		Time: record.Time.UTC(), Event: event, Round: state.Round, Step: state.Step,
		Lock: heldOf(state.Lock), Valid: heldOf(state.Valid), Outcome: outcome,
	})
}

func (t *tracer) applied(r *reading, record *wal.Record, before consensus.State, outputs []consensus.Output) {
	if t == nil {
		return
	}
	after := r.machine.State()
	var did []string
	lock := before.Lock
	noteLock := func(now consensus.Value) {
		switch {
		case now == lock:
		case now.Block.IsZero():
			did = append(did, "unlocks")
		default:
			did = append(did, "locks")
		}
		lock = now
	}
	for _, output := range outputs {
		switch out := output.(type) {
		case consensus.Cast:
			noteLock(out.Lock)
			did = append(did, fmt.Sprintf("%ss %s (%s)", out.Type, out.Block.Hash.Short(), out.Reason))
		case consensus.Decision:
			did = append(did, "decides "+out.Commit.Block.Hash.Short())
		}
	}
	if noteLock(after.Lock); len(did) > 0 || after.Position != before.Position || after.HasProposal != before.HasProposal {
		t.add(r, record, r.describe(record), strings.Join(did, ", "))
	}
}

func (t *tracer) signed(r *reading, record *wal.Record, outcome string) {
	if t == nil {
		return
	}
	event := fmt.Sprintf("node proposes %s", record.Proposal.Block.Hash.Short())
	if record.Kind == wal.Vote {
		event = fmt.Sprintf("node %ss %s", record.Vote.Type, record.Vote.Block.Hash.Short())
	}
	if record.Round != r.machine.State().Round {
		event += fmt.Sprintf(" in round %d", record.Round)
	}
	t.add(r, record, event, outcome)
}

func (t *tracer) parted(r *reading, record *wal.Record) {
	if t != nil {
		t.add(r, record, fmt.Sprintf("node is at round %d, %s", r.logged.Round, r.logged.Step), "out of step with the reference")
	}
}

// describe names an input by what it amounts to.
func (r *reading) describe(record *wal.Record) string {
	switch v := &record.Vote; record.Kind {
	case wal.Vote:
		block, found := r.machine.Majority(v.Round, v.Type)
		switch {
		case !found:
			return fmt.Sprintf("+2/3 %ss of round %d, split", v.Type, v.Round)
		case v.Type == chain.Prevote:
			return fmt.Sprintf("polka for %s in round %d", block.Hash.Short(), v.Round)
		}
		return fmt.Sprintf("+2/3 precommits for %s in round %d", block.Hash.Short(), v.Round)
	case wal.Proposal:
		return "proposal of " + describeOffer(Signed{Block: record.Proposal.Block.Hash, POLRound: &record.Proposal.POLRound})
	case wal.BlockPart:
		return "block complete"
	case wal.Timeout:
		return fmt.Sprintf("%s timeout", steps[record.Step])
	}
	return "round 0 begins"
}

func describeOffer(s Signed) string {
	switch {
	case s.POLRound != nil && s.Block.IsZero():
		return "a new block"
	case s.POLRound != nil && *s.POLRound >= 0:
		return fmt.Sprintf("%s with POL round %d", s.Block.Short(), *s.POLRound)
	}
	return s.Block.Short()
}

var reasonTexts = map[consensus.Reason]string{
	consensus.ReasonProposal:     "that block was proposed",
	consensus.ReasonNoProposal:   "it had no proposed block",
	consensus.ReasonRejected:     "the proposal lacked the polka that it cites",
	consensus.ReasonLocked:       "it was locked",
	consensus.ReasonNewerPolka:   "that block was proposed with a polka no older than the lock",
	consensus.ReasonPolka:        "that block had a polka",
	consensus.ReasonNilPolka:     "nil had a polka",
	consensus.ReasonNoPolka:      "it had seen no polka in that round",
	consensus.ReasonMissingBlock: "it lacked the block that had the polka",
}

func (r *reading) explain() string {
	m := r.mismatch
	var rest string
	switch {
	case r.certain:
		rest = "It had already signed another for that round."
	case m.Expected == nil:
		rest = fmt.Sprintf("Under %s the reference would have signed no %s there.", r.rules, m.Type)
	default:
		rest = fmt.Sprintf("Under %s the reference would have signed one for %s", r.rules, describeOffer(*m.Expected))
		if reason := reasonTexts[m.Expected.Reason]; reason != "" {
			rest += ", as " + reason
		}
		if m.Expected.Reason == consensus.ReasonLocked && m.Lock != nil {
			rest += fmt.Sprintf(" on %s since round %d", m.Lock.Block.Short(), m.Lock.Round)
		}
		rest += "."
	}
	return fmt.Sprintf("At %s, round %d, the node signed a %s for %s. %s",
		text.Heights(m.Height, m.Height), m.Round, m.Type, describeOffer(m.Actual), rest)
}
