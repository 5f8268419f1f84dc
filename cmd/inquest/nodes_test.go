package main

import (
	"bytes"
	"encoding/json"
	"maps"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/rpcclient"
	"github.com/inquest-bft/inquest/internal/testkit"
)

func TestAnalyzeFindsALiveForkOverRPC(t *testing.T) {
	t.Parallel()
	run := testkit.Live(t, "amnesia-fork", 300)
	args := []string{"analyze", "--json"}
	for _, node := range run.Nodes {
		client, err := rpcclient.New(node.RPC, rpcclient.Options{})
		if err != nil {
			t.Fatal(err)
		}
		for deadline := time.Now().Add(3 * time.Minute); ; time.Sleep(100 * time.Millisecond) {
			if status, err := client.Status(t.Context()); status.Latest >= run.AttackHeight {
				break
			} else if time.Now().After(deadline) {
				t.Fatalf("%s did not reach the fork: %v", node.Name, err)
			}
		}
		args = append(args, strings.Replace(node.RPC, "://", "://me:hunter2@", 1)+"/?key=t0ken")
	}

	var stderr bytes.Buffer
	analyze := exec.Command("inquest", args...)
	analyze.Stderr = &stderr
	stdout, _ := analyze.Output()
	var got report.Report
	if err := json.Unmarshal(stdout, &got); err != nil || analyze.ProcessState.ExitCode() != 1 || len(got.Chains) != 1 || len(got.Chains[0].Forks) != 1 {
		t.Fatalf("%v, %v\n%s%s", analyze.ProcessState, err, stdout, &stderr)
	}
	fork := got.Chains[0].Forks[0]
	if fork.Height != run.Truth.ForkHeight || fork.Kind != "amnesia" || len(fork.Blocks) != 2 || 3*fork.AccountedPower <= fork.TotalPower {
		t.Errorf("the fork: %+v", fork)
	}
	for block := range maps.Values(run.Truth.ForkBlocks) {
		if !slices.Contains(fork.Blocks, block) {
			t.Errorf("block %v is not in the fork", block)
		}
	}
	for _, finding := range got.Chains[0].Findings {
		if finding.Verdict == detect.Proven && !slices.Contains(run.Truth.Faulty, finding.Validators[0]) {
			t.Errorf("an honest validator is accused: %+v", finding)
		}
	}
	if shown := string(stdout) + stderr.String(); strings.Contains(shown, "hunter2") || strings.Contains(shown, "t0ken") {
		t.Errorf("a credential is shown: %s", shown)
	}
}
