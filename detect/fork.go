package detect

import (
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// describeFork says what kind of fork begins at this height, whom it can fool and how much of it the findings explain.
func (q *inquiry) describeFork(findings []Finding) Fork {
	f := Fork{Height: q.view.height, Kind: q.forkKind(), Parent: q.commonParent()}
	for _, side := range q.split.sides {
		branch := Branch{
			Block: side.Block.Hash, Header: side.Header, Round: side.Round, Signers: signersOf(side.Votes), Power: side.Power,
			Trusted: q.trusted != nil && side.Header == q.trusted, Decided: q.decided(side.Block.Hash),
		}
		if side.Tally != nil {
			branch.TotalPower = side.Tally.Set().TotalPower()
		}
		f.Branches = append(f.Branches, branch)
	}
	accused := accusedIn(findings)
	f.Scope, f.Fools = q.scope(f, accused), q.victims(f)
	if f.Set, f.SetHeight = q.accountingSet(f, accused); f.Set != nil {
		f.account(findings)
	}
	if q.rules == consensus.Auto && len(q.split.earlier) > 0 && !f.Accounted() {
		f.Alternatives = q.alternatives(f)
	}
	if f.Parent.IsZero() && len(f.Branches) > 1 && q.headersAtHand() && q.split.sides[0].Header.Parent().IsZero() {
		q.notice(ReusedChainID, nil, "the two blocks have no parent, so they may begin two runs of a network that reused its "+
			"chain ID. Signing in both runs looks the same as signing twice")
	}
	f.Explanation, f.Needs = explainFork(f, q.split.tip), q.needs(f, findings)
	return f
}

// Accounted reports whether the findings account for more than a third of the power.
func (f Fork) Accounted() bool { return consensus.OverOneThird(f.AccountedPower, f.TotalPower) }

func (q *inquiry) headersAtHand() bool {
	return !slices.ContainsFunc(q.split.sides, func(c Committed) bool { return c.Header == nil })
}

func (q *inquiry) forkKind() ForkKind {
	if q.split.tip != nil {
		return LunaticFork
	}
	kind := AmnesiaFork
	for i, a := range q.split.sides {
		if a.Header != nil {
			if parent := ParentOf(q.record, a.Header); parent != nil && !follows(a.Header, parent) {
				return LunaticFork
			}
		}
		for _, b := range q.split.sides[:i] {
			if a.Header != nil && b.Header != nil && len(a.Header.StateDiff(b.Header)) > 0 {
				return LunaticFork
			}
			if shareRound(a, b) {
				kind = EquivocationFork
			}
		}
	}
	return kind
}

// shareRound reports whether two blocks have commits in one round. Either may have others, in other rounds.
func shareRound(a, b Committed) bool {
	if a.Tally == nil || b.Tally == nil {
		return false
	}
	rounds := map[int32]bool{}
	for _, c := range a.Tally.Commits() {
		rounds[c.Round] = rounds[c.Round] || c.Block.Hash == a.Block.Hash
	}
	for _, c := range b.Tally.Commits() {
		if c.Block.Hash == b.Block.Hash && rounds[c.Round] {
			return true
		}
	}
	return false
}

func (q *inquiry) commonParent() chain.Hash {
	sides := q.split.sides
	if len(sides) < 2 || !q.headersAtHand() ||
		slices.ContainsFunc(sides, func(c Committed) bool { return c.Header.Parent() != sides[0].Header.Parent() }) {
		return chain.Hash{}
	}
	return sides[0].Header.Parent()
}

func (q *inquiry) decided(block chain.Hash) bool {
	return q.record.Decided(q.view.height, block) || slices.ContainsFunc(q.record.Headers(q.view.height+1), func(child *chain.Header) bool {
		return child.Parent() == block && q.record.Decided(child.Height(), child.Hash())
	})
}

func accusedIn(findings []Finding) map[chain.Address]bool {
	accused := map[chain.Address]bool{}
	for _, finding := range findings {
		if finding.Verdict == Proven || finding.Verdict == Unjustified {
			accused[finding.Validators[0]] = true
		}
	}
	return accused
}

func (q *inquiry) scope(f Fork, accused map[chain.Address]bool) Scope {
	decided, unaided := 0, true
	for _, b := range f.Branches {
		if b.Decided {
			decided++
		} else if !b.Trusted && slices.ContainsFunc(b.Signers, func(v chain.Address) bool { return !accused[v] }) {
			unaided = false
		}
	}
	switch {
	case decided > 1:
		return FullFork
	case f.Kind == LunaticFork && (len(f.Branches) == 1 || !f.Parent.IsZero()), decided == 1 && unaided:
		return LightFork
	}
	return UnknownScope
}

// splitsNodes reports whether honest full nodes may be on different branches of the fork.
func (f Fork) splitsNodes() bool {
	return f.Kind != LunaticFork || f.Scope == FullFork || len(f.Branches) > 1 && f.Parent.IsZero() && f.Scope != LightFork
}

func (q *inquiry) victims(f Fork) []Victim {
	if f.splitsNodes() {
		return []Victim{FullNodes, SequentialLightClients, BisectingLightClients}
	}
	// A client that checks every header is fooled only if the false one follows from the parent as well.
	following := 0
	for _, b := range f.Branches {
		if b.Header == nil || f.Parent.IsZero() {
			continue
		}
		parent := ParentOf(q.record, b.Header)
		if parent != nil && follows(b.Header, parent) || parent == nil && b.Header.Validators() == f.Branches[0].Header.Validators() {
			following++
		}
	}
	if following > 1 {
		return []Victim{SequentialLightClients, BisectingLightClients}
	}
	return []Victim{BisectingLightClients}
}

// accountingSet returns the set in which a fork's blame is weighed. A lunatic header brings a set of its own making,
// and fools a light client through any recent real set in which its signers exceed a third.
func (q *inquiry) accountingSet(f Fork, accused map[chain.Address]bool) (*chain.ValidatorSet, int64) {
	set, height := q.view.Set, f.Height
	if f.Kind != LunaticFork {
		for _, side := range q.split.sides {
			if side.Tally != nil {
				return side.Tally.Set(), height
			}
		}
	}
	reference, signers := q.trusted, sortedAddresses(accused)
	if q.split.tip != nil {
		reference = q.split.tip
	}
	if reference != nil {
		untrusted := map[chain.Address]bool{}
		for _, b := range f.Branches {
			for _, signer := range b.Signers {
				if !b.Trusted {
					untrusted[signer] = true
				}
			}
		}
		signers = sortedAddresses(untrusted)
	} else if i := slices.IndexFunc(f.Branches, func(b Branch) bool {
		return b.Header != nil && set != nil && b.Header.Validators() == set.Hash()
	}); i >= 0 {
		reference = f.Branches[i].Header
	} else {
		return set, height
	}
	latest := true
	for earlier := range q.lineage(reference) {
		if overAThird(earlier.set, signers) {
			return earlier.set, earlier.header.Height()
		}
		if latest {
			set, height, latest = earlier.set, earlier.header.Height(), false
		}
	}
	return set, height
}

// account adds up the validators who are proven or unjustified, each once, and the largest remainder of a joint finding.
func (f *Fork) account(findings []Finding) {
	accused, proven := accusedIn(findings), map[chain.Address]bool{}
	f.JointPower = 0
	for _, finding := range findings {
		switch {
		case finding.Verdict == Proven:
			proven[finding.Validators[0]] = true
		case finding.Verdict == Joint && finding.Acts[0].Set.Hash() == f.Set.Hash():
			f.JointPower = max(f.JointPower, remainder(finding, f.Set, accused))
		}
	}
	f.ProvenPower = powerOf(f.Set, sortedAddresses(proven))
	f.UnjustifiedPower = powerOf(f.Set, sortedAddresses(accused)) - f.ProvenPower
	f.AccountedPower, f.TotalPower = f.ProvenPower+f.UnjustifiedPower+f.JointPower, f.Set.TotalPower()
}

// alternatives judges the fork again under each named rule set. Auto allows a nil prevote under a lock, as paper does,
// and then the unlock on the nil polka, as classic does; no single rule set allows both.
func (q *inquiry) alternatives(f Fork) []Alternative {
	if f.Set == nil {
		return nil
	}
	var alternatives []Alternative
	for _, rules := range []consensus.Rules{consensus.Classic, consensus.Paper, consensus.Spec} {
		findings := q.judgeLocks(rules)
		f.account(findings)
		alternatives = append(alternatives, Alternative{Rules: rules, Validators: sortedAddresses(accusedIn(findings)), AccountedPower: f.AccountedPower})
	}
	return alternatives
}

// needs lists what would settle the rest of a fork.
func (q *inquiry) needs(f Fork, findings []Finding) []string {
	var needs []string
	need := func(when bool, format string, height int64) {
		if when {
			needs = append(needs, fmt.Sprintf(format, height))
		}
	}
	open := func(offence Offence) bool {
		return slices.ContainsFunc(findings, func(x Finding) bool {
			return x.Offence == offence && (x.Verdict == Unjustified || x.Verdict == Joint)
		})
	}
	trusted := q.trusted != nil || q.split.tip != nil && q.trust.header(q.split.tip.Height()) != nil
	unprovenSigners := f.ProvenPower < f.TotalPower && !f.Accounted()
	need(!q.headersAtHand(), "the /commit reply for height %d from a node on each branch, for the headers", f.Height)
	need(q.headersAtHand() && len(f.Branches) > 1 && f.Parent.IsZero() && !f.Branches[0].Header.Parent().IsZero(),
		"commits below height %d from a node on each branch: the blocks have different parents, so the fork may be older", f.Height)
	need(f.Kind == LunaticFork && !trusted && (unprovenSigners || len(f.Branches) > 1),
		"--trust with a header that you know to be good, at or near height %d, to judge the other signers", f.Height)
	need(f.Alternatives != nil, "--rules with the rule set that this chain runs: auto names too few at height %d", f.Height)
	need(f.Kind != LunaticFork && !f.Accounted(), "the WALs of nodes on each branch, for the votes of every round of height %d", f.Height)
	need(open(Amnesia) || open(SpuriousPrecommit),
		"the WAL or the testimony of each challenged validator for height %d: a polka there clears it", f.Height)
	need(open(Lunatic), "from each challenged signer, the headers that lead to the block that it signed at height %d", f.Height)
	return needs
}
