package web

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/liveness"
	"github.com/inquest-bft/inquest/internal/view"
)

// haltPage says why the chain has stopped.
type haltPage struct {
	*frame
	view.Halt
	Files []download
	// blocks draws each block by the first twelve digits of its hash, which is all that a node's display gives.
	blocks map[string]value
}

const shortHash = 12

func haltOf(f *frame) (page, error) {
	p, err := haltPart(f)
	if err != nil {
		return nil, err
	}
	f.named("halt", fmt.Sprintf("Height %d is undecided", p.Height))
	p.Files = f.downloads(append(p.Downloads, view.ArchiveOf(f.source))...)
	return p, nil
}

func haltPart(f *frame) (*haltPage, error) {
	halt, err := view.HaltOf(f.source)
	if err != nil {
		return nil, err
	}
	p := &haltPage{frame: f, Halt: halt, blocks: map[string]value{}}
	for hash, v := range f.paletteAt(halt.Height) {
		p.blocks[hash.Short()] = v
	}
	return p, nil
}

// choice is what a vote in a halt is for.
type choice struct {
	// Digits is the start of the block's hash, or "" for nil.
	Digits      string
	Label, Tone string
}

// Choice draws a block that is known by its hash or only by the start of it.
func (p *haltPage) Choice(block string) choice {
	digits := block[:min(len(block), shortHash)]
	return choice{digits, p.blocks[digits].Label, toneOf(p.blocks[digits].Label)}
}

// Weighed lists validators with their shares of the power, the greatest first.
func (p *haltPage) Weighed(addresses []chain.Address) crowd {
	var people []person
	for _, v := range p.Validators {
		if slices.Contains(addresses, v.Validator) {
			who := p.Who(v.Validator, p.Height)
			who.Share = share(v.Power, p.TotalPower)
			people = append(people, who)
		}
	}
	return crowdOf(people)
}

// Meter draws the power for each value in a step.
func (p *haltPage) Meter(step liveness.Step) bar {
	b := bar{total: p.TotalPower}
	for _, c := range step.Choices {
		if c.Block == "" {
			b.add("fill-nil", c.Power)
		} else {
			b.add("fill-block "+p.Choice(c.Block).Tone, c.Power)
		}
	}
	return b
}

// Holding draws one group's power.
func (p *haltPage) Holding(power int64) bar {
	b := bar{total: p.TotalPower}
	b.add("fill-block "+toneOf(""), power)
	return b
}

// haltStep is a step of a round, for the template that draws either.
type haltStep struct {
	*haltPage
	Name  string
	Votes liveness.Step
}

// Steps returns a round's prevotes and precommits.
func (p *haltPage) Steps(r liveness.Round) []haltStep {
	return []haltStep{{p, "Prevotes", r.Prevotes}, {p, "Precommits", r.Precommits}}
}

// Standing returns the step at which the chain stands, or nil if its round is not among those shown.
func (p *haltPage) Standing() *haltStep {
	i := slices.IndexFunc(p.Rounds, func(r liveness.Round) bool { return r.Round == p.Round })
	if i < 0 {
		return nil
	}
	if p.Step == chain.Precommit {
		return &p.Steps(p.Rounds[i])[1]
	}
	return &p.Steps(p.Rounds[i])[0]
}

// LatestFirst returns the rounds from the latest back.
func (p *haltPage) LatestFirst() []liveness.Round {
	rounds := slices.Clone(p.Rounds)
	slices.Reverse(rounds)
	return rounds
}

// Signed reports whether any verified vote is held at the height, so that it has a grid.
func (p *haltPage) Signed() bool { return p.Height <= p.Chain.ToHeight }

// Headline names the cause.
func (p *haltPage) Headline() string {
	return map[liveness.Cause]string{
		liveness.Silence:          "Too much of the power is silent",
		liveness.StateSplit:       "Groups reject each other's blocks",
		liveness.DifferentHeights: "Nodes stand at different heights",
		liveness.NoAgreement:      "No block wins a round",
		liveness.Unobserved:       "No source shows the next height",
		liveness.Idle:             "The nodes are waiting to begin the height",
		liveness.InProgress:       "Nothing is in the way",
	}[p.Cause]
}

// participationPage shows who is absent or late, and who keeps prevoting nil on whose blocks.
type participationPage struct {
	*frame
	view.Participation
}

// Signed counts the commits that hold a validator's precommit for their block.
func (participationPage) Signed(a liveness.Attendance) int64 { return a.Heights - a.Absent - a.Nil }

// participationSpan bounds the work of a page that anyone may ask for, again and again.
const participationSpan = 2000

func participationOf(f *frame, from, to int64) (page, error) {
	if from != 0 || to != 0 {
		from, to = cmp.Or(from, f.Chain.FromHeight), cmp.Or(to, f.Chain.ToHeight)
	}
	if from > to || to-from >= participationSpan {
		return nil, fmt.Errorf("the range %d to %d is %w: it must run upwards over at most %d heights",
			from, to, view.ErrInvalid, participationSpan)
	}
	return participationPage{f.named("participation", "Participation"), view.ParticipationOf(f.source, from, to)}, nil
}
