package replay_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/replay"
	"github.com/inquest-bft/inquest/internal/simfiles"
)

var ruleSets = []consensus.Rules{consensus.Classic, consensus.Paper, consensus.Spec}

// simulation is an execution with its validator sets. Unlike a recording it comes with the keys.
type simulation struct {
	*sim.Execution
	record *detect.Memory
}

func simulate(t *testing.T, config sim.Config) simulation {
	t.Helper()
	e, err := sim.Run(config)
	if err != nil {
		t.Fatal(err)
	}
	record := detect.NewMemory(e.Genesis.ChainID)
	record.SetGenesis(e.Genesis)
	for _, listing := range e.Listings {
		record.AddListing(listing)
	}
	return simulation{e, record}
}

func (s simulation) logOf(t *testing.T, n *sim.Node) log {
	t.Helper()
	var b bytes.Buffer
	if err := simfiles.WriteWAL(&b, s.Execution, n); err != nil {
		t.Fatal(err)
	}
	return parseLog(t, b.Bytes())
}

// TestHonestLogsNeverDepart puts the nodes through what logs leave out: claims, invalid blocks, restarts and block sync.
func TestHonestLogsNeverDepart(t *testing.T) {
	for _, rules := range ruleSets {
		t.Run(string(rules), func(t *testing.T) {
			t.Parallel()
			logs, conforming := 0, 0
			for seed := range uint64(scale(t, "INQUEST_EXECUTIONS", 120) / len(ruleSets)) {
				config := sim.Config{Scenario: "random", Seed: seed, Rules: rules}
				if seed%20 == 0 {
					config.Scenario, config.Validators, config.Heights = "honest-lossy", 4, 12
				}
				s := simulate(t, config)
				for _, n := range s.Nodes {
					if n.Faulty {
						continue
					}
					report := run(t, s.logOf(t, n).bytes(t), s.record, replay.Options{Rules: rules})
					if logs++; report.Verdict == replay.Conforms {
						conforming++
					} else if report.Verdict == replay.Departs {
						t.Fatalf("%s, seed %d, %s:\n%s", config.Scenario, seed, n.Name, textOf(t, report))
					}
				}
			}
			if t.Logf("%d of %d logs conform", conforming, logs); 20*conforming < 19*logs {
				t.Error("too many are called incomplete")
			}
		})
	}
}

func resign(t *testing.T, s simulation, n *sim.Node, v *cmtproto.Vote, block chain.BlockID) {
	t.Helper()
	var err error
	v.BlockID = block.Proto()
	if v.Signature, err = n.Key.Sign(cmttypes.VoteSignBytes(s.Genesis.ChainID, v)); err != nil {
		t.Fatal(err)
	}
}

func ownVotes(l log) (places []int) {
	for i, record := range l {
		if ownVote(record) != nil {
			places = append(places, i)
		}
	}
	return places
}

var otherBlock = chain.BlockID{Hash: chain.Hash{0xEE}, PartsHash: chain.Hash{0xEE}, Parts: 1}

func TestEachResignedVoteDeparts(t *testing.T) {
	s := simulate(t, sim.Config{Scenario: "censorship", Seed: 1, Validators: 5, Heights: 8})
	n := s.Nodes[slices.IndexFunc(s.Nodes, func(n *sim.Node) bool { return !n.Faulty })]
	if assertConforms(t, s.logOf(t, n), s.record, consensus.Classic) <= 2*8 {
		t.Fatal("no height took a second round")
	}
	for _, place := range ownVotes(s.logOf(t, n)) {
		l := s.logOf(t, n)
		v := ownVote(l[place])
		was := v.BlockID.Hash
		resign(t, s, n, v, otherBlock)
		report := run(t, l.bytes(t), s.record, replay.Options{})
		if report.Verdict != replay.Departs || len(report.Fits) > 0 || len(report.Chosen().Departures) != 1 {
			t.Fatalf("want one departure, at %v:\n%s", v, textOf(t, report))
		}
		d := report.Chosen().Departures[0]
		if d.Height != v.Height || d.Round != v.Round || d.Type != chain.VoteType(v.Type).String() || d.Actual.Block != otherBlock.Hash ||
			d.Expected.Block.String() != fmt.Sprintf("%X", was) {
			t.Errorf("want the departure at %v, in the place of %X:\n%s", v, was, textOf(t, report))
		}
	}
}

