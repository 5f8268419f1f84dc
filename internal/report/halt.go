package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/liveness"
	"github.com/inquest-bft/inquest/internal/text"
)

const (
	// shownRounds is how many of a halt's latest rounds the text shows, and shownVoters how many voters for one value.
	shownRounds = 6
	shownVoters = 8
	// shownSigners lets the table of a halt hold the whole set of most chains: each row is somebody to call.
	shownSigners = 200
)

func (c Chain) halted() bool { return c.Halt != nil && c.Halt.Stalled }

func (c Chain) haltAnswer() string {
	return fmt.Sprintf("HALTED: %s has stopped at height %d: %s.", c.title(), c.Halt.Height, c.Halt.Gist())
}

// alsoHalted keeps a graver answer from hiding a halt.
func (p *page) alsoHalted(c Chain, a answer) {
	if c.halted() && !strings.HasPrefix(a.words, c.haltAnswer()) {
		p.line(0, alarm, c.haltAnswer())
	}
}

// halt writes why the chain stands where it does. Beside a fork, a record that merely ends gets the short form.
func (p *page) halt(c Chain) {
	h := c.Halt
	if h == nil || !h.Stalled && len(c.Forks) > 0 {
		p.undecided(c)
		return
	}
	if h.Stalled {
		p.heading(alarm, h.Title())
	} else {
		p.heading(doubt, fmt.Sprintf("Height %d is undecided", h.Height))
	}
	p.prose(2, "", h.Explanation)
	if !h.LastVote.IsZero() {
		p.line(2, plain, "The latest votes are dated "+h.LastVote.UTC().Format("2006-01-02 15:04:05 UTC."))
	}
	if h.Cause == liveness.Idle || h.Cause == liveness.Unobserved {
		p.nodes(h.Nodes)
		return
	}
	p.restart(c)
	// Where rounds go on, some are always caught before their vote.
	var silent []chain.Address
	if h.Cause == liveness.Silence || h.Cause == liveness.DifferentHeights {
		silent = h.Silent
	}
	isSilent := func(v liveness.Progress) bool { return slices.Contains(silent, v.Validator) }
	p.positions(c, fmt.Sprintf("Silent in the %s of round %d, with the last vote seen from each", h.Step, h.Round), isSilent)
	for i, camp := range h.Camps {
		p.blank()
		p.line(2, strong, fmt.Sprintf("Group %d: power %d (%s), app hash %s", i+1, camp.Power, text.Share(camp.Power, h.TotalPower),
			cmp.Or(camp.AppHash, "not seen")))
		upTo(p, shownSigners, 4, camp.Validators, func(v chain.Address) { p.line(4, plain, c.name(v)) })
	}
	p.rounds(c)
	title := "The last vote seen from each validator"
	if len(silent) > 0 {
		title = "The last vote seen from each of the others"
	}
	p.positions(c, title, func(v liveness.Progress) bool { return !isSilent(v) })
	p.nodes(h.Nodes)
	if h.Unsigned {
		p.blank()
		p.line(2, faint, "* is a vote that a node displays. It has no signature to check.")
	}
	p.blank()
	p.prose(2, "WARNING: ", h.Warning)
}

func (p *page) restart(c Chain) {
	h := c.Halt
	if h.Cause != liveness.Silence || !h.Stalled && h.SilentPower == h.TotalPower {
		return
	}
	p.blank()
	p.line(2, strong, fmt.Sprintf("To restart the chain, bring back %d power. The fewest who have it:", h.MissingPower))
	var weakest int64
	for _, v := range h.Validators {
		if slices.Contains(h.Restart, v.Validator) {
			p.line(4, plain, fmt.Sprintf("%s, power %d", c.name(v.Validator), v.Power))
			weakest = v.Power
		}
	}
	if h.SilentPower-weakest >= h.MissingPower {
		p.line(4, faint, "Others of the silent will do as well, if their powers add up.")
	}
}

func (p *page) rounds(c Chain) {
	h := c.Halt
	shown := h.Rounds[max(0, len(h.Rounds)-shownRounds):]
	if earlier := h.EarlierRounds + len(h.Rounds) - len(shown); earlier > 0 {
		p.blank()
		p.line(2, faint, fmt.Sprintf("... %s; --json and --timeline show more", text.Count(earlier, "earlier round")))
	}
	for _, round := range shown {
		turn := "whose turn it was to propose is not known"
		if round.Proposer != nil {
			turn = fmt.Sprintf("the turn of %s to propose", c.shortName(*round.Proposer))
		}
		p.blank()
		p.line(2, strong, fmt.Sprintf("Round %d: %s", round.Round, turn))
		p.step(c, "prevotes", round.Prevotes)
		p.step(c, "precommits", round.Precommits)
	}
}

