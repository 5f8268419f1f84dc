package consensus_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// TestTranscripts plays the stories in testdata under each rule set. A story begins at a line with "#", in round 0 of
// height 1, among four validators of equal power. Each other line is "INPUT -> OUTPUTS", and either part of the outputs
// in "X | paper: Y" is for the rule sets that it names, or for the rest. The inputs are:
//
//	propose ROUND BLOCK [POL]    the proposal and its block; R is refused by the application, and I is invalid
//	offer ROUND BLOCK [POL]      the proposal alone
//	block BLOCK
//	prevotes ROUND AB-.          one character for each validator: a block, - for nil, or . for no vote
//	precommits ROUND AB-.
//	claim ROUND BLOCK            a peer claims a polka
//	timeout STEP
//	begin                        the next height
func TestTranscripts(t *testing.T) {
	paths, _ := filepath.Glob("testdata/*.txt")
	if len(paths) == 0 {
		t.Fatal("no transcripts")
	}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, story := range strings.Split("\n"+string(data), "\n# ")[1:] {
			lines := strings.Split(strings.TrimSpace(story), "\n")
			for _, rules := range []consensus.Rules{consensus.Classic, consensus.Paper, consensus.Spec} {
				t.Run(lines[0]+"/"+string(rules), func(t *testing.T) { newPlayer(t, rules).play(lines[1:]) })
			}
		}
	}
}

type player struct {
	*testing.T
	*consensus.Machine
	rules    consensus.Rules
	rotation consensus.Rotation
	decided  consensus.Commit
	said     []string
}

func newPlayer(t *testing.T, rules consensus.Rules) *player {
	var validators []*cmttypes.Validator
	for _, key := range keys[:4] {
		validators = append(validators, cmttypes.NewValidator(key.PubKey(), 1))
	}
	machine, err := consensus.NewMachine(rules, consensus.DefaultTimeouts())
	if err != nil {
		t.Fatal(err)
	}
	p := &player{T: t, Machine: machine, rules: rules, rotation: consensus.NewRotation(setOf(t, cmttypes.NewValidatorSet(validators)))}
	p.Apply(consensus.Begin{Height: 1, Rotation: p.rotation})
	p.Apply(consensus.Timeout{Height: 1, Step: consensus.StepNewHeight})
	return p
}

func (p *player) play(lines []string) {
	for _, line := range lines {
		input, outputs, _ := strings.Cut(line, "->")
		var want string
		for _, variant := range strings.Split(outputs, "|") {
			if names, rest, named := strings.Cut(variant, ":"); !named {
				want = strings.TrimSpace(variant)
			} else if slices.Contains(strings.Fields(names), string(p.rules)) {
				want = strings.TrimSpace(rest)
			}
		}
		p.said = nil
		p.take(strings.Fields(input))
		if got := strings.Join(p.said, ", "); got != want {
			p.Fatalf("%s\n got: %s\nwant: %s", line, got, want)
		}
	}
}

func (p *player) number(word string) int32 {
	n, err := strconv.ParseInt(word, 10, 32)
	if err != nil {
		p.Fatal(err)
	}
	return int32(n)
}

func (p *player) take(words []string) {
	state := p.State()
	switch words[0] {
	case "propose":
		p.take(append([]string{"offer"}, words[1:]...))
		p.take([]string{"block", words[2]})
	case "offer":
		p.apply(consensus.Proposal{Proposal: &chain.Proposal{
			Height: state.Height, Round: p.number(words[1]), Block: blockID(words[2][0]), POLRound: p.number(append(words, "-1")[3]),
			Proposer: state.Proposer,
		}})
	case "block":
		validity := map[string]consensus.Validity{"R": consensus.Refused, "I": consensus.Invalid}[words[1]]
		p.apply(consensus.Block{ID: blockID(words[1][0]), Validity: validity})
	case "prevotes":
		p.votes(chain.Prevote, p.number(words[1]), words[2])
	case "precommits":
		p.votes(chain.Precommit, p.number(words[1]), words[2])
	case "claim":
		p.apply(consensus.Claim{Type: chain.Prevote, Round: p.number(words[1]), Block: blockID(words[2][0])})
	case "timeout":
		step := consensus.Step(slices.Index([]string{"new-height", "propose", "prevote", "precommit"}, words[1]))
		p.apply(consensus.Timeout{Height: state.Height, Round: state.Round, Step: step})
	case "begin":
		p.apply(consensus.Begin{Height: state.Height + 1, Rotation: p.rotation, LastCommit: p.decided})
	default:
		p.Fatalf("no input %q", words[0])
	}
}

// votes are always of height 1, so that after "begin" they are late.
func (p *player) votes(kind chain.VoteType, round int32, choices string) {
	for i, name := range []byte(choices) {
		v := &chain.Vote{Type: kind, Height: 1, Round: round, Validator: p.rotation.Set().Members()[i].Address}
		if name != '-' {
			v.Block = blockID(name)
		}
		if name != '.' {
			p.apply(consensus.Vote{Vote: v, Peer: "peer"})
		}
	}
}

func nameOf(hash chain.Hash) string {
	if hash.IsZero() {
		return "nil"
	}
	return string(hash[:1])
}

func (p *player) apply(input consensus.Input) {
	lock := p.State().Lock
	say := func(format string, a ...any) { p.said = append(p.said, fmt.Sprintf(format, a...)) }
	noteLock := func(now consensus.Value) {
		if now != lock && now.Block.IsZero() {
			say("unlock")
		} else if now != lock {
			say("lock %s@%d", nameOf(now.Block), now.Round)
		}
		lock = now
	}
	for _, output := range p.Apply(input) {
		switch out := output.(type) {
		case consensus.Cast:
			noteLock(out.Lock)
			say("%s %s", out.Type, nameOf(out.Block.Hash))
		case consensus.Turn:
			if say("round %d", out.Round); !out.Block.IsNil() {
				say("offer %s@%d", nameOf(out.Block.Hash), out.POLRound)
			}
			if signers := slices.DeleteFunc(slices.Clone(out.LastCommit.Precommits), func(v *chain.Vote) bool { return v == nil }); len(signers) > 0 {
				say("last commit of %d", len(signers))
			}
		case consensus.Timer:
			if out.Timeout.Step > consensus.StepPropose {
				say("wait %s", out.After)
			}
		case consensus.Conflict:
			say("conflict")
		case consensus.Decision:
			p.decided = out.Commit
			say("decide %s@%d", nameOf(out.Commit.Block.Hash), out.Commit.Round)
		}
	}
	noteLock(p.State().Lock)
}

func TestMachineTakesOnlyTheProposersProposal(t *testing.T) {
	p := newPlayer(t, consensus.Classic)
	p.Apply(consensus.Proposal{Proposal: &chain.Proposal{Height: 1, POLRound: -1, Block: blockID('A'), Proposer: p.rotation.Advance(1).Proposer()}})
	if p.State().HasProposal {
		t.Error("took a proposal out of turn")
	}
}

func TestVotesAreDatedAfterTheirBlock(t *testing.T) {
	p, dated := newPlayer(t, consensus.Classic), time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	p.take([]string{"offer", "0", "A"})
	if cast := p.Apply(consensus.Block{ID: blockID('A'), Time: dated})[0].(consensus.Cast); !cast.NotBefore.After(dated) {
		t.Errorf("the prevote may be dated %v", cast.NotBefore)
	}
}

func TestNoMachineRunsAuto(t *testing.T) {
	if _, err := consensus.NewMachine(consensus.Auto, consensus.DefaultTimeouts()); err == nil {
		t.Error("got a machine")
	}
}
