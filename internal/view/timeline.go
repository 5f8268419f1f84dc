package view

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/text"
	"github.com/inquest-bft/inquest/internal/timeline"
	"github.com/inquest-bft/inquest/jset"
)

// IncidentsOf returns the timeline of every height with a fork, a halt or a finding that has not been cleared.
func IncidentsOf(c Chain) []timeline.Incident {
	a := assess(c)
	heights := lists.Map(a.result.Forks, func(f detect.Fork) int64 { return f.Height })
	for _, f := range a.result.Findings {
		if f.Verdict != detect.Cleared {
			heights = append(heights, f.Height)
		}
	}
	if a.halt != nil && (a.halted || a.halt.HeldUp()) {
		heights = append(heights, a.halt.Height)
	}
	slices.Sort(heights)
	return lists.Map(slices.Compact(heights), a.timeline)
}

// chronicle is the making of one height's timeline.
type chronicle struct {
	*grid
	origins map[string][]string
	entries []timeline.Entry
}

func (a assessment) timeline(height int64) timeline.Incident {
	g := gridAt(a.c, height)
	t := chronicle{grid: g, origins: a.c.Origins(height)}
	incident := timeline.Incident{ChainID: a.c.Name(), Height: height, Title: fmt.Sprintf("Height %d", height)}
	t.addParent()
	t.addRounds()
	if fork := forkAt(a.result, height); fork != nil {
		incident.Title, incident.Summary = forkTitle(fork), []string{fork.Explanation}
		for _, need := range fork.Needs {
			incident.Summary = append(incident.Summary, "Needed to settle it: "+need+".")
		}
		t.entries = append(t.entries, timeline.Entry{Kind: "fork", Text: fork.Explanation})
	} else if len(g.findings) == 1 {
		incident.Title = findingTitle(&g.findings[0])
	}
	if a.halt != nil && a.halt.Height == height {
		if incident.Summary = append(incident.Summary, a.halt.Explanation); a.halted {
			incident.Title = a.haltIncident().Title
		}
		t.entries = append(t.entries, timeline.Entry{Kind: "undecided", Text: a.halt.Explanation})
		for _, silent := range a.halt.Silent {
			t.addAbout(silent, timeline.Entry{Kind: "silent", Round: &a.halt.Round, Text: fmt.Sprintf("No %s was seen.", a.halt.Step)})
		}
	}
	t.addAftermath()
	incident.Entries = t.entries
	return incident
}

func (t *chronicle) addAbout(validator chain.Address, e timeline.Entry) {
	e.Validator, e.Name = validator.String(), t.names.labels[validator].Name
	t.entries = append(t.entries, e)
}

func (t *chronicle) addParent() {
	below := t.judge.View(t.view.Messages.Height() - 1)
	for _, c := range below.Committed {
		t.entries = append(t.entries, timeline.Entry{
			Kind: "previous_commit", Time: quorumTime(c.Votes, c.Tally.Set()), Block: c.Block.Hash.String(),
			Text: fmt.Sprintf("Block %s was committed at height %d.", c.Block.Hash.Short(), below.Messages.Height()),
		})
	}
}

// addRounds tells of the first and the latest rounds of a long height, and of every round that a finding is about.
func (t *chronicle) addRounds() {
	cited := map[int32][]*chain.Vote{}
	for _, f := range t.findings {
		for _, act := range f.Acts {
			for i := range act.Votes {
				if v := &act.Votes[i]; v.Height == f.Height {
					cited[v.Round] = append(cited[v.Round], v)
				}
			}
		}
	}
	proposals, rounds, skipping := t.proposalsByRound(), t.allRounds(), false
	for i, round := range rounds {
		committed := slices.ContainsFunc(t.view.Committed, func(c detect.Committed) bool { return c.Round == round })
		if i >= MaxRounds && i < len(rounds)-MaxRounds && cited[round] == nil && !committed {
			if !skipping {
				t.entries = append(t.entries, timeline.Entry{Kind: "omitted", Round: &round, Text: "Rounds are left out from here."})
			}
			skipping = true
			continue
		}
		skipping = false
		for _, p := range proposals[round] {
			t.addAbout(p.Proposer, timeline.Entry{
				Kind: "proposal", Time: p.Time, Round: &round, Block: p.Block.Hash.String(), Sources: t.origins[string(p.Signature)],
				Text: fmt.Sprintf("Proposed %s.", valueName(p.Block.Hash)),
			})
		}
		slices.SortFunc(cited[round], (*chain.Vote).Compare)
		votes := slices.CompactFunc(cited[round], func(a, b *chain.Vote) bool { return a.Compare(b) == 0 })
		t.addStep(round, chain.Prevote, votes)
		t.addStep(round, chain.Precommit, votes)
	}
}

