package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/text"
)

// incident is the validators of one height whose gravest verdict is the same, each with all its findings there; or one
// joint finding.
type incident struct {
	height  int64
	verdict detect.Verdict
	parties []party
	joint   *Finding
}

type party struct {
	validator chain.Address
	findings  []Finding
}

// incidentsOf takes findings by height and then gravest first.
func incidentsOf(findings []Finding) []incident {
	type place struct{ incident, party int }
	var incidents []incident
	var placed map[chain.Address]place
	for i, f := range findings {
		if i == 0 || f.Height != findings[i-1].Height {
			placed = map[chain.Address]place{}
		}
		if f.Verdict == detect.Joint {
			incidents = append(incidents, incident{height: f.Height, verdict: f.Verdict, joint: &findings[i]})
			continue
		}
		at, seen := placed[f.Validators[0]]
		if !seen {
			if n := len(incidents); n == 0 || incidents[n-1].height != f.Height || incidents[n-1].verdict != f.Verdict {
				incidents = append(incidents, incident{height: f.Height, verdict: f.Verdict})
			}
			last := &incidents[len(incidents)-1]
			at, last.parties = place{len(incidents) - 1, len(last.parties)}, append(last.parties, party{validator: f.Validators[0]})
			placed[f.Validators[0]] = at
		}
		if p := &incidents[at.incident].parties[at.party]; !seen || f.Verdict != detect.Cleared {
			p.findings = append(p.findings, f)
		}
	}
	for _, i := range incidents {
		slices.SortStableFunc(i.parties, func(a, b party) int { return cmp.Compare(b.findings[0].Power, a.findings[0].Power) })
	}
	return incidents
}

func (i incident) offences() []detect.Offence {
	var offences []detect.Offence
	for _, p := range i.parties {
		for _, f := range p.findings {
			if f.Verdict == i.verdict {
				offences = append(offences, f.Offence)
			}
		}
	}
	slices.Sort(offences)
	return slices.Compact(offences)
}

var verdictTones = map[detect.Verdict]tone{detect.Proven: alarm, detect.Unjustified: doubt, detect.Joint: doubt, detect.Cleared: calm}

var verdictMeanings = map[detect.Verdict]string{
	detect.Proven:      "Their own signatures contradict the protocol. A crash or a restored backup can cause that too.",
	detect.Unjustified: "This is a challenge, not guilt: their votes need a justification that nobody has shown.",
	detect.Cleared:     "Their votes needed a justification, and it is at hand.",
}

func (p *page) incident(c Chain, i incident) {
	if i.joint != nil {
		p.jointIncident(c, *i.joint)
		return
	}
	var power int64
	for _, party := range i.parties {
		power += party.findings[0].Power
	}
	offences := text.List(lists.Map(i.offences(), text.Spoken[detect.Offence]))
	title := fmt.Sprintf("%s at height %d: %s; %s", strings.ToUpper(string(i.verdict)), i.height, offences, text.Count(len(i.parties), "validator"))
	if total := i.parties[0].findings[0].TotalPower; total > 0 {
		title += fmt.Sprintf(" with %s of the power", text.Share(power, total))
	}
	p.heading(verdictTones[i.verdict], title)
	p.prose(2, "", verdictMeanings[i.verdict])
	upTo(p, 10*maxListed, 2, i.parties, func(party party) { p.party(c, party) })
	if next := i.next(c, p.style); next != "" {
		p.blank()
		p.prose(2, "Next: ", next)
	}
}

