package consensus

import (
	"fmt"

	"github.com/inquest-bft/inquest/chain"
)

// Rules names the locking rules that a chain runs. A node's version string does not reveal them.
type Rules string

// The rule sets.
const (
	// Spec is the Tendermint specification as written.
	Spec Rules = "spec"
	// Classic is what CometBFT 0.34 to 0.40 runs.
	Classic Rules = "classic"
	// Paper is the algorithm of arXiv:1807.04938, which CometBFT 1.x, dYdX, Sei and Berachain run.
	Paper Rules = "paper"
	// Auto allows whatever Classic or Paper allows. It is for judging a chain whose rules are unknown; no node runs it.
	Auto Rules = "auto"
)

// ParseRules reads the name of a rule set.
func ParseRules(name string) (Rules, error) {
	switch rules := Rules(name); rules {
	case Spec, Classic, Paper, Auto:
		return rules, nil
	}
	return "", fmt.Errorf("there is no rule set %q; choose auto, classic, paper or spec", name)
}

// Value is a block, or nil, at a round. It stands for a lock (the last precommit for a block), a prevote or a polka.
// Locks compare the block's hash only, and the zero hash is nil.
type Value struct {
	Round int32
	Block chain.Hash
}

// NeedsExcuse reports whether a validator that holds lock may cast prevote only after a polka that Excuses it.
func (r Rules) NeedsExcuse(lock, prevote Value) bool {
	switch {
	case lock.Block.IsZero() || prevote.Block == lock.Block || prevote.Round <= lock.Round:
		return false
	case prevote.Block.IsZero():
		return r == Spec || r == Classic
	}
	return true
}

// Excuses reports whether a validator that holds lock, and has seen polka, may cast prevote.
func (r Rules) Excuses(lock, prevote, polka Value) bool {
	switch r {
	case Spec, Classic:
		return r.Unlocks(lock, prevote.Round, polka)
	case Paper:
		// Line 28 of the paper: a proposal with a polka no older than the lock.
		return polka.Block == prevote.Block && lock.Round <= polka.Round && polka.Round < prevote.Round
	}
	return Classic.Excuses(lock, prevote, polka) || Paper.Excuses(lock, prevote, polka)
}

// Unlocks reports whether polka releases lock for a validator that is about to prevote in round. Under Paper nothing
// does: the lock only moves, at the next precommit for a block.
func (r Rules) Unlocks(lock Value, round int32, polka Value) bool {
	if polka.Block == lock.Block || polka.Round <= lock.Round {
		return false
	}
	switch r {
	case Spec:
		return polka.Round < round
	case Paper:
		return false
	}
	// CometBFT's State.addVote also unlocks on a polka of the current round.
	return polka.Round <= round
}

// JustifiesPrecommit reports whether polka allows a precommit for a block. All rule sets ask for the same: a polka for
// that block in that round.
func JustifiesPrecommit(precommit, polka Value) bool { return precommit == polka }
