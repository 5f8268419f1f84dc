// Package casetest makes judged cases for tests, from files or from a few votes signed to order.
package casetest

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/files"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testkit"
)

// Judged is an investigation with the report that analyze gives.
type Judged struct {
	*pipeline.Investigation
	Report report.Report
}

// Judge investigates sources. The cases can be read until the test ends.
func Judge(t testing.TB, options pipeline.Options, sources ...collector.Source) Judged {
	t.Helper()
	observers := report.Observers{}
	options.Observe = observers.Observe
	investigation := pipeline.NewInvestigation(options)
	t.Cleanup(func() { _ = investigation.Close() })
	for _, source := range sources {
		Check(t, source.Collect(t.Context(), investigation.Add))
	}
	Check(t, investigation.Judge(t.Context()))
	r := report.Build(investigation.Cases(), investigation.Skipped())
	observers.AddTo(r, investigation.Cases())
	return Judged{investigation, r}
}

// Files is Judge for files and folders, with no options.
func Files(t testing.TB, paths ...string) Judged {
	t.Helper()
	return Judge(t, pipeline.Options{}, files.Source{Paths: paths})
}

// Example returns a path in the repository's recording of a fork.
func Example(t testing.TB, rel ...string) string {
	t.Helper()
	return testkit.Root(t, append([]string{"examples", "amnesia-fork"}, rel...)...)
}

// EachRecording runs a subtest on the data of the repository's example, and of each shared recording.
func EachRecording(t *testing.T, test func(t *testing.T, data string)) {
	t.Run("example", func(t *testing.T) { test(t, Example(t)) })
	t.Run("shared", func(t *testing.T) {
		dirs, err := filepath.Glob(testkit.Shared(t, "cases", "*", "data"))
		if err != nil || len(dirs) == 0 {
			t.Fatalf("no recordings: %v", err)
		}
		for _, dir := range dirs {
			t.Run(filepath.Base(filepath.Dir(dir)), func(t *testing.T) { test(t, dir) })
		}
	})
}

// Check fails the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Batches is a source that delivers what it holds.
type Batches []collector.Batch

// Collect implements collector.Source.
func (b Batches) Collect(_ context.Context, deliver collector.Sink) error {
	for _, batch := range b {
		batch.Votes = slices.Clone(batch.Votes)
		if err := deliver(batch); err != nil {
			return err
		}
	}
	return nil
}

// Script is a source of votes that a test has had signed. Validators are numbered by their place in the set.
type Script struct {
	collector.Batch
	members []chain.Validator
	keys    map[chain.Address]ed25519.PrivateKey
	// Clock dates the votes.
	Clock time.Time
}

// NewScript returns a chain whose validators have these powers, which must not rise.
func NewScript(t testing.TB, chainID string, powers ...int64) *Script {
	t.Helper()
	s := &Script{keys: map[chain.Address]ed25519.PrivateKey{}, Clock: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)}
	for i, power := range powers {
		seed := sha256.Sum256(fmt.Append(nil, "validator", i))
		private := ed25519.NewKeyFromSeed(seed[:])
		key := chain.PublicKey{Type: chain.Ed25519, Bytes: string(private[ed25519.SeedSize:])}
		address, _ := key.Address()
		s.keys[address], s.members = private, append(s.members, chain.Validator{Address: address, Key: key, Power: power})
	}
	slices.SortFunc(s.members, func(a, b chain.Validator) int {
		if a.Power != b.Power {
			return int(b.Power - a.Power)
		}
		return a.Address.Compare(b.Address)
	})
	set, err := chain.NewValidatorSet(slices.Clone(s.members))
	Check(t, err)
	s.Origin, s.ChainID = "script", chainID
	s.Genesis = []chain.Genesis{{ChainID: chainID, InitialHeight: 1, Time: s.Clock, Validators: set}}
	return s
}

// Addresses returns those of some validators, sorted as reports sort them.
func (s *Script) Addresses(validators ...int) []chain.Address {
	addresses := []chain.Address{}
	for _, v := range validators {
		addresses = append(addresses, s.members[v].Address)
	}
	slices.SortFunc(addresses, chain.Address.Compare)
	return addresses
}

// Block returns the ID of the block with a name, or nil for "".
func Block(name string) chain.BlockID {
	if name == "" {
		return chain.BlockID{}
	}
	return chain.BlockID{Hash: sha256.Sum256([]byte(name)), Parts: 1, PartsHash: sha256.Sum256([]byte("parts of " + name))}
}

// Vote has some validators sign for the block with a name.
func (s *Script) Vote(kind chain.VoteType, height int64, round int32, block string, validators ...int) {
	for _, address := range s.Addresses(validators...) {
		vote := chain.Vote{Type: kind, Height: height, Round: round, Block: Block(block), Time: s.Clock, Validator: address}
		vote.Signature = s.Sign(address, vote.SignBytes(s.ChainID))
		s.Votes = append(s.Votes, vote)
	}
}

// Commit has some validators prevote and precommit a block in round 0.
func (s *Script) Commit(height int64, validators ...int) {
	s.Vote(chain.Prevote, height, 0, fmt.Sprint(height), validators...)
	s.Vote(chain.Precommit, height, 0, fmt.Sprint(height), validators...)
}

// Sign signs anything with a validator's key.
func (s *Script) Sign(validator chain.Address, message []byte) []byte {
	return ed25519.Sign(s.keys[validator], message)
}

// Collect implements collector.Source. It lists the set at each height that has a vote.
func (s *Script) Collect(ctx context.Context, deliver collector.Sink) error {
	batch, listed := s.Batch, map[int64]bool{}
	for _, vote := range s.Votes {
		if !listed[vote.Height] {
			listed[vote.Height] = true
			batch.Lists = append(batch.Lists, collector.ValidatorList{Height: vote.Height, Total: len(s.members), Validators: slices.Clone(s.members)})
		}
	}
	return Batches{batch}.Collect(ctx, deliver)
}
