package web_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
)

// patience is for a machine that is busy with other tests.
const patience = 2 * time.Minute

// chromium is started by the first test that needs it.
var chromium struct {
	sync.Once
	ctx  context.Context
	err  error
	stop func()
}

func TestMain(m *testing.M) {
	m.Run()
	if chromium.stop != nil {
		chromium.stop()
	}
}

func findBrowser(t *testing.T) string {
	for _, name := range []string{
		os.Getenv("INQUEST_BROWSER"), "chromium", "chromium-browser", "google-chrome", "headless-shell",
		"/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
	} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	if os.Getenv("CI") != "" {
		t.Fatal("CI needs a browser: install Chromium, or name one in INQUEST_BROWSER")
	}
	t.Skip("no browser: install Chromium, or name one in INQUEST_BROWSER")
	return ""
}

// tab is a page in the browser. The test fails if anything is left in its console at the end.
type tab struct {
	t   *testing.T
	ctx context.Context

	mu     sync.Mutex
	errors []string
}

// newTab is called after the test's servers have started, so that the tab is closed before they are.
func newTab(t *testing.T) *tab {
	path := findBrowser(t)
	chromium.Do(func() {
		// The browser gets no name resolved, so it can reach nothing but the tests' servers.
		options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.NoSandbox, chromedp.DisableGPU,
			chromedp.WSURLReadTimeout(patience), chromedp.Flag("no-proxy-server", true),
			chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
		allocator, free := chromedp.NewExecAllocator(context.Background(), options...)
		ctx, stop := chromedp.NewContext(allocator)
		chromium.ctx, chromium.err, chromium.stop = ctx, chromedp.Do(ctx), func() { stop(); free() }
	})
	check(t, chromium.err)
	ctx, closeTab := chromedp.NewContext(chromium.ctx)
	b := &tab{t: t, ctx: ctx}
	t.Cleanup(func() {
		closeTab()
		if errors := b.takeErrors(); errors != "" {
			t.Errorf("the console says:\n%s", errors)
		}
	})
	check(t, chromedp.Listen(ctx, b.hear))
	b.resize(1440, 900)
	return b
}

func (b *tab) hear(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch e := event.(type) {
	case *runtime.EventExceptionThrown:
		b.errors = append(b.errors, fmt.Sprintf("%s %+v", e.ExceptionDetails.Text, e.ExceptionDetails.Exception))
	case *runtime.EventConsoleAPICalled:
		b.errors = append(b.errors, fmt.Sprint("console.", e.Type))
	case *log.EventEntryAdded:
		if e.Entry.Level == "error" || e.Entry.Level == "warning" {
			b.errors = append(b.errors, e.Entry.Text+" "+e.Entry.URL)
		}
	}
}

func (b *tab) takeErrors() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	errors := strings.Join(b.errors, "\n")
	b.errors = nil
	return errors
}

// expectError waits for the console to report something, and empties it.
func (b *tab) expectError(text string) {
	b.t.Helper()
	for deadline := time.Now().Add(patience); !strings.Contains(b.takeErrors(), text); time.Sleep(30 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.t.Fatalf("the console never said %q", text)
		}
	}
}

func run[T any](b *tab, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	return must(chromedp.Run(ctx, action))(b.t)
}

func eval[T any](b *tab, format string, args ...any) T {
	b.t.Helper()
	return run(b, chromedp.Evaluate[T](fmt.Sprintf(format, args...)))
}

func (b *tab) open(url string) {
	b.t.Helper()
	run(b, chromedp.Navigate(url))
}

func (b *tab) resize(width, height int64) {
	b.t.Helper()
	run(b, chromedp.EmulateViewport(width, height))
}

// until waits for a condition, through any change of page.
func (b *tab) until(format string, args ...any) {
	b.t.Helper()
	condition := fmt.Sprintf(format, args...)
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(30 * time.Millisecond) {
		if holds, _ := chromedp.Run(b.ctx, chromedp.Evaluate[bool](`document.readyState == "complete" && !!(`+condition+`)`)); holds {
			return
		}
	}
	b.t.Fatalf("never true: %s\nThe page says:\n%s", condition, eval[string](b, "document.body.innerText"))
}

// showing finds the first visible element that matches a selector and holds a text.
func showing(selector, text string) string {
	return fmt.Sprintf(`[...document.querySelectorAll(%q)].find(e => e.checkVisibility() && e.textContent.includes(%q))`, selector, text)
}

func (b *tab) see(selector, text string) {
	b.t.Helper()
	b.until("%s", showing(selector, text))
}

// click uses the mouse, so that it fails on what a reader could not reach.
func (b *tab) click(selector, text string) {
	b.t.Helper()
	b.see(selector, text)
	at := eval[[]float64](b, `{ const e = %s; e.scrollIntoView({block: "center"}); const r = e.getClientRects()[0];
		[r.x + r.width / 2, r.y + r.height / 2] }`, showing(selector, text))
	run(b, chromedp.MouseClickXY(at[0], at[1]))
}

// download clicks a link and returns the file that the browser saves.
func (b *tab) download(selector string) (name string, data []byte) {
	b.t.Helper()
	return b.downloadBy(selector, selector)
}

// downloadBy clicks a button, after which a link names the file that the browser saves.
func (b *tab) downloadBy(button, link string) (name string, data []byte) {
	b.t.Helper()
	dir := b.t.TempDir()
	must(chromedp.CallBrowser(b.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: dir}))(b.t)
	b.click(button, "")
	b.see(link, "")
	name = eval[string](b, "%s.download", showing(link, ""))
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(30 * time.Millisecond) {
		if data, _ := os.ReadFile(filepath.Join(dir, name)); len(data) > 0 {
			return name, data
		}
	}
	b.t.Fatalf("%s was never saved", name)
	return "", nil
}
