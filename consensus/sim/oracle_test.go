package sim_test

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/detect"
)

// The oracle is the rules of blame, one sentence at a time, by trying every round, value and validator. It calls nothing
// of detect or jset, and none of the lock rules or quorums of consensus. It is given every header and validator set, so
// it need not know what to do without them.

// ruling is a judgement in a form that can be compared.
type ruling struct {
	Forks    []string
	Verdicts map[charge]detect.Verdict
	Joint    []string
}

type charge struct {
	Height    int64
	Offence   detect.Offence
	Validator chain.Address
}

func (c charge) String() string {
	return fmt.Sprintf("%s by %s at %d", c.Offence, c.Validator, c.Height)
}

var gravity = map[detect.Verdict]int{detect.Cleared: 1, detect.Joint: 2, detect.Unjustified: 3, detect.Proven: 4}

func (r *ruling) find(c charge, verdict detect.Verdict) {
	if gravity[verdict] > gravity[r.Verdicts[c]] {
		r.Verdicts[c] = verdict
	}
}

func (r *ruling) findJoint(height int64, members []chain.Address, minFaulty int64) {
	for _, v := range members {
		r.find(charge{height, detect.Amnesia, v}, detect.Joint)
	}
	r.Joint = append(r.Joint, fmt.Sprint(height, slices.SortedFunc(slices.Values(members), chain.Address.Compare), minFaulty))
	slices.Sort(r.Joint)
}

func (r *ruling) findFork(height int64, blocks []chain.Hash, accounted, total int64) {
	r.Forks = append(r.Forks, fmt.Sprint(height, slices.SortedFunc(slices.Values(blocks), chain.Hash.Compare), accounted, total))
}

func rulingOf(result detect.Result) ruling {
	r := ruling{Verdicts: map[charge]detect.Verdict{}}
	for _, f := range result.Forks {
		var blocks []chain.Hash
		for _, b := range f.Branches {
			blocks = append(blocks, b.Block)
		}
		r.findFork(f.Height, blocks, f.AccountedPower, f.TotalPower)
	}
	for _, f := range result.Findings {
		if f.Verdict == detect.Joint {
			r.findJoint(f.Height, f.Validators, f.MinFaultyPower)
		} else {
			r.find(charge{f.Height, f.Offence, f.Validators[0]}, f.Verdict)
		}
	}
	return r
}

// differences lists where two rulings part.
func differences(detected, oracle ruling) (lines []string) {
	if !slices.Equal(detected.Forks, oracle.Forks) {
		lines = append(lines, fmt.Sprintf("forks: detect %v, oracle %v", detected.Forks, oracle.Forks))
	}
	if !slices.Equal(detected.Joint, oracle.Joint) {
		lines = append(lines, fmt.Sprintf("joint findings: detect %v, oracle %v", detected.Joint, oracle.Joint))
	}
	all := maps.Clone(detected.Verdicts)
	maps.Copy(all, oracle.Verdicts)
	for c := range all {
		if detected.Verdicts[c] != oracle.Verdicts[c] {
			lines = append(lines, fmt.Sprintf("%s: detect %q, oracle %q", c, detected.Verdicts[c], oracle.Verdicts[c]))
		}
	}
	return lines
}

type oracle struct {
	ruling
	*exhibit
	rules  consensus.Rules
	blocks map[chain.Hash]*sim.Block
	signed map[int64]map[chain.Address][]*chain.Vote

	// The rest is about the height being judged.
	height int64
	set    *chain.ValidatorSet
	// committed gives the first round in which each block has a commit.
	committed   map[chain.Hash]int32
	atFork      bool
	signedTwice map[chain.Address]bool
	// values are nil, each block that anyone prevoted, and one that nobody is known to have.
	values []chain.Hash
}

func consult(x *exhibit, rules consensus.Rules) ruling {
	o := &oracle{
		ruling: ruling{Verdicts: map[charge]detect.Verdict{}}, exhibit: x, rules: rules,
		blocks: map[chain.Hash]*sim.Block{}, signed: map[int64]map[chain.Address][]*chain.Vote{},
	}
	for _, b := range x.run.Blocks {
		o.blocks[b.ID.Hash] = b
	}
	for _, v := range x.votes {
		if o.signed[v.Height] == nil {
			o.signed[v.Height] = map[chain.Address][]*chain.Vote{}
		}
		o.signed[v.Height][v.Validator] = append(o.signed[v.Height][v.Validator], v)
	}
	for _, listing := range x.run.Listings {
		o.height, o.set = listing.Height, listing.Set
		o.findCommits()
		if len(o.Forks) > 0 {
			o.dropContinuations()
		}
		o.atFork = len(o.committed) > 1
		o.judgeDoubleSigning()
		o.judgeProposers()
		trusted := o.judgeHeaders()
		jointPower := o.judgeLocks()
		if o.atFork {
			set := o.accountingSet(trusted)
			o.findFork(o.height, slices.Collect(maps.Keys(o.committed)), powerOf(set, o.accused)+jointPower, set.TotalPower())
		}
	}
	return o.ruling
}

