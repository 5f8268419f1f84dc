//go:build unix

package inputs_test

import (
	"io"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/inquest-bft/inquest/internal/testkit"
)

func peakBytes(state *os.ProcessState) float64 {
	peak := float64(state.SysUsage().(*syscall.Rusage).Maxrss)
	if runtime.GOOS == "darwin" {
		return peak
	}
	return peak * 1024
}

func TestCtrlCEndsCleanly(t *testing.T) {
	for form, start := range map[string]string{"replies": example(t, "commit").cat(""), "zip": example(t, "commit").zip()} {
		t.Run(form, func(t *testing.T) {
			var stderr strings.Builder
			scratch := t.TempDir()
			cmd := exec.CommandContext(t.Context(), "inquest", "analyze", "-")
			cmd.Env, cmd.Stderr = append(os.Environ(), "TMPDIR="+scratch), &stderr
			stdin := must(cmd.StdinPipe())
			must(0, cmd.Start())
			// No pipe holds this much, so the command is reading once the write returns.
			must(io.WriteString(stdin, strings.Repeat(start, 400)))
			must(0, cmd.Process.Signal(os.Interrupt))
			_ = cmd.Wait()
			if left := must(os.ReadDir(scratch)); cmd.ProcessState.ExitCode() != 2 || stderr.String() != "inquest: interrupted\n" || len(left) > 0 {
				t.Errorf("%v, said %q, left %v", cmd.ProcessState, &stderr, left)
			}
		})
	}
}

func TestAClosedPipeEndsCleanly(t *testing.T) {
	var stderr strings.Builder
	reader, writer, err := os.Pipe()
	must(0, err)
	must(0, reader.Close())
	defer writer.Close()
	scratch := t.TempDir()
	cmd := exec.CommandContext(t.Context(), "inquest", "analyze", "-", testkit.Root(t, "examples", "amnesia-fork"))
	cmd.Stdin = strings.NewReader(strings.Repeat(example(t, "commit").cat(""), 2000)) // enough for a scratch file
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), "TMPDIR="+scratch), writer, &stderr
	err = cmd.Run()
	if left := must(os.ReadDir(scratch)); err == nil || stderr.Len() > 0 || len(left) > 0 {
		t.Errorf("%v, said %q, left %v", err, &stderr, left)
	}
}
