package view

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/liveness"
	"github.com/inquest-bft/inquest/internal/text"
)

const (
	recentHeights = 30
	maxIncidents  = 20
	// doubtHeights is for how many heights a watched chain stays in doubt after one that could not be checked.
	doubtHeights = 100
)

// OverviewOf returns every chain's status.
func OverviewOf(b Backend) Overview {
	return Overview{Info: b.Info(), Chains: lists.Map(b.Chains(), StatusOf)}
}

// StatusOf returns a chain's answer and its latest news.
func StatusOf(c Chain) Status {
	a := assess(c)
	s := Status{
		Key: KeyOf(c), Name: c.Name(), ChainID: c.ChainID(), Rules: cmp.Or(c.Options().Rules, consensus.Auto),
		Votes: c.Counts(), Sight: a.sight, Forks: len(a.result.Forks), Findings: countVerdicts(a.result.Findings),
		Gaps: len(a.result.Gaps), Notices: len(a.result.Notices),
	}
	s.State, s.Summary = a.answer()
	s.FromHeight, s.ToHeight = c.Span()
	s.Recent, _ = summariesFrom(c, s.ToHeight, recentHeights)
	s.Incidents, s.MoreIncidents = a.incidents()
	return s
}

// StateOf returns the one-word answer alone, and the highest verified commit or 0.
func StateOf(c Chain) (state State, committed int64) {
	a := assess(c)
	state, _ = a.answer()
	return state, a.committed
}

// SourcesOf lists the sources that are followed, all on one page.
func SourcesOf(c Chain) Page[Source] {
	page := Page[Source]{Items: []Source{}}
	if sight := c.Sight(); sight != nil {
		page.Items = append(page.Items, sight.Sources...)
	}
	return page
}

func sightOf(c Chain) *Sight {
	sight := c.Sight()
	if sight != nil && sight.Sources == nil {
		sight = new(*sight)
		sight.Sources = []Source{}
	}
	return sight
}

type assessment struct {
	c         Chain
	result    detect.Result
	sight     *Sight
	committed int64
	// halt is nil unless the chain has stopped, or a finished record ends in an undecided height.
	halt   *liveness.Halt
	halted bool
}

func assess(c Chain) assessment {
	a := assessment{c: c, result: c.Result(), sight: sightOf(c), committed: liveness.LastCommit(c)}
	if a.sight == nil || a.sight.Halted {
		a.halt = describeHalt(c)
		a.halted = a.sight != nil || a.halt != nil && a.halt.Stalled
	}
	return a
}

func (a assessment) answer() (State, string) {
	switch doubt := a.doubt(); {
	case len(a.result.Forks) > 0:
		return Forked, a.result.Forks[0].Explanation
	case a.sight != nil && a.sight.Lost:
		return NotSeen, "No source answers, so nothing is known of the chain's present state. Check the sources."
	case a.halted:
		return Halted, a.haltSummary()
	case doubt != nil:
		return NotSeen, fmt.Sprintf("A fork in %s could not be ruled out: %s.", text.Heights(doubt.From, doubt.To), doubt.Message)
	case a.committed == 0 && a.c.Counts().Unverifiable > 0:
		return NotSeen, "No commit could be verified: the validators' keys are missing or of a kind that is not supported."
	case a.committed == 0:
		return NotSeen, "No commit has been verified, so nothing can be said about forks."
	}
	return Safe, a.safeSummary()
}

// doubt returns a gap that may hide a fork among the messages held, or nil.
func (a assessment) doubt() *detect.Note {
	for i, gap := range slices.Backward(a.result.Gaps) {
		switch {
		case gap.Kind == detect.BrokenChain:
		case gap.Kind != detect.SetMissing:
			continue
		case a.committed > 0 && gap.From == a.committed+1 && gap.To == gap.From:
			// Votes for the next block commonly come before its set.
			continue
		case a.sight != nil && (gap.To <= a.committed-doubtHeights || a.committed > 0 && gap.From > a.committed):
			continue
		}
		return &a.result.Gaps[i]
	}
	return nil
}

func (a assessment) haltSummary() string {
	if a.halt == nil {
		return "The sources answer, but no block is being committed."
	}
	return a.halt.Explanation
}

func (a assessment) safeSummary() string {
	lowest, _ := a.c.Span()
	sentences := []string{fmt.Sprintf("No fork among the commits verified in %s.", text.Heights(lowest, a.committed))}
	if v := countVerdicts(a.result.Findings); v.Proven+v.Unjustified+v.Joint > 0 {
		sentences = append(sentences, fmt.Sprintf("%s to look at.", text.Count(v.Proven+v.Unjustified+v.Joint, "finding")))
	}
	var unchecked []string
	if n := len(a.result.Gaps); n > 0 {
		unchecked = append(unchecked, text.Count(n, "gap"))
	}
	if n := a.c.Counts().Unverifiable; n > 0 {
		unchecked = append(unchecked, text.Count(n, "unverifiable vote"))
	}
	if unchecked != nil {
		sentences = append(sentences, fmt.Sprintf("That does not cover %s.", text.List(unchecked)))
	}
	if a.halt != nil && a.halt.HeldUp() {
		sentences = append(sentences, fmt.Sprintf("Height %d is undecided: the chain or the record stops there.", a.halt.Height))
	}
	return strings.Join(sentences, " ")
}

// incidents lists forks, then a halt, then the latest open findings away from forks.
func (a assessment) incidents() (incidents []Incident, more int) {
	names, incidents := namerOf(a.c), []Incident{}
	add := func(build func() Incident) {
		if len(incidents) < maxIncidents {
			incidents = append(incidents, build())
		} else {
			more++
		}
	}
	atFork := map[int64]bool{}
	for _, fork := range a.result.Forks {
		atFork[fork.Height] = true
		add(func() Incident {
			return Incident{
				Kind: ForkIncident, Height: fork.Height, Title: forkTitle(&fork),
				Summary: fork.Explanation, Validators: names.identities(named(findingsAt(a.result, fork.Height))),
			}
		})
	}
	if a.halted {
		add(a.haltIncident)
	}
	for i := range slices.Backward(a.result.Findings) {
		if f := &a.result.Findings[i]; f.Verdict != detect.Cleared && !atFork[f.Height] {
			add(func() Incident {
				return Incident{
					Kind: FindingIncident, Height: f.Height, Title: findingTitle(f), Summary: f.Explanation, Finding: f.ID,
					Verdict: f.Verdict, Validators: names.identities(named(a.result.Findings[i : i+1])),
				}
			})
		}
	}
	return incidents, more
}

func (a assessment) haltIncident() Incident {
	height, title := a.committed+1, fmt.Sprintf("Halt at height %d", a.committed+1)
	if a.halt != nil {
		height, title = a.halt.Height, a.halt.Title()
	}
	return Incident{Kind: HaltIncident, Height: height, Title: title, Summary: a.haltSummary(), Validators: []Identity{}}
}

func findingTitle(f *detect.Finding) string {
	return fmt.Sprintf("%s at height %d", titled(f.Offence), f.Height)
}

// titled turns "duplicate_vote" into "Duplicate vote".
func titled[S ~string](name S) string {
	words := text.Spoken(name)
	return strings.ToUpper(words[:1]) + words[1:]
}
