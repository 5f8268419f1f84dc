package web

import (
	"encoding/base64"
	"html/template"
	"strings"
	"sync"
	"unicode"

	"github.com/inquest-bft/inquest/internal/text"
	"github.com/inquest-bft/inquest/internal/view"
)

// templates are parsed on first use, so that commands without pages start no slower for them.
var templates = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("").Funcs(template.FuncMap{
		"ago":      ago,
		"base64":   base64.StdEncoding.EncodeToString,
		"capital":  capital,
		"least":    func(a, b int) int { return min(a, b) },
		"list":     text.List,
		"total":    func(v view.Verdicts) int { return v.Proven + v.Unjustified + v.Joint + v.Cleared },
		"count":    text.Count[int64],
		"few":      text.Count[int],
		"heights":  text.Heights,
		"number":   number,
		"percent":  percent,
		"share":    share,
		"since":    since,
		"stamp":    stamp,
		"moment":   moment,
		"sentence": sentence,
		"word":     word,
	}).ParseFS(embedded, "templates/*.html"))
})

// section is a page that has been drawn.
type section struct {
	*frame
	// Address is the page's ID in the report.
	Address string
	Body    template.HTML
}

func draw(p page) (section, error) {
	var out strings.Builder
	err := templates().ExecuteTemplate(&out, p.framed().Template, p)
	return section{frame: p.framed(), Body: template.HTML(out.String())}, err
}

func renderServed(p page) (string, error) {
	drawn, err := draw(p)
	if err != nil {
		return "", err
	}
	var out strings.Builder
	err = templates().ExecuteTemplate(&out, "served", drawn)
	return withoutDirectionMarks(out.String()), err
}

// withoutDirectionMarks replaces the characters with which outside text could reverse the words that follow it.
func withoutDirectionMarks(html string) string {
	return strings.Map(func(r rune) rune {
		if r > unicode.MaxASCII && unicode.Is(unicode.Bidi_Control, r) {
			return unicode.ReplacementChar
		}
		return r
	}, html)
}
