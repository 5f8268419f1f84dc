package versions

import (
	"bytes"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/mldsa65"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	"github.com/cometbft/cometbft/crypto/secp256k1eth"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmtversion "github.com/cometbft/cometbft/proto/tendermint/version"
	"github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testkit"
	"github.com/inquest-bft/inquest/internal/testnet"
)

// signer is a validator as some chain lists it, with that chain's way of signing.
type signer struct {
	address types.Address
	key     json.RawMessage
	sign    func(signBytes []byte) []byte
}

func stock(t *testing.T, key crypto.PrivKey) signer {
	listed, err := cmtjson.Marshal(key.PubKey())
	must(t, err)
	return signer{key.PubKey().Address(), listed, func(signBytes []byte) []byte {
		signature, err := key.Sign(signBytes)
		must(t, err)
		return signature
	}}
}

// foreign has a key and signatures of the right sizes and no meaning, which is all that can be seen of them.
func foreign(t *testing.T, keyType string, keyBytes, signatureBytes int) signer {
	listed, err := json.Marshal(map[string]any{"type": keyType, "value": crypto.CRandBytes(keyBytes)})
	must(t, err)
	return signer{crypto.CRandBytes(20), listed, func([]byte) []byte { return crypto.CRandBytes(signatureBytes) }}
}

// twoCommits saves /validators and two conflicting /commit replies that all signers signed, without their envelopes, as
// Sei gives them. reshape may change each commit's entries.
func twoCommits(t *testing.T, signers []signer, reshape func([]types.CommitSig)) string {
	const chainID, height = "other-1", 7
	dir, now := t.TempDir(), time.Now().UTC()
	var listed []map[string]any
	for _, s := range signers {
		listed = append(listed, map[string]any{"address": s.address, "pub_key": s.key, "voting_power": "10", "proposer_priority": "0"})
	}
	count := fmt.Sprint(len(signers))
	validators, err := json.Marshal(map[string]any{"block_height": fmt.Sprint(height), "validators": listed, "count": count, "total": count})
	must(t, err)
	write(t, filepath.Join(dir, "validators.json"), validators)

	for _, name := range []string{"a", "b"} {
		id := testnet.BlockID(name)
		header := &types.Header{
			Version: cmtversion.Consensus{Block: 11}, ChainID: chainID, Height: height, Time: now, DataHash: id.Hash,
			ValidatorsHash: testnet.BlockID("set").Hash, ProposerAddress: signers[0].address,
		}
		id.Hash = header.Hash()
		commit := &types.Commit{Height: height, BlockID: id}
		for _, s := range signers {
			vote := types.Vote{Type: cmtproto.PrecommitType, Height: height, BlockID: id, Timestamp: now, ValidatorAddress: s.address}
			vote.Signature = s.sign(types.VoteSignBytes(chainID, vote.ToProto()))
			commit.Signatures = append(commit.Signatures, vote.CommitSig())
		}
		if reshape != nil {
			reshape(commit.Signatures)
		}
		reply, err := cmtjson.Marshal(struct {
			SignedHeader types.SignedHeader `json:"signed_header"`
		}{types.SignedHeader{Header: header, Commit: commit}})
		must(t, err)
		write(t, filepath.Join(dir, name+".json"), reply)
	}
	return dir
}

func three(one func() signer) []signer { return []signer{one(), one(), one()} }

func TestDoubleVotesAreProvenWithEachSupportedKey(t *testing.T) {
	postQuantum, err := mldsa65.GenPrivKey()
	must(t, err)
	for _, key := range []crypto.PrivKey{ed25519.GenPrivKey(), secp256k1.GenPrivKey(), secp256k1eth.GenPrivKey(), postQuantum} {
		t.Run(key.Type(), func(t *testing.T) {
			// The BLS validator beside it seems to sign twice too, and must not be accused.
			got := analyze(t, 1, twoCommits(t, []signer{stock(t, key), foreign(t, "cometbft/PubKeyBls12_381", 96, 96)}, nil))
			if got.Votes != (pipeline.Counts{Verified: 2, Unverifiable: 2}) || len(got.Findings) != 1 ||
				got.Findings[0].Verdict != detect.Proven || !bytes.Equal(got.Findings[0].Validators[0][:], key.PubKey().Address()) {
				t.Errorf("votes %+v, findings %+v", got.Votes, got.Findings)
			}
		})
	}
}