func (p *page) step(c Chain, title string, step liveness.Step) {
	if len(step.Choices) == 0 {
		p.line(4, plain, fmt.Sprintf("%-11s none", title))
		return
	}
	row := func(value string, power int64, voters, unsigned []chain.Address) {
		names := lists.Map(voters[:min(len(voters), shownVoters)], func(v chain.Address) string {
			return c.shortName(v) + star(slices.Contains(unsigned, v))
		})
		if len(voters) > shownVoters {
			names = append(names, fmt.Sprintf("%d more", len(voters)-shownVoters))
		}
		p.prose(4, fmt.Sprintf("%-11s %-18s %6s  ", title, value, text.Share(power, c.Halt.TotalPower)), text.List(names))
		title = ""
	}
	upTo(p, shownVoters, 16, step.Choices, func(choice liveness.Choice) {
		row(valueName(choice.Block), choice.Power, choice.Validators, choice.Unsigned)
	})
	if len(step.Silent) > 0 {
		row("silent", step.SilentPower, step.Silent, nil)
	}
}

func (p *page) positions(c Chain, title string, wanted func(liveness.Progress) bool) {
	members := slices.DeleteFunc(slices.Clone(c.Halt.Validators), func(v liveness.Progress) bool { return !wanted(v) })
	if len(members) == 0 {
		return
	}
	p.blank()
	p.line(2, strong, title)
	upTo(p, shownSigners, 4, members, func(v liveness.Progress) {
		p.line(4, plain, fmt.Sprintf("%s, power %d (%s)", c.name(v.Validator), v.Power, text.Share(v.Power, c.Halt.TotalPower)))
		p.line(6, faint, position(v))
	})
}

func position(v liveness.Progress) string {
	if v.Last == nil {
		return "no vote seen at this height or the one before"
	}
	words := fmt.Sprintf("height %d, round %d, %s for %s%s", v.Last.Height, v.Last.Round, v.Last.Step, valueName(v.Last.Block), star(v.Last.Unsigned))
	if v.Lock != nil {
		words += fmt.Sprintf("; locked on %s in round %d%s", valueName(v.Lock.Block), v.Lock.Round, star(v.Lock.Unsigned))
	}
	return words
}

func (p *page) nodes(nodes []liveness.Node) {
	if len(nodes) == 0 {
		return
	}
	p.blank()
	p.line(2, strong, "Where the nodes say that they are (unsigned)")
	upTo(p, maxListed, 4, nodes, func(n liveness.Node) {
		words := fmt.Sprintf("%s: height %d, round %d, step %s", n.Source, n.Height, n.Round, text.Spoken(n.Step))
		if !n.Locked.IsZero() {
			words += "; locked on block " + n.Locked.Short()
		}
		p.line(4, plain, words)
	})
}

// participation leaves out those who miss a block now and then, as all do: a commit holds only the votes that came in time.
func (p *page) participation(c Chain) {
	seen := c.Participation
	if seen == nil {
		return
	}
	for _, group := range seen.Censorship {
		p.heading(doubt, "Possible censorship (an observation, which accuses nobody)")
		p.prose(2, "", group.Explanation)
		p.line(2, strong, "Prevoted nil")
		upTo(p, shownSigners, 4, group.Group, func(v chain.Address) { p.line(4, plain, c.name(v)) })
		p.line(2, strong, "On the blocks of")
		upTo(p, shownSigners, 4, group.Proposers, func(v chain.Address) { p.line(4, plain, c.name(v)) })
	}
	laggards := slices.DeleteFunc(slices.Clone(seen.Validators), func(a liveness.Attendance) bool { return !a.Notable() })
	if len(laggards) == 0 {
		return
	}
	p.heading(strong, fmt.Sprintf("Absent or late in %s", text.Heights(seen.FromHeight, seen.ToHeight)))
	upTo(p, maxListed, 2, laggards, func(a liveness.Attendance) {
		var facts []string
		for _, fact := range []struct {
			n    int64
			what string
		}{{a.Absent, "absent"}, {a.Late, "late"}, {a.Nil, "nil"}} {
			if fact.n > 0 {
				facts = append(facts, fmt.Sprintf("%s in %d", fact.what, fact.n))
			}
		}
		words := fmt.Sprintf("%s: %s of %s", c.name(a.Validator), strings.Join(facts, ", "), text.Count(a.Heights, "commit"))
		if a.LongestAbsence > 1 {
			words += fmt.Sprintf("; %d in a row up to height %d", a.LongestAbsence, a.AbsentUntil)
		}
		p.prose(2, "- ", words)
	})
	p.prose(2, "", seen.Note)
}

// shortName is for lists whose members are given in full nearby.
func (c Chain) shortName(address chain.Address) string {
	const digits = 8
	full := address.String()
	return full[:digits] + strings.TrimPrefix(c.name(address), full)
}

func valueName(block string) string {
	const digits = 12
	if block == "" {
		return "nil"
	}
	return "block " + block[:min(len(block), digits)]
}

func star(unsigned bool) string {
	if unsigned {
		return "*"
	}
	return ""
}
