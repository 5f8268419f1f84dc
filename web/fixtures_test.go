package web_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"

	"github.com/inquest-bft/inquest/api"
	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/demo"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/view"
	"github.com/inquest-bft/inquest/internal/watch"
	"github.com/inquest-bft/inquest/web"
)

const token = "the-token"

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		check(t, err)
		return value
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// serve puts the real API and the pages in front of a backend.
func serve(t testing.TB, backend view.Backend) *httptest.Server {
	server := httptest.NewServer(api.New(backend, api.Options{Token: token, Pages: web.New(backend)}))
	t.Cleanup(server.Close)
	return server
}

// report writes a backend's report and returns its path.
func report(t testing.TB, backend view.Backend) string {
	file := must(os.Create(filepath.Join(t.TempDir(), "report.html")))(t)
	check(t, web.WriteReport(file, backend))
	check(t, file.Close())
	return file.Name()
}

// judged is what analyze makes of sources.
func judged(t testing.TB, sources ...collector.Source) view.Backend {
	t.Helper()
	investigation := pipeline.NewInvestigation(pipeline.Options{Options: detect.Options{Rules: consensus.Classic}})
	t.Cleanup(func() { check(t, investigation.Close()) })
	for _, source := range sources {
		check(t, source.Collect(t.Context(), investigation.Add))
	}
	check(t, investigation.Judge(t.Context()))
	return view.Finished(investigation.Cases(), investigation.Skipped())
}

// watching runs a watcher until the test ends.
func watching(t testing.TB, options watch.Options, feeds ...watch.Feed) *watch.Engine {
	t.Helper()
	options.Home, options.Uploads, options.Judge.Rules = t.TempDir(), true, consensus.Classic
	engine := must(watch.Open(options))(t)
	ended := make(chan error)
	go func() { ended <- engine.Run(t.Context(), feeds...) }()
	t.Cleanup(func() {
		check(t, <-ended)
		check(t, engine.Close())
	})
	return engine
}

// simulated is a network that plays without pauses.
func simulated(t testing.TB, config sim.Config) (*demo.Network, *sim.Execution) {
	t.Helper()
	config.Seed, config.Recorded = 1, 4
	execution := must(sim.Run(config))(t)
	network := demo.NewNetwork(execution)
	network.Pause = func(context.Context, time.Duration, int64) {}
	return network, execution
}

func scenario(t testing.TB, name string) view.Backend {
	network, _ := simulated(t, sim.Config{Scenario: name})
	return judged(t, network)
}

// handmade is a chain whose every vote a test chooses, for what the simulator does not play.
type handmade struct {
	collector.Batch
	keys    []ed25519.PrivKey
	members []chain.Validator
}

func newHandmade(chainID string, heights int64, names []string) *handmade {
	h := &handmade{Batch: collector.Batch{Origin: "node", ChainID: chainID}}
	for i, name := range names {
		key := ed25519.GenPrivKeyFromSecret(fmt.Append(nil, i))
		member := chain.Validator{Address: chain.Address(key.PubKey().Address()), Key: chain.KeyOf(key.PubKey()), Power: int64(1000 - i)}
		h.keys, h.members = append(h.keys, key), append(h.members, member)
		h.Labels = append(h.Labels, chain.Label{Validator: member.Address, Name: name})
	}
	for height := range heights {
		h.Lists = append(h.Lists, collector.ValidatorList{Height: height + 1, Total: len(names), Validators: h.members})
	}
	return h
}

// vote has validators vote for a block that is known by a word, or for nil by "".
func (h *handmade) vote(kind chain.VoteType, height int64, round int32, block string, validators ...int) {
	for _, i := range validators {
		v := chain.Vote{Type: kind, Height: height, Round: round, Validator: h.members[i].Address}
		v.Time = time.Date(2026, time.January, 1, 0, int(height), int(round), len(h.Votes)*1000, time.UTC)
		if block != "" {
			v.Block = chain.BlockID{Hash: sha256.Sum256([]byte(block)), PartsHash: chain.Hash{1}, Parts: 1}
		}
		v.Signature, _ = h.keys[i].Sign(v.SignBytes(h.ChainID))
		h.Votes = append(h.Votes, v)
	}
}

