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
