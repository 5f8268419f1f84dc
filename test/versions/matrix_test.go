//go:build matrix

package versions

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"encoding/json"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/gorilla/websocket"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testnet"
)

var record = flag.Bool("record", false, "replace the recordings in testdata")

// firstCleanHeight is above the heights of the offences.
const firstCleanHeight = 6

func TestMatrix(t *testing.T) {
	for _, target := range targets {
		t.Run(target.name, func(t *testing.T) {
			n := startNetwork(t, target)
			honest := n.nodes[2]
			r := recording(t.TempDir())
			events := subscribe(t, honest)
			honest.waitHeight(t, 1)
			overRPC := startWatch(t, "--from", "1", "--rpc", honest.rpc)
			overP2P := startWatch(t, "--from", "1", "--rpc", honest.rpc, "--no-subscribe", "--peer", n.nodes[0].p2p, "--peer", n.nodes[1].p2p)
			honest.waitHeight(t, firstCleanHeight)

			t.Run("analyze a healthy chain over RPC", func(t *testing.T) { checkSignatures(t, analyze(t, 0, honest.rpc)) })
			if !t.Run("submit", func(t *testing.T) { n.misbehave(t, r) }) {
				return
			}
			t.Run("analyze over RPC", func(t *testing.T) { r.checkVerdicts(t, analyze(t, 1, honest.rpc)) })
			t.Run("watch over RPC", func(t *testing.T) { overRPC.checkLive(t, r, honest.rpc) })
			t.Run("watch over p2p", func(t *testing.T) {
				overP2P.checkLive(t, r, n.nodes[0].p2p, n.nodes[1].p2p)
				overP2P.checkWelcome(t, n.nodes[:2])
			})
			t.Run("running node", func(t *testing.T) { checkRunning(t, honest.home) })
			overRPC.stop()
			overP2P.stop()
			n.nodes[0].kill()
			t.Run("killed node", func(t *testing.T) { r.checkVerdicts(t, analyzeUntouched(t, 1, n.nodes[0].home)) })
			n.leaveLocked(t, honest)
			r.saveReplies(t, honest)
			honest.stop()
			write(t, r.path("rpc", "events.jsonl"), <-events)
			r.saveHome(t, honest)
			t.Run("saved replies", r.checkReplies)
			t.Run("data directory", func(t *testing.T) { r.checkVerdicts(t, analyzeUntouched(t, 1, honest.home)); r.checkHome(t) })
			t.Run("replay", func(t *testing.T) { r.checkReplay(t, target.rules) })
			if *record && !t.Failed() {
				write(t, archiveOf(target), r.pack(t))
			}
		})
	}
}

// misbehave signs three offences, and takes each from the messages that show it to a block, as a user would.
func (n *network) misbehave(t *testing.T, r recording) {
	honest, first, second := n.nodes[2], n.nodes[0].Validator, n.nodes[1].Validator
	truth, err := json.Marshal(map[string]any{"provable": map[string][]string{
		n.puppet.Address().String(): {"duplicate_vote", "lunatic"},
		first.Address().String():    {"duplicate_vote", "lunatic"},
		second.Address().String():   {"duplicate_vote"},
	}, "unjustified": []types.Address{first.Address()}}) // Its lunatic precommit is in a later round than its real one.
	must(t, err)
	write(t, r.path("truth.json"), truth)

	var double []*types.Vote
	for _, name := range []string{"a", "b"} {
		vote := &types.Vote{Type: cmtproto.PrevoteType, Height: 2, BlockID: testnet.BlockID(name)}
		n.puppet.Sign(t, n.chainID, honest.lightBlock(t, 2).ValidatorSet, vote)
		double = append(double, vote)
	}
	submit(t, honest, double, "*.proof.json", nil)

	genuine := honest.lightBlock(t, 4)
	twin := testnet.ForgeBlock(t, genuine, genuine.Commit.Round,
		func(h *types.Header) { h.DataHash = testnet.BlockID("other").Hash }, n.puppet, first, second)
	submit(t, honest, twin, "*light*.evidence.pb", twin.Hash())

	genuine = honest.lightBlock(t, 5)
	lunatic := testnet.ForgeBlock(t, genuine, genuine.Commit.Round+1, func(h *types.Header) { h.ValidatorsHash = nil }, n.puppet, first)
	submit(t, honest, lunatic, "*light*.evidence.pb", lunatic.Hash())
	honest.waitHeight(t, honest.height(t)+1)
}

