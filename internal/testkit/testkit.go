// Package testkit finds what tests need outside their package: the example in the repository, and the recordings and
// tools that the maintainers keep in a folder named shared beside the checkout. It is for tests only.
package testkit

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"testing"

	"github.com/inquest-bft/inquest/chain"
)

// startDir is read before any test changes it.
var startDir, _ = os.Getwd()

// Root returns a path under the root of the checkout.
func Root(t testing.TB, rel ...string) string {
	t.Helper()
	for dir := startDir; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "cmd", "inquest")); err == nil {
			return filepath.Join(append([]string{dir}, rel...)...)
		}
	}
	t.Fatal("the test does not run inside the checkout")
	return ""
}

// Pages returns the README and the pages of the manual.
func Pages(t testing.TB) []string {
	t.Helper()
	pages, err := filepath.Glob(Root(t, "docs", "*.md"))
	if err != nil {
		t.Fatal(err)
	}
	return append(pages, Root(t, "README.md"))
}

// Shared returns a path under the shared folder. Where that is absent the test is skipped, or fails in CI.
func Shared(t testing.TB, rel ...string) string {
	t.Helper()
	dir := filepath.Join(filepath.Dir(Root(t)), "shared")
	if _, err := os.Stat(filepath.Join(dir, "cases")); err != nil {
		if os.Getenv("CI") != "" {
			t.Fatalf("CI needs the shared recordings: %v", err)
		}
		t.Skip("the shared recordings are not beside this checkout")
	}
	return filepath.Join(append([]string{dir}, rel...)...)
}

var building sync.Mutex

// Tool returns the binary of a shared tool. It is taken from the folder in INQUEST_TOOLS if it is there, and else built.
func Tool(t testing.TB, name string) string {
	t.Helper()
	source := Shared(t, "tools", name)
	if dir := os.Getenv("INQUEST_TOOLS"); dir != "" {
		if _, err := os.Stat(filepath.Join(dir, name)); err == nil {
			return filepath.Join(dir, name)
		}
	}
	building.Lock()
	defer building.Unlock()
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = t.TempDir()
	}
	// The go command leaves a binary alone that is up to date.
	binary := filepath.Join(cache, "inquest-test-tools", name)
	build := exec.Command("go", "build", "-o", binary, ".")
	build.Dir = source
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building %s: %v\n%s", name, err, out)
	}
	return binary
}

// Truth is what happened in a recording, as its truth.json has it.
type Truth struct {
	Description        string                     `json:"description"`
	ChainID            string                     `json:"chain_id"`
	ForkHeight         int64                      `json:"fork_height"`
	ForkBlocks         map[string]chain.Hash      `json:"fork_blocks"`
	Faulty             []chain.Address            `json:"faulty"`
	Honest             []chain.Address            `json:"honest"`
	Powers             map[chain.Address]int64    `json:"powers"`
	Provable           map[chain.Address][]string `json:"provable"`
	ProvableWithoutWAL map[chain.Address][]string `json:"provable_without_wal"`
	Unjustified        []chain.Address            `json:"unjustified"`
	WALOwner           map[string]chain.Address   `json:"wal_owner"`
	Silent             []chain.Address            `json:"silent"`
	HaltHeight         int64                      `json:"halt_height"`
	Framed             []chain.Address            `json:"framed"`
	Outsiders          []chain.Address            `json:"outsiders"`
	TrustedHeight      int64                      `json:"trusted_height"`
	EvidenceChain      string                     `json:"evidence_chain"`
	EvidenceBlock      int64                      `json:"evidence_block"`
}

// ReadTruth reads the truth.json of a recording.
func ReadTruth(t testing.TB, dir string) Truth {
	t.Helper()
	var truth Truth
	data, err := os.ReadFile(filepath.Join(dir, "truth.json"))
	if err == nil {
		err = json.Unmarshal(data, &truth)
	}
	if err != nil {
		t.Fatal(err)
	}
	return truth
}

// LiveRun is a scripted attack on real nodes that is under way.
type LiveRun struct {
	Nodes        []LiveNode `json:"nodes"`
	AttackHeight int64      `json:"attack_height"`
	Truth        Truth      `json:"truth"`
}

// LiveNode is an honest node of a LiveRun.
type LiveNode struct {
	Name      string        `json:"name"`
	Validator chain.Address `json:"validator"`
	RPC       string        `json:"rpc"`
	P2P       string        `json:"p2p"`
}

// Live starts "forklab live" for at most the given time, and stops it when the test ends.
func Live(t testing.TB, scenario string, seconds int, args ...string) LiveRun {
	t.Helper()
	cmd := exec.Command(Tool(t, "forklab"), append([]string{"live", "--scenario", scenario, "--seconds", strconv.Itoa(seconds)}, args...)...)
	cmd.Env = append(os.Environ(), "TMPDIR="+t.TempDir())
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	var run LiveRun
	line, err := bufio.NewReader(stdout).ReadBytes('\n')
	if err == nil {
		err = json.Unmarshal(line, &run)
	}
	if err != nil {
		t.Fatalf("forklab live: %v", err)
	}
	return run
}
