package rpcclient

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorilla/websocket"
)

const statusReply = `{"jsonrpc":"2.0","id":-1,"result":{"node_info":{"network":"c-1"},"sync_info":{"latest_block_height":"7"}}}`

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func serveTLS(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	server := httptest.NewUnstartedServer(handler)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	return server
}

func answering(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}
}

// serveTCP gives each connection to a function, and closes it once the client has.
func serveTCP(t *testing.T, speak func(net.Conn)) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				speak(conn)
				_, _ = io.Copy(io.Discard, conn)
			}()
		}
	}()
	return listener.Addr().String()
}

func open(t *testing.T, address string, options Options) *Client {
	t.Helper()
	c, err := New(address, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func TestAddresses(t *testing.T) {
	for address, want := range map[string]string{
		"node:26657":                       "http://node:26657/status",
		" tcp://Node:26657/ ":              "http://node:26657/status",
		"wss://node/SECRET/websocket":      "https://node/SECRET/status",
		"https://me:SECRET@node/a%2Fb?k=v": "https://node/a%2Fb/status?k=v",
		"[::1]:26657":                      "http://[::1]:26657/status",
	} {
		a, err := parseAddress(address)
		if err != nil || a.route("status", nil).String() != want || strings.Contains(a.name, "SECRET") {
			t.Errorf("%s: %v, %+v", address, err, a)
		}
	}
	for address, words := range map[string]string{
		"grpc://me:SECRET@node:9090":         "must start with http://",
		"http:/me:SECRET@node":               "not a valid URL",
		"http://me:SECRET/x@node":            "percent-encoded",
		"http://me:12#SECRET@node":           "percent-encoded",
		"http://node/SECRET/commit?height=2": "the route /commit",
	} {
		_, err := New(address, Options{})
		if !IsAddress(address) || err == nil || !strings.Contains(err.Error(), words) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%s: %v", address, err)
		}
	}
	for _, path := range []string{"node0/wal", `C:\incident`, "C:/incident", "-", "./a://b", "dump-12:30.json", "logs/node:26657"} {
		if IsAddress(path) || IsHostPort(path) {
			t.Errorf("%s is taken for an address", path)
		}
	}
	one, _ := parseAddress("https://node/one")
	if two, _ := parseAddress("https://node/two"); one.name == two.name {
		t.Error("two endpoints of one host have one name")
	}
}

func TestEachWrongEndpointIsNamed(t *testing.T) {
	var bomb bytes.Buffer
	zipper := gzip.NewWriter(&bomb)
	_, _ = zipper.Write(make([]byte, 2<<20))
	zipper.Close()
	var strays atomic.Int64
	elsewhere := serve(t, func(http.ResponseWriter, *http.Request) { strays.Add(1) })
	node, secure := serve(t, answering(200, statusReply)), serveTLS(t, answering(200, statusReply)).URL
	p2p := serveTCP(t, func(conn net.Conn) { fmt.Fprint(conn, "\"\n \x01\x02 key") })
	for _, c := range []struct {
		address string
		kind    Kind
		words   string
	}{
		{strings.Replace(node, "http", "https", 1), Unreachable, "try http://"},
		{strings.Replace(secure, "https", "http", 1), Denied, "try https://"},
		{secure, Denied, "SSL_CERT_FILE"},
		{p2p, Unreachable, "26657"},
		{serveTCP(t, func(conn net.Conn) { conn.Close() }), Unreachable, "26657"},
		{"https://" + p2p, Unreachable, "does not speak TLS"},
		{serve(t, answering(501, `{"code":12,"message":"Not Implemented","details":[]}`)), NoRoute, "26657"},
		{serve(t, answering(200, "<html>Log in</html>")), NotJSON, "HTML"},
		{serve(t, answering(200, `{"hello":1}`)), NotJSON, "no valid chain"},
		{serve(t, answering(401, statusReply)), Denied, "credentials"},
		{serve(t, answering(502, "")), Unreachable, "gateway"},
		{serve(t, http.RedirectHandler(elsewhere, http.StatusFound).ServeHTTP), Denied, "not followed"},
		{serve(t, http.RedirectHandler("/status", http.StatusFound).ServeHTTP), Denied, "circle"},
		{serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Encoding", "gzip")
			_, _ = w.Write(bomb.Bytes())
		}), TooLarge, "limit of 1 MiB"},
	} {
		_, err := open(t, c.address, Options{Attempts: 1, MaxReply: 1 << 20}).Status(t.Context())
		if KindOf(err) != c.kind || !strings.Contains(err.Error(), c.words) {
			t.Errorf("want kind %d and %q, got kind %d: %v", c.kind, c.words, KindOf(err), err)
		}
	}
	if strays.Load() > 0 {
		t.Error("a redirect to another server was followed")
	}
	_, err := open(t, serveTCP(t, func(net.Conn) {}), Options{Timeout: 20 * time.Millisecond}).Status(t.Context())
	if KindOf(err) != Unreachable || !strings.Contains(err.Error(), "no reply within") {
		t.Errorf("a silent server: %v", err)
	}
}

