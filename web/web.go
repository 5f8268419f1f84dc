// Package web draws the dashboard, and the same views as one HTML file. It shows what the API's views hold and judges
// nothing itself. Everything that a page needs is embedded, so nothing is loaded from outside.
package web

import (
	"crypto/sha256"
	"embed"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/inquest-bft/inquest/internal/view"
)

// servedPolicy allows the server's own files and nothing inline.
const servedPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src 'self'; " +
	"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

//go:embed assets templates
var embedded embed.FS

var (
	styles     = joined("base.css", "parts.css", "grid.css")
	pageScript = joined("page.js")
	assets     = map[string]resource{
		"/assets/inquest.css": {"text/css", styles},
		"/assets/page.js":     {"text/javascript", pageScript},
		"/assets/live.js":     {"text/javascript", joined("live.js")},
		"/assets/forms.js":    {"text/javascript", joined("forms.js", "upload.js", "reorg.js")},
	}
)

// resource is the body of a reply with its media type.
type resource struct{ mediaType, body string }

// New returns the dashboard of a backend. Its downloads and uploads use the API, which must be served beside it.
func New(backend view.Backend) http.Handler { return &site{backend: backend} }

// ServeHTTP answers with an asset, a page, or a page that explains why there is none.
func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Security-Policy", servedPolicy)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Referrer-Policy", "no-referrer")
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "Pages can only be read. The API is under /api/v1.", http.StatusMethodNotAllowed)
		return
	}
	if asset, ok := assets[r.URL.Path]; ok {
		asset.send(w, r, http.StatusOK)
		return
	}
	status := http.StatusOK
	p, err := s.open(r.URL)
	if err != nil {
		status = statusOf(err)
		p = s.problem(r.URL, status, err)
	}
	// A page that is refreshing itself stays where it is, so that its address goes on telling what it shows.
	if found, ok := p.(searchPage); ok && len(found.Hits) == 1 && r.Header.Get("Sec-Fetch-Dest") != "empty" {
		http.Redirect(w, r, found.HitURL(found.Hits[0]), http.StatusSeeOther)
		return
	}
	html, err := renderServed(p)
	if err != nil {
		http.Error(w, "This page could not be drawn: "+err.Error(), http.StatusInternalServerError)
		return
	}
	resource{"text/html", html}.send(w, r, status)
}

func statusOf(err error) int {
	switch {
	case errors.Is(err, view.ErrNotFound):
		return http.StatusNotFound
	case errors.Is(err, view.ErrInvalid):
		return http.StatusBadRequest
	}
	return http.StatusInternalServerError
}

// send spares a page that asks every second the bytes that it already has.
func (res resource) send(w http.ResponseWriter, r *http.Request, status int) {
	sum := sha256.Sum256([]byte(res.body))
	tag := fmt.Sprintf(`"%x"`, sum[:12])
	w.Header().Set("Content-Type", res.mediaType+"; charset=utf-8")
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("ETag", tag)
	if status == http.StatusOK && r.Header.Get("If-None-Match") == tag {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	w.WriteHeader(status)
	_, _ = w.Write([]byte(res.body)) // A reader who has gone needs no answer.
}

func joined(names ...string) string {
	var all strings.Builder
	for _, name := range names {
		data, err := embedded.ReadFile("assets/" + name)
		if err != nil {
			panic(err)
		}
		all.Write(data)
	}
	// A browser hashes an inline script after it has turned CRLF into LF, and a checkout may have either.
	return strings.ReplaceAll(all.String(), "\r\n", "\n")
}