// Anyone can edit a log. A vote that the key did not sign says nothing about the node.
func TestEditedVoteIsNoDeparture(t *testing.T) {
	s := simulate(t, sim.Config{Scenario: "honest", Validators: 4, Heights: 3})
	l := s.logOf(t, s.Nodes[0])
	ownVote(l[ownVotes(l)[2]]).BlockID = otherBlock.Proto()
	if report := run(t, l.bytes(t), s.record, replay.Options{}); report.Verdict != replay.Incomplete || report.Gaps[0].Kind != "own_vote_unverified" {
		t.Error(textOf(t, report))
	}
}

func TestNilPrevoteOnAHeldBlockIsNoDeparture(t *testing.T) {
	s := simulate(t, sim.Config{Scenario: "censorship", Seed: 1, Validators: 5, Heights: 8})
	censor := s.Nodes[slices.IndexFunc(s.Nodes, func(n *sim.Node) bool { return n.Faulty })]
	report := run(t, s.logOf(t, censor).bytes(t), s.record, replay.Options{})
	if shown := textOf(t, report); report.Verdict != replay.Conforms || report.Chosen().Refusals == 0 ||
		!bytes.Contains([]byte(shown), []byte("No log says whether the application refused a block")) {
		t.Error(shown)
	}
}

func TestFaultyLogsDepart(t *testing.T) {
	for scenario, kind := range map[string]string{"amnesia": "prevote", "double-sign": "prevote", "spurious-precommit": "precommit"} {
		for _, rules := range ruleSets {
			s := simulate(t, sim.Config{Scenario: scenario, Seed: 2, Rules: rules})
			for _, n := range s.Nodes {
				report := run(t, s.logOf(t, n).bytes(t), s.record, replay.Options{Rules: rules})
				departures := report.Chosen().Departures
				if n.Faulty != (len(departures) > 0) || n.Faulty && (departures[0].Height != s.Truth.PowersHeight || departures[0].Type != kind) {
					t.Errorf("%s under %s, faulty %t:\n%s", scenario, rules, n.Faulty, textOf(t, report))
				}
			}
		}
	}
}

// Logs come cut, damaged, or from chains that log only the node's own messages.
func TestSpoiledLogsNeverDepart(t *testing.T) {
	s := simulate(t, sim.Config{Scenario: "honest-lossy", Seed: 3, Validators: 4, Heights: 8})
	r, l := rand.New(rand.NewPCG(1, 1)), s.logOf(t, s.Nodes[0])
	whole := l.bytes(t)
	for i := range 75 {
		data, from := slices.Clone(whole), r.IntN(len(whole))
		how := []string{"no head", "no tail", "a flipped bit", "a hole", "a head cut at a record"}[i%5]
		switch how {
		case "no head":
			data = data[from:]
		case "no tail":
			data = data[:from]
		case "a flipped bit":
			data[from] ^= 1 << r.IntN(8)
		case "a hole":
			clear(data[from:min(len(data), from+4096)])
		default:
			data = l[r.IntN(len(l)):].bytes(t)
		}
		report := run(t, data, s.record, replay.Options{Rules: consensus.Classic})
		if report.Verdict == replay.Departs || how == "a flipped bit" && report.Verdict != replay.Incomplete {
			t.Fatalf("%s at %d:\n%s", how, from, textOf(t, report))
		}
	}
	var own log
	for _, record := range l {
		if info := record.Msg.GetMsgInfo(); info == nil || info.PeerID == "" {
			own = append(own, record)
		}
	}
	if report := run(t, own.bytes(t), s.record, replay.Options{}); report.Verdict != replay.Incomplete {
		t.Errorf("with no peer's message:\n%s", textOf(t, report))
	}
}

func TestLogConformsWithoutGenesis(t *testing.T) {
	s := simulate(t, sim.Config{Scenario: "honest", Validators: 4, Heights: 4})
	record := detect.NewMemory(s.Genesis.ChainID)
	record.AddListing(s.Listings[1])
	report := run(t, s.logOf(t, s.Nodes[0]).bytes(t), record, replay.Options{From: 2, To: 3})
	if report.Verdict != replay.Conforms || report.Votes != 4 || report.Notices[0].Kind != "rotation_unknown" {
		t.Error(textOf(t, report))
	}
}