func (h *handmade) Collect(_ context.Context, deliver collector.Sink) error { return deliver(h.Batch) }

// crowded is 180 validators who take 50 rounds to commit, among whom one prevotes twice.
func crowded() *handmade {
	names := make([]string, 180)
	for i := range names {
		names[i] = fmt.Sprint([]string{"Validator ", "A staking company with a long name, number "}[i%7/6], i)
	}
	h := newHandmade("crowded-1", 1, names)
	for round := range int32(50) {
		block := fmt.Sprint("block ", round)
		for i := range names {
			prevote, precommit := block, ""
			switch {
			case i%19 == 18, round%13 == 7 && i%2 == 0:
				continue
			case round == 49:
				precommit = block
			case (i+int(round/5))%5 < 2, round%9 == 4:
				prevote = ""
			}
			h.vote(chain.Prevote, 1, round, prevote, i)
			h.vote(chain.Precommit, 1, round, precommit, i)
		}
	}
	h.vote(chain.Prevote, 1, 41, "another", 150)
	return h
}

// jointFork is a fork at which each locked validator can say that the others' polka unlocked it.
func jointFork() *handmade {
	h := newHandmade("joint-1", 1, strings.Fields("Ash Beech Cherry Date Elder Fig Gum"))
	h.vote(chain.Prevote, 1, 0, "first", 0, 1, 2, 3, 4)
	h.vote(chain.Precommit, 1, 0, "first", 0, 1, 2, 3, 4)
	h.vote(chain.Prevote, 1, 1, "second", 0, 1, 2, 3, 4, 5, 6)
	h.vote(chain.Precommit, 1, 1, "second", 2, 3, 4, 5, 6)
	return h
}

// stateSplit is an old chain whose halves reject each other's blocks, with a node's unsigned account of the last round.
func stateSplit() *handmade {
	const first, undecided = 24_000_001, 24_000_031
	h := newHandmade("split-1", 0, strings.Fields("Ash Beech Cherry Date Elder Fig"))
	halves := [][]int{{0, 1, 2}, {3, 4, 5}}
	for height := int64(first); height <= undecided; height++ {
		h.Lists = append(h.Lists, collector.ValidatorList{Height: height, Total: len(h.members), Validators: h.members})
		if height < undecided {
			h.vote(chain.Precommit, height, 0, fmt.Sprint(height), 0, 1, 2, 3, 4)
		}
	}
	for round := range int32(8) {
		h.vote(chain.Prevote, undecided, round, fmt.Sprint("block ", round), halves[round%2]...)
		h.vote(chain.Prevote, undecided, round, "", halves[1-round%2]...)
		if round < 7 {
			h.vote(chain.Precommit, undecided, round, "", 0, 1, 2, 3, 4, 5)
		}
	}
	seen := collector.SeenVote{Type: chain.Precommit, Round: 7, AddressPrefix: [6]byte(h.members[0].Address[:])}
	h.States = []collector.RoundState{{Height: undecided, Round: 7, Step: 6, Votes: []collector.SeenVote{seen}}}
	return h
}

// The markup has an element that no page uses, and tries to leave an attribute, a title and a script.
const (
	hostileChain = `</title>"><marquee>/..<script>hacked=1</script>`
	hostileName  = `'"><marquee onstart=hacked=1><img src=x onerror=hacked=1>`
)

// hostile has markup wherever outside text can be, and a fork, a challenge and an undecided height to show it in.
func hostile() *handmade {
	h := newHandmade(hostileChain, 3, []string{hostileName, "javascript:hacked=1", "\u202e" + hostileName, "{{.}}</style>" + hostileName})
	h.Origin = hostileName
	h.Gaps = []collector.Gap{{From: 1, To: 1, Reason: hostileName}}
	h.Skipped = []collector.Skipped{{Path: hostileName, Reason: hostileName}}
	h.vote(chain.Precommit, 1, 0, "first", 0, 1, 2)
	h.vote(chain.Precommit, 2, 0, "left", 0, 1, 2)
	h.vote(chain.Precommit, 2, 0, "right", 0, 1, 3)
	h.vote(chain.Precommit, 2, 1, "third", 0, 1, 2)
	h.vote(chain.Prevote, 3, 0, "last", 0)
	return h
}
