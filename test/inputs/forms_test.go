package inputs_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/internal/testkit"
)

func sameResult(t *testing.T, clean heap, forms map[string]heap, skipped int) {
	want := analyze(t, "--json", clean.save(t))
	want.expect(t, 1, `"kind": "amnesia"`)
	for form, files := range forms {
		t.Run(form, func(t *testing.T) {
			got := analyze(t, "--json", files.save(t))
			if got.expect(t, 1); got.result(t) != want.result(t) || len(got.report(t).Skipped) != skipped {
				c := got.report(t).Chains[0]
				t.Errorf("another result: votes %+v, gaps %v, skipped %v", c.Votes, c.Gaps, got.report(t).Skipped)
			}
		})
	}
}

// The logs are left out, since their copies of the votes would hide a file that was not read.
func TestRepliesGiveTheSameReportHoweverTheyWereSaved(t *testing.T) {
	clean := example(t, `\.jsonl?$`)
	above := func(lines string) heap { return clean.each(func(s string) string { return lines + s }) }
	documents := clean.each(func(s string) string { return strings.ReplaceAll(strings.TrimSpace(pretty(s)), "}\n{", "},{") })
	sameResult(t, clean, map[string]heap{
		"byte-order mark":   above("\uFEFF"),
		"PowerShell":        clean.each(pretty).each(powerShell),
		"CRLF":              clean.each(pretty).each(crlf),
		"jq -S":             clean.each(pretty),
		"jq .result":        clean.each(jq(unwrap)),
		"jq -s":             {"all": "[" + documents.cat(",") + "]"},
		"cat":               {"all": clean.cat("")},
		"cat with marks":    {"all": above("\uFEFF").cat("")},
		"cat of UTF-16":     {"all": clean.each(powerShell).cat("")},
		"curl -i":           above("HTTP/2 200\r\ncontent-type: application/json\r\nnel: {\"max_age\":604800}\r\n\r\n"),
		"shell prompt":      above("[ops@node-a ~]$ curl -s \"localhost:26657/commit?height=${H}\" | jq .\n"),
		"Cosmos SDK REST":   clean.each(jq(func(o object) any { return walk(unwrap(o), restField) })),
		"proto JSON":        clean.each(jq(func(o object) any { return walk(unwrap(o), protoField) })),
		"time zone":         clean.each(times(func(at time.Time) time.Time { return at.In(time.FixedZone("", -(9*3600 + 1800))) })),
		"each file in gzip": clean.each(gzipped),
		"each file in zstd": clean.each(zstded),
		"lower-case hex": clean.each(values(func(field string, v any) any {
			if isHex(field) {
				return strings.ToLower(v.(string))
			}
			return v
		})),
		"numbers for strings": clean.each(values(func(field string, v any) any {
			if n, err := strconv.ParseInt(fmt.Sprint(v), 10, 64); err == nil && !isHex(field) {
				return n
			}
			return v
		})),
		"strings for numbers": clean.each(values(func(_ string, v any) any {
			if n, ok := v.(json.Number); ok {
				return n.String()
			}
			return v
		})),
	}, 0)
}

func TestLogsGiveTheSameReportHoweverTheyWereSaved(t *testing.T) {
	logs, genesis := example(t, "/wal$"), example(t, "genesis")
	with := func(files heap) heap { files = maps.Clone(files); maps.Copy(files, genesis); return files }
	sameResult(t, with(logs), map[string]heap{
		"wal2json":               with(logs.each(wal2json)),
		"wal2json in PowerShell": with(logs.each(wal2json).each(powerShell)),
		"gzip":                   with(logs.each(gzipped)),
		"cat":                    with(heap{"all": logs.cat("")}),
	}, 0)
}

func TestArchivesWithStrayFilesGiveTheSameReport(t *testing.T) {
	clean := example(t, ".")
	packed := maps.Clone(clean)
	maps.Copy(packed, heap{"notes.txt": "call Bob", ".DS_Store": "\x00\x00\x00\x01Bud1", "../../graph.png": "\x89PNG\r\n\x1A\n\x00", "__MACOSX/._genesis.json": "\x00\x05"})
	scratch := t.TempDir()
	t.Setenv("TMPDIR", scratch)
	sameResult(t, clean, map[string]heap{
		"tar": {"a": packed.tar()}, "tar.gz": {"a": gzipped(packed.tar())}, "tar.zst": {"a": zstded(packed.tar())},
		"zip": {"a": packed.zip()}, "zip in tar": {"a": heap{"b": packed.zip()}.tar()},
	}, 3)
	for _, left := range must(os.ReadDir(scratch)) {
		if !strings.HasPrefix(left.Name(), "Test") {
			t.Errorf("left behind: %s", left.Name())
		}
	}
}

