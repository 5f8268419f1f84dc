// Package timeline writes the course of incidents as Markdown and CSV. Whatever its input holds stays text: no markup
// in the one, and no formula in the other.
package timeline

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/inquest-bft/inquest/internal/text"
)

// Incident is the course of one height.
type Incident struct {
	ChainID string
	Height  int64
	Title   string
	// Summary is a few paragraphs.
	Summary []string
	Entries []Entry
}

// Entry is one thing that happened.
type Entry struct {
	// Time is zero if it is not known.
	Time time.Time
	// Round is nil for what happened outside the rounds.
	Round *int32
	// Kind is a stable name for programs.
	Kind string
	// Validator and Name are set if the entry is about one validator.
	Validator, Name string
	Block           string
	Text            string
	Sources         []string
}

func (e Entry) when() string {
	if e.Time.IsZero() {
		return ""
	}
	return e.Time.UTC().Format("2006-01-02T15:04:05.000000000Z")
}

func (e Entry) round() string {
	if e.Round == nil {
		return ""
	}
	return strconv.Itoa(int(*e.Round))
}

// firstSource keeps a table readable. The CSV has them all.
func (e Entry) firstSource() string {
	if len(e.Sources) < 2 {
		return strings.Join(e.Sources, "")
	}
	return fmt.Sprintf("%s and %d more", e.Sources[0], len(e.Sources)-1)
}

const markdownTitle = "# Timeline\n"

var columns = []string{"chain_id", "height", "round", "time", "kind", "validator", "name", "block", "text", "sources"}

// Sniff reports whether head is the start of a timeline in either form.
func Sniff(head []byte) bool {
	return bytes.HasPrefix(head, []byte(markdownTitle)) || bytes.HasPrefix(head, []byte(strings.Join(columns, ",")))
}

// WriteMarkdown writes a section with a table for each incident.
func WriteMarkdown(w io.Writer, incidents []Incident) error {
	out := new(strings.Builder)
	out.WriteString(markdownTitle + "\n")
	if len(incidents) == 0 {
		out.WriteString("No fork, halt or finding is on record.\n")
	} else {
		out.WriteString("Entries are in the protocol's order. A message's time is the one that its signer gave it, in UTC.\n")
	}
	for _, incident := range incidents {
		fmt.Fprintf(out, "\n## %s: %s\n\n", literal(incident.ChainID), literal(incident.Title))
		for _, paragraph := range incident.Summary {
			fmt.Fprintf(out, "%s\n\n", literal(paragraph))
		}
		out.WriteString("| Time | Round | Who | What happened | Sources |\n|---|---|---|---|---|\n")
		for _, e := range incident.Entries {
			who := e.Validator
			if e.Name != "" {
				who = fmt.Sprintf("%s (%s)", literal(e.Name), e.Validator)
			}
			fmt.Fprintf(out, "| %s | %s | %s | %s | %s |\n", e.when(), e.round(), who, literal(e.Text), literal(e.firstSource()))
		}
	}
	_, err := io.WriteString(w, out.String())
	return err
}

// literal escapes what Markdown would act on inside a line, including what turns a bare address into a link, a
// mention or an emoji.
func literal(s string) string {
	s = text.Clean(s)
	var out strings.Builder
	for i, r := range s {
		inWord := i+1 < len(s) && s[i+1] != ' '
		if strings.ContainsRune("\\`*_[]<>|&~#$!@{}", r) || inWord && (r == ':' || r == '.' && strings.HasSuffix(strings.ToLower(s[:i]), "www")) {
			out.WriteByte('\\')
		}
		out.WriteRune(r)
	}
	return out.String()
}

// WriteCSV writes one table of all incidents' entries, with a header.
func WriteCSV(w io.Writer, incidents []Incident) error {
	rows := [][]string{columns}
	for _, incident := range incidents {
		for _, e := range incident.Entries {
			rows = append(rows, []string{
				inert(incident.ChainID), strconv.FormatInt(incident.Height, 10), e.round(), e.when(), e.Kind, e.Validator,
				inert(e.Name), e.Block, inert(e.Text), inert(strings.Join(e.Sources, " ")),
			})
		}
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// inert puts an apostrophe before whatever a spreadsheet would take for a formula: at the start of a cell, and after a
// semicolon, where a spreadsheet in some languages starts one.
func inert(s string) string {
	cells := strings.Split(text.Clean(s), ";")
	for i, cell := range cells {
		if start := strings.TrimLeft(strings.TrimSpace(cell), `" `); strings.IndexAny(start, "=+-@＝＋－＠") == 0 {
			cells[i] = "'" + cell
		}
	}
	return strings.Join(cells, ";")
}
