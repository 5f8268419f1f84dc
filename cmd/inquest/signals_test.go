//go:build unix

package main

import (
	"bytes"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/inquest-bft/inquest/internal/testkit"
)

func TestCtrlCEndsAnalyzeThatWaitsForInput(t *testing.T) {
	var stdout, stderr bytes.Buffer
	scratch := t.TempDir()
	cmd := exec.Command("inquest", "analyze", "-")
	cmd.Stdout, cmd.Stderr, cmd.Env = &stdout, &stderr, append(os.Environ(), "TMPDIR="+scratch)
	stdin, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	// More than a pipe holds, so that the write returns only once the command is reading.
	if _, err := stdin.Write([]byte("[" + strings.Repeat(" ", 2<<20))); err != nil {
		t.Fatal(err)
	}
	_ = cmd.Process.Signal(os.Interrupt)
	_ = cmd.Wait()
	left, _ := os.ReadDir(scratch)
	if cmd.ProcessState.ExitCode() != 2 || stderr.String() != "inquest: interrupted\n" || stdout.Len() > 0 || len(left) > 0 {
		t.Errorf("%v, leaving %v\n%s%s", cmd.ProcessState, left, &stdout, &stderr)
	}
}

// As with "| head", which must neither show a trace nor read as a clean result.
func TestAClosedPipeEndsAnalyzeQuietly(t *testing.T) {
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	reader.Close()
	defer writer.Close()
	var stderr bytes.Buffer
	cmd := exec.Command("inquest", "analyze", testkit.Root(t, "examples", "amnesia-fork"))
	cmd.Stdout, cmd.Stderr = writer, &stderr
	_ = cmd.Run()
	if cmd.ProcessState.Sys().(syscall.WaitStatus).Signal() != syscall.SIGPIPE || stderr.Len() > 0 {
		t.Errorf("%v\n%s", cmd.ProcessState, &stderr)
	}
}
