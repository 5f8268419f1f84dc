package inputs_test

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/collector/shapes"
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
	// A forged header is signed, so its hash is no secret. A child of it stands in for the votes that would name it.
	hash := must(shapes.Decode([]byte(wrong))).Headers[0].Hash().String()
	child := saveFile(t, "child.json", jq(func(o object) any {
		o["height"], o["last_block_id"].(object)["hash"] = "3", hash
		return o
	})(header))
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
		"a lost line":         saveFile(t, "all.json", first+`{"proposal_block":`+wrong+`}`),
		"a misspelt dump":     saveFile(t, "all.json", first+strings.Replace(dump, "proposal_block", "proposal_blocj", 1)),
		"misspelt evidence":   saveFile(t, "all.json", first+`{"value":{"ConflictingBlocj":{`+forged+`,"validator_set":{}}}}`),
		"a misspelt header":   saveFile(t, "all.json", first+`{"ConflictingBlock":{`+strings.Replace(forged, `"header"`, `"headur"`, 1)+`}}`),
		"damaged evidence":    saveFile(t, "all.json", first+`{"CommonHeight":?,"ConflictingBlock":{`+forged+`}}`),
	} {
		got := analyze(t, "--json", dir, child, "--trust", trusted)
		if got.expect(t, 1, `"kind": "amnesia"`); strings.Contains(got.stdout, `"proven"`) {
			t.Errorf("with %s trusted, somebody is proven", name)
		}
	}
}

// A damaged header is a sibling of the real one with another state, and trusting it would convict all who signed that.
func TestADamagedHeaderIsNeverTrusted(t *testing.T) {
	dir := example(t, ".").save(t)
	commit, block := example(t, "node0/commit-2.json").cat(""), example(t, "node0/block-2.json").cat("")
	header := func(o object) any { return unwrap(o).(object)["signed_header"].(object)["header"] }
	for form, whole := range map[string]string{
		"/commit":       commit,
		"/block":        block,
		"/header":       jq(func(o object) any { return object{"result": object{"header": header(o)}} })(commit),
		"a bare header": jq(header)(commit),
		"a bare block":  jq(func(o object) any { return unwrap(o).(object)["block"] })(block),
	} {
		t.Run(form, func(t *testing.T) {
			if got := analyze(t, dir, "--trust", saveFile(t, "whole.json", whole)); strings.Contains(got.stdout, "--trust:") {
				t.Errorf("the whole header is not trusted:\n%s", got.stdout)
			} else {
				got.expect(t, 1, "FORK")
			}
			damaged := saveFile(t, "damaged.json", regexp.MustCompile(`"app_hash": ?"\w*"`).ReplaceAllString(whole, `"app_hash":"BAD0"`))
			analyze(t, dir, "--trust", damaged).expect(t, 2, "--trust: it holds", "damaged")
			got := analyze(t, "--json", dir, "--trust", damaged, "--trust", filepath.Join(dir, "node0", "commit-1.json"))
			if got.expect(t, 1, `"kind": "amnesia"`); strings.Contains(got.stdout, `"proven"`) {
				t.Error("beside a whole header, it convicts somebody")
			}
		})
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
