package consensus

import "time"

// Timeouts are how long a validator waits in each step.
type Timeouts struct {
	// Propose, Prevote and Precommit are the waits of round 0. Each later round adds Growth to them.
	Propose, Prevote, Precommit time.Duration
	Growth                      time.Duration
	// Commit is the wait for late precommits before a height's first round.
	Commit time.Duration
}

// DefaultTimeouts returns CometBFT's defaults.
func DefaultTimeouts() Timeouts {
	return Timeouts{
		Propose: 3 * time.Second, Prevote: time.Second, Precommit: time.Second, Growth: 500 * time.Millisecond,
		Commit: time.Second,
	}
}

// Of returns the wait in a step of a round.
func (t Timeouts) Of(step Step, round int32) time.Duration {
	growth := t.Growth * time.Duration(round)
	switch step {
	case StepPropose:
		return t.Propose + growth
	case StepPrevote:
		return t.Prevote + growth
	case StepPrecommit:
		return t.Precommit + growth
	}
	return t.Commit
}
