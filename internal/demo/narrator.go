package demo

import (
	"cmp"
	"fmt"
	"io"

	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/text"
	"github.com/inquest-bft/inquest/internal/view"
)

// namesInALine is how many validators one line names.
const namesInALine = 8

// narrator says what a watcher has come to know. It reads the same views as the dashboard.
type narrator struct {
	out io.Writer
	// url is the dashboard's, with no slash at its end.
	url string

	// following is set once the watcher has placed its sources. Until then it would take the chain for a finished record.
	following bool
	height    int64
	forks     int
	halted    bool
	verdicts  map[string]detect.Verdict
}

// tell prints what has changed since it was last called.
func (n *narrator) tell(c view.Chain) {
	if n.following = c.Sight() != nil; !n.following {
		return
	}
	state, committed := view.StateOf(c)
	base := n.chainURL(c)
	if state == view.Safe && committed > n.height {
		n.say("safe", "height %d is committed, %s verified", committed, text.Count(c.Counts().Verified, "vote"))
		n.height = committed
	}
	forks := view.ForksOf(c)
	for _, fork := range forks[min(n.forks, len(forks)):] {
		n.say("FORKED", "%s", fork.Explanation)
		n.say("", "%s/forks/%d", base, fork.Height)
	}
	n.forks = len(forks)
	if state == view.Halted && !n.halted {
		n.say("HALTED", "%s", view.StatusOf(c).Summary)
		n.say("", "%s/halt", base)
	}
	n.halted = state == view.Halted
	n.tellFindings(c)
}

// conclude prints what only the whole run shows.
func (n *narrator) conclude(c view.Chain) {
	for _, sign := range view.ParticipationOf(c, 0, 0).Censorship {
		n.say("observed", "%s", sign.Explanation)
		n.say("", "%s/participation", n.chainURL(c))
	}
	for _, fork := range view.ForksOf(c) {
		n.say("in all", "the findings account for %s of the power; a fork takes more than a third",
			text.Share(fork.AccountedPower, fork.TotalPower))
	}
}

func (n *narrator) chainURL(c view.Chain) string { return n.url + "/chains/" + view.KeyOf(c) }

// tellFindings gives one line to all who have the same verdict for the same offence at one height.
func (n *narrator) tellFindings(c view.Chain) {
	type charge struct {
		verdict detect.Verdict
		offence detect.Offence
		height  int64
	}
	if n.verdicts == nil {
		n.verdicts = map[string]detect.Verdict{}
	}
	var charges []charge
	named, labels := map[charge][]string{}, c.Labels()
	for _, f := range c.Result().Findings {
		if n.verdicts[f.ID] == f.Verdict {
			continue
		}
		n.verdicts[f.ID] = f.Verdict
		key := charge{f.Verdict, f.Offence, f.Height}
		if named[key] == nil {
			charges = append(charges, key)
		}
		for _, v := range f.Validators {
			named[key] = append(named[key], cmp.Or(labels[v].Name, v.String()))
		}
	}
	for _, key := range charges {
		names := named[key]
		if len(names) > namesInALine {
			names = append(names[:namesInALine], fmt.Sprint(len(names)-namesInALine, " more"))
		}
		offence := text.Spoken(key.offence)
		n.say(string(key.verdict), "%s: %s at height %d%s", text.List(names), offence, key.height, asides[key.verdict])
	}
}

var asides = map[detect.Verdict]string{
	detect.Unjustified: " (a challenge, not guilt)",
	detect.Joint:       " (not all of their excuses can be true; honest validators may be among them)",
}

func (n *narrator) say(tag, format string, args ...any) {
	fmt.Fprintf(n.out, "  %-14s%s\n", tag, text.Clean(fmt.Sprintf(format, args...)))
}
