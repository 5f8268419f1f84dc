package web

import (
	"cmp"
	"fmt"
	"html/template"
	"slices"
	"strings"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/view"
)

// heightPage is the grid of validators by rounds.
type heightPage struct {
	*frame
	Height view.Height
	palette
	FromRound int32
}

func heightOf(f *frame, height int64, round int32) (page, error) {
	h, err := view.HeightOf(f.source, height, round)
	return heightPage{f.named("height", fmt.Sprint("Height ", height)), h, paletteOf(h.Values), round}, err
}

// A grid with more rounds or rows than these needs its small cells.
const denseRounds, denseRows = 5, 30

// Dense reports whether it does.
func (p heightPage) Dense() bool {
	return len(p.Height.Rounds) > denseRounds || len(p.Height.Rows) > denseRows
}

// Panels cuts the rows of a tall and narrow grid into tables that stand side by side.
func (p heightPage) Panels() [][]view.Row {
	rows, panels := p.rows(), 1
	switch rounds := len(p.Height.Rounds); {
	case len(rows) <= denseRows:
	case rounds <= 2:
		panels = 3
	case rounds <= 4:
		panels = 2
	}
	return slices.Collect(slices.Chunk(rows, max(1, (len(rows)+panels-1)/panels)))
}

// rows puts the validators with findings first, where they cannot be missed among 180.
func (p heightPage) rows() []view.Row {
	rank := func(r view.Row) int {
		if r.Verdict == "" {
			return len(verdicts)
		}
		return slices.Index(verdicts, r.Verdict)
	}
	return slices.SortedStableFunc(slices.Values(p.Height.Rows), func(a, b view.Row) int { return rank(a) - rank(b) })
}

// Proposer returns whose turn a round was, or else who signed a proposal in it, or nil.
func (heightPage) Proposer(r view.Round) *chain.Address {
	if r.Proposer == nil && len(r.Proposals) > 0 {
		return &r.Proposals[0].Proposer
	}
	return r.Proposer
}

// Steps returns a round's prevotes and precommits.
func (heightPage) Steps(r view.Round) []view.Step { return []view.Step{r.Prevotes, r.Precommits} }

// Groups returns a step's values in the order of their letters, and nil last.
func (p heightPage) Groups(step view.Step) []view.Group {
	place := func(g view.Group) uint {
		return uint(slices.IndexFunc(p.Height.Values, func(b view.Block) bool { return b.Hash == g.Block }))
	}
	return slices.SortedStableFunc(slices.Values(step.Groups), func(a, b view.Group) int { return cmp.Compare(place(a), place(b)) })
}

// Meters draws the power for each value in a step. Where somebody voted twice, the values do not fit in one bar.
func (p heightPage) Meters(step view.Step) []bar {
	var sum int64
	for _, g := range step.Groups {
		sum += g.Power
	}
	bars := []bar{{total: p.Height.TotalPower}}
	for i, g := range p.Groups(step) {
		if i > 0 && sum > step.Power {
			bars = append(bars, bar{total: p.Height.TotalPower})
		}
		class := "fill-block " + p.Value(g.Block).Tone
		if g.Block.IsZero() {
			class = "fill-nil"
		}
		bars[len(bars)-1].add(class, g.Power)
	}
	return bars
}

// Quorums draws the cell that shows which values have more than two thirds in a step.
func (p heightPage) Quorums(step view.Step) template.HTML {
	var out strings.Builder
	for _, g := range p.Groups(step) {
		if g.Quorum {
			p.writeMark(&out, view.Mark{Block: g.Block})
		}
	}
	return template.HTML(out.String())
}

// landmark is a round worth going to: it has a vote with a Verdict, or else a commit.
type landmark struct {
	Round   int32
	Verdict detect.Verdict
}

