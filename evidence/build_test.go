package evidence

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	cmtevidence "github.com/cometbft/cometbft/evidence"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
)

// A lab is the Chain of its real blocks.
func (l *lab) ChainID() string      { return labChain }
func (l *lab) Span() (int64, int64) { return 1, int64(len(l.chain)) }
func (l *lab) Block(_ context.Context, height int64) (*Block, error) {
	return l.chain[height-1], nil
}

func (l *lab) light(height int64) *cmttypes.LightBlock {
	b := l.chain[min(height, int64(len(l.chain)))-1]
	wire := must(b.light())
	wire.SignedHeader.Commit = b.commit()
	return must(cmttypes.LightBlockFromProto(wire))
}

// offer checks evidence against the real chain with CometBFT's own verifiers.
func (l *lab) offer(e *Evidence) error {
	var message cmtproto.Evidence
	must(0, message.Unmarshal(e.File().Data))
	decoded := must(cmttypes.EvidenceFromProto(&message))
	base := l.light(decoded.Height())
	if !decoded.Time().Equal(base.Time) {
		return errors.New("the evidence has another time than the block")
	}
	if attack, ok := decoded.(*cmttypes.LightClientAttackEvidence); ok {
		own := l.light(attack.ConflictingBlock.Height)
		return cmtevidence.VerifyLightClientAttack(attack, base.SignedHeader, own.SignedHeader, base.ValidatorSet, time.Time{}, 0)
	}
	return cmtevidence.VerifyDuplicateVote(decoded.(*cmttypes.DuplicateVoteEvidence), labChain, base.ValidatorSet)
}

func (l *lab) attack() *Evidence {
	l.t.Helper()
	built, missing := Build(l.record, l.findings())
	for _, e := range built {
		if e.Type == collector.LightClientAttack && slices.ContainsFunc(l.chain, func(b *Block) bool { return b.hash() == e.Branch }) {
			return e
		}
	}
	l.t.Fatalf("no attack was built: %+v", missing)
	return nil
}

func (l *lab) expectNames(e *Evidence, validators ...int) {
	l.t.Helper()
	if err := l.offer(e); err != nil || !slices.Equal(e.Validators, l.addresses(validators...)) {
		l.t.Errorf("the evidence names %v, want %v; CometBFT says %v", e.Validators, l.addresses(validators...), err)
	}
}

// The same evidence comes from the record, from the proof file alone, and from either file with a node.
func TestAttacksByEveryRoute(t *testing.T) {
	for name, named := range map[string][]int{
		"one-state-per-height": {0, 1, 2}, "announced-validators": {0, 1}, "time-moves-forward": {0, 1},
		"trusted-state": {0, 1, 2}, "members-only": {0, 1},
	} {
		t.Run(name, func(t *testing.T) {
			s := storyNamed(name)
			l := s.lab(t)
			built, proof := l.attack(), l.prove(s.offence)
			l.expectNames(built, named...)
			export := must(must(ReadCharge(proof)).Export(t.Context(), CometProto, ExportOptions{}))
			if !slices.Equal(export.Files[0].Data, built.File().Data) {
				t.Error("the proof file gives other evidence than the record")
			}
			if _, err := must(ReadCharge(proof)).Against(t.Context(), l); !errors.Is(err, ErrEarly) {
				t.Errorf("before the chain is past the header: %v", err)
			}
			for int64(len(l.chain)) <= built.Height {
				l.grow(nil, 1, 2, 3)
			}
			files := [][]byte{proof, built.File().Data, must(built.Requests())[0]}
			for _, v1 := range []bool{false, true} {
				files = append(files, must(cometExport(built, CometJSON, ExportOptions{V1: v1})).Files[0].Data)
			}
			for _, file := range files {
				e := must(must(ReadCharge(file)).Against(t.Context(), l))
				if l.expectNames(e, named...); e.Doubt != "" || e.BaseHeight < built.BaseHeight {
					t.Errorf("common height %d, want %d; doubt %q", e.BaseHeight, built.BaseHeight, e.Doubt)
				}
			}
		})
	}
}

