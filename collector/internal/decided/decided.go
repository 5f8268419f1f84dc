// Package decided reads from a node's log which block the node decided, without validator powers.
//
// A node enters the commit step only while it handles the precommit that completes a quorum, and it logs each message
// just before it handles it. So the last message before a height's first commit step is a precommit for the decided
// block, and the mark at the height's end says that the block was saved.
package decided

import (
	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
)

// Tracker follows one log, record by record. The zero Tracker is ready for use.
type Tracker struct {
	// height is the height that has been followed from its start with nothing lost, or 0.
	height     int64
	last       chain.Hash
	committing bool
}

// Vote notes a vote.
func (t *Tracker) Vote(v *chain.Vote) {
	if t.committing {
		return
	}
	t.last = chain.Hash{}
	if v.Type == chain.Precommit && v.Height == t.height {
		t.last = v.Block.Hash
	}
}

// Other notes a proposal, a block part or a timeout.
func (t *Tracker) Other() {
	if !t.committing {
		t.last = chain.Hash{}
	}
}

// Step notes that the node entered a step, by CometBFT's name for it.
func (t *Tracker) Step(height int64, name string) {
	if height == t.height && name == "RoundStepCommit" {
		t.committing = true
	}
}

// Lost notes that records are missing here.
func (t *Tracker) Lost() { *t = Tracker{} }

// End notes the mark at the end of a height and returns the decision, if the log shows it.
func (t *Tracker) End(height int64) (collector.Decision, bool) {
	decision := collector.Decision{Height: height, Block: t.last}
	certain := height == t.height && t.committing && !t.last.IsZero()
	*t = Tracker{height: height + 1}
	return decision, certain
}
