package endtoend

import (
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testkit"
)

func TestWithNoSourceItServesItsHome(t *testing.T) {
	t.Parallel()
	home, example := filepath.Join(t.TempDir(), "home"), testkit.Root(t, "examples", "amnesia-fork")
	launch(t, home).fails("no node to follow")
	launch(t, home, "--rpc", "ftp://node").fails("rpc: ")
	launch(t, home, "--peer", "node:26656").fails("ID@")
	if _, err := os.Stat(home); err == nil {
		t.Error("a watcher that could not start made its home")
	}

	first := launch(t, home, "--import", example)
	want := first.until("the fork", func(c report.Chain) bool { return len(c.Forks) == 1 && len(c.Findings) > 0 })
	launch(t, home).fails("another process has it open")
	first.stop()

	second := launch(t, home)
	got := second.report().Chains[0]
	for _, f := range slices.Concat(got.Findings, want.Findings) {
		f.Challenge.OpenSeconds = 0 // It goes on rising.
	}
	if !reflect.DeepEqual(got.Findings, want.Findings) || !reflect.DeepEqual(got.Forks, want.Forks) || got.Votes != want.Votes {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
	for _, path := range []string{"", "readyz", "metrics", "chains/" + want.ChainID + "/findings/" + want.Findings[0].ID} {
		second.get(path)
	}
	token, err := os.ReadFile(filepath.Join(home, "token"))
	check(t, err)
	genesis, err := os.ReadFile(filepath.Join(example, "genesis.json"))
	check(t, err)
	for token, want := range map[string]int{"wrong": http.StatusUnauthorized, strings.TrimSpace(string(token)): http.StatusOK} {
		if status, reply := second.send(http.MethodPost, "api/v1/uploads", token, strings.NewReader(string(genesis))); status != want {
			t.Errorf("an upload got %d %s; want %d", status, reply, want)
		}
	}
	if second.stop(); strings.Contains(first.output()+second.output(), strings.TrimSpace(string(token))) {
		t.Error("the token is in the log")
	}
}
