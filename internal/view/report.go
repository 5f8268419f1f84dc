package view

import (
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
		r.Chains[i].DateChallenges(c.FirstSeen)
	}
	return r
}
