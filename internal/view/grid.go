package view

import (
	"cmp"
	"maps"
	"slices"
	"strconv"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/liveness"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/jset"
)

const (
	// MaxRounds is how many rounds are on one page of a height or a JSet.
	MaxRounds = 64
	// maxMarks bounds what a flood of conflicting votes adds to one step. The list of votes has them all.
	maxMarks = 8
)

// grid is the making of one height's view.
type grid struct {
	c        Chain
	judge    *detect.Judge
	view     *detect.View
	names    namer
	rules    consensus.Rules
	result   detect.Result
	findings []detect.Finding
	// charges has the gravest finding about each vote, by its signature.
	charges map[string]charge
}

type charge struct {
	finding string
	verdict detect.Verdict
}

func gridAt(c Chain, height int64) *grid {
	judge := pipeline.JudgeNear(c, height)
	g := &grid{
		c: c, judge: judge, view: judge.View(height), names: namerOf(c), rules: cmp.Or(c.Options().Rules, consensus.Auto),
		result: c.Result(), charges: map[string]charge{},
	}
	g.findings = findingsAt(g.result, height)
	for _, f := range g.findings {
		for _, act := range f.Acts {
			for _, vote := range offending(act) {
				if key := string(vote.Signature); graver(act.Verdict, g.charges[key].verdict) {
					g.charges[key] = charge{f.ID, act.Verdict}
				}
			}
		}
	}
	return g
}

// offending leaves out the votes that an act cites only as background.
func offending(act detect.Act) []chain.Vote {
	switch act.Rule {
	case detect.KeepLock:
		return act.Votes[1:]
	case detect.TimeMovesForward:
		return act.Votes[:1]
	case detect.ProposeInTurn:
		return nil
	}
	return act.Votes
}

// HeightOf returns a height's validators by its rounds, from one round on.
func HeightOf(c Chain, height int64, fromRound int32) (Height, error) {
	if err := mustHold(c, height); err != nil {
		return Height{}, err
	}
	g := gridAt(c, height)
	h := Height{
		HeightSummary: summaryOf(g.view, g.names, g.result), Next: heightAfter(c, height), PowersConfirmed: g.view.Confirmed,
		AtFork: forkAt(g.result, height) != nil, Commits: g.commits(), Judged: summarizeAll(c, g.names, g.findings),
	}
	if below := heightsFrom(c, height-1, 1); len(below) > 0 {
		h.Previous = below[0]
	}
	if g.view.Set != nil {
		h.TotalPower, h.Quorum = g.view.Set.TotalPower(), consensus.Quorum(g.view.Set.TotalPower())
	}
	var numbers []int32
	numbers, h.RoundCount, h.NextRound = g.roundsFrom(fromRound)
	h.Rounds, h.Rows = g.rounds(numbers), g.rows(numbers)
	var mentioned []chain.Hash
	for _, round := range h.Rounds {
		mentioned = append(mentioned, lists.Map(round.Proposals, func(p report.Proposal) chain.Hash { return p.Block })...)
	}
	for _, row := range h.Rows {
		for _, turn := range row.Rounds {
			for _, mark := range slices.Concat(turn.Prevote.Marks, turn.Precommit.Marks) {
				mentioned = append(mentioned, mark.Block)
			}
		}
	}
	h.Values = g.values(mentioned)
	return h, nil
}

// allRounds returns the rounds that have a message.
func (g *grid) allRounds() []int32 {
	seen := map[int32]bool{}
	for _, signer := range g.view.Messages.Signers() {
		for _, v := range signer.Votes {
			seen[v.Round] = true
		}
	}
	for _, p := range g.view.Messages.Proposals() {
		seen[p.Round] = true
	}
	return slices.Sorted(maps.Keys(seen))
}

func (g *grid) roundsFrom(from int32) (page []int32, count int, next int32) {
	all := g.allRounds()
	start, _ := slices.BinarySearch(all, from)
	if page = all[start:]; len(page) > MaxRounds {
		page, next = page[:MaxRounds], page[MaxRounds]
	}
	return page, len(all), next
}