// aggregate gives a commit Berachain's form: one signature for all, flags from 4 up and no timestamps.
func aggregate(entries []types.CommitSig) {
	for i := range entries {
		entries[i].BlockIDFlag, entries[i].Timestamp = 4, time.Time{}
		if i > 0 {
			entries[i].BlockIDFlag, entries[i].Signature = 5, nil
		}
	}
}

func TestOtherChainsAreUnsupportedAndNeverAccused(t *testing.T) {
	bls := three(func() signer { return foreign(t, "cometbft/PubKeyBls12_381", 96, 96) })
	for name, c := range map[string]struct {
		dir          string
		unverifiable int64
	}{
		"BLS":                  {twoCommits(t, bls, nil), 6},
		"Berachain, aggregate": {twoCommits(t, bls, aggregate), 0},
		"Berachain, separate": {twoCommits(t, three(func() signer { return foreign(t, "cometbft/PubKeyBls12_381", 48, 96) }),
			func(entries []types.CommitSig) {
				for i := range entries {
					entries[i].Timestamp = time.Time{}
				}
			}), 6},
		"Polygon":              {twoCommits(t, three(func() signer { return foreign(t, "cometbft/PubKeySecp256k1eth", 65, 65) }), nil), 6},
		"long secp256k1 keys":  {twoCommits(t, three(func() signer { return foreign(t, "tendermint/PubKeySecp256k1", 65, 65) }), nil), 6},
		"an unknown key type":  {twoCommits(t, three(func() signer { return foreign(t, "tendermint/PubKeyBn254", 32, 64) }), nil), 6},
		"sr25519, 32-byte key": {twoCommits(t, three(func() signer { return foreign(t, "tendermint/PubKeySr25519", 32, 64) }), nil), 6},
	} {
		t.Run(name, func(t *testing.T) {
			if got := checkUnsupported(t, c.dir); got.Votes != (pipeline.Counts{Unverifiable: c.unverifiable}) {
				t.Errorf("votes %+v", got.Votes)
			}
		})
	}
}

func TestPolygonsOwnRepliesAreUnsupported(t *testing.T) {
	if got := checkUnsupported(t, testkit.Shared(t, "public", "heimdall-amoy", "data")); got.Votes != (pipeline.Counts{Unverifiable: 34}) {
		t.Errorf("votes %+v", got.Votes)
	}
}

// A chain with stock keys that signs other bytes looks the same as a wrong chain ID, so the report must offer both.
func TestOtherSignBytesAccuseNobody(t *testing.T) {
	checkUnsupported(t, twoCommits(t, three(func() signer {
		s := stock(t, ed25519.GenPrivKey())
		upstream := s.sign
		s.sign = func(signBytes []byte) []byte { return upstream(signBytes[1:]) }
		return s
	}), nil))
}

func checkUnsupported(t *testing.T, dir string) report.Chain {
	t.Helper()
	got := analyze(t, 2, dir)
	for command, c := range map[string]report.Chain{"analyze": got, "watch": startWatch(t, "--import", dir).report(t)} {
		said := slices.ContainsFunc(c.Gaps, func(n detect.Note) bool { return strings.Contains(n.Message, chain.ErrUnsupported.Error()) })
		if !said || len(c.Findings)+len(c.Forks)+len(c.Notices) > 0 {
			t.Errorf("%s: gaps %+v, notices %+v, findings %+v, forks %+v", command, c.Gaps, c.Notices, c.Findings, c.Forks)
		}
	}
	stdout, stderr := inquest(t, 2, "analyze", dir)
	words := strings.Join(strings.Fields(string(stdout)+string(stderr)), " ")
	if !strings.Contains(words, chain.ErrUnsupported.Error()) || strings.Contains(words, "forged") {
		t.Errorf("said:\n%s%s", stdout, stderr)
	}
	return got
}
