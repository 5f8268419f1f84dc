package report

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/text"
)

// maxListed is how many entries of one list the text shows.
const maxListed = 20

// WriteText prints a report to be read from the top down: the answer, the incidents, and what could not be checked.
func WriteText(w io.Writer, r Report, style Style) error {
	p := &page{style: style}
	if len(r.Chains) == 0 {
		p.line(0, doubt, "NOT CHECKED: the sources hold no votes or headers.")
	}
	chains := slices.Clone(r.Chains)
	slices.SortStableFunc(chains, func(a, b Chain) int { return cmp.Compare(a.answer(r.Skipped).rank, b.answer(r.Skipped).rank) })
	for _, c := range chains {
		a := c.answer(r.Skipped)
		p.line(0, a.tone, a.words)
		p.alsoHalted(c, a)
	}
	for _, c := range chains {
		if len(chains) > 1 {
			p.heading(strong, "==== "+c.title()+" ====")
		}
		p.chain(c)
	}
	if len(r.Skipped) > 0 {
		p.heading(strong, "Skipped "+text.Count(len(r.Skipped), "file"))
		upTo(p, maxListed, 2, r.Skipped, func(s collector.Skipped) { p.prose(2, "- ", s.Path+": "+s.Reason) })
	}
	_, err := io.WriteString(w, p.String())
	return err
}

func (p *page) chain(c Chain) {
	upTo(p, maxListed, 0, c.Forks, func(f Fork) { p.fork(f) })
	upTo(p, 2*maxListed, 0, incidentsOf(c.Findings), func(i incident) { p.incident(c, i) })
	p.halt(c)
	p.participation(c)
	if len(c.ChainEvidence) > 0 {
		p.heading(strong, "Evidence already in blocks")
		upTo(p, maxListed, 2, c.ChainEvidence, func(e ChainEvidence) {
			p.prose(2, "- ", fmt.Sprintf("block %d carries %s evidence about height %d, naming %s", e.CommittedAt,
				text.Spoken(e.Type), e.Height, cmp.Or(c.list(e.Validators), "nobody")))
		})
	}
	p.notes(c, "Notices (these accuse nobody)", c.Notices)
	p.notes(c, "Not seen or not checked", c.Gaps)
	p.blank()
	if len(c.Forks) == 0 && c.Votes.Verified > 0 {
		p.line(0, faint, "A node shows only its own branch: to rule out a fork, include nodes of several operators.")
	}
	summary := fmt.Sprintf("%s verified, %d rejected, %d unverifiable", text.Count(c.Votes.Verified, "vote"), c.Votes.Rejected, c.Votes.Unverifiable)
	if c.ToHeight > 0 {
		summary += "; " + text.Heights(c.FromHeight, c.ToHeight)
	}
	p.line(0, faint, fmt.Sprintf("%s; rules: %s.", summary, c.Rules))
}

var victimNames = map[detect.Victim]string{
	detect.FullNodes: "full nodes", detect.SequentialLightClients: "light clients that check every header",
	detect.BisectingLightClients: "light clients that skip headers",
}

var scopeNames = map[detect.Scope]string{
	detect.FullFork: ": nodes decided different blocks", detect.LightFork: ": no node at hand took the other block",
}

func (p *page) fork(f Fork) {
	p.heading(alarm, fmt.Sprintf("Fork at height %d (%s)%s", f.Height, f.Kind, scopeNames[f.Scope]))
	for _, b := range f.Branches {
		p.line(2, strong, "block "+b.Block.String())
		var facts []string
		if b.Trusted {
			facts = append(facts, "trusted")
		}
		if len(b.Signers) > 0 {
			facts = append(facts, fmt.Sprintf("committed in round %d by %s with %s of its set", b.Round,
				text.Count(len(b.Signers), "validator"), text.Share(b.Power, b.TotalPower)))
		}
		p.line(4, plain, strings.Join(facts, "; "))
		if len(b.Sources) > 0 {
			p.line(4, faint, "in "+sourceList(b.Sources))
		}
	}
	p.prose(2, "Can fool:  ", text.List(lists.Map(f.Fools, func(v detect.Victim) string { return victimNames[v] }))+".")
	if f.TotalPower > 0 {
		p.prose(2, "Accounted: ", f.accounting())
	}
	for _, a := range f.Alternatives {
		p.prose(2, "", fmt.Sprintf("With --rules %s: %s (%s).", a.Rules, text.Count(len(a.Validators), "validator"), text.Share(a.AccountedPower, f.TotalPower)))
		upTo(p, maxListed, 4, a.Validators, func(v chain.Address) { p.line(4, plain, v.String()) })
	}
	for i, need := range f.Needs {
		lead := "           "
		if i == 0 {
			lead = "To settle: "
		}
		p.prose(2, lead, need+".")
	}
}

