package web_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/testkit"
	"github.com/inquest-bft/inquest/internal/view"
	"github.com/inquest-bft/inquest/internal/watch"
	"github.com/inquest-bft/inquest/web"
)

// entrances are the two ways to a backend's views.
func entrances(t *testing.T, backend view.Backend) map[string]string {
	return map[string]string{"served": serve(t, backend).URL, "report": "file://" + filepath.ToSlash(report(t, backend))}
}

func TestFromOverviewToProof(t *testing.T) {
	network, execution := simulated(t, sim.Config{Scenario: "equivocation"})
	for name, url := range entrances(t, judged(t, network)) {
		t.Run(name, func(t *testing.T) {
			b := newTab(t)
			b.open(url)
			b.see("h1", "Forked")
			b.click("a", "Examine the fork")
			b.see("h1", "Equivocation fork at height 4")
			named := eval[[]string](b, `[...document.querySelectorAll("[data-verdict=proven] .chips a")].filter(a => a.checkVisibility()).map(a => a.title)`)
			var faulty []string
			for _, address := range execution.Truth.Faulty {
				faulty = append(faulty, address.String())
			}
			if !slices.Equal(slices.Sorted(slices.Values(named)), slices.Sorted(slices.Values(faulty))) {
				t.Errorf("the fork names %v, and the faulty are %v", named, faulty)
			}

			b.click("[data-verdict=proven] .chips a", "")
			b.see(".answer[data-verdict=proven] h1", "")
			file, proof := b.download("a[data-kind=proof]")
			b.see(".command", "inquest verify "+file)
			if statement := must(evidence.Verify(proof, ""))(t); statement.Validator.String() != named[0] {
				t.Errorf("the proof on the page of %s is against %s", named[0], statement.Validator)
			}

			b.click("a", "Every vote at height 4")
			b.see(".grid td.is-proven", "AB")
			run(b, chromedp.Evaluate[any]("history.back()"))
			b.click("a", "The fork")
			b.see("h1", "Equivocation fork") // The page that is being left has a timeline too.
			if _, timeline := b.download("a[data-kind=timeline_csv]"); !strings.Contains(string(timeline), named[0]) {
				t.Errorf("the timeline lacks %s:\n%s", named[0], timeline)
			}
		})
	}
}

func TestLiveUpdate(t *testing.T) {
	network, _ := simulated(t, sim.Config{Scenario: "equivocation"})
	started, attacked := make(chan struct{}), make(chan struct{})
	network.Pause = func(ctx context.Context, _ time.Duration, height int64) {
		gate := started
		if height >= 3 {
			gate = attacked
		}
		select {
		case <-gate:
		case <-ctx.Done():
		}
	}
	url := serve(t, watching(t, watch.Options{Simulated: true, HaltAfter: time.Hour}, network.Feed())).URL
	b := newTab(t)
	b.open(url)
	b.see("h1", "No chain seen yet")
	b.see("header", "Simulated")
	run(b, chromedp.SendKeys(chromedp.CSS(".search input"), "half a wor"))

	close(started)
	b.see("h1", "Safe")
	b.see(".strip a", "2: committed")
	close(attacked)
	b.see("h1", "Forked")
	b.see("[data-verdict=proven] .chips a", "")
	b.until(`document.title.startsWith("Forked") && document.querySelector("#spoken").textContent.startsWith("Forked")`)
	if typed := eval[string](b, "document.activeElement.value"); typed != "half a wor" {
		t.Errorf("the updates left %q in the search box", typed)
	}
}

// A proxy answers in its own words when Inquest is gone.
func TestPageSaysWhenItHasLostItsServer(t *testing.T) {
	network, _ := simulated(t, sim.Config{Scenario: "honest"})
	engine := watching(t, watch.Options{HaltAfter: time.Hour}, network.Feed())
	pages := web.New(engine)
	var down atomic.Bool
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if down.Load() {
			w.WriteHeader(http.StatusBadGateway)
			_, _ = w.Write([]byte(`<link rel="icon" href="data:,"><main>Bad gateway</main>`))
			return
		}
		pages.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	b := newTab(t)
	b.open(server.URL)
	b.see("h1", "Safe")
	down.Store(true)
	b.see("#stale", "No connection")
	b.until(`document.title.startsWith("No connection")`)
	down.Store(false)
	b.until(`document.querySelector("#stale").hidden && document.title.startsWith("Safe")`)
	b.expectError("502")
}

