package web_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/internal/view"
	"github.com/inquest-bft/inquest/internal/watch"
)

// TestLayout opens every view at desktop and phone width, where none may be wider than the window. If
// INQUEST_SCREENSHOTS names a folder, it takes in more chains and saves each view there, light and dark.
// INQUEST_VIEWS is a pattern for the names of the views to open.
func TestLayout(t *testing.T) {
	shots, only := os.Getenv("INQUEST_SCREENSHOTS"), regexp.MustCompile(os.Getenv("INQUEST_VIEWS"))
	chains := map[string]func(*testing.T) view.Backend{
		"hostile": func(t *testing.T) view.Backend { return judged(t, hostile()) },
		"empty":   func(t *testing.T) view.Backend { return watching(t, watch.Options{}) },
	}
	configs := []sim.Config{{Scenario: "lunatic"}, {Scenario: "halt"}}
	if shots != "" {
		chains["crowded"] = func(t *testing.T) view.Backend { return judged(t, crowded()) }
		for _, name := range []string{"equivocation", "amnesia", "amnesia-honest-in-both", "back-to-the-past", "phantom", "double-proposal", "censorship"} {
			configs = append(configs, sim.Config{Scenario: name})
		}
		configs = append(configs, sim.Config{Scenario: "honest", Heights: 40},
			sim.Config{Scenario: "amnesia", Validators: 180, Heights: 1}, sim.Config{Scenario: "halt", Validators: 180, Heights: 1})
		chains["joint"] = func(t *testing.T) view.Backend { return judged(t, jointFork()) }
		chains["split"] = func(t *testing.T) view.Backend { return judged(t, stateSplit()) }
		chains["several"] = func(t *testing.T) view.Backend {
			honest, _ := simulated(t, sim.Config{Scenario: "honest"})
			halt, _ := simulated(t, sim.Config{Scenario: "halt"})
			fork, _ := simulated(t, sim.Config{Scenario: "amnesia"})
			return judged(t, honest, halt, fork)
		}
	}
	for _, config := range configs {
		name := config.Scenario
		if config.Validators != 0 {
			name = fmt.Sprint(name, config.Validators)
		}
		chains[name] = func(t *testing.T) view.Backend { return watched(t, config) }
	}
	for name, start := range chains {
		t.Run(name, func(t *testing.T) {
			backend := start(t)
			url := serve(t, backend).URL
			b := newTab(t)
			for page, path := range viewsOf(t, backend) {
				if !only.MatchString(page) {
					continue
				}
				b.open(url + path)
				for _, width := range []int64{1440, 375} {
					b.resize(width, 900)
					if over := eval[int](b, "document.documentElement.scrollWidth - innerWidth"); over > 0 {
						t.Errorf("%s is %d pixels too wide for a window of %d", path, over, width)
					}
					if shots != "" {
						b.photograph(filepath.Join(shots, fmt.Sprintf("%s.%s.%d", name, page, width)))
					}
				}
			}
		})
	}
}

func (b *tab) photograph(path string) {
	for _, scheme := range []string{"light", "dark"} {
		features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}
		must(chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features}))(b.t)
		check(b.t, os.WriteFile(path+"."+scheme+".png", run(b, chromedp.FullScreenshot(100)), 0o644))
	}
}

// watched is a watcher that has seen the whole of a simulation.
func watched(t *testing.T, config sim.Config) view.Backend {
	network, execution := simulated(t, config)
	halts := execution.Truth.HaltHeight != 0
	options := watch.Options{Simulated: true, HaltAfter: time.Hour}
	if halts {
		options.HaltAfter = time.Millisecond
	}
	engine := watching(t, options, network.Feed())
	<-network.Ended()
	check(t, engine.Settle())
	for deadline := time.Now().Add(patience); ; time.Sleep(30 * time.Millisecond) {
		if sight := engine.Chains()[0].Sight(); sight != nil && sight.Halted == halts {
			return engine
		} else if time.Now().After(deadline) {
			t.Fatalf("the watcher's sight is %+v", sight)
		}
	}
}

// viewsOf names a page of each kind that a backend has.
func viewsOf(t *testing.T, backend view.Backend) map[string]string {
	views := map[string]string{"overview": "/"}
	if len(backend.Chains()) != 1 {
		views["upload"], views["search"] = "/upload", "/search?q=e"
		return views
	}
	c := backend.Chains()[0]
	base, status := "/chains/"+view.KeyOf(c), view.StatusOf(c)
	for _, section := range []string{"heights", "findings", "validators", "participation", "gaps"} {
		views[section] = base + "/" + section
	}
	if status.State != view.Forked && !backend.Info().Live || status.State == view.Halted {
		if _, err := view.HaltOf(c); err == nil {
			views["halt"] = base + "/halt"
		}
	}
	height := status.ToHeight
	validator := must(view.ValidatorsOf(c, 0))(t).Members[0].Address
	for _, f := range slices.Backward(c.Result().Findings) {
		views["finding-"+string(f.Verdict)], height, validator = base+"/findings/"+f.ID, f.Height, f.Validators[0]
	}
	for _, fork := range c.Result().Forks {
		views["fork"] = fmt.Sprint(base, "/forks/", fork.Height)
	}
	views["height"] = fmt.Sprint(base, "/heights/", height)
	views["validator"] = fmt.Sprint(base, "/validators/", validator, "?height=", height)
	return views
}