func TestEachBranchGetsItsOwnEvidence(t *testing.T) {
	l := storyNamed("equivocation-fork").lab(t)
	built, _ := Build(l.record, l.findings())
	accepted := 0
	for _, e := range built {
		if ours := e.Branch == l.chain[3].hash(); ours != (l.offer(e) == nil) {
			t.Errorf("%s is for branch %s, and the real chain says %v", e.File().Name, e.Branch, l.offer(e))
		} else if ours {
			accepted++
		}
	}
	if len(built) != 6 || accepted != 3 {
		t.Errorf("%d pieces, %d accepted; want two votes and an attack for each branch", len(built), accepted)
	}
	charge := must(ReadCharge(l.prove(detect.DuplicateVote)))
	if _, err := charge.Export(t.Context(), CometProto, ExportOptions{}); err == nil || !strings.Contains(err.Error(), "--branch") {
		t.Errorf("with no branch chosen: %v", err)
	}
	export := must(charge.Export(t.Context(), CometProto, ExportOptions{Branch: l.chain[3].hash().Short()}))
	if !slices.Equal(export.Files[0].Data, must(charge.Against(t.Context(), l)).File().Data) {
		t.Error("--branch gives other evidence than a node on that branch")
	}
}

func TestLatePrecommitsAreNotListed(t *testing.T) {
	l := newLab(t, 2)
	own := l.grow(nil, 0, 1, 2)
	l.grow(nil, 0, 1, 2)
	l.vote(chain.Precommit, 3, 0, own.id(), 3)
	l.forge(3, 0, otherContent, 0, 1, 3)
	l.expectNames(l.attack(), 0, 1)
}

func TestNilVotersAreBlankedAndOlderVersionsGetTheirList(t *testing.T) {
	l := newLab(t, 2)
	own := l.grow(nil, 0, 1, 2)
	own.Votes = append(own.Votes, l.vote(chain.Precommit, 3, 0, chain.BlockID{}, 3)...)
	l.grow(nil, 0, 1, 2)
	l.forge(3, 0, otherContent, 0, 1, 3)
	l.vote(chain.Precommit, 3, 0, chain.BlockID{}, 2)
	e := must(must(ReadCharge(l.attack().File().Data)).Against(t.Context(), l))
	l.expectNames(e, 0, 1)
	for _, entry := range e.forms[0].(*cmttypes.LightClientAttackEvidence).ConflictingBlock.Commit.Signatures {
		if entry.BlockIDFlag == cmttypes.BlockIDFlagNil {
			t.Error("a nil vote is in the conflicting commit")
		}
	}
	var lists []int
	for _, request := range must(e.Requests()) {
		var r struct{ Evidence rpcJSON }
		var v0, v1 []struct{}
		must(0, errors.Join(json.Unmarshal(request, &r), json.Unmarshal(r.Evidence.Value["ByzantineValidators"], &v0),
			json.Unmarshal(r.Evidence.Value["byzantine_validators"], &v1)))
		lists = append(lists, len(v0), len(v1))
	}
	if !slices.Equal(lists, []int{2, 2, 3, 3}) {
		t.Errorf("the requests list %v validators", lists)
	}
}

// After a fork, honest validator 3 signs a block of the other branch, whose state differs from ours.
func TestHonestFollowersAreNeverNamed(t *testing.T) {
	l := newLab(t, 2)
	l.grow(nil, 0, 1, 2)
	other := l.forge(3, 0, otherContent, 0, 1, 3)
	own := l.grow(nil, 0, 1, 2)
	child := l.forge(4, 0, func(h *cmtproto.Header) { h.LastBlockId, h.AppHash = other.id().Proto(), digest("its state") }, 0, 1, 3)
	l.grow(nil, 0, 1, 2)
	built, _ := Build(l.record, l.findings())
	for _, e := range built {
		if slices.Contains(e.Validators, l.address(3)) || slices.Contains(e.Validators, l.address(2)) {
			t.Errorf("%s names an honest validator", e.File().Name)
		}
	}

	credulous := newBuilder(l.record, lists.MapOrNil(child.signers(), func(a chain.Address) detect.Finding {
		return detect.Finding{Offence: detect.Lunatic, Verdict: detect.Proven, Height: 4, Validators: []chain.Address{a}}
	}))
	misleading := must(credulous.attack(child, own))
	l.expectNames(misleading, 0, 1, 3)
	charge := must(ReadCharge(misleading.File().Data))
	if _, err := charge.Against(t.Context(), l); !errors.Is(err, ErrUnproven) || !strings.Contains(err.Error(), l.address(3).String()) {
		t.Errorf("against a node: %v", err)
	}
	if !charge.Support(l.proveAt(detect.Lunatic, 4)) {
		t.Fatal("the proof of a faulty signer is of no use")
	}
	for _, format := range []Format{CometJSON, CometProto, IBCMisbehaviour, ICSMisbehaviour} {
		for _, node := range []Chain{nil, l} {
			if _, err := charge.Export(t.Context(), format, ExportOptions{Node: node}); !errors.Is(err, ErrUnproven) {
				t.Errorf("export as %s: %v", format, err)
			}
		}
	}
	// Leaving the honest name out of the list does not help, as a node derives the list from the commit.
	charge.named = l.addresses(0, 1)
	if _, err := charge.Against(t.Context(), l); !errors.Is(err, ErrUnproven) {
		t.Errorf("with a short list: %v", err)
	}
}