// submit sends the file of analyze --out that cites a block. A fork also gives one for the nodes of the other branch.
func submit(t *testing.T, to *node, messages any, pattern string, block []byte) {
	dir := t.TempDir()
	encoded, err := cmtjson.Marshal(messages)
	must(t, err)
	write(t, filepath.Join(dir, "messages.json"), encoded)
	_, log := inquest(t, 1, "analyze", filepath.Join(dir, "messages.json"), to.rpc, "--from", "1", "--to", fmt.Sprint(firstCleanHeight-1),
		"--out", filepath.Join(dir, "out"))
	found, _ := filepath.Glob(filepath.Join(dir, "out", pattern))
	found = slices.DeleteFunc(found, func(path string) bool {
		content, err := os.ReadFile(path)
		must(t, err)
		return !bytes.Contains(content, block)
	})
	if len(found) != 1 {
		all, _ := os.ReadDir(filepath.Join(dir, "out"))
		t.Fatalf("no single %s among %v\n%s", pattern, all, log)
	}
	outcome, _ := inquest(t, 0, "submit", found[0], "--rpc", to.rpc, "--timeout", "2m")
	t.Logf("%s", outcome)
}

// checkLive wants the evidence to be seen, and prevotes of the nodes, which no block holds, from each live source.
func (w watcher) checkLive(t *testing.T, r recording, sources ...string) {
	var got report.Chain
	testnet.Wait(t, "the watcher to see the evidence", func() bool {
		got = w.report(t)
		return len(got.ChainEvidence) == 3 && len(got.Forks) == 2
	})
	r.checkFindings(t, got)
	prevotes := map[string]int{}
	for height := int64(firstCleanHeight); height <= got.ToHeight; height++ {
		for _, vote := range w.votes(t, got.ChainID, height) {
			for _, source := range vote.Sources {
				if vote.Type == chain.Prevote {
					prevotes[source]++
				}
			}
		}
	}
	t.Logf("heights %d to %d: %+v, prevotes %v", got.FromHeight, got.ToHeight, got.Votes, prevotes)
	if !slices.Equal(slices.Sorted(maps.Keys(prevotes)), slices.Sorted(slices.Values(sources))) || got.Votes.Rejected > 0 {
		t.Errorf("want prevotes from %v alone, and no vote rejected", sources)
	}
}

func (w watcher) checkWelcome(t *testing.T, nodes []*node) {
	id := w.nodeID(t)
	for _, node := range nodes {
		peers, err := get(node.rpc + "/net_info")
		must(t, err)
		if !bytes.Contains(peers, []byte(id)) || strings.Contains(node.log(), id) || w.connections(node.p2p) != 1 {
			t.Errorf("the node has not stayed connected to %s, or complained of it:\n%s", id, node.log())
		}
	}
}

// subscribe yields the node's vote events once the node has stopped.
func subscribe(t *testing.T, n *node) <-chan []byte {
	socket, reply, err := websocket.DefaultDialer.Dial("ws"+strings.TrimPrefix(n.rpc, "http")+"/websocket", nil)
	must(t, err)
	must(t, reply.Body.Close())
	must(t, socket.WriteMessage(websocket.TextMessage,
		[]byte(`{"jsonrpc":"2.0","id":1,"method":"subscribe","params":{"query":"tm.event='Vote'"}}`)))
	events := make(chan []byte, 1)
	go func() {
		defer socket.Close()
		var lines []byte
		for {
			_, frame, err := socket.ReadMessage()
			if err != nil {
				events <- lines
				return
			}
			if bytes.Contains(frame, []byte("signature")) {
				lines = append(append(lines, frame...), '\n')
			}
		}
	}()
	return events
}

func (r recording) saveReplies(t *testing.T, n *node) {
	save := func(route string, path ...string) {
		body, err := get(n.rpc + route)
		must(t, err)
		write(t, r.path(path...), body)
	}
	for height := int64(1); height <= n.height(t); height++ {
		for _, route := range []string{"commit", "block", "validators"} {
			save(fmt.Sprintf("/%s?height=%d", route, height), "rpc", "blocks", fmt.Sprintf("%s-%d.json", route, height))
		}
	}
	save("/genesis", "rpc", "genesis.json")
	save("/consensus_state", "rpc", "consensus_state.json")
}

// saveHome copies the stores and the WAL, without the databases' own logs, which name paths.
func (r recording) saveHome(t *testing.T, n *node) {
	for _, name := range []string{"blockstore.db", "state.db", "cs.wal"} {
		must(t, os.CopyFS(r.path("home", "data", name), os.DirFS(filepath.Join(n.home, "data", name))))
		must(t, os.RemoveAll(r.path("home", "data", name, "LOG")))
	}
}

func (r recording) pack(t *testing.T) []byte {
	var packed bytes.Buffer
	compressed, err := gzip.NewWriterLevel(&packed, gzip.BestCompression)
	must(t, err)
	members, dir := tar.NewWriter(compressed), os.DirFS(string(r))
	must(t, fs.WalkDir(dir, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := fs.ReadFile(dir, name)
		must(t, err)
		must(t, members.WriteHeader(&tar.Header{Name: name, Mode: 0o644, Size: int64(len(content))}))
		_, err = members.Write(content)
		return err
	}))
	must(t, members.Close())
	must(t, compressed.Close())
	return packed.Bytes()
}