// Landmarks lists such rounds, the gravest first, for a grid too wide to be seen at once.
func (p heightPage) Landmarks() []landmark {
	var marks []landmark
	for _, verdict := range verdicts {
		for i, round := range p.Height.Rounds {
			if slices.ContainsFunc(p.Height.Rows, func(row view.Row) bool {
				return row.Verdict != "" && (bears(row.Rounds[i].Prevote, verdict) || bears(row.Rounds[i].Precommit, verdict))
			}) {
				marks = append(marks, landmark{round.Round, verdict})
			}
		}
	}
	for _, commit := range p.Height.Commits {
		if slices.ContainsFunc(p.Height.Rounds, func(r view.Round) bool { return r.Round == commit.Round }) {
			marks = append(marks, landmark{Round: commit.Round})
		}
	}
	return slices.Compact(marks)
}

func bears(cell view.Cell, verdict detect.Verdict) bool {
	return slices.ContainsFunc(cell.Marks, func(m view.Mark) bool { return m.Verdict == verdict })
}

// Marked lists the verdicts that the grid's cells bear, for its legend.
func (p heightPage) Marked() (marked []detect.Verdict) {
	for _, mark := range p.Landmarks() {
		if mark.Verdict != "" {
			marked = append(marked, mark.Verdict)
		}
	}
	return slices.Compact(marked)
}

// Tallied reports whether the grid adds up to a commit. A forged header's does not: it has a validator set of its own.
func (p heightPage) Tallied(commit view.Commit) bool {
	return slices.ContainsFunc(p.Height.Rounds, func(r view.Round) bool {
		return r.Round == commit.Round && slices.Contains(r.Precommits.Groups, view.Group{Block: commit.Block, Power: commit.Power, Quorum: true})
	})
}

// Cells draws a validator's row. A grid can have 18,000 cells, which a template would take most of a second over.
func (p heightPage) Cells(row view.Row) template.HTML {
	var out strings.Builder
	for i, turn := range row.Rounds {
		proposer := p.Proposer(p.Height.Rounds[i])
		p.writeCell(&out, turn.Prevote, proposer != nil && *proposer == row.Address)
		p.writeCell(&out, turn.Precommit, false)
	}
	return template.HTML(out.String())
}

func (p heightPage) writeCell(out *strings.Builder, cell view.Cell, proposed bool) {
	var classes []string
	if proposed {
		classes = append(classes, "proposer")
	}
	if cell.Presence == view.Absent {
		classes = append(classes, "absent")
	}
	verdict, finding := gravest(cell.Marks)
	if finding != "" {
		classes = append(classes, "is-"+string(verdict))
	}
	out.WriteString("<td")
	if len(classes) > 0 {
		fmt.Fprintf(out, ` class="%s"`, template.HTMLEscapeString(strings.Join(classes, " ")))
	}
	out.WriteString(">")
	if finding != "" {
		fmt.Fprintf(out, `<a href="%s" aria-label="Finding: %s">`,
			template.HTMLEscapeString(p.FindingURL(finding)), template.HTMLEscapeString(string(verdict)))
	}
	for _, mark := range cell.Marks {
		p.writeMark(out, mark)
	}
	if finding != "" {
		out.WriteString("</a>")
	}
	out.WriteString("</td>")
}

func (p heightPage) writeMark(out *strings.Builder, mark view.Mark) {
	if mark.Block.IsZero() {
		out.WriteString(`<i class="nil" role="img" aria-label="nil"></i>`)
		return
	}
	v := p.Value(mark.Block)
	out.WriteString(`<i class="` + v.Tone)
	if mark.Locks {
		out.WriteString(" lock")
	}
	out.WriteString(`">` + template.HTMLEscapeString(v.Label) + "</i>")
}

func gravest(marks []view.Mark) (verdict detect.Verdict, finding string) {
	for _, verdict := range verdicts {
		for _, mark := range marks {
			if mark.Verdict == verdict {
				return verdict, mark.Finding
			}
		}
	}
	return "", ""
}
