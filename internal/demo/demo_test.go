package demo

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/internal/view"
)

// play runs a demo to its end without pauses, and returns what it printed and what its API then said.
func play(t *testing.T, e *sim.Execution) (string, view.Overview) {
	scratch := t.TempDir()
	t.Setenv("TMPDIR", scratch)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	reader, writer := io.Pipe()
	show := Show{Network: NewNetwork(e), Listener: listener, URL: "http://" + listener.Addr().String(), Out: writer}
	show.Network.Pause = func(context.Context, time.Duration, int64) {}
	ctx, stop := context.WithTimeout(t.Context(), 3*time.Minute)
	defer stop()
	ended := make(chan error, 1)
	go func() {
		ended <- show.Run(ctx)
		writer.Close()
	}()

	var told strings.Builder
	for lines := bufio.NewScanner(reader); !strings.Contains(told.String(), "Ctrl-C") && lines.Scan(); {
		told.WriteString(lines.Text() + "\n")
	}
	reply, err := http.Get(show.URL + view.Root + "/chains")
	if err != nil {
		t.Fatal(err, told.String())
	}
	defer reply.Body.Close()
	var overview view.Overview
	if err := json.NewDecoder(reply.Body).Decode(&overview); err != nil || len(overview.Chains) != 1 {
		t.Fatal(reply.Status, err, overview)
	}

	stop()
	if err := <-ended; err != nil {
		t.Errorf("stopping: %v", err)
	}
	if left, _ := os.ReadDir(scratch); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
	return told.String(), overview
}

func TestEveryScenarioEndsAsItsTruthSays(t *testing.T) {
	for _, scenario := range sim.Scenarios() {
		t.Run(scenario.Name, func(t *testing.T) {
			e, err := Simulate(scenario.Name, 1, 7)
			if err != nil {
				t.Fatal(err)
			}
			told, overview := play(t, e)
			want, heard := view.Safe, "is committed"
			switch {
			case e.Truth.ForkHeight != nil:
				want, heard = view.Forked, "FORKED"
			case e.Truth.HaltHeight != 0:
				want, heard = view.Halted, "HALTED"
			}
			if got := overview.Chains[0]; got.State != want || !overview.Simulated || !strings.Contains(told, heard) {
				t.Errorf("the chain is %s, want %s; simulated: %v\n%s\n%s", got.State, want, overview.Simulated, got.Summary, told)
			}
			proven := slices.DeleteFunc(strings.Split(told, "\n"), func(line string) bool { return !strings.HasPrefix(line, "  proven") })
			for i, n := range e.Nodes {
				if named := strings.Contains(strings.Join(proven, ""), name(i)); named && !n.Faulty || !named && e.Truth.Provable[n.Address] != nil {
					t.Errorf("%s is named: %v, faulty: %v, provable: %v\n%s", name(i), named, n.Faulty, e.Truth.Provable[n.Address], told)
				}
			}
		})
	}
}

func TestTheWatchersClockStopsWithAnExecutionThatDoesNotHalt(t *testing.T) {
	for scenario, stops := range map[string]bool{"honest": true, "halt": false} {
		e, err := Simulate(scenario, 1, 4)
		if err != nil {
			t.Fatal(err)
		}
		n := NewNetwork(e)
		n.Pause = func(context.Context, time.Duration, int64) {}
		if err := n.Collect(t.Context(), func(collector.Batch) error { return nil }); err != nil {
			t.Fatal(err)
		}
		end := n.Now()
		time.Sleep(20 * time.Millisecond)
		if n.Now().Equal(end) != stops {
			t.Errorf("%s: the clock stops: %v", scenario, !stops)
		}
	}
}
