package rpc

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmtversion "github.com/cometbft/cometbft/proto/tendermint/version"
	"github.com/cometbft/cometbft/types"
	"github.com/gorilla/websocket"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/testnet"
)

// The fake node is for faults that a real one cannot be made to show. Its headers and sets hash as real ones do. Its
// signatures are not valid, which is no concern of a collector.

var epoch = time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC)

type history struct {
	id      string
	began   time.Time
	set     *types.ValidatorSet
	headers []*types.Header // from height 1
	variant string
}

func makeSet(size int, power int64) *types.ValidatorSet {
	var members []*types.Validator
	for i := range size {
		members = append(members, types.NewValidator(ed25519.GenPrivKeyFromSecret([]byte{byte(i)}).PubKey(), power))
	}
	return types.NewValidatorSet(members)
}

func newHistory(heights int) *history {
	return (&history{id: "fake-1", began: epoch, set: makeSet(4, 10)}).grown(heights)
}

// grown returns a longer copy. Histories are never changed, so servers can share them.
func (h *history) grown(heights int) *history {
	next := *h
	next.headers = slices.Clone(h.headers)
	set, none := h.set.Hash(), sha256.Sum256(nil)
	for range heights {
		height := int64(len(next.headers) + 1)
		data := sha256.Sum256([]byte(h.variant))
		header := &types.Header{
			Version: cmtversion.Consensus{Block: 11}, ChainID: h.id, Height: height, Time: h.began.Add(time.Duration(height) * time.Second),
			DataHash: data[:], ValidatorsHash: set, NextValidatorsHash: set, EvidenceHash: none[:], ProposerAddress: h.set.Validators[0].Address,
		}
		if height > 1 {
			header.LastBlockID = next.blockID(height - 1)
		}
		next.headers = append(next.headers, header)
	}
	return &next
}

// branch returns a history that differs from a height on.
func (h *history) branch(height int) *history {
	other := *h
	other.headers, other.variant = h.headers[:height-1], "branch"
	return other.grown(len(h.headers) - height + 1)
}

func (h *history) upTo(height int) *history {
	short := *h
	short.headers = h.headers[:height]
	return &short
}

// reset returns the chain begun anew a day later, with the same ID and keys.
func (h *history) reset(heights int) *history {
	return (&history{id: h.id, began: h.began.Add(24 * time.Hour), set: h.set}).grown(heights)
}

func (h *history) tip() int64 { return int64(len(h.headers)) }

func (h *history) hash(height int64) chain.Hash { return chain.Hash(h.headers[height-1].Hash()) }

func (h *history) blockID(height int64) types.BlockID {
	hash := h.headers[height-1].Hash()
	return types.BlockID{Hash: hash, PartSetHeader: types.PartSetHeader{Total: 1, Hash: hash}}
}

func (h *history) vote(height int64, validator int) *types.Vote {
	signature := sha256.Sum256(fmt.Append(nil, h.began, h.variant, height, validator))
	return &types.Vote{
		Type: cmtproto.PrevoteType, Height: height, Timestamp: h.began.Add(time.Duration(height+1) * time.Second),
		ValidatorAddress: h.set.Validators[validator].Address, Signature: append(signature[:], signature[:]...),
	}
}

func (h *history) commit(height int64) *types.Commit {
	if height == 0 {
		return &types.Commit{}
	}
	commit := &types.Commit{Height: height, BlockID: h.blockID(height)}
	for i := range h.set.Validators {
		v := h.vote(height, i)
		commit.Signatures = append(commit.Signatures, types.CommitSig{
			BlockIDFlag: types.BlockIDFlagCommit, ValidatorAddress: v.ValidatorAddress, Timestamp: v.Timestamp, Signature: v.Signature,
		})
	}
	return commit
}

type fakeState struct {
	*history
	lowest, claimedLowest, claimedTip int64
	version                           string
	noSocket, bare                    bool
	perPage                           int
	// fault answers a request in the node's place if it returns true.
	fault func(w http.ResponseWriter, r *http.Request, route string, height int64) bool
}

type fakeNode struct {
	URL string

	mu      sync.Mutex
	state   fakeState
	calls   map[string]int
	sockets []*websocket.Conn
	dials   int
}

func serve(t testing.TB, h *history, changes ...func(*fakeState)) *fakeNode {
	n := &fakeNode{state: fakeState{history: h, lowest: 1, version: "0.38.19", perPage: 100}, calls: map[string]int{}}
	for _, change := range changes {
		change(&n.state)
	}
	server := httptest.NewServer(n)
	t.Cleanup(func() {
		n.dropSockets()
		server.CloseClientConnections()
		server.Close()
	})
	n.URL = server.URL
	return n
}

func (n *fakeNode) change(change func(*fakeState)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change(&n.state)
}

func (n *fakeNode) become(h *history) { n.change(func(s *fakeState) { s.history = h }) }

