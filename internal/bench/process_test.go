package bench

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testkit"
)

func buildInquest(tb testing.TB) string {
	binary := filepath.Join(tb.TempDir(), "inquest.exe")
	if out, err := exec.Command("go", "build", "-o", binary, testkit.Root(tb, "cmd", "inquest")).CombinedOutput(); err != nil {
		tb.Fatalf("%v\n%s", err, out)
	}
	return binary
}

// job is a process to time, with its runs so far.
type job struct {
	input
	cores   int
	command []string
	seconds []float64
	peakMB  float64
}

func analyzing(inquest string, in input, cores int) *job {
	return &job{input: in, cores: cores, command: []string{inquest, "analyze", in.dir, "--json", "--chain-id", chainID}}
}

func comparing(mode string, in input) *job {
	return &job{input: in, cores: 1, command: []string{must(os.Executable()), mode, in.dir}}
}

// run fails unless the process reports the exact counts of its input.
func (j *job) run(tb testing.TB) {
	command := j.command
	if _, err := exec.LookPath("taskset"); err == nil && j.cores > 0 {
		command = slices.Concat([]string{"taskset", "-c", fmt.Sprintf("0-%d", j.cores-1)}, command)
	}
	var stdout, stderr bytes.Buffer
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), fmt.Sprint("GOMAXPROCS=", j.cores)), &stdout, &stderr
	began := time.Now()
	must(0, cmd.Start())
	ended := make(chan error)
	go func() { ended <- cmd.Wait() }()
	if err := j.watchMemory(cmd.Process.Pid, ended); err != nil {
		tb.Fatalf("%v: %v\n%s", command, err, &stderr)
	}
	j.seconds = append(j.seconds, time.Since(began).Seconds())

	var r report.Report
	must(0, json.Unmarshal(stdout.Bytes(), &r))
	if got := r.Chains[0].Votes; got.Verified != j.verified || got.Rejected != j.rejected || got.Unverifiable != 0 {
		tb.Fatalf("%v counted %+v, want %d verified and %d rejected", command, got, j.verified, j.rejected)
	}
}

var highWater = regexp.MustCompile(`VmHWM:\s+(\d+) kB`)

// watchMemory reads the peak from /proc, where there is one: a child's rusage starts from its parent's peak.
func (j *job) watchMemory(pid int, ended <-chan error) error {
	for {
		select {
		case err := <-ended:
			return err
		case <-time.After(20 * time.Millisecond):
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
			if found := highWater.FindSubmatch(status); found != nil {
				j.peakMB = max(j.peakMB, must(strconv.ParseFloat(string(found[1]), 64))*1024/1e6)
			}
		}
	}
}

func (j *job) median() float64 { return slices.Sorted(slices.Values(j.seconds))[len(j.seconds)/2] }

// inTurn alternates the jobs, so that a change in the machine's speed falls on all alike.
func inTurn(b *testing.B, jobs ...*job) {
	for b.Loop() {
		for _, j := range jobs {
			j.run(b)
		}
	}
	b.ReportMetric(0, "ns/op")
}
