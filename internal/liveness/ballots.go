package liveness

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/jset"
)

// stage is a step of a round.
type stage struct {
	round int32
	step  chain.VoteType
}

func (s stage) compare(o stage) int {
	return cmp.Or(cmp.Compare(s.round, o.round), cmp.Compare(s.step, o.step))
}

// ballot is a vote that is signed or only displayed. Its block is as in Choice.
type ballot struct {
	block    string
	time     time.Time
	unsigned bool
}

// poll is the ballots of one stage by the voter's place in the set. Only a double vote puts two in one place.
type poll map[int][]ballot

// ballots is the votes of one height, signed and displayed together.
type ballots struct {
	set   *chain.ValidatorSet
	polls map[stage]poll
	// stages are the keys of polls, in order.
	stages []stage
	// unsigned reports whether any ballot is.
	unsigned bool
}

// gather joins a height's signed votes with what nodes display. A display never overrides a signed vote.
func gather(messages *jset.Height, set *chain.ValidatorSet, states []pipeline.NodeState) *ballots {
	b := &ballots{set: set, polls: map[stage]poll{}}
	names := map[chain.Hash]string{}
	for _, signer := range messages.Signers() {
		place, member := set.Index(signer.Address)
		if !member {
			continue
		}
		for _, v := range signer.Votes {
			name, known := names[v.Block.Hash]
			if !known {
				name = v.Block.Hash.String()
				names[v.Block.Hash] = name
			}
			p := b.open(stage{v.Round, v.Type})
			if n := len(p[place]); n == 0 || p[place][n-1].block != name {
				p[place] = append(p[place], ballot{block: name, time: v.Time})
			}
		}
	}
	for _, proposal := range messages.Proposals() {
		names[proposal.Block.Hash] = proposal.Block.Hash.String()
	}
	byPrefix := map[[6]byte]string{{}: ""}
	for _, hash := range slices.SortedFunc(maps.Keys(names), chain.Hash.Compare) {
		byPrefix[[6]byte(hash[:6])] = names[hash]
	}
	for _, state := range states {
		if state.Height == messages.Height() {
			b.addDisplayed(state.Votes, byPrefix)
		}
	}
	b.stages = slices.SortedFunc(maps.Keys(b.polls), stage.compare)
	return b
}

func (b *ballots) addDisplayed(votes []collector.SeenVote, byPrefix map[[6]byte]string) {
	members := b.set.Members()
	for _, v := range votes {
		// A display of another validator set cannot be matched to ours.
		if v.Index < 0 || v.Index >= len(members) || !bytes.HasPrefix(members[v.Index].Address[:], v.AddressPrefix[:]) {
			continue
		}
		p := b.open(stage{v.Round, v.Type})
		if len(p[v.Index]) > 0 {
			continue
		}
		name, known := byPrefix[v.BlockPrefix]
		if !known {
			name = strings.ToUpper(hex.EncodeToString(v.BlockPrefix[:]))
		}
		p[v.Index], b.unsigned = []ballot{{block: name, unsigned: true}}, true
	}
}

func (b *ballots) open(s stage) poll {
	if b.polls[s] == nil {
		b.polls[s] = poll{}
	}
	return b.polls[s]
}

func (b *ballots) power(s stage) int64 {
	var power int64
	for place := range b.polls[s] {
		power += b.set.Members()[place].Power
	}
	return power
}

// time returns the middle time of a stage's signed votes, which no one signer can move far, or zero.
func (b *ballots) time(s stage) time.Time {
	var times []time.Time
	for _, cast := range b.polls[s] {
		if !cast[0].unsigned {
			times = append(times, cast[0].time)
		}
	}
	if len(times) == 0 {
		return time.Time{}
	}
	slices.SortFunc(times, time.Time.Compare)
	return times[len(times)/2]
}

// latest returns the last stage with a vote in a round that the chain has reached. A lone validator can sign for any
// round, so a round counts only once more than a third of the power has voted in it or precommitted in the one before.
func (b *ballots) latest() stage {
	backed := func(s stage) bool { return consensus.OverOneThird(b.power(s), b.set.TotalPower()) }
	for _, s := range slices.Backward(b.stages) {
		if s.round == 0 || backed(s) || backed(stage{s.round, chain.Prevote}) || backed(stage{s.round - 1, chain.Precommit}) {
			return s
		}
	}
	if len(b.stages) > 0 {
		return b.stages[len(b.stages)-1]
	}
	return stage{0, chain.Prevote}
}

// step sorts a stage's voters by their choice.
func (b *ballots) step(s stage) Step {
	step := Step{Choices: []Choice{}, Silent: []chain.Address{}}
	places := map[string]int{}
	for place, member := range b.set.Members() {
		cast := b.polls[s][place]
		if len(cast) == 0 {
			step.Silent, step.SilentPower = append(step.Silent, member.Address), step.SilentPower+member.Power
		}
		for _, vote := range cast {
			if _, known := places[vote.block]; !known {
				places[vote.block] = len(step.Choices)
				step.Choices = append(step.Choices, Choice{Block: vote.block, Unsigned: []chain.Address{}})
			}
			choice := &step.Choices[places[vote.block]]
			choice.Power, choice.Validators = choice.Power+member.Power, append(choice.Validators, member.Address)
			if vote.unsigned {
				choice.Unsigned = append(choice.Unsigned, member.Address)
			}
		}
	}
	slices.SortFunc(step.Choices, func(a, b Choice) int {
		return cmp.Or(cmp.Compare(b.Power, a.Power), cmp.Compare(a.Block, b.Block))
	})
	for _, choice := range step.Choices {
		slices.SortFunc(choice.Validators, chain.Address.Compare)
		slices.SortFunc(choice.Unsigned, chain.Address.Compare)
	}
	slices.SortFunc(step.Silent, chain.Address.Compare)
	step.MissingPower = max(0, consensus.Quorum(b.set.TotalPower())-b.power(s))
	return step
}

// progress returns a member's latest vote and its latest precommit for a block, either of which may be nil.
func (b *ballots) progress(height int64, place int) (last, lock *Position) {
	for _, s := range slices.Backward(b.stages) {
		cast := b.polls[s][place]
		if len(cast) == 0 {
			continue
		}
		vote := cast[len(cast)-1]
		here := &Position{Height: height, Round: s.round, Step: s.step, Block: vote.block, Time: vote.time, Unsigned: vote.unsigned}
		last = cmp.Or(last, here)
		if s.step == chain.Precommit && vote.block != "" {
			return last, here
		}
	}
	return last, nil
}
