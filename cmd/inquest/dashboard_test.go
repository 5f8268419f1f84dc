//go:build unix

package main

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/internal/testkit"
)

// visitDashboard runs a command until it has printed cue, reads its first page, and sends it a signal.
func visitDashboard(t *testing.T, cue string, ending os.Signal, args ...string) (page string, status int) {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	scratch := t.TempDir()
	cmd := exec.CommandContext(ctx, "inquest", append(args, "--listen", "127.0.0.1:0")...)
	cmd.Dir, cmd.Env = scratch, append(os.Environ(), "TMPDIR="+scratch, "HOME="+scratch)
	output, err := cmd.StdoutPipe()
	if cmd.Stderr = cmd.Stdout; err != nil || cmd.Start() != nil {
		t.Fatal("the command did not start")
	}
	printed := ""
	for lines := bufio.NewScanner(output); !strings.Contains(printed, cue) && lines.Scan(); {
		printed += lines.Text() + "\n"
	}
	reply, err := http.Get(regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(printed))
	if err != nil {
		t.Fatalf("%v\n%s", err, printed)
	}
	defer reply.Body.Close()
	body, _ := io.ReadAll(reply.Body)

	_ = cmd.Process.Signal(ending)
	_, _ = io.Copy(io.Discard, output)
	_ = cmd.Wait()
	if left, _ := os.ReadDir(scratch); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
	return string(body), cmd.ProcessState.ExitCode()
}

func TestDemoEndsCleanlyInTheMiddle(t *testing.T) {
	endings := []os.Signal{os.Interrupt}
	if !signal.Ignored(syscall.SIGHUP) {
		endings = append(endings, syscall.SIGHUP)
	}
	for _, ending := range endings {
		page, status := visitDashboard(t, "is committed", ending, "demo", "--scenario", "honest")
		if status != 0 || !strings.Contains(page, "data-state=") || !strings.Contains(page, "Simulated network") {
			t.Errorf("%v: exit status %d after:\n%s", ending, status, page)
		}
	}
}

func TestDemoEndsWithItsPipe(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	scratch := t.TempDir()
	cmd := exec.CommandContext(ctx, "inquest", "demo", "--listen", "127.0.0.1:0")
	cmd.Env = append(os.Environ(), "TMPDIR="+scratch)
	output, err := cmd.StdoutPipe()
	if err != nil || cmd.Start() != nil {
		t.Fatal("the command did not start")
	}
	_, _ = bufio.NewReader(output).ReadString('\n')
	output.Close()
	err = cmd.Wait()
	if left, _ := os.ReadDir(scratch); err != nil || len(left) > 0 {
		t.Errorf("it ended with %v, and left %v", err, left)
	}
}

func TestServeEndsWithTheVerdict(t *testing.T) {
	page, status := visitDashboard(t, "Ctrl-C", os.Interrupt, "analyze", testkit.Root(t, "examples", "amnesia-fork"), "--serve")
	if status != 1 || !strings.Contains(page, `data-state="forked"`) || strings.Contains(page, "Simulated") {
		t.Errorf("exit status %d after:\n%s", status, page)
	}
}
