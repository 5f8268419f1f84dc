package evidence

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"testing"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
)

// The fixtures are files of format 1, which every later release must open. They are never written again.

func fixturePath(kind string) string { return "testdata/format-1/" + kind + ".json" }

func fixture(kind string) []byte { return must(os.ReadFile(fixturePath(kind))) }

func compact(data []byte) []byte {
	var out bytes.Buffer
	must(0, json.Compact(&out, data))
	return out.Bytes()
}

func addFixtures(t *testing.T) {
	l := amnesiaFork(t)
	files := map[string]File{
		"challenge": l.challenge(0).File(),
		"testimony": must(TestimonyFile(storyNamed("keep-lock").lab(t).record.Testimony(4)[0])),
		"reorg":     must(forked(t).reorg("vectors-2", 1, 2, 3).File()),
	}
	for kind, file := range files {
		if _, err := os.Stat(fixturePath(kind)); err != nil {
			must(0, errors.Join(os.MkdirAll("testdata/format-1", 0o755), os.WriteFile(fixturePath(kind), file.Data, 0o644)))
		}
	}
}

func TestFixturesOfFormat1Open(t *testing.T) {
	if os.Getenv("INQUEST_UPDATE") != "" {
		addFixtures(t)
	}
	l := newLab(t, 0)
	c := must(ReadChallenge(fixture("challenge")))
	if c.Verdict != detect.Unjustified || !c.Issued.Equal(labStart) || len(c.Questions[0].Wanted) != 1 ||
		len(c.Record().Messages(4).Signer(l.address(0)).Votes) != 2 {
		t.Errorf("challenge: %+v", c)
	}
	var testimony chain.Testimony
	must(0, json.Unmarshal(fixture("testimony"), &testimony))
	if len(testimony.Votes) != 7 || !l.keys[0].PubKey().VerifySignature(testimony.SignBytes(), testimony.Signature) {
		t.Errorf("testimony: %+v", testimony)
	}
	s := must(verifyReorg(fixture("reorg")))
	if s.NewChainID != "vectors-2" || !slices.Equal(s.Signers.Validators, l.addresses(1, 2, 3)) || len(s.Proofs) != 2 {
		t.Errorf("reorg: %+v", s)
	}
}

func TestLaterFormatsAskForAnUpgrade(t *testing.T) {
	later := func(kind string) []byte {
		return bytes.Replace(fixture(kind), []byte(`"format": 1`), []byte(`"format": 2`), 1)
	}
	_, errChallenge := ReadChallenge(later("challenge"))
	_, errReorg := ReadReorg(later("reorg"))
	if !errors.Is(errChallenge, ErrNewerFormat) || !errors.Is(errReorg, ErrNewerFormat) {
		t.Error(errChallenge, errReorg)
	}
}

// Without the key, no other testimony can be made that verifies.
func FuzzTestimony(f *testing.F) {
	f.Add(compact(fixture("testimony")))
	var known chain.Testimony
	must(0, json.Unmarshal(fixture("testimony"), &known))
	key := newLab(f, 0).keys[0].PubKey()
	f.Fuzz(func(t *testing.T, data []byte) {
		var testimony chain.Testimony
		if testimony.UnmarshalJSON(data) == nil && key.VerifySignature(testimony.SignBytes(), testimony.Signature) &&
			(testimony.ChainID != known.ChainID || testimony.Validator != known.Validator || !slices.EqualFunc(testimony.Votes, known.Votes, sameVote)) {
			t.Errorf("other testimony verifies: %+v", testimony)
		}
	})
}
