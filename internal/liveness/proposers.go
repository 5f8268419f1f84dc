package liveness

import (
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
)

// Turns tells whose turn each round of a height was. It informs and proves nothing.
type Turns struct {
	judge    *detect.Judge
	view     *detect.View
	last     int32
	rotation []chain.Address
	derived  bool
}

// TurnsOf returns the turns of rounds 0 to last.
func TurnsOf(judge *detect.Judge, view *detect.View, last int32) *Turns {
	return &Turns{judge: judge, view: view, last: last}
}

// Proposer follows the rotation where that is known, and else the signed messages. It returns nil if neither tells.
func (t *Turns) Proposer(round int32) *chain.Address {
	if !t.derived {
		t.rotation, t.derived = t.judge.Proposers(t.view, t.last), true
	}
	if int(round) < len(t.rotation) && t.rotation[round] != (chain.Address{}) {
		return &t.rotation[round]
	}
	return t.signer(round)
}

// signer returns the only validator that signed a proposal in a round, or the maker of a block committed in round 0.
func (t *Turns) signer(round int32) *chain.Address {
	proposals := t.view.Messages.Proposals()
	first, found := slices.BinarySearchFunc(proposals, round, func(p chain.Proposal, round int32) int { return int(p.Round) - int(round) })
	if found {
		for _, p := range proposals[first:] {
			if p.Round != round {
				break
			}
			if p.Proposer != proposals[first].Proposer {
				return nil
			}
		}
		return &proposals[first].Proposer
	}
	if commits := t.view.Committed; round == 0 && len(commits) == 1 && commits[0].Round == 0 && commits[0].Header != nil {
		return new(commits[0].Header.Proposer())
	}
	return nil
}
