package datadir_test

import (
	"bufio"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble"
	dbm "github.com/cometbft/cometbft-db"
	cmtstate "github.com/cometbft/cometbft/proto/tendermint/state"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/syndtr/goleveldb/leveldb"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/datadir"
	"github.com/inquest-bft/inquest/collector/files"
	"github.com/inquest-bft/inquest/internal/testkit"
	"github.com/inquest-bft/inquest/internal/testnet"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// gather joins all that a source delivers.
func gather(source collector.Source) (all collector.Batch, err error) {
	var mu sync.Mutex
	err = source.Collect(context.Background(), func(b collector.Batch) error {
		mu.Lock()
		defer mu.Unlock()
		all.Votes, all.Headers = append(all.Votes, b.Votes...), append(all.Headers, b.Headers...)
		all.Lists, all.Evidence = append(all.Lists, b.Lists...), append(all.Evidence, b.Evidence...)
		all.Gaps, all.Skipped = append(all.Gaps, b.Gaps...), append(all.Skipped, b.Skipped...)
		all.Decided = append(all.Decided, b.Decided...)
		return nil
	})
	return all, err
}

func read(t *testing.T, source collector.Source) collector.Batch {
	t.Helper()
	all, err := gather(source)
	must(t, err)
	return all
}

func distinct(votes []chain.Vote) map[string]bool {
	set := map[string]bool{}
	for _, v := range votes {
		set[fmt.Sprint(v)] = true
	}
	return set
}

// fingerprint describes every name, mode, time and byte under a folder.
func fingerprint(t *testing.T, dir string) string {
	var out strings.Builder
	must(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		must(t, err)
		content, _ := os.ReadFile(path)
		fmt.Fprintf(&out, "%s %v %v %x\n", path, info.Mode(), info.ModTime(), sha256.Sum256(content))
		return nil
	}))
	return out.String()
}

func TestRecordedNodeGivesTheVotesOfItsRepliesAndLog(t *testing.T) {
	recording := testkit.Shared(t, "cases", "amnesia-fork")
	dir := filepath.Join(recording, "datadir")
	before := fingerprint(t, dir)
	got := read(t, files.Source{Paths: []string{dir}})
	want := read(t, files.Source{Paths: []string{filepath.Join(recording, "data", "node2")}})
	if len(got.Votes) == 0 || !maps.Equal(distinct(got.Votes), distinct(want.Votes)) || len(got.Gaps)+len(got.Skipped) > 0 {
		t.Errorf("%d votes for %d; gaps %v, skipped %v", len(distinct(got.Votes)), len(distinct(want.Votes)), got.Gaps, got.Skipped)
	}
	// The log alone holds every vote, so the block store must also stand comparison by itself.
	replies, err := filepath.Glob(filepath.Join(recording, "data", "node2", "*.json"))
	must(t, err)
	stored := distinct(read(t, datadir.Source{Path: filepath.Join(dir, "node2", "blockstore.db")}).Votes)
	served := distinct(read(t, files.Source{Paths: replies}).Votes)
	t.Logf("%d votes in all, %d in the block store, %d in the replies", len(distinct(got.Votes)), len(stored), len(served))
	for vote := range served {
		if !stored[vote] {
			t.Errorf("the block store lacks %s", vote)
		}
	}
	if len(served) == 0 || fingerprint(t, dir) != before {
		t.Error("the replies gave no votes, or the folder changed")
	}
}

// history is what a node knew of itself before it stopped.
type history struct {
	data    string
	tip     int64
	headers map[int64]*types.Header
	votes   []chain.Vote
	// changed is a height at which a new set is in force.
	changed int64
}

