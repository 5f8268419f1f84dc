package web_test

import (
	"html"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/api"
	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/files"
	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/testkit"
	"github.com/inquest-bft/inquest/internal/view"
	"github.com/inquest-bft/inquest/web"
)

var (
	links = regexp.MustCompile(` (?:href|src)="([^"]*)"`)
	ids   = regexp.MustCompile(` id="([^"]*)"`)
	// mishaps are what templates and formats leave where they went wrong.
	mishaps = regexp.MustCompile(`ZgotmplZ|%!\w\(|&lt;nil&gt;|NaN%|0001-01-01|<h1></h1>|<marquee|<img|\x{202e}`)
	// inline is what the served pages' policy forbids.
	inline = regexp.MustCompile(`<script>|<style|<\w[^<>"]*(?:"[^"]*"[^<>"]*)* (?:on\w+|style)=`)
	// particulars are what tells pages of one kind apart.
	particulars = regexp.MustCompile(`[0-9A-F]+`)
	tags        = regexp.MustCompile(`<[^>]*>`)
)

func get(backend view.Backend, path string) *httptest.ResponseRecorder {
	reply := httptest.NewRecorder()
	web.New(backend).ServeHTTP(reply, httptest.NewRequest(http.MethodGet, path, nil))
	return reply
}

// prose is a page as it reads.
func prose(page string) string {
	return strings.Join(strings.Fields(html.UnescapeString(tags.ReplaceAllString(page, " "))), " ")
}

// crawl follows a few links of each kind from the first page, downloads too, and then checks every link of the report.
func crawl(t *testing.T, backend view.Backend) {
	server := api.New(backend, api.Options{Pages: web.New(backend)})
	queue, seen, kinds := []string{"/"}, map[string]bool{"/": true}, map[string]int{}
	for ; len(queue) > 0; queue = queue[1:] {
		request, reply := httptest.NewRequest(http.MethodGet, "http://localhost"+queue[0], nil), httptest.NewRecorder()
		request.RemoteAddr = "127.0.0.1:1"
		server.ServeHTTP(reply, request)
		page := reply.Body.String()
		if reply.Code != http.StatusOK {
			t.Errorf("%s: %d: %s", queue[0], reply.Code, prose(page))
		}
		if !strings.HasPrefix(reply.Header().Get("Content-Type"), "text/html") {
			continue
		}
		if policy := reply.Header().Get("Content-Security-Policy"); !strings.Contains(policy, "script-src 'self';") {
			t.Errorf("%s has the policy %q", queue[0], policy)
		}
		if found := mishaps.FindString(page) + inline.FindString(page); found != "" {
			t.Errorf("%s holds %q", queue[0], found)
		}
		for _, link := range links.FindAllStringSubmatch(page, -1) {
			switch path := html.UnescapeString(link[1]); {
			case strings.HasPrefix(path, "#"), strings.HasPrefix(path, "data:image/"), seen[path]:
			case !strings.HasPrefix(path, "/") || strings.HasPrefix(path, "//"):
				t.Errorf("%s links outside, to %s", queue[0], path)
			default:
				kind := particulars.ReplaceAllString(path, "")
				if seen[path], kinds[kind] = true, kinds[kind]+1; kinds[kind] <= 4 {
					queue = append(queue, path)
				}
			}
		}
	}

	file := string(must(os.ReadFile(report(t, backend)))(t))
	if found := mishaps.FindString(file); found != "" {
		t.Errorf("the report holds %q", found)
	}
	held := map[string]bool{}
	for _, id := range ids.FindAllStringSubmatch(file, -1) {
		held["#"+html.UnescapeString(id[1])] = true
	}
	for _, link := range links.FindAllStringSubmatch(file, -1) {
		if !held[html.UnescapeString(link[1])] && !strings.HasPrefix(link[1], "data:") {
			t.Errorf("the report links to %s, which it does not hold", link[1])
		}
	}
}

func TestLinksLeadToPages(t *testing.T) {
	for _, s := range sim.Scenarios() {
		t.Run(s.Name, func(t *testing.T) { crawl(t, scenario(t, s.Name)) })
	}
	t.Run("hostile", func(t *testing.T) { crawl(t, judged(t, hostile())) })
	t.Run("joint", func(t *testing.T) { crawl(t, judged(t, jointFork())) })
	t.Run("split", func(t *testing.T) { crawl(t, judged(t, stateSplit())) })
	t.Run("watched", func(t *testing.T) { crawl(t, watched(t, sim.Config{Scenario: "amnesia"})) })
	t.Run("no chain", func(t *testing.T) { crawl(t, view.Finished(nil, nil)) })
	t.Run("no set", func(t *testing.T) {
		crawl(t, judged(t, files.Source{Paths: []string{testkit.Root(t, "examples", "amnesia-fork", "node0", "commit-2.json")}}))
	})
}

