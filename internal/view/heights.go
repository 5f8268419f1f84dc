package view

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/text"
	"github.com/inquest-bft/inquest/jset"
)

// HeightsOf lists the heights of which anything is held, from the highest down. The cursor is a height.
func HeightsOf(c Chain, p Paging) (Page[HeightSummary], error) {
	_, highest := c.Span()
	from, err := p.number(highest)
	if err != nil {
		return Page[HeightSummary]{}, err
	}
	var page Page[HeightSummary]
	var next int64
	if page.Items, next = summariesFrom(c, from, p.limit()); next > 0 {
		page.Next = strconv.FormatInt(next, 10)
	}
	return page, nil
}

func summariesFrom(c Chain, from int64, limit int) (summaries []HeightSummary, next int64) {
	heights := heightsFrom(c, from, limit+1)
	if len(heights) > limit {
		heights, next = heights[:limit], heights[limit]
	}
	judge, names, result := pipeline.JudgeNear(c, from), namerOf(c), c.Result()
	return lists.Map(heights, func(h int64) HeightSummary { return summaryOf(judge.View(h), names, result) }), next
}

// heightsFrom returns up to limit heights that are held, from one downwards.
func heightsFrom(c Chain, from int64, limit int) (heights []int64) {
	lowest, highest := c.Span()
	if highest == 0 || from < lowest {
		return nil
	}
	for height := range c.Heights(min(from, highest), lowest) {
		if heights = append(heights, height); len(heights) == limit {
			break
		}
	}
	return heights
}

// heightAfter returns the nearest higher height that is held, or 0.
func heightAfter(c Chain, height int64) int64 {
	if _, highest := c.Span(); height < highest {
		for next := range c.Heights(height+1, highest) {
			return next
		}
	}
	return 0
}

// mustHold returns an error unless something is held of a height.
func mustHold(c Chain, height int64) error {
	if slices.Equal(heightsFrom(c, height, 1), []int64{height}) {
		return nil
	}
	lowest, highest := c.Span()
	if highest == 0 {
		return fmt.Errorf("height %d: %w; nothing is held of this chain", height, ErrNotFound)
	}
	return fmt.Errorf("height %d: %w; what is held lies in %s", height, ErrNotFound, text.Heights(lowest, highest))
}

func summaryOf(view *detect.View, names namer, result detect.Result) HeightSummary {
	height := view.Messages.Height()
	s := HeightSummary{
		Height: height, Outcome: Unchecked, Findings: countVerdicts(findingsAt(result, height)),
		Blocks: lists.Map(view.Committed, func(c detect.Committed) chain.Hash { return c.Block.Hash }),
	}
	if commit := firstCommit(view); commit != nil {
		s.Outcome, s.Round, s.Power, s.TotalPower = Committed, commit.Round, commit.Power, commit.Tally.Set().TotalPower()
		if commit.Header != nil {
			s.Time, s.Proposer = commit.Header.Time(), new(names.identity(commit.Header.Proposer()))
		}
	} else if view.Tally != nil {
		s.Outcome, s.TotalPower = NoCommit, view.Set.TotalPower()
		if step := lastStep(view); step != nil {
			s.Round, s.Power = step.Round, step.Power
		}
	}
	if len(view.Committed) > 1 || forkAt(result, height) != nil {
		s.Outcome = Conflicting
	}
	return s
}

// firstCommit returns the commit of the earliest round, or nil. One by the height's own set goes before a forger's.
func firstCommit(view *detect.View) *detect.Committed {
	if len(view.Committed) == 0 {
		return nil
	}
	rank := func(c detect.Committed) int {
		if c.Tally == view.Tally {
			return 0
		}
		return 1
	}
	return new(slices.MinFunc(view.Committed, func(a, b detect.Committed) int {
		return cmp.Or(rank(a)-rank(b), cmp.Compare(a.Round, b.Round))
	}))
}

func lastStep(view *detect.View) *jset.Step {
	if view.Tally == nil || len(view.Tally.Steps()) == 0 {
		return nil
	}
	return view.Tally.Steps()[len(view.Tally.Steps())-1]
}

// VoteFilter chooses votes. A zero field lets all through.
type VoteFilter struct {
	Round     *int32
	Type      chain.VoteType
	Validator chain.Address
}

// VotesOf lists a height's verified votes by round, step and validator.
func VotesOf(c Chain, height int64, filter VoteFilter, p Paging) (Page[report.Vote], error) {
	var page Page[report.Vote]
	start, err := p.number(0)
	if err != nil {
		return page, err
	}
	if err := mustHold(c, height); err != nil {
		return page, err
	}
	var votes []*chain.Vote
	for _, signer := range c.Messages(height).Signers() {
		for _, v := range signer.Votes {
			if (filter.Round == nil || v.Round == *filter.Round) && cmp.Or(filter.Type, v.Type) == v.Type &&
				cmp.Or(filter.Validator, v.Validator) == v.Validator {
				votes = append(votes, v)
			}
		}
	}
	slices.SortFunc(votes, (*chain.Vote).Compare)
	if votes = votes[min(start, int64(len(votes))):]; len(votes) > p.limit() {
		votes, page.Next = votes[:p.limit()], strconv.FormatInt(start+int64(p.limit()), 10)
	}
	citer := report.NewCiter(c)
	page.Items = lists.Map(votes, func(v *chain.Vote) report.Vote { return citer.Vote(*v) })
	return page, nil
}
