package endtoend

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/shapes"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/rpcclient"
	"github.com/inquest-bft/inquest/internal/testkit"
)

type heardVote struct {
	chain.Vote
	at time.Time
}

// overhear subscribes to the nodes beside the watcher, and returns the votes in the order in which they came.
func overhear(t testing.TB, nodes []testkit.LiveNode) func() []heardVote {
	var mu sync.Mutex
	var heard []heardVote
	for _, node := range nodes {
		client, err := rpcclient.New(node.RPC, rpcclient.Options{})
		check(t, err)
		ctx, stop := context.WithCancel(context.Background())
		t.Cleanup(stop)
		stream, err := client.Subscribe(ctx, "tm.event='Vote'")
		check(t, err)
		go func() {
			defer stream.Close()
			for event, err := stream.Next(); err == nil; event, err = stream.Next() {
				if batch, err := shapes.Decode(event.Value); err == nil && len(batch.Votes) == 1 {
					mu.Lock()
					heard = append(heard, heardVote{batch.Votes[0], time.Now()})
					mu.Unlock()
				}
			}
		}()
	}
	return func() []heardVote {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(heard)
	}
}

// firstShown returns when the votes first held two in one step by one validator, or commits for two blocks.
func firstShown(heard []heardVote, truth testkit.Truth) time.Time {
	type step struct {
		height int64
		round  int32
		kind   chain.VoteType
	}
	var total int64
	for _, power := range truth.Powers {
		total += power
	}
	cast, committed := map[step]map[chain.Address]chain.BlockID{}, map[int64]chain.BlockID{}
	for _, v := range heard {
		s := step{v.Height, v.Round, v.Type}
		if cast[s] == nil {
			cast[s] = map[chain.Address]chain.BlockID{}
		}
		if block, voted := cast[s][v.Validator]; voted && block != v.Block {
			return v.at
		}
		cast[s][v.Validator] = v.Block
		var power int64
		for validator, block := range cast[s] {
			if block == v.Block {
				power += truth.Powers[validator]
			}
		}
		if v.Type == chain.Precommit && !v.Block.IsNil() && consensus.HasQuorum(power, total) {
			if block, decided := committed[v.Height]; decided && block != v.Block {
				return v.at
			}
			committed[v.Height] = v.Block
		}
	}
	return time.Time{}
}

func watchLive(t testing.TB, run testkit.LiveRun) *process {
	var args []string
	for _, node := range run.Nodes {
		args = append(args, "--rpc", node.RPC)
	}
	return launch(t, t.TempDir(), args...)
}

// watchInTime returns a watcher that heard every node's prevotes before the attack. The script does not wait, so on a
// busy machine that can take another try.
func watchInTime(t testing.TB, scenario string) (testkit.LiveRun, *process, func() []heardVote) {
	for range 8 {
		run := testkit.Live(t, scenario, 120)
		p, heard := watchLive(t, run), overhear(t, run.Nodes)
		p.until("the heights before the attack", func(c report.Chain) bool { return c.FromHeight == 1 && c.ToHeight >= run.AttackHeight })
		prevotes := p.get(fmt.Sprintf("api/v1/chains/%s/heights/%d/votes?type=prevote", run.Truth.ChainID, run.AttackHeight-1))
		if !slices.ContainsFunc(run.Nodes, func(n testkit.LiveNode) bool { return !strings.Contains(prevotes, n.RPC) }) {
			return run, p, heard
		}
		p.kill()
	}
	t.Fatal("the watcher never heard the nodes before the attack")
	return testkit.LiveRun{}, nil, nil
}

func blamesOnlyTheFaulty(t testing.TB, c report.Chain, truth testkit.Truth) {
	t.Helper()
	for _, f := range c.Findings {
		if f.Verdict == detect.Proven && !slices.Contains(truth.Faulty, f.Validators[0]) {
			t.Errorf("an honest validator is accused: %s", f.Explanation)
		}
	}
}

// attack returns how long after the last vote needed the attack was announced.
func attack(t testing.TB, scenario string) time.Duration {
	run, p, heard := watchInTime(t, scenario)
	kind := map[string]string{"double-sign": "finding", "amnesia-fork": "fork"}[scenario]
	var announced line
	c := p.until("the "+kind, func(c report.Chain) bool {
		log := p.log()
		i := slices.IndexFunc(log, func(l line) bool { return l.Msg == kind })
		if i >= 0 {
			announced = log[i]
		}
		accounted := len(c.Forks) == 1 && 3*c.Forks[0].AccountedPower > c.Forks[0].TotalPower
		return i >= 0 && len(c.Findings) > 0 && (kind == "finding" || accounted)
	})
	blamesOnlyTheFaulty(t, c, run.Truth)
	if kind == "fork" && (c.Forks[0].Height != run.AttackHeight || c.Forks[0].Kind != "amnesia") {
		t.Errorf("the fork is %+v", c.Forks[0])
	}
	if f := c.Findings[0]; kind == "finding" && (len(c.Forks) > 0 || f.Offence != detect.DuplicateVote || f.Verdict != detect.Proven) {
		t.Errorf("%d forks, and the finding %+v", len(c.Forks), f)
	}
	p.stop()
	return announced.read.Sub(firstShown(heard(), run.Truth))
}

func TestALiveDoubleSign(t *testing.T) {
	t.Parallel()
	attack(t, "double-sign")
}

func TestALiveAmnesiaFork(t *testing.T) {
	t.Parallel()
	attack(t, "amnesia-fork")
}

func TestALiveHonestNetwork(t *testing.T) {
	t.Parallel()
	p := watchLive(t, testkit.Live(t, "honest", 300))
	c := p.reaches(12)
	if p.stop(); len(c.Forks)+len(c.Findings) > 0 || c.Votes.Verified == 0 || c.Votes.Rejected > 0 {
		t.Errorf("got %+v", c)
	}
	if slices.ContainsFunc(p.log(), func(l line) bool { return l.Msg == "finding" || l.Msg == "fork" }) {
		t.Error("something was announced")
	}
}

func BenchmarkAnnouncement(b *testing.B) {
	for _, scenario := range []string{"double-sign", "amnesia-fork"} {
		b.Run(scenario, func(b *testing.B) {
			var worst time.Duration
			for b.Loop() {
				delay := attack(b, scenario)
				if delay > time.Hour {
					b.Fatal("the votes that show the attack were not overheard")
				}
				worst = max(worst, delay)
			}
			b.ReportMetric(worst.Seconds()*1e3, "worst-ms")
		})
	}
}
