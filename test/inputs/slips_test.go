package inputs_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAForgottenFileNameDestroysNothing(t *testing.T) {
	files := example(t, ".")
	dir := files.save(t)
	first := filepath.Join(dir, "genesis.json")
	for _, flag := range []string{"--html", "--archive", "--timeline"} {
		analyze(t, flag, first, filepath.Join(dir, "node0")).expect(t, 2, "would replace a file that "+flag+" did not write")
		analyze(t, dir, flag, saveFile(t, "notes.html", "<!doctype html>\n<p>Our post-mortem")).expect(t, 2, "would replace")
		analyze(t, dir, flag, "--json").expect(t, 2, "looks like a flag")
		for _, name := range []string{"out.csv", "out"} {
			output := filepath.Join(t.TempDir(), name)
			for range 2 {
				analyze(t, dir, flag, output).expect(t, 1, "Wrote")
			}
		}
	}
	if string(must(os.ReadFile(first))) != files["genesis.json"] {
		t.Error("the genesis file was changed")
	}
}

func TestTipsOfTwoBranchesAreNotCalledClean(t *testing.T) {
	got := analyze(t, example(t, "genesis|node0/commit-4|node2/commit-5").save(t))
	got.expect(t, 0, "POSSIBLE FORK: the blocks of chain-9ddcb7 at heights 4 and 5")
}

func TestAnAddressWithoutItsSchemeKeepsItsPassword(t *testing.T) {
	got := analyze(t, "ops:SECRET@node.invalid/rpc")
	if got.expect(t, 2, "node.invalid"); strings.Contains(got.stderr, "SECRET") {
		t.Error(got.stderr)
	}
}
