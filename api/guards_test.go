package api

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/internal/casetest"
	"github.com/inquest-bft/inquest/internal/view"
)

// The names and addresses below are only written into requests, which are handed to the server in memory.

func TestARebindingNameIsRefusedEverywhereButAtTheProbes(t *testing.T) {
	pages := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusTeapot) })
	c := serve(t, watcher(t), Options{Token: testToken, Hosts: []string{"Inquest.example:443"}, Pages: pages})
	at := func(host string, r *http.Request) *http.Request {
		r.Host = host
		return r
	}
	for _, host := range []string{"rebound.example:8657", "localhost.rebound.example", "127.0.0.1.rebound.example", "x.inquest.example"} {
		for _, r := range []*http.Request{
			local(http.MethodGet, view.Root+"/report", nil), local(http.MethodGet, "/metrics", nil), local(http.MethodGet, "/", nil),
			post([]byte("x"), "Origin", "http://"+host, "Sec-Fetch-Site", "same-origin"),
		} {
			c.refuses(at(host, r), codeUnknownHost, "add the name")
		}
		c.ok(at(host, local(http.MethodGet, "/readyz", nil)))
	}
	for _, host := range []string{"localhost", "LOCALHOST.:1", "127.0.0.1:8657", "[::1]:8657", "[::1]", "inquest.example"} {
		c.ok(at(host, local(http.MethodGet, view.Root+"/report", nil)))
		page := httptest.NewRecorder()
		if c.server.ServeHTTP(page, at(host, local(http.MethodGet, "/chains/x", nil))); page.Code != http.StatusTeapot {
			t.Errorf("the pages were not asked: %d", page.Code)
		}
	}
	serve(t, view.Finished(nil, nil), Options{Hosts: []string{"*"}}).ok(at("any.example", local(http.MethodGet, "/metrics", nil)))
}

func TestAnUploadNeedsTheTokenAndOurOwnOrigin(t *testing.T) {
	engine := watcher(t)
	c, commit := serve(t, engine, Options{Token: testToken}), read(t, casetest.Example(t, "node0", "commit-2.json"))
	for _, given := range []string{"", "Bearer", "Bearer wrong", "Basic " + testToken, "Bearer " + testToken + "x"} {
		got := c.refuses(post(commit, "Authorization", given, "Cookie", "token="+testToken), codeUnauthorized, "Bearer TOKEN")
		if got.Header().Get("WWW-Authenticate") != "Bearer" {
			t.Error("the reply names no scheme")
		}
	}
	c.refuses(local(http.MethodPost, view.Root+"/uploads?token="+strings.ReplaceAll(testToken, " ", "+"), bytes.NewReader(commit)), codeUnauthorized, "")
	for _, headers := range [][]string{
		{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}, {"Origin", "http://other.example"},
		{"Origin", "http://localhost:9999"}, {"Origin", "null"},
	} {
		c.refuses(post(commit, headers...), codeCrossOrigin, "other sites")
	}
	preflight := local(http.MethodOptions, view.Root+"/uploads", nil, "Origin", "http://other.example", "Access-Control-Request-Method", "POST")
	if allowed := c.refuses(preflight, codeMethod, "POST").Header().Get("Access-Control-Allow-Origin"); allowed != "" {
		t.Errorf("other sites are allowed: %s", allowed)
	}
	tokenless := serve(t, engine, Options{})
	tokenless.refuses(post(commit, "Authorization", "Bearer "), codeReadOnly, "no token")
	serve(t, view.Finished(nil, nil), Options{Token: testToken}).refuses(post(commit), codeReadOnly, "finished investigation")
	if overview := get[view.Overview](tokenless, view.Root+"/chains"); len(overview.Chains) > 0 || overview.Uploads {
		t.Fatalf("a refused upload was taken in, or uploads are offered: %+v", overview)
	}
	c.ok(post(commit, "Origin", "http://localhost:8657", "Sec-Fetch-Site", "same-origin"))
}

// stopRefilling makes the limits independent of the clock.
func (c *client) stopRefilling() {
	const never = 1e-9
	c.server.limits.reads.rate, c.server.limits.guesses.rate = never, never
	c.server.limits.uploads.SetLimit(never)
}

func from(address string, r *http.Request) *http.Request {
	r.RemoteAddr = address
	return r
}