func powerOf(set *chain.ValidatorSet, counts func(chain.Address) bool) (power int64) {
	for _, member := range set.Members() {
		if counts(member.Address) {
			power += member.Power
		}
	}
	return power
}

func overTwoThirds(set *chain.ValidatorSet, counts func(chain.Address) bool) bool {
	return 3*powerOf(set, counts) > 2*set.TotalPower()
}

func (o *oracle) votesOf(v chain.Address) []*chain.Vote { return o.signed[o.height][v] }

func (o *oracle) cast(v chain.Address, kind chain.VoteType, round int32, value chain.Hash) bool {
	return slices.ContainsFunc(o.votesOf(v), func(x *chain.Vote) bool { return x.Type == kind && x.Round == round && x.Block.Hash == value })
}

func (o *oracle) charge(offence detect.Offence, v chain.Address, verdict detect.Verdict) {
	o.find(charge{o.height, offence, v}, verdict)
}

func (o *oracle) accused(v chain.Address) bool {
	for c, verdict := range o.Verdicts {
		if c.Height == o.height && c.Validator == v && (verdict == detect.Proven || verdict == detect.Unjustified) {
			return true
		}
	}
	return false
}

func (o *oracle) findCommits() {
	o.committed, o.values = map[chain.Hash]int32{}, []chain.Hash{{}, {1}}
	for _, votes := range o.signed[o.height] {
		for _, v := range votes {
			if v.Type == chain.Prevote && !slices.Contains(o.values, v.Block.Hash) {
				o.values = append(o.values, v.Block.Hash)
			}
			first, known := o.committed[v.Block.Hash]
			if v.Type != chain.Precommit || v.Block.IsNil() || known && first <= v.Round {
				continue
			}
			if overTwoThirds(o.blocks[v.Block.Hash].Set, func(signer chain.Address) bool {
				return slices.ContainsFunc(o.votesOf(signer), func(x *chain.Vote) bool {
					return x.Type == v.Type && x.Round == v.Round && x.Block == v.Block
				})
			}) {
				o.committed[v.Block.Hash] = v.Round
			}
		}
	}
}

// dropContinuations leaves the blocks that part at this height. Above a fork those are the ones with a common parent.
func (o *oracle) dropContinuations() {
	children := map[*sim.Block]int{}
	for hash := range o.committed {
		children[o.parent(o.blocks[hash])]++
	}
	maps.DeleteFunc(o.committed, func(hash chain.Hash, _ int32) bool { return children[o.parent(o.blocks[hash])] < 2 })
}

func (o *oracle) judgeDoubleSigning() {
	o.signedTwice = map[chain.Address]bool{}
	for signer, votes := range o.signed[o.height] {
		for _, a := range votes {
			for _, b := range votes {
				if a.Round == b.Round && a.Type == b.Type && a.Block != b.Block {
					o.signedTwice[signer] = true
					o.charge(detect.DuplicateVote, signer, detect.Proven)
				}
			}
		}
	}
	for _, a := range o.proposals {
		for _, b := range o.proposals {
			if a.Height == o.height && b.Height == o.height && a.Round == b.Round && a.Proposer == b.Proposer &&
				(a.Block != b.Block || a.POLRound != b.POLRound) {
				o.signedTwice[a.Proposer] = true
				o.charge(detect.DoubleProposal, a.Proposer, detect.Proven)
			}
		}
	}
}

func (o *oracle) judgeProposers() {
	rotation := consensus.NewRotation(o.run.Genesis.Validators)
	for _, listing := range o.run.Listings[1:o.height] {
		rotation = rotation.NextHeight(listing.Set)
	}
	for _, p := range o.proposals {
		if p.Height == o.height && !canPropose(rotation, p.Round, p.Proposer) &&
			slices.ContainsFunc(o.votesOf(p.Proposer), func(v *chain.Vote) bool { return !v.Block.IsNil() }) {
			o.charge(detect.WrongProposer, p.Proposer, detect.Proven)
		}
	}
}