func TestUpload(t *testing.T) {
	example := testkit.Root(t, "examples", "amnesia-fork")
	url := serve(t, watching(t, watch.Options{})).URL
	b := newTab(t)
	send := func(secret string, patterns ...string) {
		var files []string
		for _, pattern := range patterns {
			files = append(files, must(filepath.Glob(filepath.Join(example, pattern)))(t)...)
		}
		run(b, chromedp.SetUploadFiles(chromedp.CSS("input[type=file]"), files))
		eval[string](b, `document.querySelector("input[name=token]").value = %q`, secret)
		b.click("form.upload button", "Upload")
	}
	b.open(url)
	b.click("header a[href='/upload']", "")
	b.see("h1", "Upload")

	send("a guess", "genesis.json")
	b.see("output .is-bad", "token")
	b.expectError("401")

	send(token, "genesis.json", "node*/commit-*.json", "node*/validators-*.json")
	b.see("output .is-ok", "votes verified")
	b.click("output a", "at height")
	b.see(".answer[data-verdict=unjustified]", "not guilt")
	b.see(".command", "inquest testify")
	b.see(".card", "Unanswered for")
	if name, _ := b.download("a[data-kind=challenge]"); !strings.HasSuffix(name, ".challenge.json") {
		t.Errorf("the challenge is saved as %s", name)
	}
	b.click(".tabs .chain", "")
	b.see("h1", "Forked")
	if _, archive := b.download("a[data-kind=archive]"); len(archive) < 1000 {
		t.Errorf("the archive has %d bytes", len(archive))
	}
}

func TestKeyboardSearchThemeAndFilter(t *testing.T) {
	h := newHandmade("small-1", 1, strings.Fields("a b c d e f g h i j k l m n o p q r s t u Needle"))
	for i := range h.members {
		h.vote(chain.Precommit, 1, 0, "block", i)
	}
	url := serve(t, judged(t, h)).URL
	b := newTab(t)
	b.open(url)
	// chromedp types a character even if its key press was cancelled.
	run(b, chromedp.KeyEvent("/"+kb.Backspace+"needle"+kb.Enter))
	b.see("main", h.members[21].Address.String())
	b.see("main", "cosmosvalcons1")

	background := func() string { return eval[string](b, "getComputedStyle(document.body).backgroundColor") }
	before := background()
	b.click("[data-theme-switch]", "")
	b.open(url + "/chains/small-1/heights/1")
	if background() == before {
		t.Error("the theme did not change, or did not last")
	}
	run(b, chromedp.SendKeys(chromedp.CSS("[data-filter]"), "need"))
	b.until(`document.querySelectorAll(".grid tbody tr:not([hidden])").length == 1`)
}

func TestWideGridOpensAtTheOffendingVote(t *testing.T) {
	h := newHandmade("long-1", 1, strings.Fields("a b c d"))
	for round := range int32(50) {
		h.vote(chain.Prevote, 1, round, "", 0, 1, 2, 3)
	}
	h.vote(chain.Prevote, 1, 30, "another", 2)
	h.vote(chain.Precommit, 1, 49, "block", 0, 1, 3)
	for name, url := range entrances(t, judged(t, h)) {
		t.Run(name, func(t *testing.T) {
			const inSight = `(e => e && document.elementsFromPoint(...(r => [r.x + 5, r.y + 5])(e.getBoundingClientRect())).slice(0, 3).includes(e))(%s)`
			b := newTab(t)
			b.open(url)
			b.click(".strip a", "1")
			b.until(inSight, showing(".grid td.is-proven", ""))
			b.click("[data-go]", "Commit")
			b.until(inSight, showing(".grid td:has(.lock)", ""))
		})
	}
}

func TestOutsideTextStaysText(t *testing.T) {
	backend := judged(t, hostile())
	for name, url := range entrances(t, backend) {
		t.Run(name, func(t *testing.T) {
			b := newTab(t)
			b.open(url)
			for page, path := range viewsOf(t, backend) {
				if name == "report" {
					eval[string](b, "location.hash = %q", path)
					b.see(".view:target", "")
				} else {
					b.open(url + path)
				}
				b.see(".tabs", hostileChain)
				if page == "fork" || page == "height" || page == "validators" {
					b.see("a", hostileName)
				}
				if eval[bool](b, `"hacked" in window || !!document.querySelector("marquee, img") || !document.title.includes(%q)`, hostileChain) {
					t.Errorf("%s took text for markup", path)
				}
			}

			// The policy is the second line of defence: a script that did get into the page would not run.
			ran := eval[bool](b, `document.body.append(Object.assign(document.createElement("script"), {text: "hacked = 1"})); "hacked" in window`)
			if ran {
				t.Fatal("an inline script ran")
			}
			b.expectError("Content Security Policy")
		})
	}
}
