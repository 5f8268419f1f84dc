package evidence

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
)

// vector is an entry of testdata/vectors.json.
type vector struct {
	File      string          `json:"file"`
	Rules     consensus.Rules `json:"rules"`
	Expect    string          `json:"expect"`
	Offence   detect.Offence  `json:"offence,omitempty"`
	Validator chain.Address   `json:"validator,omitzero"`
	Height    int64           `json:"height,omitempty"`
}

func readVectors(t testing.TB) []vector {
	var vectors []vector
	if err := json.Unmarshal(must(os.ReadFile("testdata/vectors.json")), &vectors); err != nil {
		t.Fatal(err)
	}
	return vectors
}

func (v vector) data() []byte { return must(os.ReadFile(filepath.Join("testdata", v.File))) }

func outcome(err error) string {
	invalid, isInvalid := errors.AsType[*InvalidError](err)
	switch {
	case err == nil:
		return "valid"
	case isInvalid:
		return string(invalid.Reason)
	case errors.Is(err, ErrNewerFormat):
		return "newer_format"
	case errors.Is(err, ErrNotProof):
		return "not_a_proof"
	}
	return err.Error()
}

// The vectors are also the proof files of earlier releases, which every later one must open.
func TestVectors(t *testing.T) {
	if os.Getenv("INQUEST_UPDATE") != "" {
		addVectors(t)
	}
	rules := map[detect.Rule]bool{}
	for _, v := range readVectors(t) {
		statement, err := Verify(v.data(), v.Rules)
		if got := outcome(err); got != v.Expect {
			t.Errorf("%s under %s is %s, want %s: %v", v.File, v.Rules, got, v.Expect, err)
		} else if err == nil {
			rules[statement.Rule] = true
			if statement.Offence != v.Offence || statement.Validator != v.Validator || statement.Height != v.Height {
				t.Errorf("%s: %+v, want %+v", v.File, statement, v)
			}
		}
	}
	if len(rules) != len(ruleChecks) {
		t.Errorf("the valid vectors cover only %v", rules)
	}
}

// breakage changes a story's proof. The lab signs whatever it needs, so that most signatures in it are good.
type breakage struct {
	name, story string
	reason      Reason
	change      func(l *lab, p *proof)
}

func (b breakage) data(t testing.TB) []byte {
	s := storyNamed(b.story)
	l := s.lab(t)
	p := must(decodeProof(l.prove(s.offence)))
	p.context, p.chainBlocks = messages{}, nil
	b.change(l, p)
	named := namedSets(p.all().headers)
	p.sets = slices.DeleteFunc(p.sets, func(set *chain.ValidatorSet) bool { return !named[set.Hash()] })
	return must(p.encode())
}

func (l *lab) retestify(p *proof, change func([]chain.Vote) []chain.Vote) {
	p.act.testimony.Votes = change(p.act.testimony.Votes)
	slices.SortFunc(p.act.testimony.Votes, func(a, b chain.Vote) int { return a.Compare(&b) })
	p.act.testimony.Signature = must(l.keys[0].Sign(p.act.testimony.SignBytes()))
}

func adding(votes []chain.Vote) func([]chain.Vote) []chain.Vote {
	return func(listed []chain.Vote) []chain.Vote { return append(listed, votes...) }
}

