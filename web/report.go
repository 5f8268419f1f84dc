package web

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"html"
	"html/template"
	"io"
	"net/url"
	"regexp"
	"strings"

	"github.com/inquest-bft/inquest/internal/text"
	"github.com/inquest-bft/inquest/internal/view"
)

// WriteReport writes a backend's views as one HTML file that needs no server, with the proofs inside it. Its size does
// not grow with the chain's length: the gravest views come first, each kind has an allowance, and the file says how
// many it leaves out.
func WriteReport(w io.Writer, backend view.Backend) error {
	s := &site{backend: backend, inFile: true, statuses: map[string]view.Status{}}
	contents, err := s.contents()
	if err != nil {
		return err
	}
	r := bundle{site: s, held: map[string]bool{}}
	for _, part := range contents {
		if err := r.add(part); err != nil {
			return err
		}
	}
	var out strings.Builder
	if err := templates().ExecuteTemplate(&out, "report", &r); err != nil {
		return err
	}
	_, err = io.WriteString(w, withoutDirectionMarks(r.withoutDeadLinks(out.String())))
	return err
}

// bundle is the report as it is gathered.
type bundle struct {
	Sections []section
	// LeftOut says, for each kind of view, how many went over its allowance.
	LeftOut []string

	site *site
	held map[string]bool
}

func (r *bundle) add(part chapter) error {
	size, over := 0, map[string]bool{}
	for _, link := range part.links {
		address := strings.TrimPrefix(link, "#")
		if r.held[address] {
			continue
		}
		if size >= part.allowance {
			over[address] = true
			continue
		}
		drawn, err := r.site.drawAt(address)
		if errors.Is(err, view.ErrNotFound) {
			continue
		} else if err != nil {
			return fmt.Errorf("drawing %s: %w", address, err)
		}
		r.Sections, r.held[address] = append(r.Sections, drawn), true
		size += len(drawn.Body)
	}
	if len(over) > 0 {
		r.LeftOut = append(r.LeftOut, text.Count(len(over), part.noun))
	}
	return nil
}

func (s *site) drawAt(address string) (section, error) {
	parsed, err := url.Parse(address)
	if err != nil {
		return section{}, err
	}
	p, err := s.open(parsed)
	if err != nil {
		return section{}, err
	}
	drawn, err := draw(p)
	drawn.Address = address
	return drawn, err
}

// Outside text cannot match this, since its quotation marks are escaped.
var sectionLink = regexp.MustCompile(` href="#(/[^"]*)"`)

// withoutDeadLinks turns links to views that the file does not hold into plain text.
func (r *bundle) withoutDeadLinks(document string) string {
	return sectionLink.ReplaceAllStringFunc(document, func(link string) string {
		if r.held[html.UnescapeString(sectionLink.FindStringSubmatch(link)[1])] {
			return link
		}
		return ""
	})
}

// Front is the first view, which gives the file its title.
func (r *bundle) Front() section { return r.Sections[0] }

// Styles is the inline style sheet.
func (*bundle) Styles() template.CSS { return template.CSS(styles) }

// Script is the inline script. The views and downloads work without it.
func (*bundle) Script() template.JS { return template.JS(pageScript) }

// Policy allows Styles and Script by their hashes, and nothing else.
func (*bundle) Policy() string {
	hash := func(inline string) string {
		sum := sha256.Sum256([]byte(inline))
		return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
	}
	return fmt.Sprintf("default-src 'none'; script-src %s; style-src %s; img-src data:; form-action 'none'; base-uri 'none'",
		hash(pageScript), hash(styles))
}

// SniffReport reports whether head, the first 256 bytes of a file, is that of a report.
func SniffReport(head []byte) bool {
	return bytes.Contains(head, []byte(`<meta name="generator" content="Inquest">`))
}
