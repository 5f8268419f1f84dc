package report

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/inquest-bft/inquest/internal/text"
)

// Style says how a text report is printed.
type Style struct {
	// Colour is for terminals. The words say everything without it.
	Colour bool
	// Out is the folder that this run writes proofs and challenges to, or "".
	Out string
}

type tone string

const (
	plain  tone = ""
	strong tone = "1"
	faint  tone = "2"
	alarm  tone = "1;31"
	doubt  tone = "1;33"
	calm   tone = "1;32"
)

const pageWidth = 100

// page builds a text report. Every line goes through text.Clean, so nothing from outside can act on a terminal.
type page struct {
	strings.Builder
	style Style
}

func (p *page) blank() { p.WriteByte('\n') }

// line writes one line as it is, however long.
func (p *page) line(indent int, t tone, s string) {
	s = strings.TrimRight(text.Clean(s), " ")
	if p.style.Colour && t != plain {
		s = fmt.Sprintf("\x1b[%sm%s\x1b[0m", t, s)
	}
	p.WriteString(strings.Repeat(" ", indent) + s + "\n")
}

// prose wraps words, with the lines after the first under the end of lead.
func (p *page) prose(indent int, lead, words string) {
	current, hang := lead, strings.Repeat(" ", utf8.RuneCountInString(lead))
	empty := true
	for _, word := range strings.Fields(text.Clean(words)) {
		if !empty && indent+utf8.RuneCountInString(current)+1+utf8.RuneCountInString(word) > pageWidth {
			p.line(indent, plain, current)
			current, empty = hang, true
		}
		if !empty {
			current += " "
		}
		current, empty = current+word, false
	}
	p.line(indent, plain, current)
}

func (p *page) heading(t tone, s string) {
	p.blank()
	p.line(0, t, s)
}

// upTo calls each for the first few items, and says how many it left out.
func upTo[T any](p *page, limit, indent int, items []T, each func(T)) {
	for _, item := range items[:min(len(items), limit)] {
		each(item)
	}
	if len(items) > limit {
		p.line(indent, faint, fmt.Sprintf("... and %d more; --json lists them all", len(items)-limit))
	}
}
