package web

import (
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/view"
)

// findingPage is a finding with the messages that show it, and what can be done next.
type findingPage struct {
	*frame
	view.Finding
	palette
	Exhibits []exhibit
	// Evidence is what a chain would accept, and Files are the other downloads.
	Files, Evidence []download
}

// exhibit is an act with its messages side by side.
type exhibit struct {
	report.Act
	palette
	// Signer is nil unless the finding is about a group.
	Signer *person
	// Further is set on all but the finding's first.
	Further bool
	Tables  []comparison
	// Gap is the time between its two messages by their own dates, or "".
	Gap string
}

func findingOf(f *frame, id string) (page, error) {
	finding, err := view.FindingOf(f.source, id)
	if err != nil {
		return nil, err
	}
	title := fmt.Sprintf("%s at height %d: %s", word(string(finding.Offence)), finding.Height, finding.Verdict)
	p := findingPage{frame: f.named("finding", title), Finding: finding, palette: f.paletteAt(finding.Height)}
	for i, act := range finding.Acts {
		e := exhibitOf(act, p.palette)
		e.Further = i > 0
		if len(finding.Validators) > 1 && len(act.Votes) > 0 {
			e.Signer = new(f.Who(act.Votes[0].Validator, finding.Height))
		}
		p.Exhibits = append(p.Exhibits, e)
	}
	for _, d := range f.downloads(finding.Downloads...) {
		if d.Kind == view.EvidenceDownload {
			p.Evidence = append(p.Evidence, d)
		} else {
			p.Files = append(p.Files, d)
		}
	}
	return p, nil
}

func exhibitOf(act report.Act, colours palette) exhibit {
	e := exhibit{Act: act, palette: colours}
	if len(act.Proposals) > 0 {
		e.Tables = append(e.Tables, compareProposals(act.Proposals, colours))
	}
	if len(act.Votes) > 0 {
		e.Tables = append(e.Tables, compareVotes(act.Votes, colours))
	}
	headers := slices.Clone(act.Headers)
	if act.Trusted != nil {
		headers = append(headers, *act.Trusted)
	}
	if len(headers) > 0 {
		table := compareHeaders(headers, colours)
		if act.Trusted != nil {
			table.Columns[len(headers)-1].Title = fmt.Sprint("Trusted header, height ", act.Trusted.Height)
		}
		e.Tables = append(e.Tables, table)
	}
	switch {
	case len(act.Votes) == 2:
		e.Gap = act.Votes[1].Time.Sub(act.Votes[0].Time).Abs().String()
	case len(act.Proposals) == 2:
		e.Gap = act.Proposals[1].Time.Sub(act.Proposals[0].Time).Abs().String()
	}
	return e
}

// Open reports whether the finding is a question that awaits an answer.
func (p findingPage) Open() bool { return p.Verdict == detect.Unjustified || p.Verdict == detect.Joint }

// Submittable reports whether there is evidence for the finding that a chain would accept.
func (p findingPage) Submittable() bool {
	return slices.ContainsFunc(p.Downloads, func(d view.Download) bool { return d.Kind == view.EvidenceDownload })
}

// Headline says what the finding is about. Only a proven one is named as an offence.
func (p findingPage) Headline() string {
	subject := map[detect.Offence]string{
		detect.Amnesia: "A change of lock", detect.SpuriousPrecommit: "A precommit",
		detect.Lunatic: "A signature on a conflicting header", detect.Phantom: "A signature from outside the set",
	}[p.Offence]
	switch {
	case p.Verdict == detect.Joint:
		return "A group's changes of lock cannot all be justified"
	case p.Verdict == detect.Proven && (p.Offence == detect.Lunatic || p.Offence == detect.Phantom):
		return word(string(p.Offence)) + " signature"
	case p.Verdict == detect.Proven || subject == "":
		return word(string(p.Offence))
	case p.Verdict == detect.Cleared:
		return subject + " was justified"
	}
	return subject + " awaits its justification"
}
