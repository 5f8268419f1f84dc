package view

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/liveness"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/jset"
)

// historyHeights is the length of a validator's history on one page.
const historyHeights = 50

// ValidatorsOf returns the validator set of a height, or for 0 that of the last commit.
func ValidatorsOf(c Chain, height int64) (Validators, error) {
	if height == 0 {
		_, highest := c.Span()
		height = cmp.Or(liveness.LastCommit(c), highest)
	}
	view := pipeline.JudgeNear(c, height).View(height)
	if view.Set == nil {
		return Validators{}, fmt.Errorf("the validator set of height %d: %w; add every page of /validators for it", height, ErrNotFound)
	}
	counts, findings := make([]Verdicts, len(view.Set.Members())), c.Result().Findings
	for i := range findings {
		for _, address := range findings[i].Validators {
			if place, member := view.Set.Index(address); member {
				counts[place].add(findings[i].Verdict)
			}
		}
	}
	names := namerOf(c)
	list := Validators{Height: height, TotalPower: view.Set.TotalPower(), PowersConfirmed: view.Confirmed}
	for place, member := range view.Set.Members() {
		list.Members = append(list.Members, Standing{Member: names.member(member.Address, view.Set), Findings: counts[place]})
	}
	return list, nil
}

// ValidatorOf returns a validator's page, with its history up to a height, or for 0 up to the latest.
func ValidatorOf(c Chain, address chain.Address, upTo int64) (Validator, error) {
	names, result := namerOf(c), c.Result()
	v := Validator{Member: names.member(address, nil), History: []Appearance{}, Findings: []FindingSummary{}}
	key, known := c.Key(address)
	v.KeyType, v.PublicKey = key.Type, []byte(key.Bytes)
	if heights := heightsFrom(c, cmp.Or(upTo, math.MaxInt64), historyHeights); len(heights) > 0 {
		judge := pipeline.JudgeNear(c, heights[0])
		for _, height := range heights {
			view := judge.View(height)
			a := appearanceOf(view, address)
			a.Verdict = verdictsOn(findingsAt(result, height))[address]
			if v.History = append(v.History, a); a.InSet && v.PowerHeight == 0 {
				v.Power, v.TotalPower, v.PowerHeight = a.Power, view.Set.TotalPower(), height
			}
		}
	}
	if !known && v.PowerHeight == 0 {
		return Validator{}, fmt.Errorf("validator %s: %w; it is in no validator set at hand", address, ErrNotFound)
	}
	for i := range slices.Backward(result.Findings) {
		switch f := &result.Findings[i]; {
		case !slices.Contains(f.Validators, address):
		case len(v.Findings) < DefaultLimit:
			v.Findings = append(v.Findings, summarize(c, names, *f))
		default:
			v.MoreFindings++
		}
	}
	return v, nil
}

func appearanceOf(view *detect.View, address chain.Address) Appearance {
	a := Appearance{Height: view.Messages.Height(), Presence: NotObserved, InSet: view.Set != nil && view.Set.Has(address)}
	if !a.InSet {
		return a
	}
	step := lastStep(view)
	if commit := firstCommit(view); commit != nil {
		step = stepOf(view, commit.Round, chain.Precommit)
		a.Proposed = commit.Header != nil && commit.Header.Proposer() == address
	}
	votes := lists.Filter(view.Messages.Signer(address).Votes, func(v *chain.Vote) bool {
		return step != nil && v.Round == step.Round && v.Type == step.Type
	})
	a.Power, a.Presence = view.Set.Power(address), presenceOf(view, votes, step)
	return a
}

// JSetOf returns what a validator signed at a height, from one round on.
func JSetOf(c Chain, address chain.Address, height int64, fromRound int32) (JSet, error) {
	if err := mustHold(c, height); err != nil {
		return JSet{}, err
	}
	g := gridAt(c, height)
	entries := g.entries(address)
	if len(entries) == 0 && (g.view.Set == nil || !g.view.Set.Has(address)) {
		return JSet{}, fmt.Errorf("validator %s at height %d: %w; it is not in the set and no vote of its is held", address, height, ErrNotFound)
	}
	j := JSet{Validator: g.names.member(address, g.view.Set), Height: height, Entries: []Entry{}}
	if g.view.Set != nil {
		j.TotalPower = g.view.Set.TotalPower()
	}
	citer, rounds, inRound := report.NewCiter(c), 0, 0
	var mentioned []chain.Hash
	for _, e := range lists.Filter(entries, func(e jset.Entry) bool { return e.Vote.Round >= fromRound }) {
		if len(j.Entries) == 0 || j.Entries[len(j.Entries)-1].Vote.Round != e.Vote.Round {
			if rounds, inRound = rounds+1, 0; rounds > MaxRounds {
				j.NextRound = e.Vote.Round
				break
			}
		}
		if inRound++; inRound > 2*maxMarks {
			continue
		}
		charged := g.charges[string(e.Vote.Signature)]
		entry := Entry{Vote: citer.Vote(*e.Vote), Support: e.Support, Finding: charged.finding, Verdict: charged.verdict}
		mentioned = append(mentioned, e.Vote.Block.Hash)
		if e.Lock != nil {
			entry.Lock, mentioned = &Lock{Round: e.Lock.Round, Block: e.Lock.Block.Hash}, append(mentioned, e.Lock.Block.Hash)
		}
		if e.Polka != nil {
			entry.Polka, mentioned = polkaOf(e.Polka), append(mentioned, e.Polka.Block)
		}
		j.Entries = append(j.Entries, entry)
	}
	j.Values = g.values(mentioned)
	return j, nil
}

func polkaOf(group *jset.Group) *Polka {
	return &Polka{
		Polka:  report.Polka{Round: group.Round, Block: group.Block, Power: group.Power},
		Voters: lists.Map(group.Votes, func(v *chain.Vote) chain.Address { return v.Validator }),
	}
}
