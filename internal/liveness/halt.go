package liveness

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
)

const (
	// maxRounds is how many rounds a Halt lists.
	maxRounds = 50
	// maxUncommitted bounds the search for the last commit, since any one validator can sign for a far-off height.
	maxUncommitted = 200
	// stuckRound is the round from which a height is in trouble, whatever else the data shows.
	stuckRound = 3
	// stuckFor is how long a node has been at one height when the chain counts as stalled.
	stuckFor = time.Minute
)

// scene is what is known of the height at which a chain stands.
type scene struct {
	c      pipeline.Case
	judge  *detect.Judge
	height int64
	view   *detect.View
	// below is the height before, which may have a commit.
	below   *detect.View
	states  []pipeline.NodeState
	ballots *ballots
	latest  stage
}

// Describe says where a chain stands and what keeps it there. It returns nil if that height's validator set is not at
// hand. Its cost does not grow with the number of heights.
func Describe(c pipeline.Case) *Halt { return describe(c, nil) }

// DescribeKnown is Describe for a watcher, which knows by its clock whether the chain has stalled.
func DescribeKnown(c pipeline.Case, stalled bool) *Halt { return describe(c, &stalled) }

func describe(c pipeline.Case, stalled *bool) *Halt {
	s := &scene{c: c, states: c.RoundStates()}
	if s.height = standingHeight(c, s.states); s.height == 0 {
		return nil
	}
	s.judge = pipeline.JudgeNear(c, s.height)
	s.view, s.below = s.judge.View(s.height), s.judge.View(s.height-1)
	if s.view.Set == nil {
		return nil
	}
	s.ballots = gather(s.view.Messages, s.view.Set, s.states)
	s.latest = s.ballots.latest()

	total, step := s.view.Set.TotalPower(), s.ballots.step(s.latest)
	h := &Halt{
		Height: s.height, Round: s.latest.round, Step: s.latest.step, TotalPower: total, Quorum: consensus.Quorum(total),
		PowersConfirmed: s.view.Confirmed, Unsigned: s.ballots.unsigned, Silent: step.Silent, SilentPower: step.SilentPower,
		MissingPower: step.MissingPower, Restart: fewest(s.view.Set, step.Silent, step.MissingPower),
		Validators: s.progress(), Nodes: s.nodes(), Camps: append([]Camp{}, findCamps(s.ballots, c.Headers(s.height))...),
		Warning: restartWarning, LastVote: s.ballots.time(s.latest),
	}
	h.Rounds, h.EarlierRounds = s.rounds()
	s.diagnose(h, stalled)
	return h
}

// LastCommit returns the highest height with a verified commit, or 0 if there is none near the top of the record.
func LastCommit(c pipeline.Case) int64 {
	for view := range fromTop(c) {
		if len(view.Committed) > 0 {
			return view.Messages.Height()
		}
	}
	return 0
}

// fromTop yields the highest heights downwards. It leaves out a header that is forged above the tip, which is no
// progress of the chain.
func fromTop(c pipeline.Case) iter.Seq[*detect.View] {
	return func(yield func(*detect.View) bool) {
		lowest, highest := c.Span()
		judge, forks, searched := pipeline.JudgeNear(c, highest), c.Result().Forks, 0
		for height := range c.Heights(highest, lowest) {
			forged := slices.ContainsFunc(forks, func(f detect.Fork) bool { return f.Height == height && len(f.Branches) == 1 })
			if searched++; searched > maxUncommitted || !forged && !yield(judge.View(height)) {
				return
			}
		}
	}
}

// standingHeight returns the highest height above the last commit at which more than a third of the power has voted.
// Failing that it is where the nodes say that they are, or else the height after the last commit.
func standingHeight(c pipeline.Case, states []pipeline.NodeState) int64 {
	var committed, fallback int64
	for view := range fromTop(c) {
		height := view.Messages.Height()
		decided := slices.ContainsFunc(c.Headers(height), func(h *chain.Header) bool { return c.Decided(height, h.Hash()) })
		if decided || len(view.Committed) > 0 {
			committed, fallback = height, height+1
			break
		}
		if view.Set != nil && len(view.Messages.Signers()) > 0 {
			if fallback = height; consensus.OverOneThird(turnout(view), view.Set.TotalPower()) {
				return height
			}
		}
	}
	return cmp.Or(claimedHeight(states, committed), fallback)
}

func turnout(view *detect.View) (power int64) {
	for _, signer := range view.Messages.Signers() {
		power += view.Set.Power(signer.Address)
	}
	return power
}

// claimedHeight returns the middle one of the heights above committed that nodes say they are at, or 0.
func claimedHeight(states []pipeline.NodeState, committed int64) int64 {
	var heights []int64
	for _, state := range states {
		if state.Height > committed {
			heights = append(heights, state.Height)
		}
	}
	if len(heights) == 0 {
		return 0
	}
	slices.Sort(heights)
	return heights[(len(heights)-1)/2]
}

// fewest picks the most powerful of the silent until they make up missing.
func fewest(set *chain.ValidatorSet, silent []chain.Address, missing int64) []chain.Address {
	byPower := slices.Clone(silent)
	slices.SortStableFunc(byPower, func(a, b chain.Address) int { return cmp.Compare(set.Power(b), set.Power(a)) })
	n := 0
	for ; missing > 0; n++ {
		missing -= set.Power(byPower[n])
	}
	return byPower[:n]
}

func (s *scene) rounds() (rounds []Round, earlier int) {
	numbers := []int32{s.latest.round}
	for _, st := range s.ballots.stages {
		if st.round < s.latest.round {
			numbers = append(numbers, st.round)
		}
	}
	slices.Sort(numbers)
	numbers = slices.Compact(numbers)
	earlier = max(0, len(numbers)-maxRounds)
	turns := TurnsOf(s.judge, s.view, s.latest.round)
	for _, n := range numbers[earlier:] {
		rounds = append(rounds, Round{
			Round: n, Proposer: cmp.Or(turns.Proposer(n), s.displayedProposer(n)),
			Prevotes: s.ballots.step(stage{n, chain.Prevote}), Precommits: s.ballots.step(stage{n, chain.Precommit}),
		})
	}
	return rounds, earlier
}

func (s *scene) displayedProposer(round int32) *chain.Address {
	for _, state := range s.states {
		if state.Height == s.height && state.Round == round && s.view.Set.Has(state.Proposer) {
			return &state.Proposer
		}
	}
	return nil
}

func (s *scene) progress() []Progress {
	var before *ballots
	if s.below.Set != nil {
		before = gather(s.below.Messages, s.below.Set, s.states)
	}
	var all []Progress
	for place, member := range s.view.Set.Members() {
		p := Progress{Validator: member.Address, Power: member.Power}
		if p.Last, p.Lock = s.ballots.progress(s.height, place); p.Last == nil && before != nil {
			if place, was := before.set.Index(member.Address); was {
				p.Last, _ = before.progress(s.height-1, place)
			}
		}
		all = append(all, p)
	}
	return all
}

// nodeSteps are the names of CometBFT's RoundStepType values.
var nodeSteps = map[uint8]string{
	1: "new_height", 2: "new_round", 3: "propose", 4: "prevote", 5: "prevote_wait", 6: "precommit", 7: "precommit_wait", 8: "commit",
}

func (s *scene) nodes() []Node {
	nodes := []Node{}
	for _, state := range s.states {
		nodes = append(nodes, Node{
			Source: state.Origin, Height: state.Height, Round: state.Round,
			Step: cmp.Or(nodeSteps[state.Step], "unknown"), Locked: state.Locked,
		})
	}
	return nodes
}