func TestAFileThatCannotBeUsedIsNamedAndSinksNothing(t *testing.T) {
	commit := example(t, "node0/commit-4").cat("")
	proof := string(must(os.ReadFile(testkit.Root(t, "evidence", "testdata", "valid", "trusted-state.proof.json"))))
	round := func(unit time.Duration) string {
		return times(func(at time.Time) time.Time { return at.Truncate(unit) })(commit)
	}
	for name, c := range map[string]struct{ content, cause string }{
		"error.json":  {`{"jsonrpc":"2.0","id":-1,"error":{"code":-32603,"message":"Internal error","data":"height 4 is not available"}}`, "a saved error reply, which says \"Internal error: height 4 is not available\""},
		"rest.json":   {`{"code":3,"message":"requested block height is bigger then the chain length","details":[]}`, "a saved error reply"},
		"page.json":   {"<!DOCTYPE html>\n<html><head><title>Just a moment...</title>", `an HTML page titled "Just a moment..."`},
		"empty.json":  {"", "empty"},
		"cut.json":    {commit[:1200], "broken JSON at line 1: it ends in the middle"},
		"cut.gz":      {gzipped(commit)[:20], "it is cut off"},
		"float.json":  {strings.ReplaceAll(commit, `"height":"4"`, `"height":1.23457e+07`), "the header: field height: 1.23457e+07 looks rounded"},
		"js.json":     {round(time.Millisecond), "the block of height 4: a tool has rounded its times"},
		"python.json": {round(time.Microsecond), "the block of height 4: a tool has rounded its times"},
		"pwsh.json":   {round(100 * time.Nanosecond), "the block of height 4: a tool has rounded its times"},
		"pasted.json": {"$ cat a.proof.json\n" + proof, `an "inquest/proof" file that was reformatted, joined with other text`},
	} {
		t.Run(name, func(t *testing.T) {
			path := saveFile(t, name, c.content)
			analyze(t, path).expect(t, 2, name+": "+c.cause)
			analyze(t, path, testkit.Root(t, "examples", "amnesia-fork")).expect(t, 1, "FORK", name+": "+c.cause, " 0 rejected")
		})
	}
}

// No header stands beside a vote event to show what happened to it, so it takes the signatures to tell.
func TestRoundedVoteEventsAreNotCalledForged(t *testing.T) {
	events := example(t, "node0/events").each(times(func(at time.Time) time.Time { return at.Truncate(time.Millisecond) })).save(t)
	analyze(t, events, example(t, "genesis").save(t)).expect(t, 2, "a tool has probably rounded")
	got := analyze(t, events, example(t, "genesis|commit").save(t))
	if got.expect(t, 1, "events.jsonl", "a tool has probably rounded"); strings.Contains(got.stdout, "counts against") {
		t.Errorf("the file is blamed:\n%s", got.stdout)
	}
}

func TestPagesOfValidators(t *testing.T) {
	page := func(from, to int) string {
		return jq(func(o object) any {
			result := o["result"].(object)
			result["validators"], result["count"] = result["validators"].([]any)[from:to], strconv.Itoa(to-from)
			return o
		})(example(t, "node0/validators-4").cat(""))
	}
	commits := example(t, "commit-4").save(t)
	whole := analyze(t, "--json", commits, heap{"a": page(0, 6)}.save(t))
	if paged := analyze(t, "--json", commits, heap{"a": page(5, 6), "b": page(0, 3), "c": page(3, 5)}.save(t)); paged.result(t) != whole.result(t) {
		t.Errorf("pages give another report:\n%s", paged.stdout)
	}
	analyze(t, commits, heap{"a": page(5, 6), "b": page(0, 3)}.save(t)).expect(t, 0, "a page of /validators is missing: 4 of 6 validators are listed")
}

func TestKeysOfPolygonAreNotSupported(t *testing.T) {
	got := analyze(t, testkit.Shared(t, "public", "heimdall-amoy", "data"))
	got.expect(t, 2, "not supported", "0 votes verified, 0 rejected, 34 unverifiable")
}

func TestJoinedArchivesLoseNothingInSilence(t *testing.T) {
	ours, theirs := example(t, "genesis|node[01]"), example(t, "node2")
	sameResult(t, example(t, "."), map[string]heap{
		"tar":    {"all": ours.tar() + theirs.tar()},
		"tar.gz": {"all": gzipped(ours.tar()) + gzipped(theirs.tar())},
	}, 0)
	spoilt := []byte(gzipped(ours.tar()))
	spoilt[len(spoilt)-6] ^= 1
	for content, says := range map[string]string{
		ours.zip() + theirs.zip(): "zip archives were joined", ours.tar() + theirs.cat(""): "something else follows", string(spoilt): "checksum",
	} {
		analyze(t, saveFile(t, "all", content)).expect(t, 0, "read only in part", says)
	}
}
