package api

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/casetest"
	"github.com/inquest-bft/inquest/internal/view"
	"github.com/inquest-bft/inquest/internal/watch"
)

const testToken = "a token for the tests"

// document is openapi.json, made strict: a reply may have no field that it does not describe.
var document = sync.OnceValue(func() *openapi3.T {
	doc, err := openapi3.NewLoader().LoadFromData(openAPI)
	if err == nil {
		err = doc.Validate(context.Background())
	}
	if err != nil {
		panic(err)
	}
	for _, schema := range doc.Components.Schemas {
		schema.Value.WithoutAdditionalProperties()
	}
	return doc
})

var placeholder = regexp.MustCompile(`\{\w+\}`)

var patterns = sync.OnceValue(func() map[string]*regexp.Regexp {
	all := map[string]*regexp.Regexp{}
	for template := range document().Paths.Map() {
		all[template] = regexp.MustCompile("^" + placeholder.ReplaceAllString(template, "[^/]+") + "$")
	}
	return all
})

// client holds every reply to the document.
type client struct {
	t      *testing.T
	server *Server
	// succeeded has the operations that have replied 200.
	succeeded map[string]bool
}

type reply struct {
	*httptest.ResponseRecorder
	problem
}

func serve(t *testing.T, backend view.Backend, options Options) *client {
	return &client{t: t, server: New(backend, options), succeeded: map[string]bool{}}
}

func finished(judged casetest.Judged) view.Backend {
	return view.Finished(judged.Cases(), judged.Skipped())
}

// watcher is a real engine with a real store, which has been given some sources.
func watcher(t *testing.T, sources ...collector.Source) *watch.Engine {
	t.Helper()
	engine, err := watch.Open(watch.Options{Home: t.TempDir(), Uploads: true})
	casetest.Check(t, err)
	t.Cleanup(func() { casetest.Check(t, engine.Close()) })
	for _, source := range sources {
		_, err := engine.Import(t.Context(), source)
		casetest.Check(t, err)
	}
	casetest.Check(t, engine.Settle())
	return engine
}

// local makes a request as it comes from this machine. It is handed to the server, and sent nowhere.
func local(method, target string, body io.Reader, headers ...string) *http.Request {
	r := httptest.NewRequest(method, target, body)
	r.Host, r.RemoteAddr = "localhost:8657", "127.0.0.1:40000"
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	return r
}

func (c *client) do(r *http.Request) reply {
	c.t.Helper()
	got := reply{ResponseRecorder: httptest.NewRecorder()}
	c.server.ServeHTTP(got, r)
	mediaType, _, _ := mime.ParseMediaType(got.Header().Get("Content-Type"))
	var schema *openapi3.SchemaRef
	if got.ResponseRecorder.Code >= 400 {
		schema = document().Components.Schemas["ErrorReply"]
		_ = json.Unmarshal(got.Body.Bytes(), &errorReply{&got.problem})
		if got.Message == "" || statuses[got.problem.Code] != got.status() || mediaType != "application/json" {
			c.t.Fatalf("%s %s: %d is not in the shape of an error: %s", r.Method, r.URL, got.status(), got.Body)
		}
	}
	var operation *openapi3.Operation
	for template, pattern := range patterns() {
		if pattern.MatchString(r.URL.EscapedPath()) {
			operation = document().Paths.Value(template).Operations()[r.Method]
		}
	}
	switch {
	case operation == nil && got.status() < 400:
		c.t.Fatalf("%s %s replies %d and is not in the document", r.Method, r.URL, got.status())
	case operation != nil:
		response := operation.Responses.Status(got.status())
		if response == nil || r.Method != http.MethodHead && response.Value.Content[mediaType] == nil {
			c.t.Fatalf("%s %s: the document has no reply %d of type %s: %s", r.Method, r.URL, got.status(), mediaType, got.Body)
		}
		if content := response.Value.Content[mediaType]; content != nil && content.Schema.Ref != "" {
			schema = content.Schema
		}
		c.succeeded[operation.OperationID] = c.succeeded[operation.OperationID] || got.status() == http.StatusOK
	}
	if schema != nil {
		c.conforms(r.URL.String(), schema, got.Body.Bytes())
	}
	return got
}

func (c *client) conforms(what string, schema *openapi3.SchemaRef, data []byte) {
	c.t.Helper()
	var value any
	casetest.Check(c.t, json.Unmarshal(data, &value))
	if err := schema.Value.VisitJSON(value); err != nil {
		c.t.Fatalf("%s does not fit its schema: %.1500s", what, err)
	}
}

func (r reply) status() int { return r.ResponseRecorder.Code }

func (c *client) ok(r *http.Request) reply {
	c.t.Helper()
	got := c.do(r)
	if got.status() != http.StatusOK {
		c.t.Fatalf("%s %s: %d %s", r.Method, r.URL, got.status(), got.Body)
	}
	return got
}

func (c *client) file(target string) []byte {
	c.t.Helper()
	return c.ok(local(http.MethodGet, target, nil)).Body.Bytes()
}

func get[T any](c *client, target string) T {
	c.t.Helper()
	return decode[T](c, c.file(target))
}

func decode[T any](c *client, data []byte) (value T) {
	c.t.Helper()
	casetest.Check(c.t, json.Unmarshal(data, &value))
	return value
}

// all follows the pages of a list whose target has a query.
func all[T any](c *client, target string) (items []T) {
	c.t.Helper()
	for cursor := ""; ; {
		page := get[view.Page[T]](c, target+cursor)
		if items = append(items, page.Items...); page.Next == "" {
			return items
		}
		cursor = "&cursor=" + page.Next
	}
}

func (c *client) refuses(r *http.Request, code errorCode, words string) reply {
	c.t.Helper()
	got := c.do(r)
	if got.problem.Code != code || !strings.Contains(got.Message, words) {
		c.t.Errorf("%s %s: want %s with %q, got %d %.300s", r.Method, r.URL, code, words, got.status(), got.Body)
	}
	return got
}

func post(body []byte, headers ...string) *http.Request {
	return local(http.MethodPost, view.Root+"/uploads", bytes.NewReader(body), append([]string{"Authorization", "Bearer " + testToken}, headers...)...)
}

func postFiles(t *testing.T, paths ...string) *http.Request {
	t.Helper()
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	for _, path := range paths {
		data, err := os.ReadFile(path)
		casetest.Check(t, err)
		part, err := form.CreateFormFile("file", filepath.Base(path))
		casetest.Check(t, err)
		_, _ = part.Write(data)
	}
	casetest.Check(t, form.Close())
	return post(body.Bytes(), "Content-Type", form.FormDataContentType())
}
