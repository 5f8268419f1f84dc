package report

import (
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/liveness"
	"github.com/inquest-bft/inquest/internal/pipeline"
)

// Observers gathers each case's participation while it is judged, which spares reading every height again.
type Observers map[pipeline.Case]*observer

type observer struct {
	liveness.Observer
	judge *detect.Judge
}

// Observe is a pipeline.Options.Observe.
func (o Observers) Observe(c pipeline.Case, view *detect.View) {
	if o[c] == nil {
		o[c] = &observer{judge: detect.NewJudge(c, c.Options())}
	}
	o[c].Observe(o[c].judge, view, c.Result().Forks)
}

// AddTo completes a report that was built from cases.
func (o Observers) AddTo(r Report, cases []pipeline.Case) {
	for i, c := range cases {
		if o[c] == nil {
			o[c] = &observer{}
		}
		r.Chains[i].AddLiveness(c, liveness.Describe(c), o[c].Participation())
	}
}

// AddLiveness adds the observations of a case. halt may be nil, and is left out if it shows nothing in the way.
func (c *Chain) AddLiveness(of pipeline.Case, halt *liveness.Halt, participation liveness.Participation) {
	c.Participation = &participation
	mentioned := slices.Concat(c.mentioned(), participation.Mentioned())
	if halt != nil && halt.HeldUp() {
		c.Halt = halt
		mentioned = append(mentioned, lists.Map(halt.Validators, func(p liveness.Progress) chain.Address { return p.Validator })...)
	}
	c.Names = namesOf(of, mentioned)
	for _, state := range of.RoundStates() {
		if halt == nil && state.Height >= c.ToHeight {
			c.Gaps = pipeline.SortNotes(append(slices.Clone(c.Gaps), detect.Note{
				Kind: pipeline.SourceGap, From: state.Height, To: state.Height, Source: state.Origin,
				Message: fmt.Sprintf("the node says that it is in round %d, but the validator set is not at hand, so who is silent "+
					"cannot be told; add every page of /validators?height=%d, and /commit", state.Round, state.Height),
			}))
		}
	}
}