func TestRecordingsOfRealNodes(t *testing.T) {
	for _, truth := range must(filepath.Glob(testkit.Shared(t, "cases", "*", "truth.json")))(t) {
		dir := filepath.Dir(truth)
		t.Run(filepath.Base(dir), func(t *testing.T) {
			backend := judged(t, files.Source{Paths: []string{filepath.Join(dir, "data")}})
			crawl(t, backend)
			forked := strings.Contains(get(backend, "/").Body.String(), `data-state="forked"`)
			if want := testkit.ReadTruth(t, dir).ForkHeight != 0; forked != want {
				t.Errorf("the overview says forked: %v, and the truth %v", forked, want)
			}
		})
	}
}

// chipsUnder returns the part of a page from a heading to the end of the list of validators that follows it.
func chipsUnder(t *testing.T, page, heading string) string {
	_, after, found := strings.Cut(page, heading)
	if !found {
		t.Fatalf("no %q in: %s", heading, prose(page))
	}
	chips, _, _ := strings.Cut(after, "</ul>")
	return chips
}

func namesExactly(t *testing.T, chips string, want []chain.Address) {
	t.Helper()
	for _, address := range want {
		if !strings.Contains(chips, `title="`+address.String()) {
			t.Errorf("%s is not among %s", address, prose(chips))
		}
	}
	if n := strings.Count(chips, "<li>"); n != len(want) {
		t.Errorf("%d are named, not %d: %s", n, len(want), prose(chips))
	}
}

func TestHaltNamesTheSilent(t *testing.T) {
	dir := testkit.Shared(t, "cases", "halt")
	backend, truth := judged(t, files.Source{Paths: []string{filepath.Join(dir, "data")}}), testkit.ReadTruth(t, dir)
	namesExactly(t, chipsUnder(t, get(backend, "/chains/"+truth.ChainID+"/halt").Body.String(), "<h2>Silent"), truth.Silent)
}

func TestAnUnobservedHaltDoesNotSayThatNobodyIsSilent(t *testing.T) {
	backend := judged(t, files.Source{Paths: []string{testkit.Root(t, "examples", "amnesia-fork")}})
	page := prose(get(backend, "/chains/chain-9ddcb7/halt").Body.String())
	if !strings.Contains(page, "not known who is silent") || strings.Contains(page, "Nobody is silent") {
		t.Error(page)
	}
}

func reads(t *testing.T, backend view.Backend, path string, phrases ...string) {
	t.Helper()
	page := prose(get(backend, path).Body.String())
	for _, phrase := range phrases {
		if !strings.Contains(page, phrase) {
			t.Errorf("%s lacks %q: %s", path, phrase, page)
		}
	}
}

func TestOverviewMarksASourceThatLags(t *testing.T) {
	sight := &view.Sight{Sources: []view.Source{{Name: "a", Connected: true, Height: 1, Lag: 5}, {Name: "b", Error: "refused"}}}
	backend := scenario(t, "honest")
	reads(t, sighted{backend, backend.Chains()[0], sight}, "/", "a Connected 1 5 behind", "b refused Down")
}

type sighted struct {
	view.Backend
	view.Chain
	sight *view.Sight
}

func (s sighted) Chains() []view.Chain { return []view.Chain{s} }
func (s sighted) Sight() *view.Sight   { return s.sight }

func TestStateSplitShowsItsGroups(t *testing.T) {
	reads(t, judged(t, stateSplit()), "/chains/split-1/halt", "Groups reject each other's blocks", "The groups", "accuses nobody",
		"known only from a node's display", "Where the nodes say that they stand", "priv_validator_state.json")
}

func TestLunaticFindingMarksWhatTheParentAnnounced(t *testing.T) {
	backend := scenario(t, "phantom")
	c := backend.Chains()[0]
	i := slices.IndexFunc(c.Result().Findings, func(f detect.Finding) bool { return f.Offence == detect.Lunatic })
	finding := must(view.FindingOf(c, c.Result().Findings[i].ID))(t)
	page, headers := get(backend, "/chains/"+c.Name()+"/findings/"+finding.ID).Body.String(), finding.Acts[0].Headers
	for _, hash := range []chain.Hash{headers[0].Validators, headers[1].NextValidators} {
		if !strings.Contains(page, `differs">`+hash.String()) {
			t.Errorf("%s is not marked", hash)
		}
	}
}

// The page shows a polka in the challenged round, and would else seem to ask for what it already has.
func TestAChallengeSaysWhichPolkaDoesNotCount(t *testing.T) {
	backend := scenario(t, "amnesia")
	c := backend.Chains()[0]
	reads(t, backend, "/chains/"+c.Name()+"/findings/"+c.Result().Findings[0].ID, "in round 1 that stands without the challenged prevote")
}

func TestJointFindingBlamesNoMember(t *testing.T) {
	backend := judged(t, jointFork())
	for _, f := range backend.Chains()[0].Result().Findings {
		if f.Verdict == detect.Joint {
			reads(t, backend, "/chains/joint-1/findings/"+f.ID, "Honest validators may be among them", "Which members is not known")
			reads(t, backend, "/chains/joint-1/findings", "A group of 5")
			return
		}
	}
	t.Fatal("no finding is joint")
}

