// Package replay feeds a node's write-ahead log to the reference state machine, and compares what the node signed with
// what the reference would sign.
//
// A false departure is a false accusation, so a mismatch is one only if the reference had taken the same steps as the
// log says that the node took, and no guess at the inputs that logs leave out explains it. Any other is a doubt.
package replay

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/wal"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
)

// Options are the user's choices.
type Options struct {
	// Rules decides the verdict. Auto, the default, takes the rule set that fits best.
	Rules consensus.Rules
	// From and To bound the heights that are replayed, where they are not 0.
	From, To int64
	// Trace is a height to show step by step, or 0.
	Trace int64
}

// ruleSets are in the order in which Auto prefers them.
var ruleSets = []consensus.Rules{consensus.Classic, consensus.Paper, consensus.Spec}

type replayer struct {
	Options
	record detect.Record
	report *Report

	// last is the height before, with the set that its block announced and, if derived from genesis, its rotation.
	last      int64
	announced chain.Hash
	rotation  *consensus.Rotation
}

// Run replays a log under every rule set. The record supplies the chain ID and the validator sets.
func Run(ctx context.Context, log io.Reader, record detect.Record, options Options) (*Report, error) {
	p := &replayer{Options: options, record: record, report: &Report{
		Format: Format, ChainID: record.ChainID(), TraceHeight: options.Trace,
		Validators: []chain.Address{}, Fits: []consensus.Rules{},
	}}
	for _, rules := range ruleSets {
		p.report.Trials = append(p.report.Trials, &Trial{Rules: rules, Departures: []Mismatch{}, Doubts: []Mismatch{}, trace: []Move{}})
	}
	if err := eachStretch(ctx, log, p.replay); err != nil {
		return nil, err
	}
	p.conclude()
	return p.report, nil
}

func (p *replayer) replay(s *stretch) {
	rotation, doubt := p.follow(s)
	if s.height < p.From || p.To > 0 && s.height > p.To {
		return
	}
	p.noteCourse(s)
	if rotation == nil {
		p.noteUnreplayed(s, doubt)
		return
	}
	g := newSetting(s, p.record, *rotation)
	g.turnsKnown, g.doubt = p.rotation != nil, cmp.Or(g.doubt, doubt)
	p.noteSigned(g)
	for _, trial := range p.report.Trials {
		r := g.bestReading(trial.Rules)
		trial.add(r)
		if s.height == p.Trace {
			trial.trace = append(trial.trace, g.trace(r)...)
		}
		if r.outOfTurn && r.mismatch == nil {
			note(&p.report.Gaps, otherRotation, s.height,
				"the node took another validator for the proposer than the rotation from genesis gives")
		}
	}
}

// follow finds a stretch's validators. Where they are not certain it says why, and where they are missing it returns nil.
func (p *replayer) follow(s *stretch) (rotation *consensus.Rotation, doubt string) {
	named, next := namedSet(s, p.record)
	follows, before := s.height == p.last+1, p.rotation
	if follows {
		named = cmp.Or(named, p.announced)
	}
	p.last, p.announced, p.rotation = s.height, next, nil
	set := p.record.Set(named)
	if named.IsZero() {
		view := detect.NewJudge(p.record, detect.Options{}).View(s.height)
		if set = view.Set; !view.Confirmed {
			doubt = "no header at hand confirms the validator set of this height"
		}
	}
	genesis := p.record.Genesis()
	switch {
	case set == nil:
		return nil, "the validator set is not among the sources; add /validators for these heights with --with"
	case genesis != nil && genesis.InitialHeight == s.height && genesis.Validators != nil && genesis.Validators.Hash() == set.Hash():
		first := consensus.NewRotation(set)
		p.rotation, doubt = &first, ""
	case follows && before != nil && doubt == "":
		onward := before.NextHeight(set)
		p.rotation = &onward
	default:
		unknown := consensus.NewRotation(set)
		return &unknown, doubt
	}
	return p.rotation, doubt
}

// note adds a note, or extends the last one of its kind to the height.
func note(notes *[]detect.Note, kind detect.NoteKind, height int64, message string) {
	for i := len(*notes) - 1; i >= max(0, len(*notes)-8); i-- {
		if n := &(*notes)[i]; n.Kind == kind && n.Message == message && (n.To == height || n.To+1 == height) {
			n.To = height
			return
		}
	}
	*notes = append(*notes, detect.Note{Kind: kind, From: height, To: height, Message: message})
}