// live runs a node through a change of its set and a block with evidence, and stops it.
func live(t *testing.T) history {
	n := testnet.Start(t, testnet.Options{
		Powers: []int64{100}, Puppets: []int64{1}, BlockInterval: 20 * time.Millisecond, VoteExtensions: true,
	})
	node := n.Nodes[0]
	first := n.LightBlock(2)
	n.SetPower(n.Puppets[0], 2)
	h := history{data: filepath.Join(node.Home, "data"), headers: map[int64]*types.Header{}, changed: n.Height() + 1}
	evidence, err := types.NewDuplicateVoteEvidence(n.Vote(n.Puppets[0], cmtproto.PrevoteType, 2, 0, testnet.BlockID("a")),
		n.Vote(n.Puppets[0], cmtproto.PrevoteType, 2, 0, testnet.BlockID("b")), first.Time, first.ValidatorSet)
	must(t, err)
	must(t, node.Comet().EvidencePool().AddEvidence(evidence))
	testnet.Wait(t, "the evidence to be committed", func() bool { return len(node.App.Misbehaviour()) > 0 })
	h.tip = n.Height() + 4
	for height := int64(1); height <= h.tip; height++ {
		block := n.LightBlock(height)
		votes, err := chain.CommitVotes(block.Commit.ToProto())
		must(t, err)
		h.headers[height], h.votes = block.Header, append(h.votes, votes...)
	}
	n.Stop()
	return h
}

// check compares what was read between two heights with the history.
func (h history) check(t *testing.T, got collector.Batch, from, to int64) {
	t.Helper()
	if len(got.Headers) != int(to-from+1) || len(got.Decided) != len(got.Headers) || len(got.Gaps) > 0 {
		t.Fatalf("%d headers for heights %d to %d; gaps %v, skipped %v", len(got.Headers), from, to, got.Gaps, got.Skipped)
	}
	sets := map[chain.Hash]bool{}
	for _, list := range got.Lists {
		set, err := chain.NewValidatorSet(list.Validators)
		must(t, err)
		sets[set.Hash()] = true
	}
	for _, header := range got.Headers {
		if header.Hash() != chain.Hash(h.headers[header.Height()].Hash()) || !sets[header.Validators()] {
			t.Errorf("height %d: another header, or no set for it", header.Height())
		}
	}
	votes := distinct(got.Votes)
	for _, v := range h.votes {
		if wanted := v.Height >= from && v.Height <= to; votes[fmt.Sprint(v)] != wanted {
			t.Errorf("vote of height %d: delivered %v", v.Height, !wanted)
		}
	}
}

func (h history) stores(from, to int64) files.Source {
	return files.Source{From: from, To: to, Paths: []string{filepath.Join(h.data, "blockstore.db"), filepath.Join(h.data, "state.db")}}
}

func TestStoppedNode(t *testing.T) {
	for backend, reopen := range map[string]func(dir string) (io.Closer, error){
		"goleveldb": func(dir string) (io.Closer, error) { return leveldb.OpenFile(dir, nil) },
		"pebble":    func(dir string) (io.Closer, error) { return pebble.Open(dir, nil) },
	} {
		t.Run(backend, func(t *testing.T) {
			t.Parallel()
			h := live(t)
			if backend == "pebble" {
				h.data = onPebble(t, h.data)
			}
			before := fingerprint(t, h.data)
			got := read(t, h.stores(0, h.tip))
			h.check(t, got, 1, h.tip)
			if len(got.Evidence) != 1 || got.Evidence[0].Height != 2 || len(h.headers[got.Evidence[0].CommittedAt].EvidenceHash) == 0 {
				t.Errorf("evidence %+v", got.Evidence)
			}
			h.check(t, read(t, h.stores(h.tip-1, h.tip)), h.tip-1, h.tip)
			h.check(t, read(t, h.stores(2, h.changed)), 2, h.changed)
			if beyond := read(t, h.stores(1e6, 0)); len(beyond.Gaps) != 1 || !strings.Contains(beyond.Gaps[0].Reason, "holds only heights 1 to") {
				t.Errorf("gaps beyond the tip: %v", beyond.Gaps)
			}
			if fingerprint(t, h.data) != before {
				t.Error("the folder changed")
			}

			damage(t, h, filepath.Join(h.data, "blockstore.db"))

			// A copy may lack the lock files, and once a node has reopened a database its records are in tables.
			for _, name := range []string{"blockstore", "state"} {
				db, err := reopen(filepath.Join(h.data, name+".db"))
				must(t, err)
				must(t, db.Close())
				must(t, os.Remove(filepath.Join(h.data, name+".db", "LOCK")))
			}
			before = fingerprint(t, h.data)
			h.check(t, read(t, h.stores(0, h.tip)), 1, h.tip)
			if fingerprint(t, h.data) != before {
				t.Error("the copy changed")
			}
			damage(t, h, filepath.Join(h.data, "blockstore.db"))
		})
	}
}

