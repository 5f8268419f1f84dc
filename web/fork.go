package web

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/text"
	"github.com/inquest-bft/inquest/internal/view"
)

// forkPage is a fork: its branches, and how much of the power the findings account for.
type forkPage struct {
	*frame
	view.Fork
	Limbs []limb
	Bar   bar
	// Headers compares the branches' headers, if more than one is at hand.
	Headers comparison
	Files   []download
}

// limb is a branch as it is drawn.
type limb struct {
	report.Branch
	Value  value
	Growth view.Growth
	// Curve joins it to the common block, in a square of side 100.
	Curve string
}

// Tip is the highest block of the branch that is drawn.
func (l limb) Tip() report.Header { return l.Growth.Next[len(l.Growth.Next)-1] }

func forkOf(f *frame, height int64) (page, error) {
	p, err := forkPart(f.named("fork", fmt.Sprint("Fork at height ", height)), height)
	if err != nil {
		return nil, err
	}
	p.Files = f.downloads(append(p.Downloads, view.ArchiveOf(f.source))...)
	return p, nil
}

func forkPart(f *frame, height int64) (*forkPage, error) {
	fork, err := view.ForkOf(f.source, height)
	if err != nil {
		return nil, err
	}
	p := &forkPage{frame: f, Fork: fork, Bar: bar{total: fork.TotalPower}}
	p.Bar.add("fill-proven", fork.ProvenPower)
	p.Bar.add("fill-unjustified", fork.UnjustifiedPower)
	p.Bar.add("fill-joint", fork.JointPower)
	colours := f.paletteAt(height)
	var headers []report.Header
	for i, branch := range fork.Branches {
		middle := 100 * (2*i + 1) / (2 * len(fork.Branches))
		curve := fmt.Sprintf("M0 50C55 50 45 %d 100 %d", middle, middle)
		p.Limbs = append(p.Limbs, limb{branch, colours.Value(branch.Block), fork.Growth[i], curve})
		if branch.Header != nil {
			headers = append(headers, *branch.Header)
		}
	}
	if len(headers) > 1 {
		p.Headers = compareHeaders(headers, colours)
	}
	return p, nil
}

// Several names as many of a branch's sources as fit in a line, and at least one.
func (*forkPage) Several(sources []string) string {
	const line = 48
	shown := 1
	for shown < len(sources) && len(text.List(sources[:shown+1])) <= line {
		shown++
	}
	if shown < len(sources) {
		sources = append(slices.Clip(sources[:shown]), fmt.Sprint(len(sources)-shown, " more"))
	}
	return text.Clean(text.List(sources))
}

// suspects are the validators with one verdict at a fork.
type suspects struct {
	Verdict detect.Verdict
	// Power is what they add to the power accounted for.
	Power int64
	Crowd crowd
}

// Suspects groups the validators with findings by the gravest verdict on each. Their names lead to those findings.
func (p *forkPage) Suspects() []suspects {
	powers := map[detect.Verdict]int64{
		detect.Proven: p.ProvenPower, detect.Unjustified: p.UnjustifiedPower, detect.Joint: p.JointPower,
	}
	byPower := slices.SortedStableFunc(slices.Values(p.Findings), func(a, b view.FindingSummary) int {
		return cmp.Compare(b.Power, a.Power)
	})
	var groups []suspects
	named := map[chain.Address]bool{}
	for _, verdict := range verdicts {
		var people []person
		for _, finding := range byPower {
			for _, v := range finding.Validators {
				if finding.Verdict == verdict && !named[v.Address] {
					named[v.Address] = true
					who := p.Who(v.Address, 0)
					who.URL = p.FindingURL(finding.ID)
					if verdict != detect.Joint && finding.TotalPower > 0 {
						who.Share = share(finding.Power, finding.TotalPower)
					}
					people = append(people, who)
				}
			}
		}
		if len(people) > 0 {
			groups = append(groups, suspects{verdict, powers[verdict], crowdOf(people)})
		}
	}
	return groups
}

// victim is a kind of client, and whether the fork can fool it.
type victim struct {
	Name   string
	Fooled bool
}

// Victims lists every kind of client, so that those who are safe are named too.
func (p *forkPage) Victims() []victim {
	return []victim{
		{"Full nodes", slices.Contains(p.Fools, detect.FullNodes)},
		{"Light clients that check every header", slices.Contains(p.Fools, detect.SequentialLightClients)},
		{"Light clients that skip headers, such as IBC's", slices.Contains(p.Fools, detect.BisectingLightClients)},
	}
}

// Signed reports whether a validator signed a branch.
func (*forkPage) Signed(signer view.ForkSigner, block chain.Hash) bool {
	return slices.Contains(signer.Signed, block)
}
