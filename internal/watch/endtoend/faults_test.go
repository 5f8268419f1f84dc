package endtoend

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testkit"
)

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	return server.URL
}

// liar passes on a node's replies with a change, and has no WebSocket.
func liar(t *testing.T, node, pattern, replacement string) string {
	target, err := url.Parse(node)
	check(t, err)
	proxy, change := httputil.NewSingleHostReverseProxy(target), regexp.MustCompile(pattern)
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	proxy.ModifyResponse = func(reply *http.Response) error {
		defer reply.Body.Close()
		body, err := io.ReadAll(reply.Body)
		reply.Body = io.NopCloser(bytes.NewReader(change.ReplaceAll(body, []byte(replacement))))
		reply.Header.Del("Content-Length")
		return err
	}
	return serve(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "websocket") {
			http.NotFound(w, r)
		} else {
			proxy.ServeHTTP(w, r)
		}
	})
}

func TestBadNodesNeitherFrameNorHideNorHoldUp(t *testing.T) {
	t.Parallel()
	run := testkit.Live(t, "amnesia-fork", 300)
	node := run.Nodes[0].RPC
	stuck := serve(t, func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
	})
	bad := []string{
		strings.Replace(stuck, "://", "://user:SECRET-1@", 1) + "/SECRET-2?key=SECRET-3",
		serve(t, func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.WriteString(w, "<html>Just a moment…</html>")
		}),
		serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", "3600")
			w.WriteHeader(http.StatusTooManyRequests)
		}),
		liar(t, node, `"round": ?0`, `"round":7`),
		liar(t, node, `"app_hash": ?"\w*"`, `"app_hash":"BAD0"`),
		liar(t, node, `"voting_power": ?"(\d+)"`, `"voting_power":"7${1}"`),
		liar(t, node, `"latest_block_height": ?"`, `"latest_block_height":"900000`),
	}
	var args []string
	for _, node := range run.Nodes {
		bad = append(bad, node.RPC)
	}
	for _, address := range bad {
		args = append(args, "--rpc", address)
	}
	p := launch(t, t.TempDir(), args...)
	c := p.until("the fork and the forgeries", func(c report.Chain) bool {
		return len(c.Forks) > 0 && 3*c.Forks[0].AccountedPower > c.Forks[0].TotalPower && c.Votes.Rejected > 0
	})
	if blamesOnlyTheFaulty(t, c, run.Truth); len(c.Forks) != 1 || c.Forks[0].Height != run.AttackHeight || len(c.Forks[0].Blocks) != 2 {
		t.Errorf("forks: %+v", c.Forks)
	}
	if r := p.report(); len(r.Chains) != 1 || len(r.Skipped) != 3 {
		t.Errorf("%d chains; the sources that never answered are %+v", len(r.Chains), r.Skipped)
	}
	shown := p.get("api/v1/report") + p.get("api/v1/chains") + p.get("metrics") + p.get("")
	if p.stop(); strings.Contains(shown+p.output(), "SECRET") {
		t.Error("a credential is shown")
	}
}