// Those with NoOffence are the honest twins: what a false accuser could put together from honest messages.
var breakages = []breakage{
	{"other-chain", "one-vote-per-step", BadSignature, func(_ *lab, p *proof) { p.chainID = "vectors-2" }},
	{"changed-time", "one-vote-per-step", BadSignature, func(_ *lab, p *proof) { p.act.votes[0].Time = labStart }},
	{"other-accused", "one-vote-per-step", WrongKey, func(l *lab, p *proof) { p.accused = l.address(1) }},
	{"other-voter", "one-vote-per-step", WrongKey, func(l *lab, p *proof) { p.act.votes[0] = l.sign(1, chain.Prevote, 3, 0, chain.BlockID{}) }},
	{"other-offence", "one-vote-per-step", NoOffence, func(_ *lab, p *proof) { p.offence = detect.Lunatic }},
	{"other-height", "one-vote-per-step", NoOffence, func(_ *lab, p *proof) { p.height++ }},
	{"one-vote", "one-vote-per-step", Malformed, func(_ *lab, p *proof) { p.act.votes = p.act.votes[:1] }},
	{"same-block-twice", "one-vote-per-step", NoOffence, func(l *lab, p *proof) {
		again := p.act.votes[0]
		again.Time = again.Time.Add(time.Second)
		again.Signature = must(l.keys[0].Sign(again.SignBytes(labChain)))
		p.act.votes[1] = again
	}},
	{"votes-of-two-rounds", "one-vote-per-step", NoOffence, func(l *lab, p *proof) { p.act.votes[1] = l.sign(0, chain.Prevote, 3, 1, invented("a")) }},
	{"votes-of-two-heights", "one-vote-per-step", NoOffence, func(l *lab, p *proof) { p.act.votes[1] = l.sign(0, chain.Prevote, 2, 0, invented("a")) }},
	{"prevote-and-precommit", "one-vote-per-step", NoOffence, func(l *lab, p *proof) { p.act.votes[1] = l.chain[2].Votes[0] }},
	{"same-proposal-twice", "one-proposal-per-round", NoOffence, func(_ *lab, p *proof) { p.act.proposals[1] = p.act.proposals[0] }},
	{"proposals-of-two-rounds", "one-proposal-per-round", NoOffence, func(l *lab, p *proof) {
		l.propose(0, 3, 2, invented("c"))
		p.act.proposals[1] = l.record.Messages(3).Proposals()[2]
	}},
	{"proposal-in-turn", "propose-in-turn", NoOffence, func(l *lab, p *proof) {
		round := int32(1)
		for l.rotation.Advance(round).Proposer() != l.address(0) {
			round++
		}
		l.propose(0, p.height, round, invented("a"))
		p.act.proposals[0] = l.record.Messages(p.height).Proposals()[1]
	}},
	{"chain-short-of-genesis", "propose-in-turn", NoOffence, func(_ *lab, p *proof) { p.act.headers = p.act.headers[:len(p.act.headers)-1] }},
	{"chain-with-a-hole", "propose-in-turn", NoOffence, func(_ *lab, p *proof) { p.act.headers = slices.Delete(p.act.headers, 2, 3) }},
	{"testimony-cut", "keep-lock", BadSignature, func(_ *lab, p *proof) { p.act.testimony.Votes = p.act.testimony.Votes[1:] }},
	{"testimony-with-excuse", "keep-lock", NoOffence, func(l *lab, p *proof) {
		l.retestify(p, adding(l.vote(chain.Prevote, 4, 1, invented("b"), 2)))
	}},
	{"testimony-before-the-vote", "keep-lock", NoOffence, func(l *lab, p *proof) { p.act.votes[1] = l.sign(0, chain.Prevote, 4, 2, invented("b")) }},
	{"testimony-without-set", "keep-lock", NoOffence, func(_ *lab, p *proof) { p.sets = nil }},
	{"testimony-with-other-header", "keep-lock", NoOffence, func(l *lab, p *proof) { p.act.headers[0] = l.forge(4, 0, otherState).Header }},
	{"testimony-with-polka", "precommit-needs-polka", NoOffence, func(l *lab, p *proof) {
		l.retestify(p, adding(l.vote(chain.Prevote, 3, 0, l.chain[2].id(), 2)))
	}},
	{"two-blocks-of-one-state", "one-state-per-height", NoOffence, func(l *lab, p *proof) {
		other := l.forge(3, 2, otherContent, 0)
		p.act.headers[1], p.act.votes[1] = other.Header, other.Votes[0]
	}},
	{"states-of-two-heights", "one-state-per-height", NoOffence, func(l *lab, p *proof) {
		p.act.headers[1], p.act.votes[1] = l.chain[1].Header, l.chain[1].Votes[0]
	}},
	{"prevote-for-a-state", "one-state-per-height", NoOffence, func(l *lab, p *proof) {
		p.act.votes[1] = l.sign(0, chain.Prevote, 3, 1, p.act.votes[1].Block)
	}},
	{"announced-by-a-stranger", "announced-validators", NoOffence, func(l *lab, p *proof) { p.act.headers[1] = l.forge(3, 0, otherState).Header }},
	{"announced-set-named", "announced-validators", NoOffence, func(l *lab, p *proof) {
		p.act.headers[0], p.act.votes[0] = l.chain[3].Header, l.sign(0, chain.Precommit, 4, 0, l.chain[3].id())
	}},
	{"dated-after-the-parent", "time-moves-forward", NoOffence, func(l *lab, p *proof) {
		p.act.votes[1], p.act.headers[1], p.act.headers[2] = l.chain[2].Votes[0], l.chain[2].Header, l.chain[1].Header
	}},
	{"heights-swapped", "time-moves-forward", NoOffence, func(l *lab, p *proof) {
		p.height, p.act.votes[0], p.act.headers[0] = 2, l.chain[1].Votes[0], l.chain[1].Header
	}},
	{"trusted-on-another-branch", "trusted-state", NoOffence, func(l *lab, p *proof) {
		header := p.act.trusted[0].Proto()
		header.LastBlockId = invented("parent").Proto()
		p.act.trusted[0] = must(chain.NewHeader(header))
	}},
	{"trusted-with-same-state", "trusted-state", NoOffence, func(_ *lab, p *proof) { p.act.trusted[0] = p.act.headers[0] }},
	{"phantom-alone", "members-only", Malformed, func(_ *lab, p *proof) { p.lunatic = nil }},
	{"phantom-never-a-member", "members-only", NoOffence, func(l *lab, p *proof) { p.act.trusted[1] = l.chain[4].Header }},
	{"phantom-still-a-member", "members-only", NoOffence, func(l *lab, p *proof) {
		p.act.trusted[0] = l.forge(6, 0, l.otherSet(0, 1, 2, 3)).Header
	}},
}

