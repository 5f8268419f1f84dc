package inputs_test

import (
	"encoding/binary"
	"slices"
	"strings"
	"testing"
)

func records(log string) (all []string) {
	for len(log) > 0 {
		n := 8 + binary.BigEndian.Uint32([]byte(log[4:8]))
		all, log = append(all, log[:n]), log[n:]
	}
	return all
}

func TestADamagedLogGivesEveryOtherRecordAndOneSummary(t *testing.T) {
	genesis := example(t, "genesis").save(t)
	log := records(example(t, "node0/cs.wal").cat(""))
	isVote := func(record string) bool { return strings.Contains(wal2json(record), `"tendermint/Vote"`) }
	i := len(log)/2 + slices.IndexFunc(log[len(log)/2:], isVote)
	before, vote, after := strings.Join(log[:i], ""), log[i], strings.Join(log[i+1:], "")
	for damage, c := range map[string]struct{ log, readable, cause string }{
		"cut-off tail":  {before + vote[:50], before, "a record that is cut off): 50 bytes lost"},
		"bad checksum":  {before + vote[:50] + "??" + vote[52:] + after, before + after, "a bad checksum"},
		"absurd length": {before + vote[:4] + "\xFF\xFF\xFF\xFF" + vote[8:] + after, before + after, "an impossible length"},
		"zeroed sector": {before + strings.Repeat("\x00", 4096) + after, before + after, "4096 bytes lost"},
		"three at once": {"junk" + before + vote[:50] + after + vote[:9], before + after, "damaged in 3 places"},
	} {
		t.Run(damage, func(t *testing.T) {
			got := analyze(t, "--json", genesis, saveFile(t, "wal", c.log))
			want := analyze(t, "--json", genesis, saveFile(t, "wal", c.readable)).report(t).Chains[0]
			got.expect(t, 0, c.cause)
			if chain := got.report(t).Chains[0]; chain.Votes != want.Votes || len(chain.Gaps) != len(want.Gaps)+1 {
				t.Errorf("votes %+v, want %+v; gaps %v", chain.Votes, want.Votes, chain.Gaps)
			}
		})
	}
}

func TestDamageToOneSideOfAForkIsNeverCalledClean(t *testing.T) {
	ours, rival := example(t, "genesis|node0/commit-[34]").save(t), example(t, "node2/commit-4").cat("")
	analyze(t, ours).expect(t, 0, "NO FORK")
	analyze(t, ours, saveFile(t, "rival.json", rival)).expect(t, 1, "FORK: chain")
	inCommit := func(change func(commit object)) string {
		return jq(func(o object) any {
			change(unwrap(o).(object)["signed_header"].(object)["commit"].(object))
			return o
		})(rival)
	}
	const mayHaveForked = "The chain may have forked"
	for damage, c := range map[string]struct{ content, words string }{
		"cut off":          {rival[:len(rival)-20], "see the skipped files"},
		"empty":            {"", "see the skipped files"},
		"packed with xz":   {"\xFD7zXZ\x00" + rival, "see the skipped files"},
		"another round":    {inCommit(func(c object) { c["round"] = 2 }), mayHaveForked},
		"entries lost":     {inCommit(func(c object) { c["signatures"] = c["signatures"].([]any)[:2] }), mayHaveForked},
		"signatures lost":  {inCommit(func(c object) { delete(c, "signatures") }), "it has no signatures"},
		"the block itself": {example(t, "node2/block-4").cat(""), mayHaveForked},
	} {
		t.Run(damage, func(t *testing.T) {
			analyze(t, ours, saveFile(t, "rival", c.content)).expect(t, 0, "NOTHING FOUND", c.words)
		})
	}
	strays := heap{"notes.txt": "called the operator", "config.json": `{"a":1}`, "shot.png": "\x89PNG\x00\x01", "node_key.json": "{}"}
	analyze(t, ours, strays.save(t)).expect(t, 0, "NO FORK", "Skipped 4 files")
}

func TestEveryCutOfATarIsNoticed(t *testing.T) {
	packed := example(t, "genesis|node[02]/commit-4").tar()
	for size := 512; size < len(packed); size += 256 {
		got := analyze(t, saveFile(t, "cut.tar", packed[:size]))
		if said := strings.Join(strings.Fields(got.stdout+got.stderr), " "); !strings.Contains(said, "cut off") {
			t.Errorf("cut at %d of %d: %s", size, len(packed), said)
		}
	}
}
