package api

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/internal/casetest"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/testkit"
	"github.com/inquest-bft/inquest/internal/view"
)

// stalled is a watcher's account of a chain that has stopped, with evidence on its way.
type stalled struct{ view.Backend }

func (s stalled) Chains() []view.Chain { return []view.Chain{stalledChain{s.Backend.Chains()[0]}} }

type stalledChain struct{ view.Chain }

func (stalledChain) Sight() *view.Sight {
	at := time.Unix(1000, 0)
	return &view.Sight{Halted: true, LastHeard: at.Add(time.Minute), LastCommit: at, Sources: []view.Source{
		{Name: "a", Kind: "rpc", Connected: true, Height: 3, LastHeard: at}, {Name: "b", Kind: "peer", Height: 1, Lag: 2, Rejected: 7, Error: "gone"},
	}}
}

func (c stalledChain) Submissions() []view.Submission {
	return []view.Submission{{Findings: []string{c.Result().Findings[0].ID}, Height: 1, State: view.SubmissionSent}}
}

func TestAWatchersStateIsInTheViewsAndTheMetrics(t *testing.T) {
	c := serve(t, stalled{finished(casetest.Judge(t, pipeline.Options{}, doubleVotes(t, "c", 3)))}, Options{Version: "1.2.3"})
	base := view.Root + "/chains/c"
	sent := all[view.Submission](c, base+"/submissions?")
	if len(all[view.Source](c, base+"/sources?")) != 2 || !get[view.Halt](c, base+"/halt").Stalled ||
		len(get[view.Finding](c, base+"/findings/"+sent[0].Findings[0]).Submissions) != 1 {
		t.Error("the views lack the sources, the halt or the submission")
	}
	c.do(local(http.MethodGet, "/made-up", nil))
	scraped := string(c.file("/metrics"))
	for _, line := range []string{
		`build_info{version="1.2.3"} 1`, `ready 1`, `chain_state{chain="c",state="halted"} 1`, `chain_state{chain="c",state="safe"} 0`,
		`chain_height{chain="c"} 3`, `chain_halted{chain="c"} 1`, `chain_sight_lost{chain="c"} 0`,
		`chain_last_commit_timestamp_seconds{chain="c"} 1000`, `chain_last_heard_timestamp_seconds{chain="c"} 1060`,
		`findings{chain="c",offence="duplicate_vote",verdict="proven"} 6`, `findings{chain="c",offence="amnesia",verdict="joint"} 0`,
		`forks{chain="c"} 0`, `submissions{chain="c",state="sent"} 1`, `votes_total{chain="c",result="verified"} 30`,
		`source_up{chain="c",source="a"} 1`, `source_up{chain="c",source="b"} 0`, `source_lag_blocks{chain="c",source="b"} 2`,
		`source_rejected_votes_total{chain="c",source="b"} 7`, `http_requests_total{code="404",route="other"} 1`,
		`http_requests_total{code="200",route="/api/v1/chains/:chain/halt"} 1`,
	} {
		if !strings.Contains(scraped, "\ninquest_"+line+"\n") {
			t.Errorf("no inquest_%s", line)
		}
	}
	manual := string(read(t, testkit.Root(t, "docs", "api.md")))
	for _, family := range regexp.MustCompile(`# TYPE (inquest_\w+)`).FindAllStringSubmatch(scraped, -1) {
		if !strings.Contains(manual, "`"+family[1]+"`") {
			t.Errorf("docs/api.md lacks %s", family[1])
		}
	}
}
