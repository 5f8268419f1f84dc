package view

import (
	"fmt"
	"slices"
	"sort"
	"strconv"
	"strings"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/report"
)

// Filter chooses findings. A zero field lets all through.
type Filter struct {
	Verdict   detect.Verdict
	Offence   detect.Offence
	Validator chain.Address
	From, To  int64
}

func (f Filter) allows(finding *detect.Finding) bool {
	return (f.Verdict == "" || f.Verdict == finding.Verdict) && (f.Offence == "" || f.Offence == finding.Offence) &&
		finding.Height >= f.From && (f.To == 0 || finding.Height <= f.To) &&
		(f.Validator == chain.Address{} || slices.Contains(finding.Validators, f.Validator))
}

// FindingsOf lists findings from the highest height down.
func FindingsOf(c Chain, filter Filter, p Paging) (Page[FindingSummary], error) {
	findings, names := c.Result().Findings, namerOf(c)
	page := Page[FindingSummary]{Items: []FindingSummary{}}
	end, err := findingsEnd(findings, p)
	if err != nil {
		return page, err
	}
	for i := end - 1; i >= 0 && findings[i].Height >= filter.From; i-- {
		if !filter.allows(&findings[i]) {
			continue
		}
		if len(page.Items) == p.limit() {
			page.Next = fmt.Sprintf("%d-%s", findings[i].Height, findings[i].ID)
			break
		}
		page.Items = append(page.Items, summarize(c, names, findings[i]))
	}
	return page, nil
}

// findingsEnd returns the place after the finding that a cursor names. If that finding has gone, the page starts with
// its height again, since to repeat a finding is better than to miss one.
func findingsEnd(findings []detect.Finding, p Paging) (int, error) {
	if p.Cursor == "" {
		return len(findings), nil
	}
	number, id, cut := strings.Cut(p.Cursor, "-")
	height, err := strconv.ParseInt(number, 10, 64)
	if err != nil || !cut {
		return 0, p.badCursor()
	}
	end := sort.Search(len(findings), func(i int) bool { return findings[i].Height > height })
	for i := end - 1; i >= 0 && findings[i].Height == height; i-- {
		if findings[i].ID == id {
			return i + 1, nil
		}
	}
	return end, nil
}

// lookUp returns a finding with all those of its height.
func lookUp(c Chain, id string) (detect.Finding, []detect.Finding, error) {
	result, id := c.Result(), strings.ToUpper(id)
	for i := range result.Findings {
		if f := &result.Findings[i]; f.ID == id {
			return *f, findingsAt(result, f.Height), nil
		}
	}
	return detect.Finding{}, nil, fmt.Errorf("finding %q: %w; later messages may have shown that there was nothing to answer", id, ErrNotFound)
}

// FindingOf returns a finding with its messages.
func FindingOf(c Chain, id string) (Finding, error) {
	f, peers, err := lookUp(c, id)
	if err != nil {
		return Finding{}, err
	}
	view := Finding{
		FindingSummary: summarize(c, namerOf(c), f), Acts: report.NewCiter(c).Finding(f).Acts, MoreActs: f.MoreActs,
		AtFork: forkAt(c.Result(), f.Height) != nil, OnChain: onChain(c, f),
		Submissions: lists.Filter(c.Submissions(), func(s Submission) bool { return slices.Contains(s.Findings, f.ID) }),
	}
	if asked, err := evidence.NewChallenge(c, f, view.FirstSeen); err == nil {
		view.Challenge = &Challenge{Answer: asked.Answer, Questions: lists.Map(asked.Questions, func(q evidence.Question) string { return q.Text })}
	}
	view.Downloads, view.NoEvidence = findingDownloads(c, f, peers)
	return view, nil
}

func onChain(c Chain, f detect.Finding) []report.ChainEvidence {
	carried := []report.ChainEvidence{}
	for _, e := range c.ChainEvidence() {
		if e.Height == f.Height && f.Verdict != detect.Joint && slices.Contains(e.Validators, f.Validators[0]) {
			carried = append(carried, report.ChainEvidence(e))
		}
	}
	return carried
}

func summarize(c Chain, names namer, f detect.Finding) FindingSummary {
	return FindingSummary{
		ID: f.ID, Offence: f.Offence, Verdict: f.Verdict, Height: f.Height, Validators: names.identities(f.Validators),
		MinFaultyPower: f.MinFaultyPower, Power: f.Power, TotalPower: f.TotalPower, Explanation: f.Explanation,
		FirstSeen: c.FirstSeen(f.ID),
	}
}

func summarizeAll(c Chain, names namer, findings []detect.Finding) []FindingSummary {
	return lists.Map(findings, func(f detect.Finding) FindingSummary { return summarize(c, names, f) })
}

// findingsAt returns a part of the result's list, which must not be changed.
func findingsAt(result detect.Result, height int64) []detect.Finding {
	all := result.Findings
	rest := all[sort.Search(len(all), func(i int) bool { return all[i].Height >= height }):]
	return rest[:sort.Search(len(rest), func(i int) bool { return rest[i].Height > height })]
}

func countVerdicts(findings []detect.Finding) (v Verdicts) {
	for i := range findings {
		v.add(findings[i].Verdict)
	}
	return v
}

func (v *Verdicts) add(verdict detect.Verdict) {
	switch verdict {
	case detect.Proven:
		v.Proven++
	case detect.Unjustified:
		v.Unjustified++
	case detect.Joint:
		v.Joint++
	case detect.Cleared:
		v.Cleared++
	}
}

// graver reports whether a outranks b. The empty verdict ranks lowest.
func graver(a, b detect.Verdict) bool {
	order := []detect.Verdict{detect.Cleared, detect.Joint, detect.Unjustified, detect.Proven}
	return slices.Index(order, a) > slices.Index(order, b)
}

// verdictsOn returns the gravest verdict on each validator.
func verdictsOn(findings []detect.Finding) map[chain.Address]detect.Verdict {
	verdicts := map[chain.Address]detect.Verdict{}
	for _, f := range findings {
		for _, v := range f.Validators {
			if graver(f.Verdict, verdicts[v]) {
				verdicts[v] = f.Verdict
			}
		}
	}
	return verdicts
}

// named returns those who are proven or unjustified.
func named(findings []detect.Finding) []chain.Address {
	var addresses []chain.Address
	for _, f := range findings {
		if graver(f.Verdict, detect.Joint) {
			addresses = append(addresses, f.Validators...)
		}
	}
	return distinct(addresses)
}
