package files_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/files"
	"github.com/inquest-bft/inquest/internal/testkit"
)

// heap is all that a source delivered.
type heap struct {
	collector.Batch
	origins []string
}

func collect(t testing.TB, source collector.Source) *heap {
	t.Helper()
	var mu sync.Mutex
	h := &heap{}
	err := source.Collect(t.Context(), func(b collector.Batch) error {
		mu.Lock()
		defer mu.Unlock()
		h.origins = append(h.origins, b.Origin)
		h.Votes, h.Proposals = append(h.Votes, b.Votes...), append(h.Proposals, b.Proposals...)
		h.Headers, h.Decided = append(h.Headers, b.Headers...), append(h.Decided, b.Decided...)
		h.Lists, h.Keys, h.Genesis = append(h.Lists, b.Lists...), append(h.Keys, b.Keys...), append(h.Genesis, b.Genesis...)
		h.Evidence, h.Testimony = append(h.Evidence, b.Evidence...), append(h.Testimony, b.Testimony...)
		h.Labels, h.States = append(h.Labels, b.Labels...), append(h.States, b.States...)
		h.Gaps, h.Skipped = append(h.Gaps, b.Gaps...), append(h.Skipped, b.Skipped...)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return h
}

func fromPaths(t testing.TB, paths ...string) *heap {
	t.Helper()
	return collect(t, files.Source{Paths: paths})
}

func fromBytes(t testing.TB, data []byte) *heap {
	t.Helper()
	return collect(t, files.Stream{Name: "upload", Reader: bytes.NewReader(data)})
}

// messages lists the distinct messages, whatever their order and origin.
func (h *heap) messages() []string {
	var all []string
	add := func(a ...any) { all = append(all, fmt.Sprintln(a...)) }
	for _, v := range h.Votes {
		add("vote", v)
	}
	for _, p := range h.Proposals {
		add("proposal", p)
	}
	for _, header := range h.Headers {
		add("header", header.Hash())
	}
	for _, d := range h.Decided {
		add("decided", d)
	}
	for _, l := range h.Lists {
		add("list", l)
	}
	for _, g := range h.Genesis {
		add("genesis", g.ChainID, g.InitialHeight, g.Time)
	}
	for _, e := range h.Evidence {
		add("evidence", e)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

func (h *heap) keys() map[chain.Address]chain.PublicKey {
	all := slices.Clone(h.Keys)
	for _, list := range h.Lists {
		for _, v := range list.Validators {
			all = append(all, v.Key)
		}
	}
	keys := map[chain.Address]chain.PublicKey{}
	for _, key := range all {
		if address, ok := key.Address(); ok {
			keys[address] = key
		}
	}
	return keys
}

func sameMessages(t *testing.T, got, want *heap) {
	t.Helper()
	if g, w := got.messages(), want.messages(); len(w) == 0 || !slices.Equal(g, w) {
		t.Errorf("got %d messages, want %d and the same; gaps %v, skipped %v", len(g), len(w), got.Gaps, got.Skipped)
	}
}

func wantSkipped(t *testing.T, h *heap, reason string) {
	t.Helper()
	if len(h.Skipped) != 1 || !strings.Contains(h.Skipped[0].Reason, reason) || len(h.messages())+len(h.Keys) > 0 {
		t.Errorf("skipped %v with %d messages and gaps %v; want only the reason %q", h.Skipped, len(h.messages()), h.Gaps, reason)
	}
}

// example returns the first file of the shipped example that matches the pattern.
func example(t testing.TB, pattern string) []byte {
	t.Helper()
	found, _ := filepath.Glob(testkit.Root(t, "examples", "amnesia-fork", pattern))
	if len(found) == 0 {
		t.Fatalf("the example has no %s", pattern)
	}
	data, err := os.ReadFile(found[0])
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func write(t testing.TB, path string, data []byte) string {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, data, 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}
