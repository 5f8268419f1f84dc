package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/internal/testkit"
)

var consoleBlock = regexp.MustCompile("(?ms)^```console\n(.*?)^```")

// TestDocsShowWhatHappens runs each page's console blocks in order, in a folder with a copy of the examples. The lines
// after a command must be in its output in that order; "..." stands for anything.
func TestDocsShowWhatHappens(t *testing.T) {
	for _, page := range testkit.Pages(t) {
		content, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		blocks := consoleBlock.FindAllStringSubmatch(strings.ReplaceAll(string(content), "\\\n", " "), -1)
		if blocks == nil {
			continue
		}
		t.Run(filepath.Base(page), func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			if err := os.CopyFS(filepath.Join(dir, "examples"), os.DirFS(testkit.Root(t, "examples"))); err != nil {
				t.Fatal(err)
			}
			for _, block := range blocks {
				for _, step := range strings.Split("\n"+block[1], "\n$ ")[1:] {
					command, shown, _ := strings.Cut(step, "\n")
					runAsShown(t, dir, strings.Replace(command, "go run ./cmd/inquest", "inquest", 1), shown)
				}
			}
		})
	}
}

func runAsShown(t *testing.T, dir, command, shown string) {
	shell := exec.Command("sh", "-c", command)
	shell.Dir, shell.Env = dir, append(os.Environ(), "HOME="+dir)
	out, _ := shell.CombinedOutput()
	squeeze := func(s string) string { return strings.Join(strings.Fields(s), " ") }
	if status := shell.ProcessState.ExitCode(); status != 0 && status != 1 && !strings.Contains(shown, "inquest: ") {
		t.Fatalf("$ %s\nexits %d:\n%s", command, status, out)
	}
	rest := squeeze(string(out))
	for line := range strings.Lines(shown) {
		for piece := range strings.SplitSeq(line, "...") {
			var found bool
			if _, rest, found = strings.Cut(rest, squeeze(piece)); !found {
				t.Fatalf("$ %s\ndoes not print %q:\n%s", command, piece, out)
			}
		}
	}
}
