package rpc

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/internal/testnet"
)

// BenchmarkBackfill fetches commits of 180 validators from a node that adds 100 ms to each reply. The rate is given
// because a node on loopback has no limit by default.
func BenchmarkBackfill(b *testing.B) {
	const heights = 1000
	h := (&history{id: "fake-1", began: epoch, set: makeSet(180, 10)}).grown(heights)
	commits := make([]string, heights+1)
	for height := int64(1); height <= heights; height++ {
		commits[height], _ = fakeState{history: h}.answer(nil, "commit", height)
	}
	node := serve(b, h, func(s *fakeState) {
		s.fault = func(w http.ResponseWriter, _ *http.Request, route string, height int64) bool {
			time.Sleep(100 * time.Millisecond)
			if route == "commit" {
				fmt.Fprintf(w, `{"jsonrpc":"2.0","id":-1,"result":%s}`, commits[height])
			}
			return route == "commit"
		}
	})
	for _, rate := range []float64{50, 200} {
		measure := func(command string, fetch func(*testing.B) *heap) {
			b.Run(fmt.Sprintf("%s/rate=%v", command, rate), func(b *testing.B) {
				for b.Loop() {
					if got := fetch(b); !got.holds(h, 1, heights) {
						b.Fatalf("gaps: %v", got.gaps())
					}
				}
				b.ReportMetric(float64(b.N*heights)/b.Elapsed().Seconds(), "heights/s")
			})
		}
		measure("analyze", func(b *testing.B) *heap { return collect(b, Range{Addresses: []string{node.URL}, From: 1, Rate: rate}) })
		measure("watch", func(b *testing.B) *heap {
			f := follow(b, FollowOptions{From: 1, Rate: rate, Poll: time.Second}, node.URL)
			testnet.Wait(b, "the backlog", func() bool { return f.Status()[0].Tip == heights && f.Status()[0].Owed == 0 })
			f.stop()
			return f.heap
		})
	}
}