// values labels the committed blocks and those mentioned. A block's label is the same on every page: the committed
// come first, and the rest in the order of the round in which each first appears.
func (g *grid) values(mentioned []chain.Hash) []Block {
	first, wanted := map[chain.Hash]int64{}, map[chain.Hash]bool{}
	note := func(block chain.Hash, round int64) {
		if earlier, seen := first[block]; !block.IsZero() && (!seen || round < earlier) {
			first[block] = round
		}
	}
	const committed = -1
	for _, c := range g.view.Committed {
		note(c.Block.Hash, committed)
	}
	for _, p := range g.view.Messages.Proposals() {
		note(p.Block.Hash, int64(p.Round))
	}
	for _, signer := range g.view.Messages.Signers() {
		for _, v := range signer.Votes {
			note(v.Block.Hash, int64(v.Round))
		}
	}
	for _, block := range mentioned {
		wanted[block] = true
	}
	blocks := []Block{}
	for i, hash := range slices.SortedFunc(maps.Keys(first), func(a, b chain.Hash) int {
		return cmp.Or(cmp.Compare(first[a], first[b]), a.Compare(b))
	}) {
		if wanted[hash] || first[hash] == committed {
			header := report.HeaderOf(detect.HeaderOf(g.c, g.view.Messages.Height(), hash))
			blocks = append(blocks, Block{Hash: hash, Label: label(i), Committed: first[hash] == committed, Header: header})
		}
	}
	return blocks
}

// label gives A to Z, then A2 to Z2, and so on.
func label(i int) string {
	letter := string(rune('A' + i%26))
	if i < 26 {
		return letter
	}
	return letter + strconv.Itoa(i/26+1)
}

func (g *grid) commits() []Commit {
	commits := []Commit{}
	for _, block := range g.view.Committed {
		for _, c := range block.Tally.Commits() {
			if c.Block.Hash == block.Block.Hash && len(commits) < MaxRounds {
				commits = append(commits, Commit{Round: c.Round, Block: c.Block.Hash, Power: c.Power, Full: block.Tally.Justifies(c, g.rules)})
			}
		}
	}
	slices.SortStableFunc(commits, func(a, b Commit) int { return cmp.Compare(a.Round, b.Round) })
	return commits
}

func (g *grid) proposalsByRound() map[int32][]chain.Proposal {
	proposals := map[int32][]chain.Proposal{}
	for _, p := range g.view.Messages.Proposals() {
		if len(proposals[p.Round]) < maxMarks {
			proposals[p.Round] = append(proposals[p.Round], p)
		}
	}
	return proposals
}

func (g *grid) rounds(numbers []int32) []Round {
	if len(numbers) == 0 {
		return []Round{}
	}
	turns := liveness.TurnsOf(g.judge, g.view, numbers[len(numbers)-1])
	proposals, citer := g.proposalsByRound(), report.NewCiter(g.c)
	return lists.Map(numbers, func(n int32) Round {
		return Round{
			Round: n, Proposer: turns.Proposer(n), Proposals: lists.Map(proposals[n], citer.Proposal),
			Prevotes: g.step(n, chain.Prevote), Precommits: g.step(n, chain.Precommit),
		}
	})
}

func (g *grid) step(round int32, kind chain.VoteType) Step {
	step := stepOf(g.view, round, kind)
	if step == nil {
		return Step{Groups: []Group{}}
	}
	return Step{Power: step.Power, Groups: lists.Map(largestGroups(step), func(group *jset.Group) Group {
		return Group{Block: group.Block, Power: group.Power, Quorum: consensus.HasQuorum(group.Power, g.view.Set.TotalPower())}
	})}
}

func stepOf(view *detect.View, round int32, kind chain.VoteType) *jset.Step {
	if view.Tally == nil {
		return nil
	}
	return view.Tally.Step(round, kind)
}
