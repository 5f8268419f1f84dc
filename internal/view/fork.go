package view

import (
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/report"
)

// maxGrowth is how many of a branch's later blocks are shown.
const maxGrowth = 8

// ForksOf lists the forks by height.
func ForksOf(c Chain) []report.Fork {
	return lists.Map(c.Result().Forks, report.NewCiter(c).Fork)
}

// ForkOf returns the fork that starts at a height.
func ForkOf(c Chain, height int64) (Fork, error) {
	result := c.Result()
	fork := forkAt(result, height)
	if fork == nil {
		return Fork{}, fmt.Errorf("a fork at height %d: %w", height, ErrNotFound)
	}
	names, findings, judge := namerOf(c), findingsAt(result, height), pipeline.JudgeNear(c, height)
	return Fork{
		Fork: report.NewCiter(c).Fork(*fork), Common: report.HeaderOf(detect.HeaderOf(c, height-1, fork.Parent)),
		Growth:       lists.Map(fork.Branches, func(b detect.Branch) Growth { return growthOf(judge, height, b.Block) }),
		OverOneThird: fork.Accounted(),
		Signers:      forkSigners(fork, names, verdictsOn(findings)), Findings: summarizeAll(c, names, findings),
		Downloads: timelineDownloads(c, height),
	}, nil
}

func forkAt(result detect.Result, height int64) *detect.Fork {
	if i := slices.IndexFunc(result.Forks, func(f detect.Fork) bool { return f.Height == height }); i >= 0 {
		return &result.Forks[i]
	}
	return nil
}

func forkTitle(fork *detect.Fork) string {
	return fmt.Sprintf("%s fork at height %d", titled(fork.Kind), fork.Height)
}

func growthOf(judge *detect.Judge, height int64, block chain.Hash) Growth {
	growth := Growth{Block: block, Next: []report.Header{}}
	for {
		height++
		committed := judge.View(height).Committed
		i := slices.IndexFunc(committed, func(c detect.Committed) bool { return c.Header != nil && c.Header.Parent() == block })
		if growth.More = i >= 0; i < 0 || len(growth.Next) == maxGrowth {
			return growth
		}
		growth.Next, block = append(growth.Next, *report.HeaderOf(committed[i].Header)), committed[i].Block.Hash
	}
}

func forkSigners(fork *detect.Fork, names namer, verdicts map[chain.Address]detect.Verdict) []ForkSigner {
	signed := map[chain.Address][]chain.Hash{}
	for _, branch := range fork.Branches {
		for _, signer := range branch.Signers {
			signed[signer] = append(signed[signer], branch.Block)
		}
	}
	signers := make([]ForkSigner, 0, len(signed))
	for address, blocks := range signed {
		signers = append(signers, ForkSigner{Member: names.member(address, fork.Set), Signed: blocks, Verdict: verdicts[address]})
	}
	slices.SortFunc(signers, func(a, b ForkSigner) int { return byPower(a.Member, b.Member) })
	return signers
}