// onPebble copies a node's stores to Pebble, which nodes of this version use only with a build tag. Stores that a v1
// node wrote on Pebble itself are among the recordings in test/versions.
func onPebble(t *testing.T, data string) string {
	copied := t.TempDir()
	for _, name := range []string{"blockstore.db", "state.db"} {
		from, err := leveldb.OpenFile(filepath.Join(data, name), nil)
		must(t, err)
		to, err := pebble.Open(filepath.Join(copied, name), nil)
		must(t, err)
		for it := from.NewIterator(nil, nil); it.Next(); {
			must(t, to.Set(it.Key(), it.Value(), pebble.NoSync))
		}
		must(t, errors.Join(from.Close(), to.Close()))
	}
	return copied
}

// damage spoils each file of a block store in turn. Whatever is lost by it must be reported.
func damage(t *testing.T, h history, dir string) {
	entries, err := os.ReadDir(dir)
	must(t, err)
	reported := 0
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		whole, err := os.ReadFile(path)
		must(t, err)
		flipped := slices.Clone(whole)
		for i := len(flipped) / 3; i < len(flipped)/3+len(flipped)/50; i++ {
			flipped[i] ^= 0xFF
		}
		for _, spoilt := range [][]byte{whole[:len(whole)/2], flipped} {
			must(t, os.WriteFile(path, spoilt, 0o600))
			got := read(t, datadir.Source{Path: dir})
			if reported += len(got.Gaps) + len(got.Skipped); len(got.Headers) < int(h.tip) && len(got.Gaps)+len(got.Skipped) == 0 {
				t.Errorf("damage to %s lost headers without a word", entry.Name())
			}
		}
		must(t, os.WriteFile(path, whole, 0o600))
	}
	if reported == 0 {
		t.Error("no damage was noticed")
	}
}

func TestRunningNodeIsRefusedAndItsPoolReadOnceItStops(t *testing.T) {
	t.Parallel()
	// The node can decide only the one height at which the puppet helps it, so the evidence stays in its pool.
	n := testnet.Start(t, testnet.Options{Powers: []int64{11}, Puppets: []int64{10}})
	node, puppet := n.Nodes[0], n.Puppets[0]
	testnet.Wait(t, "the proposal", func() bool { return node.RoundState().ProposalBlock != nil })
	block := node.RoundState().Proposal.BlockID
	node.GiveVote(n.Vote(puppet, cmtproto.PrevoteType, 1, 0, block))
	node.GiveVote(n.Vote(puppet, cmtproto.PrevoteType, 1, 0, testnet.BlockID("other")))
	node.GiveVote(n.Vote(puppet, cmtproto.PrecommitType, 1, 0, block))
	testnet.Wait(t, "the evidence", func() bool { return node.Comet().EvidencePool().Size() == 1 })

	if _, err := gather(files.Source{Paths: []string{node.Home}}); !errors.Is(err, datadir.ErrRunning) {
		t.Fatalf("got %v", err)
	}
	node.Stop()
	got := read(t, datadir.Source{Path: filepath.Join(node.Home, "data", "evidence.db")})
	if len(got.Evidence) != 1 || got.Evidence[0].CommittedAt != 0 || len(got.Votes) != 2 {
		t.Errorf("the pool gave %+v", got)
	}
}

