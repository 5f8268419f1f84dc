package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/text"
)

// answer is a chain's report in one line.
type answer struct {
	// rank puts the gravest first.
	rank  int
	tone  tone
	words string
}

func (c Chain) title() string { return cmp.Or(c.ChainID, "an unnamed chain") }

// answer takes the skipped files, since nothing ties them to one chain.
func (c Chain) answer(skipped []collector.Skipped) answer {
	blame, broken := c.blame(), slices.IndexFunc(c.Gaps, func(n detect.Note) bool { return n.Kind == detect.BrokenChain })
	switch {
	case len(c.Forks) > 0:
		f, more := c.Forks[0], ""
		if len(c.Forks) > 1 {
			more = " and at " + text.Count(len(c.Forks)-1, "later height")
		}
		return answer{0, alarm, fmt.Sprintf("FORK: %s forked at height %d (%s)%s; %s.", c.title(), f.Height, f.Kind, more,
			cmp.Or(blame, "nobody can be named yet"))}
	case c.count(detect.Proven) > 0:
		return answer{1, alarm, fmt.Sprintf("OFFENCE: no fork was found on %s, but %s.", c.title(), blame)}
	case blame != "":
		return answer{2, doubt, fmt.Sprintf("CHALLENGE: no fork was found on %s, but %s.", c.title(), blame)}
	case c.Votes.Verified == 0:
		return answer{3, doubt, fmt.Sprintf("NOT CHECKED: no vote of %s could be verified.", c.title())}
	case broken >= 0:
		return answer{2, alarm, fmt.Sprintf("POSSIBLE FORK: the blocks of %s at heights %d and %d are committed, but are not of one chain; "+
			"add the commits of height %[2]d and below from every source.", c.title(), c.Gaps[broken].From-1, c.Gaps[broken].From)}
	case c.halted():
		return answer{4, alarm, c.haltAnswer() + " No fork or offence was found."}
	case c.Undecided != nil:
		return answer{4, doubt, fmt.Sprintf("UNDECIDED: no fork or offence was found on %s, but height %d has votes and no commit.",
			c.title(), c.Undecided.Height)}
	case len(c.Gaps) > 0:
		return c.nothingFound("the gaps")
	case slices.ContainsFunc(skipped, func(s collector.Skipped) bool { return !s.Unrelated }):
		return c.nothingFound("the skipped files")
	}
	return answer{6, calm, fmt.Sprintf("NO FORK: %s shows no fork and no offence at %s.", c.title(), text.Heights(c.FromHeight, c.ToHeight))}
}

func (c Chain) nothingFound(see string) answer {
	return answer{5, doubt, fmt.Sprintf("NOTHING FOUND: no fork or offence in what could be checked of %s, %s; see %s below.",
		c.title(), text.Heights(c.FromHeight, c.ToHeight), see)}
}

// count returns how many validators have a verdict as their gravest.
func (c Chain) count(verdict detect.Verdict) int {
	gravest := map[chain.Address]detect.Verdict{}
	for _, v := range []detect.Verdict{detect.Joint, detect.Unjustified, detect.Proven} {
		for _, f := range c.Findings {
			for _, validator := range f.Validators {
				if f.Verdict == v {
					gravest[validator] = v
				}
			}
		}
	}
	n := 0
	for _, v := range gravest {
		if v == verdict {
			n++
		}
	}
	return n
}

func (c Chain) blame() string {
	var parts []string
	add := func(verdict detect.Verdict, one, many string) {
		switch n := c.count(verdict); {
		case n == 1:
			parts = append(parts, "1 validator "+one)
		case n > 1:
			parts = append(parts, fmt.Sprintf("%d validators %s", n, many))
		}
	}
	add(detect.Proven, "is proven to have broken the rules", "are proven to have broken the rules")
	add(detect.Unjustified, "must justify its votes", "must justify their votes")
	add(detect.Joint, "is in a group that cannot all be right", "are in a group that cannot all be right")
	return text.List(parts)
}

// WhyNothingVerified says what a report without a verified vote lacks.
func (r Report) WhyNothingVerified() string {
	causes := []detect.NoteKind{pipeline.ChainIDMissing, pipeline.NothingVerifies, pipeline.KeyUnsupported, pipeline.KeyMissing, pipeline.SourceGap}
	for _, kind := range causes {
		for _, c := range r.Chains {
			if i := slices.IndexFunc(c.Gaps, func(n detect.Note) bool { return n.Kind == kind }); i >= 0 {
				return strings.TrimPrefix(c.Gaps[i].Source+": ", ": ") + c.Gaps[i].Message
			}
		}
	}
	const advice = "give /commit or /block replies, vote events or a WAL, with /validators or the genesis file"
	const none = "the sources hold no votes, or none between --from and --to"
	if len(r.Skipped) > 0 {
		return fmt.Sprintf("%s, and %s was skipped (%s); %s", none, r.Skipped[0].Path, r.Skipped[0].Reason, advice)
	}
	return none + "; " + advice
}