func (n *fakeNode) count(route string) int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.calls[route]
}

func (n *fakeNode) subscriptions() int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.dials
}

func (n *fakeNode) dropSockets() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, socket := range n.sockets {
		socket.Close()
	}
	n.sockets = nil
}

func (n *fakeNode) push(message string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, socket := range n.sockets {
		_ = socket.WriteMessage(websocket.TextMessage, []byte(message))
	}
}

func (n *fakeNode) pushVote(vote *types.Vote) {
	n.push(`{"jsonrpc":"2.0","id":1,"result":{"data":{"type":"tendermint/event/Vote","value":{"Vote":` + encode(vote) + `}}}}`)
}

func encode(value any) string {
	data, err := cmtjson.Marshal(value)
	if err != nil {
		panic(err)
	}
	return string(data)
}

func (n *fakeNode) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	route := path.Base(r.URL.Path)
	height, _ := strconv.ParseInt(r.URL.Query().Get("height"), 10, 64)
	if r.Method == http.MethodPost {
		route = "post"
	}
	n.mu.Lock()
	n.calls[route]++
	state := n.state
	n.mu.Unlock()
	if state.fault != nil && state.fault(w, r, route, height) {
		return
	}
	if route == "websocket" && !state.noSocket {
		n.accept(w, r)
		return
	}
	result, refusal := state.answer(r, route, height)
	switch {
	case refusal != "":
		state.refuse(w, refusal)
	case result == "":
		http.NotFound(w, r)
	case state.bare:
		fmt.Fprint(w, result)
	default:
		fmt.Fprintf(w, `{"jsonrpc":"2.0","id":-1,"result":%s}`, result)
	}
}

func (s fakeState) refuse(w http.ResponseWriter, text string) {
	failure := fmt.Sprintf(`{"code":-32603,"message":"Internal error","data":%q}`, text)
	if !s.bare {
		w.WriteHeader(http.StatusInternalServerError)
		failure = `{"jsonrpc":"2.0","id":-1,"error":` + failure + `}`
	}
	fmt.Fprint(w, failure)
}

func (n *fakeNode) accept(w http.ResponseWriter, r *http.Request) {
	socket, err := new(websocket.Upgrader).Upgrade(w, r, nil)
	if err != nil {
		return
	}
	n.mu.Lock()
	n.sockets, n.dials = append(n.sockets, socket), n.dials+1
	n.mu.Unlock()
	for err == nil {
		_, _, err = socket.ReadMessage()
	}
}

func (s fakeState) answer(r *http.Request, route string, height int64) (result, refusal string) {
	top := s.tip()
	if route == "validators" {
		top++
	}
	switch {
	case height > top:
		return "", fmt.Sprintf("height %d must be less than or equal to the current blockchain height %d", height, s.tip())
	case height > 0 && height < s.lowest:
		return "", fmt.Sprintf("height %d is not available, lowest height is %d", height, s.lowest)
	}
	switch route {
	case "status":
		hash, at, earliest := "", epoch, s.lowest
		if s.tip() > 0 {
			hash, at = s.hash(s.tip()).String(), s.headers[s.tip()-1].Time
		}
		if s.claimedLowest != 0 {
			earliest = s.claimedLowest
		}
		return fmt.Sprintf(`{"node_info":{"network":%q,"version":%q},"sync_info":{"latest_block_height":"%d","latest_block_hash":%q,`+
			`"latest_block_time":%s,"earliest_block_height":"%d"}}`, s.id, s.version, max(s.tip(), s.claimedTip), hash, encode(at), earliest), ""
	case "commit":
		return `{"signed_header":` + encode(types.SignedHeader{Header: s.headers[height-1], Commit: s.commit(height)}) + `,"canonical":true}`, ""
	case "block":
		block := &types.Block{Header: *s.headers[height-1], LastCommit: s.commit(height - 1)}
		return `{"block_id":` + encode(s.blockID(height)) + `,"block":` + encode(block) + `}`, ""
	case "validators":
		page, _ := strconv.Atoi(r.URL.Query().Get("page"))
		all := s.set.Validators
		if (page-1)*s.perPage >= len(all) {
			return "", "page should be within range"
		}
		part := all[(page-1)*s.perPage : min(len(all), page*s.perPage)]
		return fmt.Sprintf(`{"block_height":"%d","validators":%s,"count":"%d","total":"%d"}`, height, encode(part), len(part), len(all)), ""
	case "consensus_params":
		return `{"consensus_params":{"evidence":{"max_age_num_blocks":"1234","max_age_duration":"3600000000000"}}}`, ""
	case "consensus_state":
		return fmt.Sprintf(`{"round_state":{"height/round/step":"%d/2/4","start_time":%s,"height_vote_set":[]}}`, s.tip()+1, encode(epoch)), ""
	}
	return "", ""
}

