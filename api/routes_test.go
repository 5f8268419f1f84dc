package api

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/files"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/casetest"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/view"
)

// doubleVotes is a chain on which two validators prevote twice at each height.
func doubleVotes(t *testing.T, chainID string, heights int64) *casetest.Script {
	s := casetest.NewScript(t, chainID, 40, 30, 20, 10)
	for height := int64(1); height <= heights; height++ {
		s.Commit(height, 0, 1, 2, 3)
		s.Vote(chain.Prevote, height, 0, "", 2, 3)
	}
	return s
}

func TestTheDocumentHasEveryRouteAndNoOther(t *testing.T) {
	var served, described []string
	for _, route := range New(view.Finished(nil, nil), Options{}).engine.(*gin.Engine).Routes() {
		served = append(served, route.Method+" "+regexp.MustCompile(`:(\w+)`).ReplaceAllString(route.Path, "{$1}"))
	}
	for template, item := range document().Paths.Map() {
		for method := range item.Operations() {
			described = append(described, method+" "+template)
		}
	}
	slices.Sort(served)
	if slices.Sort(described); !slices.Equal(served, described) {
		t.Errorf("served:\n%s\ndescribed:\n%s", strings.Join(served, "\n"), strings.Join(described, "\n"))
	}
}

func TestEachRouteTakesTheParametersOfTheDocument(t *testing.T) {
	s := doubleVotes(t, "c", 1)
	c := serve(t, watcher(t, s), Options{Token: testToken})
	fill := strings.NewReplacer("{chain}", "c", "{height}", "1", "{finding}", "X", "{piece}", "1", "{validator}", s.Addresses(0)[0].String())
	samples := map[string]string{"validators": chain.Hash{1}.String()}
	for template, item := range document().Paths.Map() {
		for method, operation := range item.Operations() {
			if !strings.HasPrefix(template, view.Root) {
				continue
			}
			query, want := "?misspelt=1", []string{}
			for _, p := range operation.Parameters {
				if p.Value.In == "query" {
					if want = append(want, p.Value.Name); p.Value.Required {
						query += "&" + p.Value.Name + "=" + cmp.Or(samples[p.Value.Name], "1")
					}
				}
			}
			got := c.refuses(local(method, fill.Replace(template)+query, nil, "Authorization", "Bearer "+testToken), codeInvalid, `no parameter "misspelt"`)
			_, list, _ := strings.Cut(got.Message, "takes ")
			taken := slices.DeleteFunc(strings.Split(list, ", "), func(name string) bool { return name == "none" })
			slices.Sort(taken)
			if slices.Sort(want); !slices.Equal(taken, want) {
				t.Errorf("%s takes %v, and the document says %v", template, taken, want)
			}
		}
	}
}

func checkProof(data []byte) error {
	_, err := evidence.Verify(data, consensus.Auto)
	return err
}

func verdictsOf(findings []report.Finding) map[string]detect.Verdict {
	verdicts := map[string]detect.Verdict{}
	for _, f := range findings {
		verdicts[f.ID] = f.Verdict
	}
	return verdicts
}

// crawl reads all that there is of a chain, and holds it to the report that analyze gives.
func crawl(c *client, want report.Chain) {
	t := c.t
	status := get[view.Overview](c, view.Root+"/chains").Chains[0]
	base := view.Root + "/chains/" + status.Key
	if got := get[view.Status](c, base); (got.State == view.Forked) != (len(want.Forks) > 0) || got.Votes.Verified != want.Votes.Verified {
		t.Errorf("status: %+v", got)
	}
	for _, route := range []string{"/sources", "/gaps", "/notices", "/submissions", "/participation", "/halt"} {
		// A forged header above the tip may leave no set for the height after it.
		if got := c.do(local(http.MethodGet, base+route, nil)); got.status() != http.StatusOK && route != "/halt" {
			t.Errorf("%s: %s", route, got.Body)
		}
	}
	if forks := all[report.Fork](c, base+"/forks?limit=1"); len(forks) != len(want.Forks) {
		t.Errorf("got %d forks, want %d", len(forks), len(want.Forks))
	}
	for _, f := range want.Forks {
		if got := get[view.Fork](c, fmt.Sprint(base, "/forks/", f.Height)); got.AccountedPower != f.AccountedPower || len(got.Signers) == 0 {
			t.Errorf("fork: %+v", got)
		}
	}
	verdicts := map[string]detect.Verdict{}
	for i, summary := range all[view.FindingSummary](c, base+"/findings?limit=2") {
		if verdicts[summary.ID] = summary.Verdict; i < 8 {
			crawlFinding(c, base+"/findings/"+summary.ID)
		}
	}
	if !maps.Equal(verdicts, verdictsOf(want.Findings)) {
		t.Errorf("got findings %v, want %v", verdicts, verdictsOf(want.Findings))
	}
	members, votes := get[view.Validators](c, base+"/validators").Members, 0
	get[view.Validator](c, base+"/validators/"+members[0].Bech32)
	for _, summary := range all[view.HeightSummary](c, base+"/heights?limit=3") {
		at := fmt.Sprint(base, "/heights/", summary.Height)
		votes += len(all[report.Vote](c, at+"/votes?limit=60"))
		if rows := get[view.Height](c, at).Rows; len(rows) > 0 {
			get[view.JSet](c, at+"/jsets/"+rows[0].Address.String())
		}
	}
	if int64(votes) != want.Votes.Verified {
		t.Errorf("the heights list %d votes of %d", votes, want.Votes.Verified)
	}
	again := casetest.Judge(t, pipeline.Options{}, files.Stream{Name: "archive", Reader: bytes.NewReader(c.file(base + "/archive"))})
	if got := verdictsOf(again.Report.Chains[0].Findings); !maps.Equal(got, verdicts) {
		t.Errorf("the archive gives %v, want %v", got, verdicts)
	}
}

