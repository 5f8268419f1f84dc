package p2p

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/testnet"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newKey(t *testing.T) Key {
	key, err := LoadKey(filepath.Join(t.TempDir(), "node_key.json"))
	must(t, err)
	return key
}

// listener is a running Peer with all that it has delivered.
type listener struct {
	*Peer
	mu  sync.Mutex
	all collector.Batch
}

func listen(t *testing.T, address string, options Options) *listener {
	l := &listener{}
	l.Peer = collect(t, address, options, l.take)
	return l
}

func collect(t *testing.T, address string, options Options, sink collector.Sink) *Peer {
	peer, err := New(address, newKey(t), options)
	must(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- peer.Collect(ctx, sink) }()
	t.Cleanup(func() {
		cancel()
		if err := <-done; !errors.Is(err, context.Canceled) {
			t.Errorf("Collect returned %v", err)
		}
	})
	return peer
}

// join returns once the node has said where it stands.
func join(t *testing.T, node *testnet.Node) *listener {
	l := listen(t, node.P2P, Options{})
	testnet.Wait(t, "the node's first step", func() bool { return l.Status().Height > 0 })
	return l
}

func (l *listener) take(b collector.Batch) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.all.Origin, l.all.ChainID = b.Origin, b.ChainID
	l.all.Votes, l.all.Proposals = append(l.all.Votes, b.Votes...), append(l.all.Proposals, b.Proposals...)
	l.all.Evidence, l.all.Gaps = append(l.all.Evidence, b.Evidence...), append(l.all.Gaps, b.Gaps...)
	return nil
}

func (l *listener) delivered() collector.Batch {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.all
}

func (l *listener) has(signature []byte) bool {
	return slices.ContainsFunc(l.delivered().Votes, func(v chain.Vote) bool { return slices.Equal(v.Signature, signature) })
}

// prevoters counts the validators whose prevote in a round was delivered.
func (l *listener) prevoters(height int64, round int32) int {
	seen := map[chain.Address]bool{}
	for _, v := range l.delivered().Votes {
		if v.Type == chain.Prevote && v.Height == height && v.Round == round {
			seen[v.Validator] = true
		}
	}
	return len(seen)
}