// hang holds a request until its client gives up.
func hang(_ http.ResponseWriter, r *http.Request, _ string, _ int64) bool {
	_, _ = io.Copy(io.Discard, r.Body)
	<-r.Context().Done()
	return true
}

// heap is a sink that keeps everything.
type heap struct {
	mu      sync.Mutex
	batches []collector.Batch
}

func (h *heap) add(batch collector.Batch) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.batches = append(h.batches, batch)
	return nil
}

func (h *heap) all() []collector.Batch {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.batches)
}

func gather[T any](h *heap, part func(collector.Batch) []T) []T {
	var all []T
	for _, batch := range h.all() {
		all = append(all, part(batch)...)
	}
	return all
}

func (h *heap) gaps() []collector.Gap {
	return gather(h, func(b collector.Batch) []collector.Gap { return b.Gaps })
}

func (h *heap) votes() []chain.Vote {
	return gather(h, func(b collector.Batch) []chain.Vote { return b.Votes })
}

func (h *heap) lists() []collector.ValidatorList {
	return gather(h, func(b collector.Batch) []collector.ValidatorList { return b.Lists })
}

func (h *heap) states() []collector.RoundState {
	return gather(h, func(b collector.Batch) []collector.RoundState { return b.States })
}

func (h *heap) decided(height int64, block chain.Hash) bool {
	all := gather(h, func(b collector.Batch) []collector.Decision { return b.Decided })
	return slices.Contains(all, collector.Decision{Height: height, Block: block})
}

// blocks returns the hashes of the headers that were delivered for each height.
func (h *heap) blocks() map[int64]map[chain.Hash]bool {
	blocks := map[int64]map[chain.Hash]bool{}
	for _, header := range gather(h, func(b collector.Batch) []*chain.Header { return b.Headers }) {
		if blocks[header.Height()] == nil {
			blocks[header.Height()] = map[chain.Hash]bool{}
		}
		blocks[header.Height()][header.Hash()] = true
	}
	return blocks
}

func (h *heap) holds(of *history, from, to int64) bool {
	blocks := h.blocks()
	for height := from; height <= to; height++ {
		if !blocks[height][of.hash(height)] {
			return false
		}
	}
	return true
}

// lacks reports whether each height is in a gap whose reason has the words.
func (h *heap) lacks(from, to int64, words string) bool {
	gaps := h.gaps()
	for height := from; height <= to; {
		i := slices.IndexFunc(gaps, func(g collector.Gap) bool {
			return g.From <= height && height <= g.To && strings.Contains(g.Reason, words)
		})
		if i < 0 {
			return false
		}
		height = gaps[i].To + 1
	}
	return true
}

func (h *heap) says(words string) bool {
	return slices.ContainsFunc(h.gaps(), func(g collector.Gap) bool { return strings.Contains(g.Reason, words) })
}

func (h *heap) heard(vote *types.Vote) bool {
	return slices.ContainsFunc(h.votes(), func(v chain.Vote) bool {
		return v.Type == chain.Prevote && string(v.Signature) == string(vote.Signature)
	})
}

// resumes returns the last resume point of each source, as a store would give them back.
func (h *heap) resumes(t testing.TB) []collector.Resume {
	last := map[string]collector.Resume{}
	for _, batch := range h.all() {
		if batch.Resume != nil {
			var stored collector.Resume
			if data, err := json.Marshal(batch.Resume); err != nil || json.Unmarshal(data, &stored) != nil {
				t.Fatalf("the resume point does not survive JSON: %v", err)
			}
			last[stored.Origin+stored.ChainID] = stored
		}
	}
	var resumes []collector.Resume
	for _, resume := range last {
		resumes = append(resumes, resume)
	}
	return resumes
}

type following struct {
	*Follower
	*heap
	stop func()
}

func follow(t testing.TB, options FollowOptions, addresses ...string) following {
	t.Helper()
	if options.Poll == 0 {
		options.Poll = 20 * time.Millisecond
	}
	follower, err := NewFollower(addresses, options)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	got, ended := &heap{}, make(chan struct{})
	go func() {
		defer close(ended)
		_ = follower.Collect(ctx, got.add)
	}()
	stop := func() {
		cancel()
		<-ended
	}
	t.Cleanup(stop)
	return following{follower, got, stop}
}

func (f following) waitFor(t testing.TB, of *history, from, to int64) {
	t.Helper()
	testnet.Wait(t, fmt.Sprintf("heights %d to %d", from, to), func() bool { return f.holds(of, from, to) })
}

func (f following) waitSubscribed(t testing.TB) {
	t.Helper()
	testnet.Wait(t, "a subscription", func() bool { return f.Status()[0].Subscribed })
}

func collect(t testing.TB, r Range) *heap {
	t.Helper()
	got := &heap{}
	if err := r.Collect(t.Context(), got.add); err != nil {
		t.Fatal(err)
	}
	return got
}
