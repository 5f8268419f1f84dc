package detect

import (
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

const (
	// maxTurnRound is the last round whose proposer is worked out. The cost grows with the round, which signers choose.
	maxTurnRound = 2000
	// checkedAncestors is how many blocks before an accusation must have had the proposers that the rotation expects.
	checkedAncestors = 8
)

// Proposers returns whose turn it was in rounds 0 to last of a view's height. It may be short, and is zero where the
// turn is unknown. The answer informs and proves nothing: it may rest on unsigned priorities, and a node that skipped
// rounds can have computed another.
func (j *Judge) Proposers(view *View, last int32) []chain.Address {
	rotation, known := j.rotationOf(view, true)
	if !known || last < 0 {
		return nil
	}
	proposers := []chain.Address{rotation.Proposer()}
	for range min(last, maxTurnRound) {
		rotation = rotation.Advance(1)
		proposers = append(proposers, rotation.Proposer())
	}
	return proposers
}

// rotationOf returns the rotation at round 0, from genesis if the record leads there and else from listed priorities.
// With stretch it carries priorities forward over heights whose sets it has not seen.
func (j *Judge) rotationOf(view *View, stretch bool) (consensus.Rotation, bool) {
	if view.Set == nil {
		return consensus.Rotation{}, false
	}
	if genesis := j.record.Genesis(); genesis != nil {
		if view.height == genesis.InitialHeight {
			return consensus.NewRotation(view.Set), true
		}
		for _, parent := range j.parentsOf(view) {
			if rotation, known := j.rotations.after(parent); known && rotation.Set().Hash() == view.Set.Hash() {
				return rotation, true
			}
		}
	}
	const maxStretch = 10_000
	for _, height := range []int64{view.height - 1, view.height} {
		for _, listing := range j.record.Listings(height) {
			steps := view.height - listing.Height
			same := listing.Set.Hash() == view.Set.Hash()
			if listing.Priorities == nil || steps != 1 && (!same || steps < 0 || steps > 0 && (!stretch || steps > maxStretch)) {
				continue
			}
			rotation := consensus.ResumeRotation(listing.Set, listing.Priorities)
			for range steps {
				rotation = rotation.NextHeight(view.Set)
			}
			return rotation, true
		}
	}
	return consensus.Rotation{}, false
}

func (j *Judge) parentsOf(view *View) []*chain.Header {
	var parents []*chain.Header
	for _, c := range view.Committed {
		if c.Header != nil {
			if parent := ParentOf(j.record, c.Header); parent != nil {
				parents = append(parents, parent)
			}
		}
	}
	if parents == nil {
		for _, c := range j.headedView(view.height - 1).Committed {
			parents = append(parents, c.Header)
		}
	}
	return parents
}

// judgeProposers finds proposals out of turn. Most are only worth a notice.
func (q *inquiry) judgeProposers() {
	proposals := q.view.Messages.Proposals()
	if len(proposals) == 0 {
		return
	}
	rotation, known := q.rotationOf(q.view, false)
	if !known {
		return
	}
	noticed, examined := map[chain.Address]bool{}, map[chain.Address]int{}
	stepped, round := rotation, int32(0)
	for _, p := range proposals {
		if p.Round > maxTurnRound {
			break
		}
		for ; round < p.Round; round++ {
			stepped = stepped.Advance(1)
		}
		if expected := stepped.Proposer(); expected == p.Proposer || expected == (chain.Address{}) {
			continue
		}
		if examined[p.Proposer]++; examined[p.Proposer] > maxActs {
			continue
		}
		if act, proven := q.outOfTurn(p); proven {
			q.docket.file(WrongProposer, p.Proposer, act)
		} else if possible, _ := rotation.PossibleProposers(p.Round); !slices.Contains(possible, p.Proposer) && !q.afterFullFork() {
			noticed[p.Proposer] = true
		}
	}
	if len(noticed) > 0 {
		q.notice(OutOfTurn, sortedAddresses(noticed), "a proposal seems to be out of turn. That proves nothing: the rotation "+
			"at hand may not be the one that its signer followed")
	}
}

// outOfTurn proves a proposal wrong by the rotation of the signer's own chain, which its vote at this height names.
func (q *inquiry) outOfTurn(p chain.Proposal) (Act, bool) {
	var act Act
	tried := map[chain.Hash]bool{}
	for _, vote := range q.view.Messages.Signer(p.Proposer).Votes {
		header := q.view.header(vote.Block.Hash)
		if header == nil || tried[header.Parent()] {
			continue
		}
		tried[header.Parent()] = true
		rotation, known := q.rotations.at(header)
		if !known {
			return Act{}, false
		}
		possible, followed := rotation.PossibleProposers(p.Round)
		if !followed || slices.Contains(possible, p.Proposer) || !q.rotationFits(header) {
			return Act{}, false
		}
		if act.Votes == nil {
			act = Act{
				Rule: ProposeInTurn, Verdict: Proven, Proposals: []chain.Proposal{p}, Votes: []chain.Vote{*vote},
				Headers: []*chain.Header{header}, Set: rotation.Set(),
			}
		}
	}
	return act, act.Votes != nil
}

// rotationFits guards against a chain that chooses its proposers in a way of its own: each recent block must name a
// proposer whose turn came by the round of its commit.
func (q *inquiry) rotationFits(header *chain.Header) bool {
	for range checkedAncestors {
		if header = ParentOf(q.record, header); header == nil {
			break
		}
		commit := q.headedView(header.Height()).committed(header.Hash())
		rotation, known := q.rotations.at(header)
		if commit == nil || !known {
			continue
		}
		for round := int32(0); rotation.Proposer() != header.Proposer(); round++ {
			if round >= min(commit.Round, maxTurnRound) {
				return false
			}
			rotation = rotation.Advance(1)
		}
	}
	return true
}