func (p *page) party(c Chain, party party) {
	title, first := c.name(party.validator), party.findings[0]
	if first.TotalPower > 0 {
		title += fmt.Sprintf(", power %d (%s)", first.Power, text.Share(first.Power, first.TotalPower))
	}
	p.blank()
	p.line(2, strong, title)
	p.aliases(c.label(party.validator))
	for _, f := range party.findings {
		// The explanation stands alone elsewhere; here its subject is the line above.
		_, deed, _ := strings.Cut(f.Explanation, party.validator.String()+" ")
		p.prose(4, "", "It "+deed)
		act := f.Acts[0]
		for _, proposal := range act.Proposals {
			p.message("proposal", proposal.Height, f.Height, proposal.Round, proposal.Block, proposal.Time.Format(stampLayout), proposal.Sources)
		}
		for _, vote := range act.Votes {
			p.message(vote.Type.String(), vote.Height, f.Height, vote.Round, vote.Block, vote.Time.Format(stampLayout), vote.Sources)
		}
		if f.Verdict == detect.Unjustified && len(act.Wanted) > 0 {
			p.prose(4, "To clear it: ", (&detect.Wanted{Windows: act.Wanted}).String()+".")
		}
		p.openChallenge(4, f.Challenge)
	}
}

func (p *page) openChallenge(indent int, c *Challenge) {
	if c != nil {
		p.prose(indent, "Challenged: ", fmt.Sprintf("%s ago (%s). Nothing has settled it yet, and silence is not guilt.",
			time.Duration(c.OpenSeconds)*time.Second, c.Issued.Format(time.RFC3339)))
	}
}

const stampLayout = "2006-01-02T15:04:05.000000000Z"

func (p *page) message(kind string, height, incidentHeight int64, round int32, block chain.Hash, stamp string, sources []string) {
	place := fmt.Sprintf("round %d", round)
	if height != incidentHeight {
		place = fmt.Sprintf("height %d %s", height, place)
	}
	p.line(6, faint, fmt.Sprintf("%-9s %s  %-12s  %s  %s", kind, place, block.Short(), stamp, sourceList(sources)))
}

func (p *page) jointIncident(c Chain, f Finding) {
	p.heading(doubt, fmt.Sprintf("JOINT at height %d: %s; a group of %d, of which no single member is accused", f.Height, f.Offence, len(f.Validators)))
	p.prose(2, "", f.Explanation)
	upTo(p, 10*maxListed, 4, f.Validators, func(v chain.Address) { p.line(4, plain, c.name(v)) })
	p.openChallenge(2, f.Challenge)
	p.blank()
	p.prose(2, "Next: ", p.style.askForLogs()+" This may never resolve, since each member can cite the others.")
}

func (s Style) askForLogs() string {
	ask := "run this again with --out DIR to write a challenge for each"
	if s.Out != "" {
		ask = "send each its challenge from " + s.Out
	}
	return ask + ", and add their answers (a WAL, or the file that 'inquest testify' writes) to the sources."
}

func (i incident) next(c Chain, style Style) string {
	offences := i.offences()
	chainTakes := slices.Contains(offences, detect.DuplicateVote) || slices.Contains(offences, detect.Lunatic)
	onChain := !slices.ContainsFunc(i.parties, func(p party) bool {
		return !slices.ContainsFunc(c.ChainEvidence, func(e ChainEvidence) bool {
			return e.Height == i.height && slices.Contains(e.Validators, p.validator)
		})
	})
	switch {
	case i.verdict == detect.Cleared:
		return ""
	case i.verdict == detect.Unjustified && slices.Contains(offences, detect.Lunatic):
		return "ask each for the commits that lead to the block that it signed, and add them to the sources."
	case i.verdict == detect.Unjustified:
		return style.askForLogs()
	case onChain && style.Out != "":
		return "nothing to submit, as a block already carries evidence of this. The proof files in " + style.Out + " are for the record."
	case onChain:
		return "nothing to submit, as a block already carries evidence of this. --out DIR writes proof files for the record."
	case chainTakes && style.Out != "":
		return "run 'inquest submit FILE --rpc URL' with the proofs in " + style.Out + " before the evidence expires."
	case chainTakes:
		return "run this again with --out DIR to write the proofs and evidence, then 'inquest submit FILE --rpc URL' before the evidence expires."
	case style.Out != "":
		return "anyone can check the proofs in " + style.Out + " with 'inquest verify'. Chains take no evidence of this offence."
	}
	return "run this again with --out DIR to write proofs that anyone can check with 'inquest verify'. Chains take no evidence of this offence."
}
