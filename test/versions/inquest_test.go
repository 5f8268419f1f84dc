package versions

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/inquest-bft/inquest/internal/cli"
	"github.com/inquest-bft/inquest/internal/report"
)

// TestMain lets the test binary stand in for the inquest command.
func TestMain(m *testing.M) {
	if os.Getenv("RUN_AS_INQUEST") != "" {
		os.Exit(cli.Main())
	}
	m.Run()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, path string, content []byte) {
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, content, 0o600))
}

func command(args ...string) *exec.Cmd {
	cmd := exec.Command(os.Args[0], args...)
	cmd.Env = append(os.Environ(), "RUN_AS_INQUEST=1")
	return cmd
}

// inquest runs a command that must end with the given status.
func inquest(t *testing.T, status int, args ...string) (stdout, stderr []byte) {
	t.Helper()
	var out, log bytes.Buffer
	cmd := command(args...)
	cmd.Stdout, cmd.Stderr = &out, &log
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != status {
		t.Fatalf("inquest %v: %v, want status %d\n%.3000s\n%s", args, err, status, &out, &log)
	}
	return out.Bytes(), log.Bytes()
}

// analyze returns the report on the one chain in the sources.
func analyze(t *testing.T, status int, args ...string) report.Chain {
	t.Helper()
	stdout, _ := inquest(t, status, append([]string{"analyze", "--json"}, args...)...)
	var all report.Report
	must(t, json.Unmarshal(stdout, &all))
	if len(all.Chains) != 1 {
		t.Fatalf("%d chains in %.3000s", len(all.Chains), stdout)
	}
	return all.Chains[0]
}
