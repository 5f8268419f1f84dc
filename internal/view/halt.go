package view

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/liveness"
	"github.com/inquest-bft/inquest/internal/pipeline"
)

// ObservedHeights is how many heights ParticipationOf looks at unless it is given a range.
const ObservedHeights = 200

// Halt answers "why has the chain stopped?".
type Halt struct {
	liveness.Halt
	// Names has every validator that the view mentions.
	Names     []Identity `json:"names"`
	Downloads []Download `json:"downloads"`
}

// Participation shows slowness and censorship over a range of heights.
type Participation struct {
	liveness.Participation
	// Names has every validator that the view mentions.
	Names []Identity `json:"names"`
}

// HaltOf describes the height at which a chain stands, whether or not it has stalled there.
func HaltOf(c Chain) (Halt, error) {
	halt := describeHalt(c)
	if halt == nil {
		return Halt{}, fmt.Errorf("the validator set of the height at which the chain stands: %w; add /validators for it", ErrNotFound)
	}
	addresses := lists.Map(halt.Validators, func(p liveness.Progress) chain.Address { return p.Validator })
	return Halt{Halt: *halt, Names: namerOf(c).identities(distinct(addresses)), Downloads: timelineDownloads(c, halt.Height)}, nil
}

// describeHalt lets a watcher, which has a clock, say whether the chain has stalled.
func describeHalt(c Chain) *liveness.Halt {
	if sight := c.Sight(); sight != nil && !sight.Lost {
		return liveness.DescribeKnown(c, sight.Halted)
	}
	return liveness.Describe(c)
}

// ParticipationOf observes a range of heights, at a cost in proportion to it. A zero to is the last commit, and a zero
// from makes the range ObservedHeights long.
func ParticipationOf(c Chain, from, to int64) Participation {
	if to == 0 {
		to = liveness.LastCommit(c)
	}
	from = cmp.Or(from, max(1, to-ObservedHeights+1))
	var observer liveness.Observer
	if from <= to {
		judge, forks := pipeline.JudgeNear(c, from), c.Result().Forks
		for _, height := range slices.Collect(c.Heights(from, to)) {
			observer.Observe(judge, judge.View(height), forks)
		}
	}
	p := observer.Participation()
	return Participation{Participation: p, Names: namerOf(c).identities(p.Mentioned())}
}