func crawlFinding(c *client, target string) {
	f, offered := get[view.Finding](c, target), map[view.DownloadKind]bool{}
	for _, download := range f.Downloads {
		data, err := c.file(download.URL), error(nil)
		switch offered[download.Kind] = true; download.Kind {
		case view.ProofDownload:
			err = checkProof(data)
		case view.ChallengeDownload:
			_, err = evidence.ReadChallenge(data)
		case view.TimelineCSVDownload:
			_, err = csv.NewReader(bytes.NewReader(data)).ReadAll()
		}
		if err != nil || len(data) == 0 {
			c.t.Errorf("%s: %v", download.URL, err)
		}
	}
	proven, open := f.Verdict == detect.Proven, f.Verdict == detect.Unjustified || f.Verdict == detect.Joint
	if offered[view.ProofDownload] != proven || offered[view.ChallengeDownload] != open || (f.Challenge != nil) != open ||
		(offered[view.EvidenceDownload] || f.NoEvidence != "") != proven {
		c.t.Errorf("a finding that is %s offers %v", f.Verdict, offered)
	}
	if !proven {
		c.refuses(local(http.MethodGet, target+"/proof", nil), codeNotFound, string(f.Verdict))
		c.refuses(local(http.MethodGet, target+"/evidence/1", nil), codeNotFound, string(f.Verdict))
	}
	if !open {
		c.refuses(local(http.MethodGet, target+"/challenge", nil), codeNotFound, string(f.Verdict))
	}
}

func TestEveryRecordingIsServedAsItIsReported(t *testing.T) {
	casetest.EachRecording(t, func(t *testing.T, data string) {
		judged := casetest.Files(t, data)
		c := serve(t, finished(judged), Options{})
		if got, want := c.file(view.Root+"/report"), encoded(t, judged.Report); !bytes.Equal(got, want) {
			t.Errorf("the report differs from analyze's:\n%s\n%s", got, want)
		}
		crawl(c, judged.Report.Chains[0])
	})
}

func TestAWatcherAnswersEveryOperation(t *testing.T) {
	succeeded := map[string]bool{}
	execution, equivocation := simulate(t, "equivocation")
	for _, data := range []string{casetest.Example(t), equivocation} {
		c := serve(t, watcher(t), Options{Token: testToken})
		c.succeeded = succeeded
		judged := casetest.Files(t, data)
		var archive bytes.Buffer
		casetest.Check(t, view.WriteArchive(&archive, judged.Cases()))
		c.ok(post(archive.Bytes()))
		crawl(c, judged.Report.Chains[0])
		fork := incidentOn(c, execution)
		fork.verify("validators="+fork.set, fork.signed(0, ""))
		for _, target := range []string{"/metrics", "/healthz", "/readyz", view.Root + "/report", view.Root + "/openapi.json", view.Root + "/search?q=1"} {
			c.file(target)
		}
		c.ok(local(http.MethodHead, "/healthz", nil))
		c.ok(local(http.MethodHead, "/readyz", nil))
		c.server.stop()
		c.file(view.Root + "/events")
	}
	for _, item := range document().Paths.Map() {
		for _, operation := range item.Operations() {
			if !succeeded[operation.OperationID] {
				t.Errorf("%s never succeeded", operation.OperationID)
			}
		}
	}
}

func TestFilters(t *testing.T) {
	s := doubleVotes(t, "c", 5)
	c, last := serve(t, finished(casetest.Judge(t, pipeline.Options{}, s)), Options{}), s.Addresses(3)[0].String()
	for query, want := range map[string][]int64{
		"offence=duplicate_vote&from=4":                {5, 5, 4, 4},
		"validator=" + strings.ToLower(last):           {5, 4, 3, 2, 1},
		"verdict=proven&from=2&to=3&validator=" + last: {3, 2},
		"verdict=cleared":                              nil,
		"offence=amnesia":                              nil,
	} {
		var got []int64
		for _, f := range all[view.FindingSummary](c, view.Root+"/chains/c/findings?limit=1&"+query) {
			got = append(got, f.Height)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: got heights %v, want %v", query, got, want)
		}
	}
	for query, want := range map[string]int{"round=0": 10, "round=1": 0, "type=precommit": 4, "type=prevote&validator=" + last: 2} {
		if got := len(all[report.Vote](c, view.Root+"/chains/c/heights/2/votes?limit=3&"+query)); got != want {
			t.Errorf("%s: got %d votes, want %d", query, got, want)
		}
	}
	for query, want := range map[string][2]int64{"": {1, 5}, "from=2": {2, 5}, "to=3": {1, 3}, "from=9223372036854775806": {}} {
		if p := get[view.Participation](c, view.Root+"/chains/c/participation?"+query); [2]int64{p.FromHeight, p.ToHeight} != want {
			t.Errorf("participation?%s: got %+v", query, p)
		}
	}
}