func (p *replayer) noteCourse(s *stretch) {
	r := p.report
	if r.To > 0 && s.height > r.To+1 {
		r.Notices = append(r.Notices, detect.Note{
			Kind: heightsAbsent, From: r.To + 1, To: s.height - 1, Message: "not in the log, as after block sync",
		})
	}
	if s.height > 0 && len(s.records) > 0 {
		r.From, r.To = min(cmp.Or(r.From, s.height), s.height), max(r.To, s.height)
	}
	for i := range s.records {
		switch damage := s.records[i].Damage; {
		case s.records[i].Kind != wal.Damaged:
		case damage.Cause == wal.CutOff:
			note(&r.Notices, cutOff, s.height, "the log ends inside a record, as after a crash or when copied from a running node")
		default:
			note(&r.Gaps, damagedLog, s.height, fmt.Sprintf("%d bytes at offset %d cannot be read, beginning with %s",
				damage.Bytes, damage.Offset, damage.Cause))
		}
	}
}

func (p *replayer) noteUnreplayed(s *stretch, why string) {
	if slices.ContainsFunc(s.records, func(r wal.Record) bool { return isOwn(&r) }) {
		note(&p.report.Gaps, detect.SetMissing, s.height, why)
	}
}

func (p *replayer) noteSigned(g *setting) {
	r := p.report
	for i := range g.records {
		switch record := &g.records[i]; {
		case record.Kind != wal.Vote || !isOwn(record):
		case record.Height != g.height:
			note(&r.Gaps, misplacedOwn, record.Height, "a vote of the node's is logged among another height's records, and was not compared")
		case !g.verified[i]:
			note(&r.Gaps, unverifiedOwn, g.height,
				"a vote logged as the node's own does not verify with a key of the validator set under this chain ID")
		case !slices.Contains(r.Validators, record.Vote.Validator):
			r.Validators = append(r.Validators, record.Vote.Validator)
		}
	}
	for _, place := range g.signed {
		if g.records[place].Kind == wal.Vote {
			r.Votes++
		} else {
			r.Proposals++
		}
	}
	if g.restarts {
		note(&r.Notices, restarted, g.height, "the node restarted")
	}
	if g.opening == cut {
		note(&r.Notices, cutOff, g.height, "the log begins in the middle of this height")
	}
	if !g.turnsKnown && len(g.signed) > 0 {
		note(&r.Notices, turnsUnknown, g.height, "whose turn it was to propose was not checked, as that takes genesis and every height since")
	}
}

func (t *Trial) add(r *reading) {
	t.Tally.add(r.tally)
	if r.mismatch == nil {
		return
	}
	list, count := &t.Doubts, &t.DoubtfulAt
	if r.mismatch.Doubt == "" {
		list, count = &t.Departures, &t.DepartingAt
	}
	if *count++; len(*list) < maxListed {
		*list = append(*list, *r.mismatch)
	}
}

func (p *replayer) conclude() {
	r := p.report
	if r.Votes == 0 && len(r.Gaps) == 0 {
		r.Gaps = []detect.Note{{Kind: nothingSigned, Message: "the log holds no vote of the node's own at these heights; it may be no validator"}}
	}
	r.Gaps, r.Notices = append([]detect.Note{}, pipeline.SortNotes(r.Gaps)...), append([]detect.Note{}, pipeline.SortNotes(r.Notices)...)
	slices.SortFunc(r.Validators, chain.Address.Compare)
	for _, t := range r.Trials {
		switch {
		case t.DepartingAt > 0:
			t.Verdict = Departs
		case t.DoubtfulAt > 0 || len(r.Gaps) > 0:
			t.Verdict = Incomplete
		default:
			t.Verdict, r.Fits = Conforms, append(r.Fits, t.Rules)
		}
	}
	chosen := slices.MinFunc(r.Trials, func(a, b *Trial) int {
		return cmp.Or(cmp.Compare(a.DepartingAt, b.DepartingAt), cmp.Compare(a.DoubtfulAt, b.DoubtfulAt))
	})
	if i := slices.Index(ruleSets, p.Rules); i >= 0 {
		chosen = r.Trials[i]
	}
	r.Rules, r.Verdict, r.Trace = chosen.Rules, chosen.Verdict, chosen.trace
}

// Chosen returns the trial that gave the verdict.
func (r *Report) Chosen() *Trial { return r.Trials[slices.Index(ruleSets, r.Rules)] }
