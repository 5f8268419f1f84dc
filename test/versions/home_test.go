package versions

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testkit"
	"github.com/inquest-bft/inquest/internal/testnet"
)

// readOnlyCopy copies a folder as a careful investigator would, and without the lock files, which backups often lack.
func readOnlyCopy(t *testing.T, dir string) string {
	copied := filepath.Join(t.TempDir(), "copy")
	must(t, os.CopyFS(copied, os.DirFS(dir)))
	each := func(do func(path string) error) {
		must(t, filepath.WalkDir(copied, func(path string, _ fs.DirEntry, err error) error {
			must(t, err)
			return do(path)
		}))
	}
	each(func(path string) error {
		if filepath.Base(path) == "LOCK" {
			return os.Remove(path)
		}
		return nil
	})
	each(func(path string) error { return os.Chmod(path, 0o500) })
	t.Cleanup(func() { each(func(path string) error { return os.Chmod(path, 0o700) }) })
	return copied
}

func checksums(t *testing.T, dir string) string {
	var sums strings.Builder
	must(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		content, _ := os.ReadFile(path)
		fmt.Fprintf(&sums, "%s %x\n", path, sha256.Sum256(content))
		return err
	}))
	return sums.String()
}

// analyzeUntouched is analyze on a folder that must be the same afterwards.
func analyzeUntouched(t *testing.T, status int, dir string, args ...string) report.Chain {
	t.Helper()
	before := checksums(t, dir)
	got := analyze(t, status, append(args, dir)...)
	if checksums(t, dir) != before {
		t.Errorf("%s changed", dir)
	}
	return got
}

func findingIDs(c report.Chain) (ids []string) {
	for _, f := range c.Findings {
		ids = append(ids, f.ID+" "+string(f.Verdict))
	}
	return ids
}

func TestDataDirectoryTellsWhatItsNodeServedAndLogged(t *testing.T) {
	t.Parallel()
	recorded := testkit.Shared(t, "cases", "amnesia-fork")
	home, saved := filepath.Join(recorded, "datadir"), filepath.Join(recorded, "data", "node2")
	// One node's view shows no fork, so both are set beside a node of the other branch.
	other := filepath.Join(recorded, "data", "node0")
	want := analyze(t, 1, other, saved)
	for _, dir := range []string{home, readOnlyCopy(t, home)} {
		got := analyzeUntouched(t, 1, dir, other)
		t.Logf("%+v, %d findings", got.Votes, len(got.Findings))
		if got.Votes != want.Votes || len(got.Forks) != 1 || !slices.Equal(findingIDs(got), findingIDs(want)) {
			t.Errorf("got %+v and %v, want %+v and %v", got.Votes, findingIDs(got), want.Votes, findingIDs(want))
		}
	}
}

func TestHomeIsRefusedUntilItsNodeStops(t *testing.T) {
	t.Parallel()
	node := testnet.Start(t, testnet.Options{Powers: []int64{10}}).Nodes[0]
	node.WaitHeight(4)
	checkRunning(t, node.Home)
	node.Stop()
	got := analyzeUntouched(t, 0, node.Home, "--from", "2", "--to", "3")
	if got.FromHeight != 2 || got.ToHeight != 3 || got.Votes.Verified != 4 || len(got.Gaps) > 0 {
		t.Errorf("heights %d to %d, votes %+v, gaps %+v", got.FromHeight, got.ToHeight, got.Votes, got.Gaps)
	}
}

func checkRunning(t *testing.T, home string) {
	t.Helper()
	if _, log := inquest(t, 2, "analyze", home); !bytes.Contains(log, []byte("still running")) {
		t.Errorf("said %s", log)
	}
}
