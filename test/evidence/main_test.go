// Package evidence tests the commands that make and take evidence as they are typed, against real nodes and recordings.
package evidence

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/cli"
)

const asCommand = "RUN_AS_INQUEST"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		os.Exit(cli.Main())
	}
	m.Run()
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// shell runs inquest in a folder of its own.
type shell struct {
	*testing.T
	dir   string
	stdin string
}

type result struct {
	*testing.T
	args           []string
	status         int
	stdout, stderr string
}

func newShell(t *testing.T) shell { return shell{T: t, dir: t.TempDir()} }

func (s shell) typing(input string) shell {
	s.stdin = input
	return s
}

// start returns a function that waits for the command's end.
func (s shell) start(args ...string) func() result {
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(s.Context(), must(os.Executable()), args...)
	cmd.Dir, cmd.Env = s.dir, append(os.Environ(), asCommand+"=1")
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(s.stdin), &stdout, &stderr
	must(0, cmd.Start())
	return func() result {
		if err := cmd.Wait(); err != nil && !errors.As(err, new(*exec.ExitError)) {
			s.Fatal(err)
		}
		return result{s.T, args, cmd.ProcessState.ExitCode(), stdout.String(), stderr.String()}
	}
}

func (s shell) run(args ...string) result { return s.start(args...)() }

// expect wants an exit status, and each phrase somewhere in the output, however the lines are broken.
func (r result) expect(status int, phrases ...string) result {
	r.Helper()
	output := strings.Join(strings.Fields(r.stdout+" "+r.stderr), " ")
	if r.status != status || slices.ContainsFunc(phrases, func(p string) bool { return !strings.Contains(output, p) }) {
		r.Fatalf("inquest %s\nexits %d, want %d and %q\n%s%s", strings.Join(r.args, " "), r.status, status, phrases, r.stdout, r.stderr)
	}
	return r
}

func (s shell) path(name string) string { return filepath.Join(s.dir, name) }

func (s shell) glob(pattern string) []string { return must(filepath.Glob(s.path(pattern))) }

func (s shell) one(pattern string) string {
	s.Helper()
	paths := s.glob(pattern)
	if len(paths) != 1 {
		s.Fatalf("%s matches %v, not one file", pattern, paths)
	}
	return paths[0]
}

func (s shell) read(name string) []byte { return must(os.ReadFile(s.path(name))) }

func (s shell) write(name string, data []byte) string {
	must(0, os.MkdirAll(filepath.Dir(s.path(name)), 0o755))
	must(0, os.WriteFile(s.path(name), data, 0o600))
	return name
}

func sorted(addresses []chain.Address) []chain.Address {
	return slices.Compact(slices.SortedFunc(slices.Values(addresses), chain.Address.Compare))
}
