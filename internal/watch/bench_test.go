package watch

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"

	"github.com/inquest-bft/inquest/api"
	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/web"
)

// following starts an engine as the watch command does, for a chain whose set changes in every block.
func following(b *testing.B, retention Retention) (*bench, *testChain, func()) {
	LimitMemory()
	w, c := open(b, Options{Retention: retention}), newChain("a", scale(b, "INQUEST_VALIDATORS", 180))
	c.churn = true
	return w, c, start(b, func(ctx context.Context) error { return w.Run(ctx, new(idleNode).feed("node")) })
}

// live delivers heights as a node at the tip does: the prevotes, the precommits, and the commit that repeats them.
func (b *bench) live(c *testChain, heights int) (votes int) {
	sink := b.Sink(RPC)
	for range heights {
		commit := c.next("node")
		prevotes := c.votes(chain.Prevote)
		votes += len(prevotes) + len(commit.Votes)
		check(b.t, sink(c.batch("node", prevotes...)))
		check(b.t, sink(c.batch("node", slices.Clone(commit.Votes)...)))
		check(b.t, sink(commit))
		b.pass(time.Second)
	}
	return votes
}

// proc reads a number about this process on Linux, and is 0 elsewhere.
func proc(file, pattern string) (sum float64) {
	content, _ := os.ReadFile("/proc/self/" + file)
	if match := regexp.MustCompile(pattern).FindSubmatch(content); match != nil {
		for _, digits := range match[1:] {
			n, _ := strconv.ParseFloat(string(digits), 64)
			sum += n
		}
	}
	return sum
}

func megabytes(field string) float64 { return proc("status", field+`:\s*(\d+)`) * 1024 / 1e6 }

func cpuSeconds() float64 { return proc("stat", `\) (?:\S+ ){11}(\d+) (\d+)`) / 100 }

// BenchmarkIntake includes making and signing the votes.
func BenchmarkIntake(b *testing.B) {
	for b.Loop() {
		w, c, stop := following(b, Retention{})
		began, cpu := time.Now(), cpuSeconds()
		votes := float64(w.live(c, scale(b, "INQUEST_HEIGHTS", 2000)))
		check(b, w.Settle())
		b.ReportMetric(votes/time.Since(began).Seconds(), "votes/s")
		b.ReportMetric(votes/max(cpuSeconds()-cpu, 0.01), "votes/cpu-s")
		stop()
		if got := w.chain("test-1").Counts().Verified; got != int64(votes) || w.runs[0].state.Tip.Height != c.height() {
			b.Fatalf("%d of %.0f votes were verified, and the tip is %d", got, votes, w.runs[0].state.Tip.Height)
		}
		check(b, w.Close())
		db, err := badger.Open(badger.DefaultOptions(StoreDir(w.options.Home)).WithCompression(options.None).WithLogger(nil))
		check(b, err)
		check(b, db.Flatten(1))
		check(b, db.Close())
		b.ReportMetric(float64(w.db.Size())/votes, "B/vote")
	}
}

// BenchmarkLongWatch keeps a tenth of its heights, and at the end reads the store while the chain goes on.
func BenchmarkLongWatch(b *testing.B) {
	for b.Loop() {
		tenth := scale(b, "INQUEST_HEIGHTS", 100_000) / 10
		blocks, duration := int64(tenth), time.Duration(tenth)*time.Second
		w, c, stop := following(b, Retention{Blocks: &blocks, Duration: &duration})
		for range 10 {
			w.live(c, tenth)
			check(b, w.Sink(RPC)(c.secondVote("node", 0, c.height()-5)))
			fmt.Printf("height %7d: resident %3.0f MB, %3.0f of them not mapped files; data %4d MB, disk %4d MB; CPU %.0f s\n", c.height(),
				megabytes("VmRSS"), megabytes("RssAnon"), locked(w.Engine, w.dataBytes)/1e6, w.db.Size()/1e6, cpuSeconds())
		}
		b.ReportMetric(float64(w.db.Size())/1e6, "disk-MB")
		check(b, w.Settle())
		timeRequests(b, w, c, blocks)
		b.ReportMetric(megabytes("VmHWM"), "peak-MB")
		stop()
	}
}

func timeRequests(b *testing.B, w *bench, c *testChain, kept int64) {
	server := httptest.NewServer(api.New(w.Engine, api.Options{Pages: web.New(w.Engine)}))
	defer server.Close()
	var tip atomic.Int64
	tip.Store(c.height())
	validator, finding := c.validator(7).String(), w.result().Findings[0].ID
	defer start(b, func(ctx context.Context) error {
		return every(ctx, time.Second, func() error {
			tip.Add(1)
			commit := c.next("node")
			commit.Votes = append(commit.Votes, c.votes(chain.Prevote)...)
			return w.Sink(RPC)(commit)
		})
	})()

	paths := []string{"/api/v1/report", "/api/v1/chains", "/api/v1/search?q=" + validator, "/metrics", "/", "/api/v1/chains/test-1/heights/H/votes",
		"/api/v1/chains/test-1/heights/H/jsets/" + validator, "/api/v1/chains/test-1/findings/" + finding + "/proof"}
	for _, path := range []string{"", "/heights", "/heights/H", "/findings", "/findings/" + finding, "/validators", "/validators/" + validator, "/gaps", "/participation"} {
		paths = append(paths, "/api/v1/chains/test-1"+path, "/chains/test-1"+path)
	}
	rng, requests := rand.New(rand.NewPCG(1, 2)), scale(b, "INQUEST_REQUESTS", 200)
	times, cpu := make([][]time.Duration, len(paths)), make([]float64, len(paths))
	runtime.GC()
	for range requests {
		for i, path := range paths {
			began, before := time.Now(), cpuSeconds()
			reply, err := http.Get(server.URL + strings.Replace(path, "/H", fmt.Sprint("/", tip.Load()-1-rng.Int64N(kept-2)), 1))
			check(b, err)
			_, err = io.Copy(io.Discard, reply.Body)
			if reply.Body.Close(); err != nil || reply.StatusCode != http.StatusOK {
				b.Fatalf("%s: %s %v", path, reply.Status, err)
			}
			times[i], cpu[i] = append(times[i], time.Since(began)), cpu[i]+cpuSeconds()-before
		}
	}
	var worst time.Duration
	for i, path := range paths {
		slices.Sort(times[i])
		p99 := times[i][(requests-1)*99/100]
		worst = max(worst, p99)
		fmt.Printf("median %6.1f ms, p99 %6.1f ms, mean CPU %5.1f ms  %s\n", times[i][requests/2].Seconds()*1e3, p99.Seconds()*1e3, cpu[i]*1e3/float64(requests), path)
	}
	b.ReportMetric(worst.Seconds()*1e3, "worst-p99-ms")
}
