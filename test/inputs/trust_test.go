package inputs_test

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// If a block that was only proposed were trusted, the honest signers of the real one would be proven lunatic.
func TestTrustCoversNoBlockThatWasOnlyProposed(t *testing.T) {
	all, commit := example(t, "."), example(t, "node0/commit-2.json").cat("")
	header := jq(func(o object) any { return unwrap(o).(object)["signed_header"].(object)["header"] })(commit)
	wrong := regexp.MustCompile(`"app_hash": ?"\w*"`).ReplaceAllString(header, `"app_hash":"BAD0"`)
	if wrong == header {
		t.Fatal("the header was not changed")
	}
	block := fmt.Sprintf(`{"header":%s,"data":{"txs":[]},"evidence":{"evidence":[]},"last_commit":null}`, wrong)
	dump := fmt.Sprintf(`{"round_state":{"height":"2","round":0,"step":4,"start_time":"2026-01-01T00:00:00Z","votes":[],`+
		`"validators":{"validators":[]},"proposal_block":%s}}`, block)
	forged := fmt.Sprintf(`"signed_header":{"header":%s,"commit":{"height":"2","signatures":[]}}`, wrong)
	dir, first := all.save(t), example(t, "node0/commit-1.json").cat("")
	archive := filepath.Join(t.TempDir(), "case.jsonl.gz")
	analyze(t, saveFile(t, "dump.json", dump), saveFile(t, "block.json", example(t, "node0/block-1.json").cat("")), "--archive", archive)

	for name, trusted := range map[string]string{
		"a state dump":        heap{"dump.json": dump, "commit.json": first}.save(t),
		"a dump after others": saveFile(t, "all.json", first+dump+first),
		"a part of a dump":    saveFile(t, "all.json", first+`{"proposal_block":`+block+`}`),
		"an archive":          archive,
		"a trimmed dump":      saveFile(t, "all.json", first+`{"proposal_block":{"header":`+wrong+`}}`),
		"a damaged dump":      saveFile(t, "all.json", first+strings.Replace(dump, `"step":4`, `"step":?`, 1)),
		"a lost colon":        saveFile(t, "all.json", first+strings.Replace(dump, `"proposal_block":`, `"proposal_block"`, 1)),
		"the tail of a dump":  saveFile(t, "all.json", first+"\n  \"proposal_block\": "+block+"\n}"),
		"evidence":            saveFile(t, "all.json", first+`{"ConflictingBlock":{`+forged+`}}`),
		"damaged evidence":    saveFile(t, "all.json", first+`{"CommonHeight":?,"ConflictingBlock":{`+forged+`}}`),
	} {
		got := analyze(t, "--json", dir, "--trust", trusted)
		if got.expect(t, 1, `"kind": "amnesia"`); strings.Contains(got.stdout, `"proven"`) {
			t.Errorf("with %s trusted, somebody is proven", name)
		}
	}
}

func TestALogAsJSONVouchesOnlyForWhatItDecided(t *testing.T) {
	logs := example(t, "node0/.*wal$")
	dir := example(t, ".").save(t)
	want, got := analyze(t, "--json", dir, "--trust", logs.save(t)), analyze(t, "--json", dir, "--trust", logs.each(wal2json).save(t))
	if got.expect(t, 1, `"trusted": true`); got.result(t) != want.result(t) {
		t.Error("the log and its JSON give different reports")
	}
}
