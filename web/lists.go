package web

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/view"
)

// pageSize is how many rows a list has on one page.
const pageSize = 50

// findingsPerPage keeps a large fork's findings together, since only those of one page are sorted by power.
const findingsPerPage = 200

// verdicts are in order of gravity.
var verdicts = []detect.Verdict{detect.Proven, detect.Unjustified, detect.Joint, detect.Cleared}

type heightsPage struct {
	*frame
	view.Page[view.HeightSummary]
}

func heightsOf(f *frame, cursor string) (page, error) {
	list, err := view.HeightsOf(f.source, view.Paging{Cursor: cursor, Limit: pageSize})
	return heightsPage{f.named("heights", "Heights"), list}, err
}

type findingsPage struct {
	*frame
	view.Page[view.FindingSummary]
	// Verdict is the only one listed, or "".
	Verdict string
}

func findingsOf(f *frame, verdict, cursor string) (page, error) {
	filter := view.Filter{Verdict: detect.Verdict(verdict)}
	if verdict != "" && !slices.Contains(verdicts, filter.Verdict) {
		return nil, fmt.Errorf("%q is %w: a verdict is proven, unjustified, joint or cleared", verdict, view.ErrInvalid)
	}
	list, err := view.FindingsOf(f.source, filter, view.Paging{Cursor: cursor, Limit: findingsPerPage})
	return findingsPage{f.named("findings", "Findings"), list, verdict}, err
}

// Verdicts are those by which the list can be filtered.
func (findingsPage) Verdicts() []detect.Verdict { return verdicts }

// findingTable is a list of findings within any page.
type findingTable struct {
	*frame
	Items []view.FindingSummary
}

// Table lists findings: the latest first, and at one height the gravest and most powerful.
func (f *frame) Table(findings []view.FindingSummary) findingTable {
	return findingTable{f, slices.SortedStableFunc(slices.Values(findings), func(a, b view.FindingSummary) int {
		gravity := slices.Index(verdicts, a.Verdict) - slices.Index(verdicts, b.Verdict)
		return cmp.Or(cmp.Compare(b.Height, a.Height), gravity, cmp.Compare(b.Power, a.Power))
	})}
}

type notesPage struct {
	*frame
	view.Page[detect.Note]
	// Section is "gaps" or "notices".
	Section string
}

func notesOf(f *frame, section, cursor string) (page, error) {
	read := view.GapsOf
	if section == "notices" {
		read = view.NoticesOf
	}
	list, err := read(f.source, view.Paging{Cursor: cursor, Limit: pageSize})
	return notesPage{f.named("notes", word(section)), list, section}, err
}

type validatorsPage struct {
	*frame
	view.Validators
	// Lack says why there is no set to show, or is "".
	Lack string
}

func validatorsOf(f *frame, height int64) (page, error) {
	set, err := view.ValidatorsOf(f.source, height)
	p := validatorsPage{frame: f.named("validators", "Validators"), Validators: set}
	if height == 0 && errors.Is(err, view.ErrNotFound) {
		p.Lack, err = err.Error(), nil
	}
	return p, err
}

type validatorPage struct {
	*frame
	view.Validator
	palette
	// JSet is nil if no height was asked for and none is held.
	JSet *view.JSet
}

func validatorOf(f *frame, address chain.Address, height int64, round int32) (page, error) {
	validator, err := view.ValidatorOf(f.source, address, height)
	if err != nil {
		return nil, err
	}
	p := validatorPage{frame: f.named("validator", f.Who(address, 0).Called()), Validator: validator}
	if height == 0 && len(validator.History) > 0 {
		height = validator.History[0].Height
	}
	if height == 0 {
		return p, nil
	}
	jset, err := view.JSetOf(f.source, address, height, round)
	if errors.Is(err, view.ErrNotFound) {
		jset, err = view.JSet{Height: height}, nil
	}
	p.JSet, p.palette = &jset, paletteOf(jset.Values)
	return p, err
}

// Appearance draws the validator's part in a height.
func (p validatorPage) Appearance(a view.Appearance) tile {
	t := tile{Height: a.Height, URL: p.ValidatorURL(p.Address, a.Height, 0), Tone: "plain"}
	switch {
	case a.Verdict != "":
		t.Tone, t.Icon, t.Saying = string(a.Verdict), string(a.Verdict), "finding: "+string(a.Verdict)
	case a.Presence == view.VotedBlock:
		t.Tone, t.Icon, t.Saying = "ok", "tick", "voted for a block"
	case a.Presence == view.VotedNil:
		t.Tone, t.Text, t.Saying = "not_seen", "nil", "voted nil"
	case !a.InSet:
		t.Text, t.Saying = "out", "not in the set"
	case a.Presence == view.Absent:
		t.Text, t.Saying = "–", "absent"
	default:
		t.Text, t.Saying = "·", "not observed"
	}
	if a.Proposed {
		t.Saying += ", proposed the block"
	}
	return t
}
