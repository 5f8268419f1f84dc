package evidence

import (
	"bytes"
	"math/big"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/chain"
)

// forked is a fork at height 4 in which validators 0 and 1 signed twice.
func forked(t testing.TB) *lab { return storyNamed("equivocation-fork").lab(t) }

func (l *lab) reorg(newChainID string, signers ...int) *Reorg {
	r := must(NewReorg(l.record, l.findings(), ReorgTerms{Height: 4, Block: l.chain[3].hash(), NewChainID: newChainID}))
	for _, i := range signers {
		must(0, r.Sign(l.keys[i]))
	}
	return r
}

func verifyReorg(data []byte) (*ReorgStatement, error) {
	r, err := ReadReorg(data)
	if err != nil {
		return nil, err
	}
	return r.Verify("")
}

func TestAReorgNeedsMoreThanItsThreshold(t *testing.T) {
	l := forked(t)
	for signers, passes := range []bool{false, false, false, true, true} {
		s := must(verifyReorg(must(l.reorg("next", []int{3, 2, 1, 0}[:signers]...).File()).Data))
		if s.Passes(big.NewRat(1, 2)) != passes || s.ProvenSigners.Power != int64(max(signers-2, 0))*10 {
			t.Errorf("%d signers: %+v", signers, s)
		}
		if !slices.Equal(s.Proven.Validators, l.addresses(0, 1)) || !slices.Equal(s.CarryOn.Validators, l.addresses(2, 3)) {
			t.Errorf("%v are proven and %v carry on", s.Proven, s.CarryOn)
		}
	}
	if l.reorg("next").Sign(l.keys[4]) == nil {
		t.Error("an outsider signed")
	}
}

func TestSignaturesMergeInAnyOrder(t *testing.T) {
	l := forked(t)
	want := must(l.reorg("next", 0, 2, 3).File())
	for _, order := range [][]int{{0, 2, 3}, {3, 0, 2, 3}, {2, 3, 0}} {
		merged := l.reorg("next")
		merged.signatures[l.address(2)] = []byte("spoilt")
		for _, i := range order {
			other := l.reorg("next", i)
			other.signatures[l.address(1)], other.signatures[l.address(4)] = other.signatures[l.address(i)], must(l.keys[4].Sign(other.SignBytes()))
			if valid, rejected := other.Signers(); len(valid) != 1 || !slices.Equal(rejected, l.addresses(1, 4)) {
				t.Fatalf("%v count and %v do not", valid, rejected)
			}
			must(0, merged.Merge(must(ReadReorg(must(other.File()).Data))))
		}
		if !reflect.DeepEqual(must(merged.File()), want) {
			t.Errorf("order %v gives another file", order)
		}
	}
}

func TestASignatureHoldsForItsTermsAlone(t *testing.T) {
	l := forked(t)
	for name, change := range map[string]func(*Reorg){
		"chain":     func(r *Reorg) { r.chainID += "x" },
		"height":    func(r *Reorg) { r.height++ },
		"block":     func(r *Reorg) { r.block[0] ^= 1 },
		"new chain": func(r *Reorg) { r.newChainID += "x" },
		"carry on":  func(r *Reorg) { r.carryOn = r.carryOn[1:] },
		"evidence":  func(r *Reorg) { r.proofs = r.proofs[1:] },
		"set":       func(r *Reorg) { r.sets = append(r.sets, l.set(2, 3)); r.set = l.set(2, 3).Hash() },
	} {
		r := l.reorg("next", 2, 3)
		change(r)
		if valid, _ := r.Signers(); len(valid) > 0 || r.Merge(l.reorg("next", 2)) == nil {
			t.Errorf("signatures outlive a change of %s", name)
		}
	}
}