// TestMain can stand in for a node on Pebble, since only another process can see a lock of the kind that Pebble takes.
func TestMain(m *testing.M) {
	if dir := os.Getenv("HOLD_PEBBLE"); dir != "" {
		_, err := pebble.Open(dir, nil)
		fmt.Println(err)
		_, _ = io.Copy(io.Discard, os.Stdin)
		return
	}
	m.Run()
}

func TestRunningNodeOnPebbleIsRefused(t *testing.T) {
	dir := t.TempDir()
	holder := exec.Command(os.Args[0])
	holder.Env = append(os.Environ(), "HOLD_PEBBLE="+dir)
	stdin, err := holder.StdinPipe()
	must(t, err)
	stdout, err := holder.StdoutPipe()
	must(t, err)
	must(t, holder.Start())
	opened, _ := bufio.NewReader(stdout).ReadString('\n')
	_, err = gather(datadir.Source{Path: dir})
	must(t, stdin.Close())
	must(t, holder.Wait())
	if !errors.Is(err, datadir.ErrRunning) {
		t.Errorf("got %v after the holder said %q", err, opened)
	}
	if got := read(t, datadir.Source{Path: dir}); len(got.Skipped) != 1 {
		t.Errorf("once it is closed: %+v", got)
	}
}

// store writes a goleveldb database.
func store(t *testing.T, name string, records map[string][]byte) string {
	dir := t.TempDir()
	db, err := dbm.NewGoLevelDB(name, dir)
	must(t, err)
	for key, value := range records {
		must(t, db.Set([]byte(key), value))
	}
	must(t, db.Close())
	return filepath.Join(dir, name+".db")
}

func encode(t *testing.T, message interface{ Marshal() ([]byte, error) }) []byte {
	data, err := message.Marshal()
	must(t, err)
	return data
}

func TestSetIsFoundAtItsCheckpointOnAPrunedNode(t *testing.T) {
	members, _ := types.RandValidatorSet(3, 10)
	set, err := members.ToProto()
	must(t, err)
	path := store(t, "state", map[string][]byte{
		"stateKey":             encode(t, &cmtstate.State{ChainID: "long-1", LastBlockHeight: 300_000, InitialHeight: 1}),
		"validatorsKey:200000": encode(t, &cmtstate.ValidatorsInfo{ValidatorSet: set, LastHeightChanged: 7}),
		"validatorsKey:250000": encode(t, &cmtstate.ValidatorsInfo{LastHeightChanged: 7}),
	})
	got := read(t, datadir.Source{Path: path, To: 250_000})
	if len(got.Lists) != 1 || got.Lists[0].Height != 200_000 || len(got.Lists[0].Validators) != 3 || len(got.Gaps) > 0 {
		t.Errorf("got %+v", got)
	}
}

func TestWhatCannotBeReadIsSkippedWithTheReason(t *testing.T) {
	foreign := func(names map[string]string) string {
		dir := t.TempDir()
		for name, content := range names {
			must(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
		}
		return dir
	}
	for want, path := range map[string]string{
		"RocksDB":        foreign(map[string]string{"MANIFEST-000005": "", "OPTIONS-000007": "[Version]\n  rocksdb_version=9.1.0"}),
		"Badger":         foreign(map[string]string{"MANIFEST": "", "KEYREGISTRY": ""}),
		"CURRENT":        foreign(map[string]string{"MANIFEST-000000": ""}),
		`layout "v3"`:    store(t, "blockstore", map[string][]byte{"version": []byte("v3"), "blockStore": {0x10, 1}}),
		"no blocks":      store(t, "wasm", map[string][]byte{"key": {1}}),
		"names no chain": store(t, "state", map[string][]byte{"stateKey": {0xFF}}),
	} {
		if got := read(t, files.Source{Paths: []string{path}}); len(got.Skipped) != 1 || !strings.Contains(got.Skipped[0].Reason, want) {
			t.Errorf("%s: skipped %+v", want, got.Skipped)
		}
	}
}
