package wire

import (
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/inquest-bft/inquest/chain"
)

func appendField(b []byte, number protowire.Number, content []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(b, number, protowire.BytesType), content)
}

// attackOfV1 is evidence whose validators have their keys where CometBFT 1.x writes them.
func attackOfV1() (evidence []byte, set *cmttypes.ValidatorSet) {
	key := ed25519.GenPrivKeyFromSecret(nil).PubKey()
	set = cmttypes.NewValidatorSet([]*cmttypes.Validator{cmttypes.NewValidator(key, 5)})
	validator := protowire.AppendVarint(protowire.AppendTag(appendField(nil, 1, key.Address()), 3, protowire.VarintType), 5)
	validator = appendField(appendField(validator, 5, key.Bytes()), 6, []byte("ed25519"))
	signed, _ := (&cmtproto.SignedHeader{
		Header: &cmtproto.Header{ChainID: "a", Height: 4, Time: time.Unix(1, 0), ValidatorsHash: set.Hash()},
		Commit: &cmtproto.Commit{Height: 4, Signatures: []cmtproto.CommitSig{
			{BlockIdFlag: cmtproto.BlockIDFlagNil, ValidatorAddress: key.Address(), Signature: []byte{1}},
		}},
	}).Marshal()
	light := appendField(appendField(nil, 1, signed), 2, appendField(nil, 1, validator))
	return appendField(nil, 2, appendField(appendField(nil, 1, light), 3, validator)), set
}

func TestKeysOfV1(t *testing.T) {
	evidence, want := attackOfV1()
	got, ok := Decode(evidence)
	if !ok || len(got.Votes) != 1 || got.Evidence[0].Height != 4 || got.Evidence[0].Validators[0] != chain.Address(want.Proposer.Address) {
		t.Fatalf("got %+v", got)
	}
	if set, err := chain.NewValidatorSet(got.Lists[0].Validators); err != nil || set.Hash() != chain.Hash(want.Hash()) {
		t.Errorf("the set is not the header's: %v", err)
	}
	if _, ok := Decode(evidence[:len(evidence)-1]); ok {
		t.Error("cut-off evidence was recognised")
	}
}

func TestALightBlockIsCanonicalUnlessItIsInEvidence(t *testing.T) {
	evidence, _ := attackOfV1()
	if got, _ := Decode(evidence); len(got.Headers) != 1 || len(got.Canonical) != 0 {
		t.Errorf("evidence gave %+v", got)
	}
	if got, _ := Decode(Field(Field(evidence, 2), 1)); len(got.Canonical) != 1 || got.Canonical[0].Block != got.Headers[0].Hash() {
		t.Errorf("a light block gave %+v", got)
	}
}

func FuzzDecode(f *testing.F) {
	attack, _ := attackOfV1()
	vote := &cmtproto.Vote{Type: cmtproto.PrevoteType, Height: 1, ValidatorAddress: make([]byte, 20), Signature: []byte{1}}
	duplicate, _ := (&cmtproto.DuplicateVoteEvidence{VoteA: vote, VoteB: vote}).Marshal()
	block, _ := (&cmtproto.Block{Header: cmtproto.Header{ChainID: "a", Height: 1, ValidatorsHash: []byte{1}}}).Marshal()
	f.Add(attack)
	f.Add(duplicate)
	f.Add(appendField(block, 3, appendField(nil, 1, attack)))
	f.Fuzz(func(t *testing.T, data []byte) {
		FirstPartHeader(data)
		got, _ := Decode(data)
		for i := range got.Votes {
			if err := got.Votes[i].Validate(); err != nil {
				t.Error(err)
			}
		}
	})
}