// Whoever writes a proof file can make up the block that it takes on trust.
func TestAFileCannotVouchForAMadeUpBlock(t *testing.T) {
	l := newLab(t, 3)
	l.trust(l.forge(3, 0, l.otherSet(4), 4))
	charge := must(ReadCharge(l.prove(detect.Lunatic)))
	for _, format := range []Format{CometJSON, CometProto, IBCMisbehaviour, ICSMisbehaviour} {
		if out, err := charge.Export(t.Context(), format, ExportOptions{}); !errors.Is(err, ErrUnproven) || !strings.Contains(err.Error(), "--rpc") {
			t.Errorf("as %s: %+v, %v", format, out, err)
		}
	}
}

func TestAnExportSaysWhatItTakesOnTrust(t *testing.T) {
	notes := func(l *lab, offence detect.Offence) string {
		return strings.Join(must(must(ReadCharge(l.prove(offence))).Export(t.Context(), CometProto, ExportOptions{})).Notes, "\n")
	}
	l := storyNamed("trusted-state").lab(t)
	if got := notes(l, detect.Lunatic); !strings.Contains(got, l.chain[len(l.chain)-1].hash().String()+" is the chain's own") {
		t.Errorf("with a trusted block: %s", got)
	}
	if got := notes(storyNamed("announced-validators").lab(t), detect.Lunatic); strings.Contains(got, "chain's own") {
		t.Errorf("with none: %s", got)
	}
	l = newLab(t, 3)
	again := l.sign(0, chain.Precommit, 2, 0, invented("another run"))
	again.Time = again.Time.Add(time.Hour)
	again.Signature = must(l.keys[0].Sign(again.SignBytes(labChain)))
	l.record.AddVotes(again)
	if got := notes(l, detect.DuplicateVote); !strings.Contains(got, "two runs") {
		t.Errorf("with votes an hour apart: %s", got)
	}
}

func TestEvidenceInABlockMaySpareTheAccused(t *testing.T) {
	l := storyNamed("one-state-per-height").lab(t)
	l.grow(nil, 1, 2, 3)
	e := must(must(ReadCharge(l.prove(detect.Lunatic))).Against(t.Context(), l))
	with, without := collector.Evidence{Validators: l.addresses(0, 1)}, collector.Evidence{Validators: l.addresses(1, 2)}
	if len(e.Spared(with)) > 0 || !slices.Equal(e.Spared(without), l.addresses(0)) {
		t.Errorf("spared %v and %v", e.Spared(with), e.Spared(without))
	}
}

func TestUnprovenSignersAreBlankedWhereTheRestSuffice(t *testing.T) {
	l := newLab(t, 2)
	l.grow(nil, 0, 1, 2)
	l.forge(3, 1, func(h *cmtproto.Header) { h.LastBlockId, h.AppHash = invented("parent").Proto(), digest("x") }, 0, 1, 2, 3)
	l.expectNames(l.attack(), 0, 1, 2)
}

