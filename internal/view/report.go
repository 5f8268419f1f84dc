package view

import (
	"time"

	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/report"
)

// ReportOf returns the report that analyze would give, except that participation covers only the latest heights,
// and that a watcher dates each challenge from when it first made the finding.
func ReportOf(b Backend) report.Report {
	chains := b.Chains()
	r := report.Build(lists.Map(chains, func(c Chain) pipeline.Case { return c }), b.Skipped())
	for i, c := range chains {
		r.Chains[i].AddLiveness(c, describeHalt(c), ParticipationOf(c, 0, 0).Participation)
		for j, f := range r.Chains[i].Findings {
			if issued := c.FirstSeen(f.ID); !issued.IsZero() && (f.Verdict == detect.Unjustified || f.Verdict == detect.Joint) {
				open := max(0, int64(time.Since(issued).Seconds()))
				r.Chains[i].Findings[j].Challenge = &report.Challenge{Issued: issued.UTC().Truncate(time.Second), OpenSeconds: open}
			}
		}
	}
	return r
}
