package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// adversary holds the faulty keys and the network for one height. Left to pure chance it would hardly ever fork the
// chain, so it has a plan, from which it strays as often as its temper says: commit a block with the left side while
// the right side sees no quorum, then another with the right side. It may first spend some rounds on locking the honest
// validators on different blocks, so that they have locks to change.
type adversary struct {
	*world
	// noise is the chance of straying at each choice, and double that of signing twice in a step.
	noise, double float64
	// wild is the most moves of no plan at all between two planned ones.
	wild  int
	round int32
	// stirring is the number of first rounds in which it makes polkas and no commit.
	stirring int32
	// choices are what its votes can be for.
	choices []chain.BlockID
}

func prepareRandom(w *world, s *scenario) int {
	if w.config.Heights == 0 {
		w.attack = 1 + w.rand.Int64N(2)
	}
	var faulty float64
	switch draw := w.rand.Float64(); {
	case draw < 0.35:
		faulty, s.fits = 0.15+0.18*w.rand.Float64(), underAThird
	case draw < 0.8:
		faulty, s.fits = 0.36+0.28*w.rand.Float64(), eitherSideCommits
	case draw < 0.9:
		faulty, s.fits = 0.36, overAThird
	default:
		faulty, s.fits = 0.7, func(w *world) bool { return w.quorum(w.plotters) }
	}
	s.shares = shares{plotters: faulty, left: (1 - faulty) / 2, right: (1 - faulty) / 2}
	return cmp.Or(w.config.Validators, 4+w.rand.IntN(4))
}

func playRandom(w *world) {
	a := &adversary{
		world: w, choices: []chain.BlockID{{}}, noise: pick(w, []float64{0, 0.05, 0.15, 0.3}),
		double: pick(w, []float64{0, 0, 0, 0.05, 0.4}), wild: pick(w, []int{0, 0, 2, 8}), stirring: pick(w, []int32{0, 0, 2, 4}),
	}
	w.approach(w.plotters)
	for rounds := a.stirring + 2 + w.rand.Int32N(6); a.round < rounds && len(a.undecided()) > 0; a.round++ {
		a.playRound()
	}
	a.leave()
	w.describe("An adversary with %s signed and delivered what it liked for %d rounds of height %d.",
		w.share(w.plotters), a.round, w.attack)
}

func (a *adversary) undecided() group {
	return a.honest().where(func(n *node) bool { return n.height() == a.attack })
}

// favoured returns the nodes that the plan lets see quorums, give or take the noise.
func (a *adversary) favoured(side group) group {
	return a.undecided().where(func(n *node) bool { return side.has(n) != a.chance(a.noise) })
}

func (a *adversary) playRound() {
	side := a.left
	switch {
	case a.round < a.stirring:
		side = group{pick(a.world, a.honest())}
	case !a.quorum(a.plotters, a.left) || a.chance(a.noise):
		side = shuffled(a.world, a.honest())[a.rand.IntN(2):]
	case slices.ContainsFunc(a.left, func(n *node) bool { return n.height() > a.attack || n.machine.State().Lock.Round >= 0 }):
		side = a.right
	}
	a.push(side)
	if a.chance(a.double) {
		a.push(a.honest().without(side))
	}
	a.expire(consensus.StepPrecommit, a.undecided())
}

// push tries to commit the round's proposal with one side.
func (a *adversary) push(side group) {
	proposal, target := a.proposal(), chain.BlockID{}
	if proposal.block != nil && !a.chance(a.noise) {
		target = proposal.block.ID
	}
	// The late see the others' prevotes before they cast their own, which under Classic can unlock them.
	late := a.undecided().where(func(n *node) bool { return n.machine.State().Lock.Round >= 0 && a.chance(0.5) })
	early, informed := a.undecided().without(late), a.favoured(side)
	if p := proposal.proposal; p != nil && a.chance(0.7) {
		a.show(a.votesOf(a.nodes, chain.Prevote, p.POLRound), a.undecided())
	}
	if a.round < a.stirring {
		a.offer(proposal, early)
	} else {
		a.offer(proposal, informed.without(late))
	}
	if a.double < 0.1 || a.chance(0.5) {
		a.expire(consensus.StepPropose, early)
	}
	a.vote(chain.Prevote, target)
	a.show(a.votesOf(a.nodes, chain.Prevote, a.round), late)
	a.offer(proposal, late)
	a.expire(consensus.StepPropose, late)
	a.reveal(chain.Prevote, target, informed)
	a.expire(consensus.StepPrevote, a.undecided())

	if a.round < a.stirring {
		target = chain.BlockID{}
	}
	a.vote(chain.Precommit, target)
	deciders := a.favoured(side)
	if a.chance(0.2) {
		deciders = nil
	}
	a.reveal(chain.Precommit, target, deciders)
}

// proposal returns what an honest proposer signed for the round, or signs for a faulty one.
func (a *adversary) proposal() message {
	m := a.proposalOf(a.round)
	if n := a.proposer(a.round); n.Faulty {
		block, polRound := a.blockByHash[pick(a.world, a.choices).Hash], a.rand.Int32N(a.round+1)-1
		if block == nil || !a.chance(0.3) {
			block, polRound = a.seal(a.draftBy(n)), -1
		}
		if last := a.proposalOf(max(a.round-1, 0)); a.round > 0 && last.block != nil && a.round <= a.stirring && a.chance(0.5) {
			block, polRound = last.block, a.round-1
		}
		m = a.signProposal(n, a.round, polRound, block)
		n.handleOwn()
	}
	if m.block != nil && !slices.Contains(a.choices, m.block.ID) {
		a.choices = append(a.choices, m.block.ID)
	}
	return m
}

