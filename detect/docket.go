package detect

import (
	"cmp"
	"maps"
	"slices"

	"github.com/inquest-bft/inquest/chain"
)

// docket gathers a height's acts into one finding for each offence and validator.
type docket struct {
	chainID string
	height  int64
	charges map[charge]*sheet
}

type charge struct {
	offence   Offence
	validator chain.Address
}

// sheet keeps the first maxActs acts of each verdict, and counts the rest.
type sheet struct {
	acts  [len(byGravity)][]Act
	count int
}

var byGravity = [...]Verdict{Proven, Unjustified, Joint, Cleared}

func gravity(v Verdict) int { return slices.Index(byGravity[:], v) }

func newDocket(chainID string, height int64) *docket {
	return &docket{chainID: chainID, height: height, charges: map[charge]*sheet{}}
}

// fork returns a docket to which charges of other offences can be added without changing d.
func (d *docket) fork() *docket {
	return &docket{chainID: d.chainID, height: d.height, charges: maps.Clone(d.charges)}
}

// add files an act. build is called only if the act will be cited, as a long height has very many.
func (d *docket) add(offence Offence, validator chain.Address, verdict Verdict, build func() Act) {
	s := d.charges[charge{offence, validator}]
	if s == nil {
		s = &sheet{}
		d.charges[charge{offence, validator}] = s
	}
	s.count++
	if acts := &s.acts[gravity(verdict)]; len(*acts) < maxActs {
		act := build()
		act.Verdict = verdict
		*acts = append(*acts, act)
	}
}

func (d *docket) file(offence Offence, validator chain.Address, act Act) {
	d.add(offence, validator, act.Verdict, func() Act { return act })
}

func (s *sheet) verdict() Verdict {
	return byGravity[slices.IndexFunc(s.acts[:], func(acts []Act) bool { return len(acts) > 0 })]
}

// accused returns the validators who are proven or unjustified.
func (d *docket) accused() map[chain.Address]bool {
	accused := map[chain.Address]bool{}
	for c, s := range d.charges {
		if s.verdict() != Cleared {
			accused[c.validator] = true
		}
	}
	return accused
}

func (d *docket) findings() []Finding {
	findings := make([]Finding, 0, len(d.charges))
	for c, s := range d.charges {
		acts := slices.Concat(s.acts[:]...)
		if c.offence == Amnesia {
			// Prevotes that rest on their own round's polka are settled last, whatever their round.
			slices.SortStableFunc(acts, func(a, b Act) int {
				return cmp.Or(cmp.Compare(gravity(a.Verdict), gravity(b.Verdict)), a.Votes[1].Compare(&b.Votes[1]))
			})
		}
		acts = acts[:min(len(acts), maxActs)]
		findings = append(findings, Finding{
			ID: findingID(d.chainID, c.offence, d.height, c.validator.String()), Offence: c.offence, Verdict: s.verdict(),
			Height: d.height, Validators: []chain.Address{c.validator}, Acts: acts, MoreActs: s.count - len(acts),
			Explanation: explainAct(d.height, c.validator, acts[0], s.count-1),
		})
	}
	return findings
}

func sortFindings(findings []Finding) {
	slices.SortFunc(findings, func(a, b Finding) int {
		return cmp.Or(cmp.Compare(gravity(a.Verdict), gravity(b.Verdict)),
			slices.CompareFunc(a.Validators, b.Validators, chain.Address.Compare),
			cmp.Compare(a.Offence, b.Offence), cmp.Compare(a.ID, b.ID))
	})
}
