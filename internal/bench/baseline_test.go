package bench

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"
)

// TestMain lets the test binary stand in for the baseline, so that it too is timed as a whole process.
func TestMain(m *testing.M) {
	if len(os.Args) == 3 && (os.Args[1] == "baseline" || os.Args[1] == "alone") {
		verified, rejected := baseline(os.Args[2], os.Args[1] == "alone")
		fmt.Printf(`{"chains": [{"votes": {"verified": %d, "rejected": %d}}]}`, verified, rejected)
		return
	}
	os.Exit(m.Run())
}

func load(path string, result any) {
	var envelope struct{ Result json.RawMessage }
	must(0, json.Unmarshal(must(os.ReadFile(path)), &envelope))
	must(0, cmtjson.Unmarshal(envelope.Result, result))
}

// baseline checks a folder of commits as a program built on CometBFT would: with VerifyCommit, which stops at a
// forgery, or each signature alone.
func baseline(dir string, alone bool) (verified, rejected int) {
	var members []*types.Validator
	for _, path := range must(filepath.Glob(filepath.Join(dir, "validators-*"))) {
		var page coretypes.ResultValidators
		load(path, &page)
		members = append(members, page.Validators...)
	}
	set := must(types.ValidatorSetFromExistingValidators(members))
	for _, path := range must(filepath.Glob(filepath.Join(dir, "commit-*"))) {
		var c coretypes.ResultCommit
		load(path, &c)
		must(0, c.ValidateBasic(chainID))
		verified += len(c.Commit.Signatures)
		if !alone {
			must(0, set.VerifyCommit(chainID, c.Commit.BlockID, c.Height, c.Commit))
			continue
		}
		for i, member := range set.Validators {
			if !member.PubKey.VerifySignature(c.Commit.VoteSignBytes(chainID, int32(i)), c.Commit.Signatures[i].Signature) {
				verified, rejected = verified-1, rejected+1
			}
		}
	}
	return verified, rejected
}
