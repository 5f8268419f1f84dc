// Package inputs_test gives the analyze command files as people save them, damaged files, and files at its limits.
package inputs_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/inquest-bft/inquest/internal/cli"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testkit"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"inquest": func() { os.Exit(cli.Main()) }})
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

type outcome struct {
	stdout, stderr string
	*os.ProcessState
}

func run(t testing.TB, binary string, args ...string) outcome {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), binary, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatal(err)
	}
	return outcome{stdout.String(), stderr.String(), cmd.ProcessState}
}

func analyze(t testing.TB, args ...string) outcome {
	t.Helper()
	return run(t, "inquest", append([]string{"analyze"}, args...)...)
}

// expect checks the exit status, and words anywhere in the output however its lines are wrapped.
func (o outcome) expect(t testing.TB, status int, words ...string) {
	t.Helper()
	said := strings.Join(strings.Fields(o.stdout+o.stderr), " ")
	if o.ExitCode() != status {
		t.Errorf("exit status %d, want %d:\n%.3000s\n%.3000s", o.ExitCode(), status, o.stdout, o.stderr)
	}
	for _, w := range words {
		if !strings.Contains(said, w) {
			t.Errorf("%q is not said:\n%s\n%.3000s", w, o.stdout[max(0, len(o.stdout)-3000):], o.stderr)
		}
	}
}

func (o outcome) report(t testing.TB) report.Report {
	t.Helper()
	var r report.Report
	if err := json.Unmarshal([]byte(o.stdout), &r); err != nil || len(r.Chains) != 1 {
		t.Fatalf("%d chains, %v: %s", len(r.Chains), err, o.stderr)
	}
	return r
}

var sources = regexp.MustCompile(`"sources":\[[^\]]*\]`)

// result is all that a JSON report says of its chain, but for the names of files.
func (o outcome) result(t testing.TB) string {
	t.Helper()
	return sources.ReplaceAllString(string(must(json.Marshal(o.report(t).Chains))), "")
}

// heap is files by their path.
type heap map[string]string

// example returns the files of the shipped fork whose path matches the pattern.
func example(t testing.TB, pattern string) heap {
	t.Helper()
	dir, files := os.DirFS(testkit.Root(t, "examples", "amnesia-fork")), heap{}
	must(0, fs.WalkDir(dir, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && regexp.MustCompile(pattern).MatchString(path) {
			files[path] = string(must(fs.ReadFile(dir, path)))
		}
		return err
	}))
	if len(files) == 0 {
		t.Fatalf("the example has no %s", pattern)
	}
	return files
}

func (h heap) each(change func(string) string) heap {
	changed := heap{}
	for path, content := range h {
		changed[path] = change(content)
	}
	return changed
}

func (h heap) save(t testing.TB) string {
	dir := t.TempDir()
	for path, content := range h {
		path = filepath.Join(dir, path)
		must(0, os.MkdirAll(filepath.Dir(path), 0o755))
		must(0, os.WriteFile(path, []byte(content), 0o644))
	}
	return dir
}

func saveFile(t testing.TB, name, content string) string {
	return filepath.Join(heap{name: content}.save(t), name)
}