// misspellings change the text of the proof of one-vote-per-step.
var misspellings = []struct{ name, old, new, expect string }{
	{"repeated-key", `"height": 3,`, `"height": 4, "height": 3,`, "malformed"},
	{"miscased-key", `"offence"`, `"Offence"`, "malformed"},
	{"unknown-key", `"offence"`, `"moniker": "somebody", "offence"`, "malformed"},
	{"omitted-zero", `"round": 0,`, ``, "malformed"},
	{"changed-header", `"app_version": "0"`, `"app_version": "1"`, "malformed"},
	{"changed-power", `"power": "10"`, `"power": "11"`, "malformed"},
	{"newer-format", `"format": 1`, `"format": 2`, "newer_format"},
	{"other-type", proofType, "inquest/other", "not_a_proof"},
}

func TestBreakagesFailForTheirReason(t *testing.T) {
	for _, b := range breakages {
		if _, err := Verify(b.data(t), consensus.Auto); outcome(err) != string(b.reason) {
			t.Errorf("%s: %s (%v), want %s", b.name, outcome(err), err, b.reason)
		}
	}
}

// addVectors writes the vectors that do not exist yet. It never changes a file, as released ones must stay as they are.
func addVectors(t *testing.T) {
	var vectors []vector
	add := func(v vector, data []byte) {
		vectors = append(vectors, v)
		path := filepath.Join("testdata", v.File)
		if _, err := os.Stat(path); err != nil {
			must(0, errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, data, 0o644)))
		}
	}
	type chainHeader struct {
		Time           time.Time `json:"time"`
		NextValidators []byte    `json:"next_validators_hash"`
	}
	chains := map[string][]chainHeader{}
	for _, s := range stories {
		l := s.lab(t)
		data, file := l.prove(s.offence), "valid/"+s.name+ProofSuffix
		rules := consensus.Auto
		if l.options.Rules != "" {
			rules, vectors = l.options.Rules, append(vectors, vector{File: file, Rules: rules, Expect: string(NoOffence)})
		}
		add(vector{file, rules, "valid", s.offence, l.address(0), must(decodeProof(data)).height}, data)
		if punishable(s.offence) {
			chains[s.name] = lists.MapOrNil(l.chain, func(b *Block) chainHeader { return chainHeader{b.Header.Time(), b.Header.Proto().NextValidatorsHash} })
		}
	}
	for _, b := range breakages {
		add(vector{File: "broken/" + b.name + ProofSuffix, Rules: consensus.Auto, Expect: string(b.reason)}, b.data(t))
	}
	for _, m := range misspellings {
		data := bytes.Replace(vectors[0].data(), []byte(m.old), []byte(m.new), 1)
		add(vector{File: "broken/" + m.name + ProofSuffix, Rules: consensus.Auto, Expect: m.expect}, data)
	}
	for name, content := range map[string]any{"vectors.json": vectors, "chains.json": chains} {
		must(0, os.WriteFile(filepath.Join("testdata", name), must(jsonFile(name, content)).Data, 0o644))
	}
}
