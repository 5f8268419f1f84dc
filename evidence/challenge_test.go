package evidence

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
)

// amnesiaFork is two commits of height 4, of rounds 0 and 1. Validators 0 and 1 are in both.
func amnesiaFork(t testing.TB) *lab {
	l := newLab(t, 3)
	l.grow(nil, 0, 1, 2)
	l.forge(4, 1, otherContent, 0, 1, 3)
	return l
}

// challenge returns a validator's open challenge, as it is read from its file.
func (l *lab) challenge(validator int) *Challenge {
	l.t.Helper()
	for _, f := range l.findings() {
		if c, err := NewChallenge(l.record, f, labStart); err == nil && slices.Contains(f.Validators, l.address(validator)) {
			return must(ReadChallenge(c.File().Data))
		}
	}
	l.t.Fatalf("validator %d is not challenged: %+v", validator, l.findings())
	return nil
}

func TestThePolkaThatAChallengeAsksForClearsIt(t *testing.T) {
	l := amnesiaFork(t)
	c := l.challenge(0)
	q := c.Questions[0]
	if q.Vote.Round != 1 || q.Lock.Round != 0 || !strings.HasSuffix(c.Answer, "--challenge "+c.File().Name) {
		t.Fatalf("%+v", c)
	}
	l.vote(chain.Prevote, 4, q.Wanted[0].FromRound, idOf(q.Wanted[0].Block), 1, 2, 3)
	findings := l.findings()
	f := findings[slices.IndexFunc(findings, func(f detect.Finding) bool { return f.ID == c.Finding })]
	if _, err := NewChallenge(l.record, f, labStart); f.Verdict != detect.Cleared || err == nil {
		t.Errorf("the finding is %s; a new challenge gives %v", f.Verdict, err)
	}
}

func TestAJointChallengeAsksEachMember(t *testing.T) {
	l := amnesiaFork(t)
	l.vote(chain.Prevote, 4, 1, l.challenge(0).Questions[0].Vote.Block, 0, 1, 2, 3)
	c := l.challenge(0)
	asked := lists.MapOrNil(c.Questions, func(q Question) chain.Address { return q.Vote.Validator })
	if c.Verdict != detect.Joint || !slices.Equal(asked, l.addresses(0, 1, 2)) || !strings.Contains(c.Questions[0].Text, "without the challenged prevote") {
		t.Errorf("%+v", c)
	}
}

func TestALunaticChallengeAsksForTheBranch(t *testing.T) {
	l := newLab(t, 3)
	l.trust(l.grow(nil, 1, 2, 3))
	l.forge(4, 1, func(h *cmtproto.Header) { otherState(h); h.LastBlockId = invented("parent").Proto() }, 0, 1, 2)
	if c := l.challenge(0); c.Offence != detect.Lunatic || strings.Contains(c.Answer, "testify") || !strings.Contains(c.Questions[0].Text, "commits that lead") {
		t.Errorf("%+v", c)
	}
}

func TestAChallengeCannotMakeUpVotes(t *testing.T) {
	c := must(ReadChallenge(bytes.Replace(fixture("challenge"), []byte(`"round": 1`), []byte(`"round": 2`), 1)))
	if votes := c.Record().Messages(4).Votes(); len(votes) != 1 || votes[0].Round != 0 {
		t.Errorf("%+v", votes)
	}
}

func FuzzChallenge(f *testing.F) {
	f.Add(compact(fixture("challenge")))
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := ReadChallenge(data)
		if err != nil {
			return
		}
		c.Record()
		file := c.File()
		if again, err := ReadChallenge(file.Data); err != nil || !bytes.Equal(again.File().Data, file.Data) || strings.ContainsAny(file.Name, `/\`) {
			t.Errorf("%s does not read back: %v", file.Name, err)
		}
	})
}
