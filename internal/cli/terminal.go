package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"
)

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
}

// wantsColour follows no-color.org.
func wantsColour(w io.Writer) bool { return isTerminal(w) && os.Getenv("NO_COLOR") == "" }

func printJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// progress draws a bar on a terminal once the work has proved to be long, and nothing anywhere else.
type progress struct {
	mu    sync.Mutex
	out   io.Writer
	due   time.Time
	drawn bool
}

func newProgress(out io.Writer) *progress {
	if !isTerminal(out) {
		return &progress{}
	}
	return &progress{out: out, due: time.Now().Add(500 * time.Millisecond)}
}

// stage returns the callback for one part of the work.
func (p *progress) stage(name string) func(done, total int64) {
	return func(done, total int64) {
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.out == nil || total <= 0 || time.Now().Before(p.due) {
			return
		}
		const width = 30
		share := min(1, max(0, float64(done)/float64(total)))
		filled := int(share * width)
		fmt.Fprintf(p.out, "\r\x1b[K%-9s [%s%s] %3.0f%%", name, strings.Repeat("#", filled), strings.Repeat(".", width-filled), 100*share)
		p.due, p.drawn = time.Now().Add(100*time.Millisecond), true
	}
}

// clear removes the bar for good.
func (p *progress) clear() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.drawn {
		fmt.Fprint(p.out, "\r\x1b[K")
	}
	p.out, p.drawn = nil, false
}
