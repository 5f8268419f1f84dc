package watch

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/alert"
	"github.com/inquest-bft/inquest/internal/store"
	"github.com/inquest-bft/inquest/internal/text"
	"github.com/inquest-bft/inquest/internal/view"
)

// maxExplained is how many of an incident's findings its alert spells out.
const maxExplained = 5

// incident is an alert as the record stands.
type incident struct {
	alert.Alert
	// over says how it ended, or is "" while it lasts.
	over string
	// unsure keeps an open alert open, and raises none: after a restart it takes a while to tell.
	unsure bool
	// news are its sightings that no alert has covered yet.
	news []string
	// run is nil if it is about no chain. page is its address under the chain's on the dashboard.
	run  *run
	page string
}

func (r *run) incidentKey(subject string) string {
	return fmt.Sprintf("%s/%d/%s", r.state.ChainID, r.state.ID, subject)
}

func (r *run) newIncident(key, kind string, severity alert.Severity, height int64, page string) incident {
	return incident{run: r, page: page, Alert: alert.Alert{Key: key, Kind: kind, Severity: severity, ChainID: r.state.ChainID, Height: height}}
}

// incidents works out every alert from the record, so that a crash can neither lose one nor leave one open.
func (e *Engine) incidents() (all []incident) {
	for _, r := range e.runs {
		if v := &r.verdicts; v.reconsider || time.Since(v.considered) > time.Minute {
			v.incidents, v.reconsider, v.considered = append(r.findingIncidents(), r.submissionIncidents()...), false, time.Now()
		}
		all = slices.Concat(all, r.verdicts.incidents, r.sightIncidents())
	}
	for _, s := range e.lookout.unplaced {
		all = append(all, incident{unsure: e.opts.Now().Sub(e.lookout.started) < e.opts.LostAfter, Alert: alert.Alert{
			Key: "source/" + s.Name, Kind: "lost_sight", Severity: alert.Warning,
			Title: s.Name + " has never answered", Text: cmp.Or(s.Error, "It has given nothing."),
		}})
	}
	return all
}

func (r *run) sightIncidents() (all []incident) {
	if r.sight == nil {
		return nil
	}
	name, tip := r.name(), r.state.Tip.Height
	lost := r.newIncident(r.incidentKey("sight"), "lost_sight", alert.Warning, tip, "")
	lost.Title, lost.unsure = "No source of "+name+" answers", !r.sight.Lost
	for _, s := range latest(r.sight.Sources, maxExplained) {
		lost.Text += fmt.Sprintf("%s: %s\n", s.Name, cmp.Or(s.Error, "no answer"))
	}
	if lost.Text += "Nothing that happens on the chain is seen."; r.connected {
		lost.over = "A source answers again."
	}

	halt := r.newIncident(r.incidentKey("halt"), "halt", alert.Critical, tip+1, "/halt")
	halt.Title = fmt.Sprintf("%s has halted after height %d", name, tip)
	halt.Text = fmt.Sprintf("Its sources answer, and none has given a new block for %s or more. Nodes that are cut off "+
		"from the chain look the same.", r.engine.opts.HaltAfter)
	if r.state.HaltedAt == 0 {
		halt.over = fmt.Sprintf("The chain has reached height %d.", tip)
	}
	return []incident{lost, halt}
}

func (r *run) findingIncidents() (all []incident) {
	groups, age := map[string][]store.Sighting{}, r.age()
	for _, s := range r.verdicts.sightings {
		if !s.Punished && s.Verdict == detect.Proven && r.punished(s) {
			s.Punished = true
			r.putSighting(s)
		}
		if s.Incident != "" {
			groups[s.Incident] = append(groups[s.Incident], s)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(groups)) {
		all = append(all, r.incidentOf(key, groups[key], age))
	}
	return all
}

// punished reports whether a block carries evidence against a finding's validator, who is then removed for good.
func (r *run) punished(s store.Sighting) bool {
	return view.SubmissionState(r.submissions[s.ID].State) == view.SubmissionCommitted ||
		slices.ContainsFunc(r.evidence, func(ev collector.Evidence) bool {
			return ev.CommittedAt > s.Height && slices.Contains(ev.Validators, s.Validators[0])
		})
}

// ending says why a sighting needs nobody's attention any more, or returns "".
func (r *run) ending(s store.Sighting, age collector.EvidenceAge) string {
	switch {
	case s.Withdrawn:
		return "It no longer follows from the messages, rules and trust at hand."
	case s.Verdict == detect.Cleared:
		return "The votes that justify it have been shown."
	case s.Punished:
		return "A block carries evidence against the validator."
	case s.Verdict != "" && r.state.Tip.Height-s.Height > age.Blocks && r.engine.opts.Now().Sub(s.FirstSeen) > age.Duration:
		return "It is older than the evidence age. The finding is kept."
	}
	return ""
}

// incidentOf describes a group of sightings by its gravest: a fork, or else a proven finding.
func (r *run) incidentOf(key string, group []store.Sighting, age collector.EvidenceAge) incident {
	gravity := func(s store.Sighting) int {
		rank := slices.Index([]detect.Verdict{"", detect.Proven, detect.Unjustified, detect.Joint, detect.Cleared}, s.Verdict)
		if r.ending(s, age) != "" {
			rank += 10
		}
		return rank
	}
	slices.SortFunc(group, func(a, b store.Sighting) int {
		return cmp.Or(cmp.Compare(gravity(a), gravity(b)), cmp.Compare(a.Height, b.Height), cmp.Compare(a.ID, b.ID))
	})
	first := group[0]
	i := r.newIncident(key, "fork", alert.Critical, first.Height, fmt.Sprint("/forks/", first.Height))
	i.Title = fmt.Sprintf("%s has forked at height %d", r.name(), first.Height)
	if first.Verdict != "" {
		i = r.newIncident(key, "finding", alert.Warning, first.Height, "/findings/"+first.ID)
		i.Title = fmt.Sprintf("%s at height %d of %s: %s", strings.ReplaceAll(string(first.Offence), "_", " "), first.Height, r.name(), first.Verdict)
	}
	if i.over = r.ending(first, age); i.over != "" {
		i.Severity = alert.Info
	}
	var lines []string
	for _, s := range group {
		if len(lines) < maxExplained {
			lines = append(lines, s.Explanation)
		}
		if !s.Alerted {
			i.news = append(i.news, s.ID)
		}
	}
	if more := len(group) - len(lines); more > 0 {
		lines = append(lines, fmt.Sprintf("The dashboard has %s.", text.Count(more, "more finding")))
	}
	i.Text = strings.Join(lines, "\n")
	return i
}

// submissionIncidents has one alert for all the evidence that needs a person. At a fork, one has been called already.
func (r *run) submissionIncidents() []incident {
	age := r.age()
	for _, id := range slices.Sorted(maps.Keys(r.submissions)) {
		s := r.submissions[id]
		state := view.SubmissionState(s.State)
		stuck := state == view.SubmissionHeld || state == view.SubmissionRefused
		if stuck && len(r.verdicts.forks) == 0 && r.ending(r.verdicts.sightings[id], age) == "" {
			i := r.newIncident(r.incidentKey("submission"), "submission", alert.Warning, s.Height, "/findings/"+id)
			i.Title, i.Text = fmt.Sprintf("Evidence on %s is %s and needs a person", r.name(), state), s.Detail
			return []incident{i}
		}
	}
	return nil
}