func TestBuildSaysWhatIsMissing(t *testing.T) {
	for want, play := range map[string]func(*lab){
		"time and the powers of block 4": func(l *lab) {
			l.vote(chain.Prevote, 4, 0, invented("a"), 0)
			l.vote(chain.Prevote, 4, 0, invented("b"), 0)
		},
		"amnesia evidence is never built": storyNamed("keep-lock").play,
		"different rounds":                func(l *lab) { l.forge(3, 1, otherContent, 0, 1, 2) },
		"no kind of evidence":             storyNamed("one-proposal-per-round").play,
		"commit of more than 2/3":         func(l *lab) { l.forge(3, 1, otherState, 0) },
		"hold more than 1/3":              func(l *lab) { l.forge(3, 1, l.otherSet(0, 4), 0, 4) },
	} {
		l := newLab(t, 3)
		play(l)
		built, missing := Build(l.record, l.findings())
		if len(built) > 0 || len(missing) == 0 || !strings.Contains(missing[0].Reason, want) {
			t.Errorf("built %d, missing %+v; want %q", len(built), missing, want)
		}
	}
}

func TestVotesAreInTheOrderOfTheirEncodedParts(t *testing.T) {
	l := newLab(t, 3)
	for _, parts := range []uint32{129, 256} { // as varints, 256 sorts first
		block := invented("a")
		block.Parts = parts
		l.vote(chain.Prevote, 3, 0, block, 0)
	}
	built, _ := Build(l.record, l.findings())
	l.expectNames(built[0], 0)
}

func TestMessagesOfAnotherRunRaiseDoubt(t *testing.T) {
	redated := func(l *lab, shift time.Duration) []byte {
		votes := []chain.Vote{l.sign(0, chain.Prevote, 3, 0, invented("a")), l.sign(0, chain.Prevote, 3, 0, l.chain[2].id())}
		votes[0].Time = votes[0].Time.Add(shift)
		votes[0].Signature = must(l.keys[0].Sign(votes[0].SignBytes(labChain)))
		l.record.AddVotes(votes...)
		return l.prove(detect.DuplicateVote)
	}
	header := func(l *lab, shift time.Duration) []byte {
		l.forge(3, 1, func(h *cmtproto.Header) {
			otherState(h)
			h.LastBlockId, h.Time = invented("parent").Proto(), h.Time.Add(shift)
		}, 0, 1, 2)
		return l.prove(detect.Lunatic)
	}
	for shift, doubted := range map[time.Duration]bool{0: false, time.Minute: false, -20 * time.Second: true, time.Hour: true} {
		for _, file := range []func(*lab, time.Duration) []byte{redated, header} {
			l := newLab(t, 3)
			proof := file(l, shift)
			l.grow(nil, 1, 2, 3)
			if e := must(must(ReadCharge(proof)).Against(t.Context(), l)); doubted != (e.Doubt != "") {
				t.Errorf("%s shifted by %s: doubt %q", e.Type, shift, e.Doubt)
			}
		}
		l := newLab(t, 3)
		charge := must(ReadCharge(header(l, shift)))
		l.grow(nil, 1, 2, 3)
		for _, format := range []Format{CometProto, IBCMisbehaviour, ICSMisbehaviour} {
			notes := must(charge.Export(t.Context(), format, ExportOptions{Node: l})).Notes
			if doubted != strings.Contains(strings.Join(notes, "\n"), "two runs") {
				t.Errorf("%s shifted by %s: notes %q", format, shift, notes)
			}
		}
	}
}

func FuzzReadCharge(f *testing.F) {
	l := storyNamed("equivocation-fork").lab(f)
	built, _ := Build(l.record, l.findings())
	for _, e := range built {
		f.Add(e.File().Data)
		f.Add(must(cometExport(e, CometJSON, ExportOptions{})).Files[0].Data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		charge, err := ReadCharge(data)
		if err != nil {
			return
		}
		_, _ = charge.Export(t.Context(), CometJSON, ExportOptions{})
		_, _ = charge.Export(t.Context(), ICSMisbehaviour, ExportOptions{Node: l})
		if e, err := charge.Against(t.Context(), l); err == nil {
			if l.offer(e) != nil || slices.Contains(e.Validators, l.address(2)) || slices.Contains(e.Validators, l.address(3)) {
				t.Errorf("the evidence names %v, and CometBFT says %v", e.Validators, l.offer(e))
			}
		}
	})
}
