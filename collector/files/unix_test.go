//go:build unix

package files_test

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestAPipeIsReadOnlyWhenNamed(t *testing.T) {
	pipe, commit := filepath.Join(t.TempDir(), "pipe"), example(t, "node0/commit-1.json")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	wantSkipped(t, fromPaths(t, filepath.Dir(pipe)), "a pipe")
	go func() { _ = os.WriteFile(pipe, commit, 0o600) }()
	sameMessages(t, fromPaths(t, pipe), fromBytes(t, commit))
}