func (f Fork) accounting() string {
	line := "more than one third"
	if f.AccountedPower <= f.TotalPower/3 {
		line = "NOT more than one third, so some culprits are still unnamed"
	}
	at := ""
	if f.PowersHeight != f.Height {
		at = fmt.Sprintf(" at height %d", f.PowersHeight)
	}
	return fmt.Sprintf("%d of %d voting power%s (%s), %s: %d proven, %d unjustified, %d joint.", f.AccountedPower, f.TotalPower, at,
		text.Share(f.AccountedPower, f.TotalPower), line, f.ProvenPower, f.UnjustifiedPower, f.JointPower)
}

func (p *page) undecided(c Chain) {
	u := c.Undecided
	if u == nil {
		return
	}
	p.heading(doubt, fmt.Sprintf("Height %d is undecided", u.Height))
	p.prose(2, "", fmt.Sprintf("The latest step is the %s of round %d. It lacks %d of %d voting power for more than two thirds.",
		u.Step, u.Round, u.MissingPower, u.TotalPower))
	if len(u.Silent) > 0 {
		p.prose(2, "Silent: ", c.list(u.Silent)+". Silence is no offence, and a partition looks the same.")
	}
}

func (p *page) notes(c Chain, title string, notes []detect.Note) {
	if len(notes) == 0 {
		return
	}
	p.heading(strong, title)
	// One line for each thing that is said, however many heights it is said of.
	type said struct{ source, message, validators string }
	var order []said
	ranges := map[said][]string{}
	for _, n := range notes {
		s := said{n.Source, n.Message, c.list(n.Validators)}
		if _, seen := ranges[s]; !seen {
			order, ranges[s] = append(order, s), nil
		}
		if n.To > n.From {
			ranges[s] = append(ranges[s], fmt.Sprintf("%d to %d", n.From, n.To))
		} else if n.From > 0 {
			ranges[s] = append(ranges[s], fmt.Sprint(n.From))
		}
	}
	upTo(p, maxListed, 2, order, func(s said) {
		where := slices.DeleteFunc([]string{s.source, heightList(ranges[s]), s.validators}, func(part string) bool { return part == "" })
		p.prose(2, "- ", strings.TrimPrefix(strings.Join(where, ", ")+": ", ": ")+strings.TrimSuffix(s.message, ".")+".")
	})
}

func heightList(ranges []string) string {
	const most = 6
	switch {
	case len(ranges) == 0:
		return ""
	case len(ranges) == 1 && !strings.Contains(ranges[0], " "):
		return "height " + ranges[0]
	case len(ranges) > most:
		ranges = append(ranges[:most:most], text.Count(len(ranges)-most, "more range"))
	}
	return "heights " + text.List(ranges)
}

func sourceList(sources []string) string {
	switch len(sources) {
	case 0:
		return ""
	case 1:
		return sources[0]
	}
	return fmt.Sprintf("%s and %s", sources[0], text.Count(len(sources)-1, "other source"))
}

// name writes a validator as people know it. The address is always there, since a name is only a label.
func (c Chain) name(address chain.Address) string {
	if name := c.label(address).Name; name != "" {
		return fmt.Sprintf("%s (%s)", address, name)
	}
	return address.String()
}

func (c Chain) label(address chain.Address) Name {
	i, found := slices.BinarySearchFunc(c.Names, address, func(n Name, a chain.Address) int { return n.Validator.Compare(a) })
	if !found {
		return Name{}
	}
	return c.Names[i]
}

// aliases writes a validator's other addresses, which no signature ties to its key.
func (p *page) aliases(n Name) {
	if n.Operator != "" {
		p.line(4, faint, "labelled as operator "+n.Operator)
	}
	if n.Provider != nil {
		p.line(4, faint, fmt.Sprintf("labelled as validator %s of the provider chain", n.Provider))
	}
}

func (c Chain) list(validators []chain.Address) string {
	names := lists.Map(validators[:min(len(validators), maxListed)], c.name)
	if len(validators) > maxListed {
		names = append(names, fmt.Sprintf("%d more", len(validators)-maxListed))
	}
	return text.List(names)
}
