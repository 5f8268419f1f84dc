package web

import (
	"github.com/inquest-bft/inquest/internal/view"
)

// lastHeights is how many of a chain's latest heights the report holds, beside those at which something happened.
const lastHeights = 5

// chapter is one kind of view in the report, in order of importance.
type chapter struct {
	noun string
	// allowance is the size in bytes after which no further view of the kind is added.
	allowance int
	links     []string
}

func (c *chapter) add(links ...string) { c.links = append(c.links, links...) }

// plan sorts a report's views into chapters.
type plan struct{ overviews, forks, findings, lists, heights, validators chapter }

// contents chooses the views of the report.
func (s *site) contents() ([]chapter, error) {
	const megabyte = 1 << 20
	p := plan{
		overviews:  chapter{"overview", 4 * megabyte, []string{"/"}},
		forks:      chapter{noun: "fork", allowance: 2 * megabyte},
		findings:   chapter{noun: "finding", allowance: 10 * megabyte},
		lists:      chapter{noun: "list", allowance: megabyte},
		heights:    chapter{noun: "height", allowance: 2 * megabyte},
		validators: chapter{noun: "validator page", allowance: megabyte},
	}
	for _, c := range s.backend.Chains() {
		if err := p.addChain(s.frameOf(c)); err != nil {
			return nil, err
		}
	}
	return []chapter{p.overviews, p.forks, p.findings, p.lists, p.heights, p.validators}, nil
}

func (p *plan) addChain(f *frame) error {
	p.overviews.add(f.ChainURL())
	for _, section := range []string{"halt", "findings", "heights", "validators", "participation", "gaps", "notices"} {
		p.overviews.add(f.SectionURL(section))
	}
	for _, fork := range view.ForksOf(f.source) {
		p.forks.add(f.ForkURL(fork.Height))
		p.heights.add(f.HeightURL(fork.Height))
	}
	if halt, err := view.HaltOf(f.source); err == nil {
		p.heights.add(f.HeightURL(halt.Height))
	}
	for _, verdict := range verdicts {
		if err := p.addFindings(f, view.Filter{Verdict: verdict}); err != nil {
			return err
		}
	}
	if err := p.addFindings(f, view.Filter{}); err != nil {
		return err
	}
	for _, h := range f.Chain.Recent[:min(lastHeights, len(f.Chain.Recent))] {
		p.heights.add(f.HeightURL(h.Height))
	}
	if set, err := view.ValidatorsOf(f.source, 0); err == nil {
		for _, member := range set.Members {
			p.validators.add(f.ValidatorURL(member.Address, 0, 0))
		}
	}
	return nil
}

// addFindings adds a list's pages, its findings, their heights and their validators' JSets there.
func (p *plan) addFindings(f *frame, filter view.Filter) error {
	for cursor := ""; ; {
		list, err := view.FindingsOf(f.source, filter, view.Paging{Cursor: cursor, Limit: findingsPerPage})
		if err != nil {
			return err
		}
		p.lists.add(f.SectionURL("findings", "verdict", string(filter.Verdict), "cursor", cursor))
		for _, finding := range list.Items {
			p.findings.add(f.FindingURL(finding.ID))
			p.heights.add(f.HeightURL(finding.Height))
			for _, v := range finding.Validators {
				p.validators.add(f.ValidatorURL(v.Address, finding.Height, 0))
			}
		}
		if cursor = list.Next; cursor == "" {
			return nil
		}
	}
}