func TestHTTPSWithAPrefixAndCredentials(t *testing.T) {
	farewell := make(chan error, 1)
	server := serveTLS(t, func(w http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		switch {
		case password != "SECRET/1" || r.URL.Query().Get("key") != "SECRET3":
			w.WriteHeader(http.StatusUnauthorized)
		case r.URL.Path == "/rpc/SECRET2/status":
			fmt.Fprint(w, statusReply)
		case r.URL.Path == "/rpc/SECRET2/websocket":
			socket, err := new(websocket.Upgrader).Upgrade(w, r, nil)
			if err != nil {
				return
			}
			defer socket.Close()
			_ = socket.WriteMessage(websocket.TextMessage, []byte(`{"jsonrpc":"2.0","id":1,"result":{}}`))
			_ = socket.WriteMessage(websocket.TextMessage,
				fmt.Appendf(nil, `{"jsonrpc":"2.0","id":1,"result":{"data":{"type":"T","value":"%s"}}}`, strings.Repeat("x", 2*largestHeader)))
			for err == nil {
				_, _, err = socket.ReadMessage()
			}
			farewell <- err
		default:
			fmt.Fprintf(w, `{"jsonrpc":"2.0","error":{"code":-32603,"data":%q}}`, fmt.Sprint(r.URL, " ", password, " ", r.Header))
		}
	})
	c := open(t, strings.Replace(server.URL, "://", "://me:SECRET%2F1@", 1)+"/rpc/SECRET2/?key=SECRET3", Options{})
	c.transport.TLSClientConfig = server.Client().Transport.(*http.Transport).TLSClientConfig
	if status, err := c.Status(t.Context()); err != nil || status.Latest != 7 {
		t.Errorf("%+v, %v", status, err)
	}
	_, err := c.Get(t.Context(), "echo", nil)
	shown := fmt.Sprintf("%v %+v %#v", err, c, err)
	if KindOf(err) != Refused || strings.Contains(shown, "SECRET") || strings.Contains(shown, base64.StdEncoding.EncodeToString([]byte("me:SECRET/1"))) {
		t.Errorf("shown: %s", shown)
	}
	stream, err := c.Subscribe(t.Context(), "q")
	if err != nil {
		t.Fatal(err)
	}
	if event, err := stream.Next(); err != nil || event.Type != "T" {
		t.Errorf("event %q, %v", event.Type, err)
	}
	stream.Close()
	if err := <-farewell; !websocket.IsCloseError(err, websocket.CloseNormalClosure) {
		t.Errorf("a node would log an error: %v", err)
	}
}

