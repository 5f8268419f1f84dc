package evidence

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/crypto/secp256k1"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
)

func validVectors(t testing.TB) []vector {
	return slices.DeleteFunc(readVectors(t), func(v vector) bool { return v.Expect != "valid" })
}

func TestEveryRuleHasAProof(t *testing.T) {
	for _, s := range stories {
		l := s.lab(t)
		statement, err := Verify(l.prove(s.offence), l.options.Rules)
		if err != nil || statement.Rule != s.rule || statement.Validator != l.address(0) {
			t.Fatalf("%s: %+v, %v", s.name, statement, err)
		}
		trusts := s.rule == detect.TrustedState || s.rule == detect.MembersOnly
		if trusts != (len(statement.Trusted) > 0) {
			t.Errorf("%s trusts %v", s.name, statement.Trusted)
		}
		byTestimony := s.rule == detect.KeepLock || s.rule == detect.PrecommitNeedsPolka
		if byTestimony != strings.Contains(strings.Join(statement.Assumptions, " "), "would still clear") {
			t.Errorf("%s assumes %q", s.name, statement.Assumptions)
		}
	}
}

// Each line of a proof file holds at most one value.
func TestChangingAnyValueFails(t *testing.T) {
	value := regexp.MustCompile(`(?m)(?:: |^ +)(-?\d+|"[^"]*"),?$`)
	changes := 0
	for _, v := range validVectors(t) {
		data := v.data()
		for _, at := range value.FindAllSubmatchIndex(data, -1) {
			old := string(data[at[2]:at[3]])
			for _, changed := range variantsOf(old) {
				changes++
				if _, err := Verify(slices.Concat(data[:at[2]], []byte(changed), data[at[3]:]), v.Rules); err == nil {
					t.Errorf("%s, line %d: %s passes for %s", v.File, bytes.Count(data[:at[2]], []byte("\n"))+1, changed, old)
				}
			}
		}
	}
	if t.Log(changes, "changes"); changes < 1000 {
		t.Fatal("too few values were found")
	}
}

// variantsOf changes a JSON value so that it mostly stays well formed.
func variantsOf(value string) []string {
	if value == `""` {
		return []string{`"00"`}
	}
	i := strings.LastIndexAny(value, "0123456789")
	if i < 0 {
		return []string{`"x` + value[1:]}
	}
	variants := []string{fmt.Sprintf("%s%d%s", value[:i], (value[i]-'0'+1)%10, value[i+1:])}
	if lower := strings.ToLower(value); lower != value {
		variants = append(variants, lower)
	}
	return variants
}

func TestReformattingKeepsAProofValid(t *testing.T) {
	for _, v := range validVectors(t) {
		var tree any
		must(0, json.Unmarshal(v.data(), &tree))
		if _, err := Verify(must(json.Marshal(tree)), v.Rules); err != nil {
			t.Errorf("%s with sorted keys: %v", v.File, err)
		}
	}
}

func TestAutoNamesTheRulesUnderWhichAProofHolds(t *testing.T) {
	data := storyNamed("keep-lock-classic").lab(t).prove(detect.Amnesia)
	if _, err := Verify(data, ""); err == nil || !strings.Contains(err.Error(), "--rules classic") {
		t.Errorf("under auto: %v", err)
	}
	if _, err := Verify(data, consensus.Paper); outcome(err) != string(NoOffence) {
		t.Errorf("under paper: %v", err)
	}
}

func TestTestimonyCountsUncheckableVotesAndNoForgedOnes(t *testing.T) {
	l := newLab(t, 0)
	members := append(slices.Clone(l.set(0, 1, 2).Members()), chain.Validator{
		Address: l.address(3), Key: chain.PublicKey{Type: chain.BLS12381, Bytes: strings.Repeat("k", 96)}, Power: 10,
	})
	l.next = must(chain.NewValidatorSet(members))
	l.record.AddListing(chain.Listing{Set: l.next})
	block := l.grow(nil, 0, 1, 2)
	forged := l.sign(2, chain.Prevote, 1, 0, block.id())
	forged.Signature[0] ^= 1
	l.testify(0, l.vote(chain.Prevote, 1, 0, block.id(), 0, 1), block.Votes[:1], []chain.Vote{forged})
	p := must(decodeProof(l.prove(detect.SpuriousPrecommit)))

	// The accuser can put any address beside the BLS key without changing the set's hash.
	hidden := slices.Clone(l.next.Members())
	index, _ := l.next.Index(l.address(3))
	hidden[index].Address = chain.Address{1}
	p.sets = []*chain.ValidatorSet{must(chain.NewValidatorSetInOrder(hidden))}
	l.retestify(p, adding([]chain.Vote{l.sign(3, chain.Prevote, 1, 0, block.id())}))
	if _, err := Verify(must(p.encode()), ""); err == nil || !strings.Contains(err.Error(), "holds the polka") {
		t.Errorf("a vote that cannot be checked was not counted: %v", err)
	}
}

func TestOtherKeyTypes(t *testing.T) {
	l := newLab(t, 0)
	l.keys[0] = secp256k1.GenPrivKeySecp256k1([]byte("validator 0"))
	l.next = l.set(0, 1, 2, 3)
	l.grow(nil, 0, 1, 2, 3)
	l.vote(chain.Precommit, 1, 0, chain.BlockID{}, 0)
	must(Verify(l.prove(detect.DuplicateVote), ""))
	if built, _ := Build(l.record, l.findings()); len(built) != 1 || l.offer(built[0]) != nil {
		t.Errorf("evidence: %v", built)
	}
}

func TestOnlyProvenFindingsHaveProofs(t *testing.T) {
	l := storyNamed("one-vote-per-step").lab(t)
	finding := l.findings()[0]
	finding.Verdict = detect.Unjustified
	if _, err := Prove(l.record, finding, nil); err == nil {
		t.Error("a challenge got a proof")
	}
	finding.Verdict, finding.Acts[0].Votes[1] = detect.Proven, finding.Acts[0].Votes[0]
	if _, err := Prove(l.record, finding, nil); err == nil {
		t.Error("a proof was written that does not verify")
	}
}

func TestFileNamesAreSafeAndDistinct(t *testing.T) {
	seen := map[string]bool{}
	for _, id := range []string{"a-1", "A-1", "../a", "..\\a", "-rf", ".", "a/b", "a_b", "a\x1b[2J", "ü"} {
		stem := fileStem(id, 5)
		if !regexp.MustCompile(`^[a-z0-9_][a-z0-9_+-]*$`).MatchString(stem) || seen[stem] {
			t.Errorf("%q gives %q", id, stem)
		}
		seen[stem] = true
	}
}

// Without the keys, nothing can be made that verifies and says other than a vector does.
func FuzzVerify(f *testing.F) {
	var known []*Statement
	for _, v := range readVectors(f) {
		var compact bytes.Buffer
		must(0, json.Compact(&compact, v.data()))
		f.Add(compact.Bytes())
		if statement, err := Verify(v.data(), consensus.Classic); err == nil {
			known = append(known, statement)
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		statement, err := Verify(data, consensus.Classic)
		if err == nil && !slices.ContainsFunc(known, func(s *Statement) bool { return reflect.DeepEqual(s, statement) }) {
			t.Errorf("a new statement verifies: %+v", statement)
		}
	})
}
