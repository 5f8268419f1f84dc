package files_test

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/internal/testkit"
)

func TestLogsShowTheBlocksThatTheirNodesServed(t *testing.T) {
	logs, _ := filepath.Glob(testkit.Shared(t, "cases", "*", "data", "node*", "cs.wal"))
	if len(logs) == 0 {
		t.Fatal("no recorded logs")
	}
	for _, log := range logs {
		blocks, _ := filepath.Glob(filepath.Join(filepath.Dir(log), "block-*.json"))
		served, logged := fromPaths(t, blocks...), fromPaths(t, log)
		if len(logged.Gaps)+len(logged.Skipped) > 0 || len(logged.Decided) != len(served.Decided) {
			t.Errorf("%s: %d of %d decisions, gaps %v", log, len(logged.Decided), len(served.Decided), logged.Gaps)
		}
		for _, decision := range logged.Decided {
			if !slices.Contains(served.Decided, decision) {
				t.Errorf("%s: the node did not decide %v", log, decision)
			}
		}
	}
}

func TestProtobufEvidenceReadsAsItsJSON(t *testing.T) {
	found, _ := filepath.Glob(testkit.Shared(t, "cases", "*", "*-evidence.pb"))
	if len(found) == 0 {
		t.Fatal("no recorded evidence")
	}
	for _, name := range found {
		sameMessages(t, fromPaths(t, name), fromPaths(t, strings.TrimSuffix(name, ".pb")+".json"))
	}
}
