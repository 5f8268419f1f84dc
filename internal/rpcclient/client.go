// Package rpcclient talks to a node's JSON-RPC, from Tendermint 0.34 to CometBFT 1.x. It is polite, bounds what a
// server can make it hold or wait for, and lets no credential of the address into a name or an error.
package rpcclient

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/inquest-bft/inquest/internal/backoff"
)

const (
	defaultRate     = 50
	defaultParallel = 8
	mostParallel    = 32
	defaultAttempts = 4
	defaultTimeout  = 30 * time.Second
	defaultMaxReply = 64 << 20
)

// Options are a client's limits. A zero field takes its default.
type Options struct {
	// Rate is the most requests a second: 50, or no limit for a node on this machine.
	Rate float64
	// Parallel is the most requests in flight: 8, or up to 32 where a Rate above the default needs them.
	Parallel int
	// Attempts is how often a call is made while its failure is Temporary: 4.
	Attempts int
	// Timeout bounds one attempt, and the Retry-After that a call will sit out: 30 s.
	Timeout time.Duration
	// MaxReply is the most bytes in a reply, after decompression: 64 MiB.
	MaxReply int64
}

// Params are the arguments of a GET. Numbers are written in decimal.
type Params map[string]string

// Client is one node's endpoint. It is safe for concurrent use.
type Client struct {
	address   address
	options   Options
	transport *http.Transport
	throttle  *throttle
	// postOnly is set once the endpoint has answered by POST what it would not answer by GET.
	postOnly *atomic.Bool
}

// New checks an address without contacting it. The address is http, https or tcp, or a bare HOST:PORT. It may have a
// user and password, a path prefix and a query.
func New(address string, options Options) (*Client, error) {
	parsed, err := parseAddress(address)
	if err != nil {
		return nil, err
	}
	if options.Rate < 0 || math.IsNaN(options.Rate) {
		return nil, errors.New("the rate must be a number of requests a second above 0")
	}
	// A request to a distant node takes about a sixth of a second.
	options.Parallel = cmp.Or(options.Parallel, max(defaultParallel, int(min(options.Rate/6, mostParallel))))
	if options.Rate == 0 {
		options.Rate = defaultRate
		if parsed.isLoopback() {
			options.Rate = float64(rate.Inf)
		}
	}
	options.Attempts = cmp.Or(options.Attempts, defaultAttempts)
	options.Timeout = cmp.Or(options.Timeout, defaultTimeout)
	options.MaxReply = cmp.Or(options.MaxReply, defaultMaxReply)
	transport := &http.Transport{
		Proxy: http.ProxyFromEnvironment, MaxIdleConnsPerHost: options.Parallel, IdleConnTimeout: time.Minute,
		MaxResponseHeaderBytes: largestHeader, DialContext: dialToSpeakFirst,
	}
	return &Client{
		address: parsed, options: options, transport: transport, throttle: newThrottle(options.Rate, options.Parallel),
		postOnly: new(atomic.Bool),
	}, nil
}

// Name is the address without its credentials. A path or query is shown as a short fingerprint.
func (c *Client) Name() string { return c.address.name }

// String returns Name, so that printing a client gives nothing away.
func (c *Client) String() string { return c.Name() }

// Parallel returns the most requests that the client has in flight.
func (c *Client) Parallel() int { return c.options.Parallel }

// Close drops idle connections.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

// Get calls a method and returns its result without the envelope. It turns to POST where only that is served.
func (c *Client) Get(ctx context.Context, method string, params Params) (json.RawMessage, error) {
	if params == nil {
		params = Params{}
	}
	body, _ := json.Marshal(params) // a map of strings always encodes
	if c.postOnly.Load() {
		return c.Post(ctx, method, body)
	}
	result, err := c.call(ctx, method, request{verb: http.MethodGet, url: c.address.route(method, params).String()})
	if KindOf(err) == NoRoute {
		if result, postErr := c.Post(ctx, method, body); postErr == nil {
			c.postOnly.Store(true)
			return result, nil
		}
	}
	return result, err
}

// Post calls a method with a JSON object of arguments. It may be sent more than once, so it must be idempotent, as
// broadcast_evidence is.
func (c *Client) Post(ctx context.Context, method string, params json.RawMessage) (json.RawMessage, error) {
	return c.call(ctx, method, request{verb: http.MethodPost, url: c.address.route("", nil).String(), body: rpcRequest(1, method, params)})
}

func rpcRequest(id int, method string, params json.RawMessage) []byte {
	return fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%d,"method":%q,"params":%s}`, id, method, params)
}

type request struct {
	verb, url string
	body      []byte
}

func (c *Client) call(ctx context.Context, method string, r request) (json.RawMessage, error) {
	for attempt := 1; ; attempt++ {
		if err := c.takeTurn(ctx, method); err != nil {
			return nil, err
		}
		started := time.Now()
		result, failure := c.attempt(ctx, r)
		delay := backoff.Delay(attempt, 100*time.Millisecond, 5*time.Second)
		if failure != nil && failure.Kind == RateLimited {
			c.throttle.slowDown(cmp.Or(failure.RetryAfter, 10*delay))
		}
		c.throttle.leave()
		switch {
		case failure == nil:
			c.throttle.speedUp()
			return result, nil
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case !failure.Temporary() || attempt >= c.options.Attempts || time.Since(started) >= c.options.Timeout:
			// A node that let one attempt time out is not given several more.
			return nil, c.sign(failure, method)
		}
		if err := backoff.Sleep(ctx, delay); err != nil {
			return nil, err
		}
	}
}

func (c *Client) takeTurn(ctx context.Context, method string) error {
	err := c.throttle.enter(ctx, c.options.Timeout)
	if e, ok := errors.AsType[*Error](err); ok {
		return c.sign(e, method)
	}
	return err
}

func (c *Client) attempt(ctx context.Context, r request) (json.RawMessage, *Error) {
	ctx, cancel := context.WithTimeout(ctx, c.options.Timeout)
	defer cancel()
	outgoing, err := http.NewRequestWithContext(ctx, r.verb, r.url, bytes.NewReader(r.body))
	if err != nil {
		return nil, transportError(err, c.options.Timeout)
	}
	outgoing.Header = c.address.header()
	outgoing.Header.Set("Accept", "application/json")
	if r.body != nil {
		outgoing.Header.Set("Content-Type", "application/json")
	}
	client := http.Client{Transport: c.transport, CheckRedirect: c.checkRedirect}
	response, err := client.Do(outgoing)
	if err != nil {
		failure := transportError(err, c.options.Timeout)
		if strings.HasPrefix(failure.Text, broken) { // a p2p port hangs up on what is not its handshake
			failure.Text += "; if it always does, " + portAdvice
		}
		return nil, failure
	}
	defer response.Body.Close()
	return readReply(response, c.options.MaxReply)
}

func (c *Client) checkRedirect(next *http.Request, via []*http.Request) error {
	const mostRedirects = 5
	switch {
	case !c.address.mayFollow(next.URL) || via[len(via)-1].URL.Scheme == "https" && next.URL.Scheme != "https":
		return &Error{Kind: Denied, Text: fmt.Sprintf("it redirects to %s://%s, which was not followed; give that address if you trust it",
			next.URL.Scheme, next.URL.Host)}
	case len(via) > mostRedirects:
		return &Error{Kind: Denied, Text: "it redirects in a circle"}
	case next.Method != via[0].Method:
		return &Error{Kind: Denied, Text: "its redirect would drop the request's body; give the address that it redirects to"}
	}
	return nil
}
