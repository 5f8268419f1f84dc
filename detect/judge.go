package detect

import (
	"cmp"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// Options are the user's choices.
type Options struct {
	// Rules is consensus.Auto if empty.
	Rules consensus.Rules
	// Trust covers these blocks and their ancestors, never their descendants.
	Trust []Anchor
}

// Anchor is a block that the user trusts.
type Anchor struct {
	Height int64
	Block  chain.Hash
}

// Judge applies the rules of blame to a record. The record may grow between calls. A Judge is safe for concurrent use
// if its record is.
type Judge struct {
	record    Record
	rules     consensus.Rules
	trust     *trustedChain
	rotations *rotations
}

// NewJudge returns a judge of record.
func NewJudge(record Record, options Options) *Judge {
	return &Judge{
		record: record, rules: cmp.Or(options.Rules, consensus.Auto),
		trust: newTrustedChain(record, options.Trust), rotations: newRotations(record),
	}
}

// inquiry is the judging of one height.
type inquiry struct {
	*Judge
	view *View
	// earlier are the forks below this height.
	earlier []Fork
	// trusted is the header of the trusted side at this height, or nil.
	trusted *chain.Header
	// split is the fork that begins at this height, or nil.
	split *split
	// signedTwice holds the validators proven to have signed conflicting messages.
	signedTwice map[chain.Address]bool
	docket      *docket
	result      Result
}

// Height judges one height. It reads other heights as the rules require. forks are those found so far, of which the
// lower ones tell a new fork from an old one's continuation.
func (j *Judge) Height(height int64, forks []Fork) Result { return j.Viewed(j.View(height), forks) }

// Viewed is Height for a caller that has the height's view already.
func (j *Judge) Viewed(view *View, forks []Fork) Result {
	height := view.height
	q := &inquiry{Judge: j, view: view, docket: newDocket(j.record.ChainID(), height)}
	for _, fork := range forks {
		if fork.Height < height {
			q.earlier = append(q.earlier, fork)
		}
	}
	q.trusted = q.trustedSide()
	q.split = q.findSplit()

	q.judgeDuplicates()
	q.judgeProposers()
	q.judgeHeaders()
	q.dismissStrangers()
	findings := q.judgeLocks(j.rules)

	if q.split != nil {
		q.result.Forks = []Fork{q.describeFork(findings)}
	}
	q.result.Findings = findings
	q.weigh(findings)
	q.noteGaps()
	return q.result
}

// weigh fills in the findings' powers, by the set in which the height's fork is accounted for if there is one.
func (q *inquiry) weigh(findings []Finding) {
	set := q.view.Set
	if q.split != nil && q.result.Forks[0].Set != nil {
		set = q.result.Forks[0].Set
	}
	if set == nil {
		return
	}
	for i := range findings {
		findings[i].Power, findings[i].TotalPower = powerOf(set, findings[i].Validators), set.TotalPower()
	}
}

func powerOf(set *chain.ValidatorSet, validators []chain.Address) int64 {
	var power int64
	for _, v := range validators {
		power += set.Power(v)
	}
	return power
}

func sortedAddresses(set map[chain.Address]bool) []chain.Address {
	addresses := make([]chain.Address, 0, len(set))
	for address := range set {
		addresses = append(addresses, address)
	}
	slices.SortFunc(addresses, chain.Address.Compare)
	return addresses
}
