package store

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"

	"github.com/inquest-bft/inquest/chain"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustOpen(t *testing.T, dir string) *Store {
	t.Helper()
	s, err := Open(dir, Options{})
	check(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func putLabel(s *Store, name string) error {
	var b Batch
	LabelTable.Put(&b, 1, "key", Label{Name: name})
	return s.Commit(&b)
}

func hasLabel(t *testing.T, s *Store, name string) {
	t.Helper()
	if label, err := LabelTable.Get(s, 1, "key"); err != nil || label.Name != name {
		t.Errorf("the label is %q, want %q; %v", label.Name, name, err)
	}
}

func contents(t *testing.T, dir string) map[string]string {
	entries, err := os.ReadDir(dir)
	check(t, err)
	all := map[string]string{}
	for _, entry := range entries {
		content, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		check(t, err)
		all[entry.Name()] = string(content)
	}
	return all
}

func TestALockedStore(t *testing.T) {
	dir := t.TempDir()
	first := mustOpen(t, dir)
	if _, err := Open(dir, Options{}); !errors.Is(err, ErrLocked) || !strings.Contains(err.Error(), dir) {
		t.Errorf("got %v", err)
	}
	check(t, putLabel(first, "kept"))
	check(t, first.Close())
	hasLabel(t, mustOpen(t, dir), "kept")
}

func TestWhatIsRefusedIsLeftAsItWas(t *testing.T) {
	for name, tc := range map[string]struct {
		format  string
		options Options
		want    string
	}{
		"newer":     {format: "inquest store 2\n", want: ErrNewer.Error()},
		"another's": {format: "something else\n", want: "is not Inquest's"},
		"unmarked":  {want: "is not Inquest's"},
		"full disk": {format: "inquest store 1\n", options: Options{Free: func() int64 { return 5 << 20 }}, want: "the disk is full: 5 MB are free"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			s := mustOpen(t, dir)
			check(t, errors.Join(putLabel(s, "kept"), s.Close(), os.Remove(filepath.Join(dir, formatFile))))
			if tc.format != "" {
				check(t, WriteFile(filepath.Join(dir, formatFile), []byte(tc.format)))
			}
			before := contents(t, dir)
			if _, err := Open(dir, tc.options); err == nil || !strings.Contains(err.Error(), tc.want) {
				t.Errorf("got %v", err)
			}
			if !reflect.DeepEqual(contents(t, dir), before) {
				t.Error("the folder was changed")
			}
		})
	}
}

func TestADiskThatFills(t *testing.T) {
	dir, free := t.TempDir(), int64(1<<40)
	s, err := Open(dir, Options{Free: func() int64 { return free }})
	check(t, errors.Join(err, putLabel(s, "before")))
	if free = reserve - 1; !errors.Is(putLabel(s, "after"), ErrDiskFull) {
		t.Error("it wrote into the reserve")
	}
	check(t, s.Close())
	hasLabel(t, mustOpen(t, dir), "before")
}

func TestTheEmptyLogsThatAKillCanLeave(t *testing.T) {
	for _, name := range []string{"00009.mem", "000009.vlog"} {
		dir := t.TempDir()
		s := mustOpen(t, dir)
		check(t, errors.Join(putLabel(s, "kept"), s.Close(), os.WriteFile(filepath.Join(dir, name), nil, 0o600)))
		hasLabel(t, mustOpen(t, dir), "kept")
	}
}

func TestABatchLargerThanATransaction(t *testing.T) {
	s := mustOpen(t, t.TempDir())
	var b Batch
	for i := range 100 {
		LabelTable.Put(&b, 1, Number(i), Label{Name: strings.Repeat("x", 100_000+LargeValue*(i%2))})
	}
	check(t, s.Commit(&b))
	count := 0
	if check(t, LabelTable.Each(s, 1, func(Label) { count++ })); count != 100 {
		t.Errorf("%d of 100 records", count)
	}
}

func someKeys(t *testing.T, s *Store, n int) (*Keys, *chain.ValidatorSet) {
	keys, err := s.Keys(1)
	check(t, err)
	var members []chain.Validator
	for i := range n {
		members = append(members, chain.Validator{Key: chain.KeyOf(ed25519.GenPrivKeyFromSecret([]byte{byte(i)}).PubKey()), Power: int64(1 + i*i*1000)})
	}
	set, err := chain.NewValidatorSet(members)
	check(t, err)
	for _, v := range set.Members() {
		keys.Add(v, true)
	}
	return keys, set
}

func someVotes(rng *rand.Rand, set *chain.ValidatorSet) (votes []Vote) {
	blocks := []chain.BlockID{{}, {Hash: chain.Hash{1}, Parts: 1, PartsHash: chain.Hash{2}}, {Hash: chain.Hash{1}, Parts: 1 << 31, PartsHash: chain.Hash{3}}}
	seconds := []int64{-62135596800, -1, 0, 1_767_225_600, 1_767_225_601, 253402300799}
	for range 1 + rng.IntN(30) {
		votes = append(votes, Vote{Origins: Origins("").With(SourceID(rng.IntN(300))).With(1), Vote: chain.Vote{
			Type: chain.VoteType(1 + rng.IntN(2)), Height: 5, Round: 2, Block: blocks[rng.IntN(len(blocks))],
			Time: time.Unix(seconds[rng.IntN(len(seconds))], rng.Int64N(1e9)).UTC(), Validator: set.Members()[rng.IntN(len(set.Members()))].Address,
			Signature: bytes.Repeat([]byte{byte(rng.Uint32())}, []int{64, 65, 3309}[rng.IntN(3)]),
		}})
	}
	return votes
}

func TestWhatIsPutComesBack(t *testing.T) {
	s, rng := mustOpen(t, t.TempDir()), rand.New(rand.NewPCG(1, 2))
	keys, set := someKeys(t, s, 200)
	for range 30 {
		votes := someVotes(rng, set)
		v := votes[0].Vote
		blocks := Blocks{
			Rounds: []Round{{2, 77}}, Decided: []chain.Hash{{7}}, Listings: []Listing{{set.Hash(), []int64{-1 << 62, 0, 5}}},
			Proposals: []Proposal{{chain.Proposal{Height: 5, Round: 2, POLRound: -1, Block: v.Block, Time: v.Time, Proposer: v.Validator, Signature: v.Signature}, "\x01"}},
			Testimony: []chain.Testimony{{ChainID: "c", Height: 5, Validator: v.Validator, Votes: []chain.Vote{v}, Signature: v.Signature}},
			Doubts:    map[uint64]Doubt{rng.Uint64(): Rejected, 0: Unverifiable},
		}
		var b Batch
		b.PutKeys(keys)
		b.PutSet(keys, set)
		b.PutVotes(keys, 5, 2, votes)
		b.PutBlocks(1, 5, &blocks)
		check(t, s.Commit(&b))

		loaded, err := s.Keys(1)
		check(t, err)
		gotVotes, votesErr := s.Votes(loaded, 5, 2)
		gotBlocks, blocksErr := s.Blocks(1, 5)
		gotSet, setErr := s.Set(loaded, set.Hash())
		check(t, errors.Join(votesErr, blocksErr, setErr))
		if !reflect.DeepEqual(gotVotes, votes) || !reflect.DeepEqual(gotBlocks, blocks) || !reflect.DeepEqual(gotSet, set) {
			t.Fatalf("put\n%v\n%v\nand got\n%v\n%v", votes, blocks, gotVotes, gotBlocks)
		}
	}
}

func TestACutValueIsAnError(t *testing.T) {
	keys, set := someKeys(t, mustOpen(t, t.TempDir()), 4)
	var b Batch
	b.PutVotes(keys, 5, 2, someVotes(rand.New(rand.NewPCG(3, 4)), set)[:1])
	b.PutBlocks(1, 5, &Blocks{Rounds: []Round{{2, 77}}, Decided: []chain.Hash{{7}}, Doubts: map[uint64]Doubt{1: Rejected}})
	votes, blocks := b.changes[0].value[1:], b.changes[1].value[1:]
	for n := range len(votes) {
		if _, err := unpackVotes(votes[:n], keys, 5, 2); !errors.Is(err, errDamaged) {
			t.Fatalf("%d bytes of votes: %v", n, err)
		}
	}
	for n := range len(blocks) {
		if _, err := unpackBlocks(blocks[:n], 5); !errors.Is(err, errDamaged) {
			t.Fatalf("%d bytes of blocks: %v", n, err)
		}
	}
}
