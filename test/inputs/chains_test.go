package inputs_test

import (
	"encoding/json"
	"fmt"
	"regexp"
	"testing"

	"github.com/inquest-bft/inquest/internal/report"
)

func TestMadeUpChainsDoNotHideALog(t *testing.T) {
	files := example(t, `/wal$|commit-|validators-`)
	want := analyze(t, "--json", files.save(t)).report(t).Chains[0]
	header := jq(func(o object) any { return unwrap(o).(object)["signed_header"].(object)["header"] })(files["node0/commit-4.json"])
	for i := range 40 {
		files[fmt.Sprint("junk", i)] = regexp.MustCompile(`"chain_id": ?"[^"]*"`).ReplaceAllString(header, fmt.Sprintf(`"chain_id":"a-%d"`, i))
	}
	var r report.Report
	must(0, json.Unmarshal([]byte(analyze(t, "--json", files.save(t)).stdout), &r))
	if got := r.Chains[len(r.Chains)-1]; got.ChainID != want.ChainID || got.Votes != want.Votes || len(got.Findings) != len(want.Findings) {
		t.Errorf("%s has %+v and %d findings, want %+v and %d", got.ChainID, got.Votes, len(got.Findings), want.Votes, len(want.Findings))
	}
}