func TestWebSocketHandshakes(t *testing.T) {
	endless := serveTCP(t, func(conn net.Conn) {
		fmt.Fprint(conn, "HTTP/1.1 101 OK\r\n", strings.Repeat("A: "+strings.Repeat("b", 1000)+"\r\n", 4000))
	})
	if _, err := open(t, endless, Options{}).Subscribe(t.Context()); err == nil || strings.Contains(err.Error(), "no reply within") {
		t.Errorf("an endless header: %v", err)
	}
	for status, kind := range map[int]Kind{404: NoRoute, 200: NoRoute, 403: Denied, 429: RateLimited, 502: Unreachable} {
		if _, err := open(t, serve(t, answering(status, "")), Options{}).Subscribe(t.Context()); KindOf(err) != kind {
			t.Errorf("HTTP %d: kind %d, %v", status, KindOf(err), err)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	if _, err := open(t, serveTCP(t, func(net.Conn) { cancel() }), Options{Timeout: time.Hour}).Subscribe(ctx); err == nil {
		t.Error("a cancelled handshake succeeded")
	}
}

func TestRetryAfter(t *testing.T) {
	limited := func(wait string) (*Client, *atomic.Int64) {
		var calls atomic.Int64
		return open(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
			if calls.Add(1) == 1 {
				w.Header().Set("Retry-After", wait)
				w.WriteHeader(http.StatusTooManyRequests)
			}
			fmt.Fprint(w, statusReply)
		}), Options{}), &calls
	}
	c, _ := limited("1")
	started := time.Now()
	if _, err := c.Status(t.Context()); err != nil || time.Since(started) < time.Second || c.throttle.limiter.Limit() >= defaultRate {
		t.Errorf("%v after %v, at a rate of %v", err, time.Since(started), c.throttle.limiter.Limit())
	}
	c, calls := limited(time.Now().Add(30 * time.Minute).UTC().Format(http.TimeFormat))
	for range 3 {
		if _, err := c.Status(t.Context()); KindOf(err) != RateLimited || calls.Load() != 1 {
			t.Errorf("%d calls during a long pause: %v", calls.Load(), err)
		}
	}
}

func TestRateAndRequestsInFlightAreCapped(t *testing.T) {
	var inFlight atomic.Int64
	c := open(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
		if n := inFlight.Add(1); n > 3 {
			t.Errorf("%d requests in flight", n)
		}
		time.Sleep(5 * time.Millisecond)
		inFlight.Add(-1)
		fmt.Fprint(w, statusReply)
	}), Options{Rate: 100, Parallel: 3})
	started := time.Now()
	var group sync.WaitGroup
	for range 33 {
		group.Go(func() { _, _ = c.Status(t.Context()) })
	}
	if group.Wait(); time.Since(started) < 290*time.Millisecond {
		t.Errorf("33 requests at 100 a second took %v", time.Since(started))
	}
	if remote := open(t, "https://node.example.org", Options{}); remote.options.Rate != 50 || remote.Parallel() != 8 {
		t.Errorf("the defaults: %+v", remote.options)
	}
}

func TestAnEndpointThatTakesOnlyPOST(t *testing.T) {
	var gets atomic.Int64
	c := open(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); !bytes.Contains(body, []byte(`"method":"status"`)) {
			gets.Add(1)
			w.WriteHeader(http.StatusMethodNotAllowed)
		}
		fmt.Fprint(w, statusReply)
	}), Options{})
	for range 2 {
		if _, err := c.Status(t.Context()); err != nil || gets.Load() != 1 {
			t.Errorf("%v after %d GETs", err, gets.Load())
		}
	}
}

func TestGenesisInChunks(t *testing.T) {
	chunks := map[string]string{"0": `{"chain_id":`, "1": `"c-1"}`}
	c := open(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `{"jsonrpc":"2.0","result":{"total":"2","data":%q}}`, base64.StdEncoding.EncodeToString([]byte(chunks[r.URL.Query().Get("chunk")])))
	}), Options{})
	if document, err := c.Genesis(t.Context(), 1000); string(document) != `{"chain_id":"c-1"}` {
		t.Errorf("%s, %v", document, err)
	}
	if _, err := c.Genesis(t.Context(), 15); KindOf(err) != TooLarge {
		t.Errorf("over the limit: %v", err)
	}
}