// submitting is a backend whose evidence is on its way.
type submitting struct {
	view.Backend
	view.Chain
	submission view.Submission
}

func (s submitting) Chains() []view.Chain           { return []view.Chain{s} }
func (s submitting) Submissions() []view.Submission { return []view.Submission{s.submission} }

func TestFindingShowsItsSubmission(t *testing.T) {
	backend := scenario(t, "double-sign")
	c := backend.Chains()[0]
	ids := []string{c.Result().Findings[0].ID}
	path := "/chains/" + c.Name() + "/findings/" + ids[0]
	reads(t, backend, path, "Not submitted from here", "inquest submit ", " apart ")
	reads(t, submitting{backend, c, view.Submission{Findings: ids, State: view.SubmissionCommitted, CommittedAt: 9}}, path, "Submission committed in block 9.")
	reads(t, submitting{backend, c, view.Submission{Findings: ids, State: view.SubmissionRefused, Detail: "too old"}}, path, "Submission refused. Too old.")
}

func TestTallGridHoldsEveryValidatorOnce(t *testing.T) {
	for _, size := range []int{30, 31, 179} {
		h := newHandmade("tall-1", 1, make([]string, size))
		h.vote(chain.Prevote, 1, 0, "", 0)
		page := get(judged(t, h), "/chains/tall-1/heights/1").Body.String()
		for _, member := range h.members {
			if n := strings.Count(page, `data-find=" `+member.Address.String()); n != 1 {
				t.Errorf("among %d, %s has %d rows", size, member.Address, n)
			}
		}
	}
}

func TestParticipationShowsCensorsOnlyWhereThereAreAny(t *testing.T) {
	const heading = "<h3>Prevoted nil"
	network, execution := simulated(t, sim.Config{Scenario: "censorship"})
	backend := judged(t, network)
	namesExactly(t, chipsUnder(t, get(backend, "/chains/sim-censorship-1/participation").Body.String(), heading), execution.Truth.Faulty)
	if page := get(backend, "/").Body.String(); !strings.Contains(page, "Signs of censorship") {
		t.Errorf("the overview reads: %s", prose(page))
	}
	if page := get(scenario(t, "honest-lossy"), "/chains/sim-honest-lossy-1/participation").Body.String(); !strings.Contains(page, "No group") {
		t.Errorf("an honest network reads: %s", prose(page))
	}
}

func TestBadAddressesSayWhatIsWrong(t *testing.T) {
	backend := scenario(t, "honest")
	for _, c := range []struct {
		path   string
		status int
		want   string
	}{
		{"/nowhere", 404, "not found"},
		{"/chains/other", 404, `"other"`},
		{"/chains/sim-honest-1/heights/999", 404, "999"},
		{"/chains/sim-honest-1/heights/tall", 400, "whole number"},
		{"/chains/sim-honest-1/forks/2", 404, "fork at height 2"},
		{"/chains/sim-honest-1/findings/AB", 404, `"AB"`},
		{"/chains/sim-honest-1/findings?verdict=guilty", 400, "proven, unjustified"},
		{"/chains/sim-honest-1/validators/%3Cmarquee%3E", 400, "<marquee>"},
		{"/chains/sim-honest-1/participation?from=1&to=999999", 400, "at most"},
		{"/search?q=%3Cmarquee%3E", 200, "Nothing matches"},
		{"/upload", 200, "takes no uploads"},
	} {
		reply := get(backend, c.path)
		if page := reply.Body.String(); reply.Code != c.status || !strings.Contains(prose(page), c.want) || mishaps.MatchString(page) {
			t.Errorf("%s: %d, want %d with %q: %s", c.path, reply.Code, c.status, c.want, prose(page))
		}
	}
}

func TestUnchangedPageIsNotSentAgain(t *testing.T) {
	backend := scenario(t, "honest")
	request, reply := httptest.NewRequest(http.MethodGet, "/", nil), httptest.NewRecorder()
	request.Header.Set("If-None-Match", get(backend, "/").Header().Get("ETag"))
	if web.New(backend).ServeHTTP(reply, request); reply.Code != http.StatusNotModified {
		t.Errorf("status %d", reply.Code)
	}
}

// BenchmarkPages draws the pages of 180 validators that cost the most.
func BenchmarkPages(b *testing.B) {
	long := newHandmade("long-1", 60, make([]string, 180))
	for height := range int64(60) {
		for i := range long.members {
			long.vote(chain.Prevote, height+1, 0, "block", i)
			long.vote(chain.Precommit, height+1, 0, "block", i)
		}
	}
	for _, page := range []struct {
		name, path string
		chain      *handmade
	}{{"overview", "/", long}, {"50 rounds", "/chains/crowded-1/heights/1", crowded()}} {
		backend := judged(b, page.chain)
		b.Run(page.name, func(b *testing.B) {
			for b.Loop() {
				b.ReportMetric(float64(get(backend, page.path).Body.Len()), "B/page")
			}
		})
	}
}