var voteVerdicts = map[detect.Verdict]string{
	detect.Proven: "a proven offence", detect.Unjustified: "unjustified", detect.Joint: "one of a group's that cannot all be justified",
	detect.Cleared: "cleared",
}

func (t *chronicle) addStep(round int32, kind chain.VoteType, cited []*chain.Vote) {
	start, verb := len(t.entries), map[chain.VoteType]string{chain.Prevote: "prevoted", chain.Precommit: "precommitted"}[kind]
	for _, v := range lists.Filter(cited, func(v *chain.Vote) bool { return v.Type == kind }) {
		e := timeline.Entry{
			Kind: kind.String(), Time: v.Time, Round: &round, Block: v.Block.Hash.String(), Sources: t.origins[string(v.Signature)],
			Text: fmt.Sprintf("%s %s.", titled(verb), valueName(v.Block.Hash)),
		}
		if charged, found := t.charges[string(v.Signature)]; found {
			e.Text += fmt.Sprintf(" In finding %s this vote is %s.", charged.finding, voteVerdicts[charged.verdict])
		}
		t.addAbout(v.Validator, e)
	}
	for _, group := range largestGroups(stepOf(t.view, round, kind)) {
		total := t.view.Set.TotalPower()
		e := timeline.Entry{
			Kind: kind.String() + "s", Time: quorumTime(group.Votes, t.view.Set), Round: &round, Block: group.Block.String(),
			Text: fmt.Sprintf("%s with %s of the power had %s %s.", text.Count(len(group.Votes), "validator"),
				text.Share(group.Power, total), verb, valueName(group.Block)),
		}
		if kind == chain.Prevote && consensus.HasQuorum(group.Power, total) {
			e.Kind, e.Text = "polka", e.Text+" That is a polka."
		}
		t.entries = append(t.entries, e)
	}
	for _, c := range t.view.Committed {
		if kind == chain.Precommit && c.Round == round {
			t.entries = append(t.entries, timeline.Entry{
				Kind: "commit", Time: quorumTime(c.Votes, c.Tally.Set()), Round: &round, Block: c.Block.Hash.String(),
				Text: fmt.Sprintf("Block %s was committed.", c.Block.Hash.Short()),
			})
		}
	}
	slices.SortStableFunc(t.entries[start:], func(a, b timeline.Entry) int { return a.Time.Compare(b.Time) })
}

func (t *chronicle) addAftermath() {
	height := t.view.Messages.Height()
	for _, f := range t.findings {
		e := timeline.Entry{
			Kind: "finding", Time: t.c.FirstSeen(f.ID), Text: fmt.Sprintf("Finding %s, %s: %s", f.ID, f.Verdict, f.Explanation),
		}
		if f.Verdict == detect.Joint {
			t.entries = append(t.entries, e)
		} else {
			t.addAbout(f.Validators[0], e)
		}
	}
	for _, s := range t.c.Submissions() {
		if s.Height == height {
			t.entries = append(t.entries, timeline.Entry{
				Kind: "submission", Time: s.Updated, Text: fmt.Sprintf("Evidence for %s is %s. %s", text.List(s.Findings), s.State, s.Detail),
			})
		}
	}
	for _, e := range t.c.ChainEvidence() {
		if e.Height == height && e.CommittedAt > 0 {
			t.entries = append(t.entries, timeline.Entry{Kind: "chain_evidence", Text: fmt.Sprintf("Block %d carries %s evidence that names %s.",
				e.CommittedAt, e.Type, cmp.Or(text.List(lists.Map(e.Validators, chain.Address.String)), "nobody"))})
		}
	}
}

// quorumTime returns the time of the last of the votes that it takes to make a quorum, or of the last of all.
func quorumTime(votes []*chain.Vote, set *chain.ValidatorSet) (at time.Time) {
	var power int64
	for _, v := range slices.SortedFunc(slices.Values(votes), func(a, b *chain.Vote) int { return a.Time.Compare(b.Time) }) {
		if at, power = v.Time, power+set.Power(v.Validator); consensus.HasQuorum(power, set.TotalPower()) {
			break
		}
	}
	return at
}

func valueName(block chain.Hash) string {
	if block.IsZero() {
		return "nil"
	}
	return "block " + block.Short()
}

// largestGroups returns at most maxMarks groups of a step, which may be nil.
func largestGroups(step *jset.Step) []*jset.Group {
	if step == nil {
		return nil
	}
	groups := slices.SortedStableFunc(slices.Values(step.Groups), func(a, b *jset.Group) int { return cmp.Compare(b.Power, a.Power) })
	return groups[:min(len(groups), maxMarks)]
}