func TestReadsAreLimitedByConnectionWhateverTheHeadersSay(t *testing.T) {
	c := serve(t, view.Finished(nil, nil), Options{})
	c.stopRefilling()
	ask := func(address string, i int) *http.Request {
		return from(address, local(http.MethodGet, view.Root+"/chains", nil, "X-Forwarded-For", "127.0.0.1", "X-Real-IP", fmt.Sprint("192.0.2.", i%250)))
	}
	for i := range c.server.limits.reads.burst {
		c.ok(ask("192.0.2.1:1", i))
		c.ok(ask(fmt.Sprintf("[2001:db8::%x]:1", i), i))
		c.ok(ask("127.0.0.1:1", i))
	}
	for _, address := range []string{"192.0.2.1:2", "[::ffff:192.0.2.1]:1", "[2001:db8::ffff]:1"} {
		if c.refuses(ask(address, 0), codeRateLimited, "too many").Header().Get("Retry-After") == "" {
			t.Error("no Retry-After")
		}
	}
	c.ok(ask("192.0.2.2:1", 0))
	c.ok(ask("127.0.0.1:1", 0))
	c.ok(from("192.0.2.1:1", local(http.MethodGet, "/healthz", nil)))
}

func TestGuessesAndUploadsAreLimited(t *testing.T) {
	c := serve(t, watcher(t), Options{Token: testToken})
	c.stopRefilling()
	for range c.server.limits.guesses.burst {
		c.refuses(from("192.0.2.1:1", post(nil, "Authorization", "Bearer guess")), codeUnauthorized, "")
	}
	// The right guess must fare no better than a wrong one, or the limit would not slow a guesser.
	c.refuses(from("192.0.2.1:1", post([]byte("x"))), codeRateLimited, "without the right token")
	for range c.server.limits.uploads.Burst() {
		c.refuses(post(nil), codeInvalid, "empty")
	}
	c.refuses(post(nil), codeRateLimited, "too many uploads;")
}

func TestGuessesLockNobodyOutOfAGeneratedToken(t *testing.T) {
	token := NewToken()
	c := serve(t, watcher(t), Options{Token: token})
	c.stopRefilling()
	for range c.server.limits.guesses.burst {
		c.refuses(post(nil), codeUnauthorized, "")
	}
	c.refuses(post(nil), codeRateLimited, "without the right token")
	c.ok(post(read(t, casetest.Example(t, "node0", "commit-2.json")), "Authorization", "Bearer "+token))
}

func TestLongRequestsAreLimitedInNumber(t *testing.T) {
	c := serve(t, watcher(t, doubleVotes(t, "c", 1)), Options{Token: testToken})
	for slots, r := range map[slots]*http.Request{
		c.server.limits.streams:   local(http.MethodGet, view.Root+"/events", nil),
		c.server.limits.copying:   local(http.MethodGet, view.Root+"/chains/c/archive", nil),
		c.server.limits.uploading: post([]byte("x")),
	} {
		for range cap(slots) {
			slots <- struct{}{}
		}
		c.refuses(r, codeRateLimited, "are under way")
	}
}

// broken is a backend whose store has failed.
type broken struct{ view.Backend }

func (broken) Chains() []view.Chain { panic("a secret path") }
func (broken) Ready() error         { return errors.New("the disk is full") }

func TestAFailureIsLoggedAndNotShown(t *testing.T) {
	var log bytes.Buffer
	c := serve(t, broken{view.Finished(nil, nil)}, Options{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	got := c.refuses(local(http.MethodGet, view.Root+"/report", nil), codeInternal, "log says why")
	if strings.Contains(got.Body.String(), "secret") || !strings.Contains(log.String(), "a secret path") {
		t.Errorf("reply %s, log %s", got.Body, &log)
	}
	c.refuses(local(http.MethodGet, "/readyz", nil), codeUnavailable, "the disk is full")
	c.file("/healthz")
}

func TestADownloadThatFailsHalfWayBreaksItsConnection(t *testing.T) {
	s := New(view.Finished(nil, nil), Options{})
	engine := s.routes()
	engine.GET("/half", s.handle(func(r *request) error {
		return send(r, view.File{Name: "half", Write: func(w io.Writer) error {
			_, _ = w.Write(make([]byte, 1<<16))
			return errors.New("the store failed")
		}})
	}))
	server := httptest.NewServer(engine)
	defer server.Close()
	response, err := http.Get(server.URL + "/half")
	casetest.Check(t, err)
	defer response.Body.Close()
	if _, err := io.ReadAll(response.Body); err == nil {
		t.Error("half a file passed for a whole one")
	}
}