func (a *adversary) vote(kind chain.VoteType, target chain.BlockID) {
	a.stray()
	for _, n := range a.plotters {
		switch {
		case !a.chance(a.noise):
			a.sign(n, kind, a.round, target)
		case a.chance(0.7):
			a.sign(n, kind, a.round, pick(a.world, a.choices))
		}
		if a.chance(a.double) {
			a.sign(n, kind, a.round, pick(a.world, a.choices))
		}
	}
}

// sign has a faulty validator vote, unless that would be signing twice and the adversary never does.
func (a *adversary) sign(n *node, kind chain.VoteType, round int32, block chain.BlockID) []*chain.Vote {
	if signed := a.votesOf(group{n}, kind, round); a.double == 0 && signed != nil {
		return signed
	}
	return a.signAll(group{n}, kind, round, block)
}

// reveal shows a step's votes: to the favoured those for the target first, and to the others as many as make no quorum
// for it.
func (a *adversary) reveal(kind chain.VoteType, target chain.BlockID, favoured group) {
	set := a.rotation(a.attack).Set()
	var wanted, others []*chain.Vote
	for _, v := range shuffled(a.world, a.votesOf(a.nodes, kind, a.round)) {
		if v.Block == target {
			wanted = append(wanted, v)
		} else {
			others = append(others, v)
		}
	}
	a.show(slices.Concat(wanted, others), favoured)
	for _, n := range a.undecided().without(favoured) {
		shown, power := slices.Clone(others), int64(0)
		if a.voteByAct[act{n.Address, kind, a.attack, a.round, target}] != nil {
			power = n.power
		}
		for _, v := range wanted {
			if more := power + set.Power(v.Validator); v.Validator != n.Address &&
				(target.IsNil() || !consensus.HasQuorum(more, set.TotalPower())) {
				shown, power = append(shown, v), more
			}
		}
		a.show(shown, group{n})
	}
	a.stray()
}

// stray makes a few moves of no plan at all.
func (a *adversary) stray() {
	for range a.rand.IntN(a.wild + 1) {
		faulty, victim := pick(a.world, a.plotters), pick(a.world, a.honest())
		round, kind := a.rand.Int32N(a.round+3), pick(a.world, []chain.VoteType{chain.Prevote, chain.Precommit})
		switch draw := a.rand.IntN(40); {
		case draw < 8:
			a.show(a.sign(faulty, kind, round, pick(a.world, a.choices)), group{victim})
		case draw < 20:
			a.show(shuffled(a.world, a.votesOf(a.nodes, kind, round)), group{victim})
		case draw < 25:
			claim := consensus.Claim{Type: kind, Round: round, Block: pick(a.world, a.choices)}
			victim.receive(message{claim: &claim}, faulty.id)
		case draw < 30:
			a.expire(consensus.StepPropose+consensus.Step(a.rand.IntN(3)), group{victim})
		case draw < 34:
			victim.receive(message{block: a.blockByHash[victim.machine.State().Wanted.Hash]}, faulty.id)
		case draw < 37:
			victim.restart()
		case draw < 38:
			a.offer(a.signProposal(faulty, round, -1, a.seal(a.draftBy(faulty))), group{victim})
			faulty.handleOwn()
		case draw < 39:
			a.choices = append(a.choices, a.seal(a.forge(a.draftBy(faulty), a.rotation(a.attack).Set())).ID)
		default:
			// The hash of a known block with the parts of none.
			if alias := pick(a.world, a.choices); !alias.IsNil() {
				alias.Parts++
				a.choices = append(a.choices, alias)
			}
		}
	}
}

// leave gives the network back. A weak adversary falls silent, and after a spell of bad weather the honest must decide
// by themselves. A strong one sometimes keeps both branches of a fork growing.
func (a *adversary) leave() {
	for _, n := range a.plotters {
		n.down = true
	}
	if underAThird(a.world) {
		if a.chance(0.3) {
			heal := a.disturb(a.honest())
			a.playTo(a.attack, 5*time.Second)
			heal()
		}
		a.playTo(a.attack+1, ample)
		return
	}
	if a.chance(0.2) {
		a.overhear = a.echo
		a.playTo(a.attack+1, 5*time.Second)
	}
	a.publishHiddenCommits()
}

// echo has the faulty vote, on each branch, whatever an honest node of that branch votes.
func (a *adversary) echo(honest *node, v *chain.Vote) {
	if v.Height == a.attack {
		return
	}
	for _, n := range a.plotters {
		a.send(n, honest, message{vote: a.signVote(n, v.Type, v.Height, v.Round, v.Block)})
	}
}

// publishHiddenCommits gives the witness a commit for each block that has one. Those that recorded nodes decided are
// taken out again at the end.
func (a *adversary) publishHiddenCommits() {
	for _, b := range a.Blocks {
		if b.Header.Height() != a.attack {
			continue
		}
		for _, v := range a.Votes {
			if v.Type == chain.Precommit && v.Block == b.ID && a.publish(b, v.Round) {
				break
			}
		}
	}
}