// canPropose tries every way of stepping and skipping over a number of rounds.
func canPropose(from consensus.Rotation, rounds int32, v chain.Address) bool {
	for jump := int32(1); jump <= rounds; jump++ {
		if canPropose(from.Advance(jump), rounds-jump, v) {
			return true
		}
	}
	return rounds == 0 && from.Proposer() == v
}

func sameState(a, b *sim.Block) bool {
	x, y := a.Body, b.Body
	return bytes.Equal(x.ValidatorsHash, y.ValidatorsHash) && bytes.Equal(x.NextValidatorsHash, y.NextValidatorsHash) &&
		bytes.Equal(x.ConsensusHash, y.ConsensusHash) && bytes.Equal(x.AppHash, y.AppHash) && bytes.Equal(x.LastResultsHash, y.LastResultsHash)
}

func (o *oracle) parent(b *sim.Block) *sim.Block { return o.blocks[b.Header.Parent()] }

func (o *oracle) contradictsParent(b *sim.Block) bool {
	parent := o.parent(b)
	return parent != nil && (b.Header.Validators() != parent.Header.NextValidators() || !b.Body.Time.After(parent.Body.Time))
}

// precommitted returns the blocks that a validator precommitted at a height.
func (o *oracle) precommitted(v chain.Address, height int64) (blocks []*sim.Block) {
	for _, vote := range o.signed[height][v] {
		if vote.Type == chain.Precommit && !vote.Block.IsNil() {
			blocks = append(blocks, o.blocks[vote.Block.Hash])
		}
	}
	return blocks
}

// trustedSide is the user's block or its ancestor, or else the one committed block whose every rival contradicts its parent.
func (o *oracle) trustedSide() *sim.Block {
	for b := o.trust; b != nil; b = o.parent(b) {
		if b.Body.Height == o.height {
			return b
		}
	}
	for hash := range o.committed {
		candidate, rivals, refuted := o.blocks[hash], 0, 0
		for signer := range o.signed[o.height] {
			for _, b := range o.precommitted(signer, o.height) {
				if b == candidate {
					continue
				}
				if rivals++; o.parent(b) == o.parent(candidate) && o.contradictsParent(b) {
					refuted++
				}
			}
		}
		if !o.contradictsParent(candidate) && rivals > 0 && refuted == rivals {
			return candidate
		}
	}
	return nil
}

func (o *oracle) judgeHeaders() (trusted *sim.Block) {
	trusted = o.trustedSide()
	for signer := range o.signed[o.height] {
		own := o.precommitted(signer, o.height)
		for _, b := range own {
			parent, differs := o.parent(b), trusted != nil && !sameState(b, trusted)
			var verdict detect.Verdict
			switch {
			case slices.ContainsFunc(own, func(other *sim.Block) bool { return !sameState(b, other) }),
				parent != nil && b.Header.Validators() != parent.Header.NextValidators(),
				o.signedLowerBlockWithLaterParent(signer, b),
				differs && parent != nil && parent == o.parent(trusted):
				verdict = detect.Proven
			case differs && o.atFork:
				verdict = detect.Unjustified
			default:
				continue
			}
			o.charge(detect.Lunatic, signer, verdict)
			if trusted != nil && !trusted.Set.Has(signer) {
				o.charge(detect.Phantom, signer, verdict)
			}
		}
	}
	return trusted
}

func (o *oracle) signedLowerBlockWithLaterParent(signer chain.Address, b *sim.Block) bool {
	for height := int64(2); height < o.height; height++ {
		for _, lower := range o.precommitted(signer, height) {
			if !b.Body.Time.After(o.parent(lower).Body.Time) {
				return true
			}
		}
	}
	return false
}

// accountingSet is the height's own, except that a lunatic fork takes the latest trusted set in which the signers of the
// false header exceed a third.
func (o *oracle) accountingSet(trusted *sim.Block) *chain.ValidatorSet {
	lunatic := func(v chain.Address) bool {
		return slices.ContainsFunc(o.precommitted(v, o.height), func(b *sim.Block) bool { return !sameState(b, trusted) })
	}
	for b := trusted; b != nil; b = o.parent(b) {
		if 3*powerOf(b.Set, lunatic) > b.Set.TotalPower() {
			return b.Set
		}
	}
	return o.set
}
