package report

import (
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/liveness"
	"github.com/inquest-bft/inquest/internal/pipeline"
)

// AddLiveness adds the observations of a case. halt may be nil, and is left out if it shows nothing in the way.
func (c *Chain) AddLiveness(of pipeline.Case, halt *liveness.Halt, participation liveness.Participation) {
	c.Participation = &participation
	mentioned := slices.Concat(c.mentioned(), participation.Mentioned())
	if halt != nil && (halt.Stalled || halt.Cause != liveness.InProgress && halt.Cause != liveness.Unobserved) {
		c.Halt = halt
		mentioned = append(mentioned, convert(halt.Validators, func(p liveness.Progress) chain.Address { return p.Validator })...)
	}
	c.Names = NamesOf(of, mentioned)
}