func TestBadRequestsNameTheirFault(t *testing.T) {
	c := serve(t, finished(casetest.Judge(t, pipeline.Options{}, doubleVotes(t, "c", 2))), Options{})
	nobody := strings.Repeat("0", 39) + "1"
	for code, targets := range map[errorCode]map[string]string{
		codeInvalid: {
			"/chains/c/findings?limit=0": "limit must be", "/chains/c/findings?limit=201": "1 to 200",
			"/chains/c/findings?verdict=guilty": "must be one of", "/chains/c/findings?cursor=x": "cursor",
			"/chains/c/findings?from=3&to=2": "from is above to", "/chains/c/findings?to=1&to=2": "give to once",
			"/chains/c/findings?validator=bob": `"bob"`, "/chains/c/findings?a=%zz": "malformed", "/chains/c/gaps?cursor=-1": "cursor",
			"/chains/c/heights/0": "height must be", "/chains/c/heights/9223372036854775807": "height must be",
			"/chains/c/heights/1?from_round=2147483648": "from_round", "/chains/c/participation?from=1&to=2001": "at most 2000",
			"/search": "q must be",
		},
		codeNotFound: {
			"/chains/d": `chain "d"`, "/chains/c/heights/3": "heights 1 to 2", "/chains/c/forks/1": "a fork at height 1",
			"/chains/c/findings/X": `finding "X"`, "/chains/c/validators/" + nobody: "in no validator set",
			"/chains/c/heights/1/jsets/" + nobody: "not in the set", "/chains/c/heights/9/timeline.md": "height 9",
			"": "no such route", "/nothing": "no such route",
			// Gin would redirect these, to wherever X-Forwarded-Prefix says.
			"/chains/": "no such route", "/report/": "no such route", "/REPORT": "no such route", "//report": "no such route",
		},
	} {
		for target, words := range targets {
			c.refuses(local(http.MethodGet, view.Root+target, nil, "X-Forwarded-Prefix", "/elsewhere"), code, words)
		}
	}
	for template, item := range document().Paths.Map() {
		for _, method := range []string{"POST", "PUT", "DELETE", "OPTIONS", "GET", "BREW"} {
			target := placeholder.ReplaceAllString(template, "1")
			if item.Operations()[method] == nil && c.refuses(local(method, target, nil), codeMethod, "this route takes").Header().Get("Allow") == "" {
				t.Errorf("%s %s has no Allow", method, target)
			}
			c.refuses(local(method, target+"/x/y/z/w/v/u", nil), codeNotFound, "")
		}
	}
}

func TestHostileChainIDsHaveWorkingAddresses(t *testing.T) {
	for _, id := range []string{"a/b", "..", ".", "a+b c", "100%", "%2F", "a?b#c", "=2F", "c/findings", "<b>\"x\"\r\nSet-Cookie: y", "цепь", "\xff\x00"} {
		c := serve(t, finished(casetest.Judge(t, pipeline.Options{}, doubleVotes(t, id, 1), doubleVotes(t, "c", 2))), Options{})
		chains := get[view.Overview](c, view.Root+"/chains").Chains
		status := chains[slices.IndexFunc(chains, func(s view.Status) bool { return s.ToHeight == 1 })]
		if !regexp.MustCompile(`^[\w=][\w=.~-]*$`).MatchString(status.Key) {
			t.Errorf("the key of %q is %q", id, status.Key)
		}
		for _, handle := range []string{status.Key, url.PathEscape(id)} {
			if got := get[view.Status](c, view.Root+"/chains/"+handle); !reflect.DeepEqual(got, status) {
				t.Errorf("%q as %q leads to %q", id, handle, got.ChainID)
			}
		}
		base := view.Root + "/chains/" + status.Key
		for _, download := range get[view.Finding](c, base+"/findings/"+status.Incidents[0].Finding).Downloads {
			saveAs := c.ok(local(http.MethodGet, download.URL, nil)).Header().Get("Content-Disposition")
			if !regexp.MustCompile(`^attachment; filename="?[\w=][\w=.~+-]*"?$`).MatchString(saveAs) {
				t.Errorf("%q is saved as %s", id, saveAs)
			}
		}
		if n := bytes.Count(c.file("/metrics"), []byte("\ninquest_forks{")); n != 2 {
			t.Errorf("beside %q the metrics have %d chains", id, n)
		}
	}
}