func TestUnsoundReorgsFail(t *testing.T) {
	l := forked(t)
	ours := func(v chain.Vote) bool { return v.Block.Hash == l.chain[3].hash() }
	for name, c := range map[string]struct {
		reason Reason
		change func(*Reorg)
	}{
		"no rival": {NoFork, func(r *Reorg) {
			r.fork.votes = slices.DeleteFunc(r.fork.votes, func(v chain.Vote) bool { return !ours(v) })
		}},
		"no commit":       {NoFork, func(r *Reorg) { r.fork.votes = slices.DeleteFunc(r.fork.votes, ours) }},
		"forged commit":   {BadSignature, func(r *Reorg) { r.fork.votes[0].Round++ }},
		"old chain ID":    {Malformed, func(r *Reorg) { r.newChainID = labChain }},
		"nobody":          {Malformed, func(r *Reorg) { r.carryOn = nil }},
		"a stranger":      {Malformed, func(r *Reorg) { r.carryOn = l.addresses(2, 4) }},
		"a forged proof":  {BadSignature, func(r *Reorg) { r.proofs[0].act.votes[0].Round++ }},
		"a proof twice":   {Malformed, func(r *Reorg) { r.proofs = append(r.proofs, r.proofs[1]) }},
		"an older charge": {NoOffence, func(r *Reorg) { r.proofs = []*proof{must(decodeProof(readVectors(t)[0].data()))} }},
		"a rival of strangers": {NoFork, func(r *Reorg) {
			rival := forked(t).forge(4, 0, func(h *cmtproto.Header) { h.ValidatorsHash = new(l.set(4).Hash())[:] }, 4)
			r.fork = messages{votes: slices.Concat(l.chain[3].Votes, rival.Votes), headers: []*chain.Header{l.chain[3].Header, rival.Header}}
			r.sets = append(r.sets, l.set(4))
		}},
	} {
		r := l.reorg("next")
		c.change(r)
		if _, err := verifyReorg(must(r.File()).Data); outcome(err) != string(c.reason) {
			t.Errorf("%s: %s (%v), want %s", name, outcome(err), err, c.reason)
		}
	}
}

func TestAProofThatTrustsTheOtherBranchIsLeftOut(t *testing.T) {
	l := storyNamed("trusted-state").lab(t)
	trusting := l.reorg("next")
	other := must(trusting.Verify("")).Abandoned[0]
	r := must(NewReorg(l.record, l.findings(), ReorgTerms{Height: 4, Block: other, NewChainID: "next"}))
	if !trusting.proves(l.address(0)) || r.proves(l.address(0)) {
		t.Fatal("validator 0 must be proven on the trusted branch alone")
	}
	r.proofs = trusting.proofs
	if _, err := r.Verify(""); err == nil || !strings.Contains(err.Error(), "not on the chosen branch") {
		t.Error(err)
	}
}

func TestDoubleSignersAreReported(t *testing.T) {
	l := forked(t)
	framing := l.reorg("third")
	framing.signatures = l.reorg("next", 3).signatures
	got := DoubleSigners([]*Reorg{l.reorg("next", 2, 3), l.reorg("next", 3), l.reorg("other", 1, 2), framing})
	if len(got) != 1 || got[0].Validator != l.address(2) || len(got[0].Proposals) != 2 {
		t.Errorf("%+v", got)
	}
}

func TestChangingAnyValueOfAReorgFailsOrLosesASignature(t *testing.T) {
	data := fixture("reorg")
	for _, at := range regexp.MustCompile(`(?m)(?:: |^ +)(-?\d+|"[^"]*"),?$`).FindAllSubmatchIndex(data, -1) {
		for _, changed := range variantsOf(string(data[at[2]:at[3]])) {
			if s, err := verifyReorg(slices.Concat(data[:at[2]], []byte(changed), data[at[3]:])); err == nil && s.Signers.Power == 30 {
				t.Errorf("line %d: %s passes", bytes.Count(data[:at[2]], []byte("\n"))+1, changed)
			}
		}
	}
}

// Without the keys, nothing can be made that has a signature and other terms than the fixture.
func FuzzReorg(f *testing.F) {
	f.Add(compact(fixture("reorg")))
	known := must(verifyReorg(fixture("reorg")))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := ReadReorg(data)
		if err != nil {
			return
		}
		DoubleSigners([]*Reorg{r})
		if s, err := r.Verify(""); err == nil && s.Signers.Power > 0 && (s.Signers.Power > known.Signers.Power || s.Block != known.Block ||
			s.NewChainID != known.NewChainID || !reflect.DeepEqual(s.CarryOn, known.CarryOn) || !reflect.DeepEqual(s.Proofs, known.Proofs)) {
			t.Errorf("a new statement verifies: %+v", s)
		}
	})
}
