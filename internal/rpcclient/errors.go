package rpcclient

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Kind says why a call failed.
type Kind int

// The kinds of failure. The first three are worth another try.
const (
	// Unreachable means that no whole reply came: no connection, a timeout, or a gateway's 5xx.
	Unreachable Kind = iota + 1
	// RateLimited is HTTP 429, or 503 with Retry-After.
	RateLimited
	// NotJSON is a reply that no node would give, such as a proxy's HTML page.
	NotJSON
	// Denied is HTTP 401 or 403, a certificate that is not trusted, or a redirect to another host.
	Denied
	// NoRoute means that the endpoint does not serve the method.
	NoRoute
	// TooLarge is a reply above Options.MaxReply.
	TooLarge
	// Pruned means that the node does not hold the height.
	Pruned
	// Future means that the node has not reached the height.
	Future
	// Refused is any other error of the node's own. Text holds its words.
	Refused
)

// Error is how every call fails, unless its context ended. It holds no credentials.
type Error struct {
	Kind Kind
	// Node is the client's Name.
	Node   string
	Method string
	// Text is the cause. It may come from the server, so clean it before printing.
	Text string
	// Height is the lowest height held for Pruned and the node's tip for Future, or 0 if the node did not say.
	Height int64
	// RetryAfter is how long a RateLimited server asked us to stay away.
	RetryAfter time.Duration
}

// Error names the node, the route and the cause.
func (e *Error) Error() string { return e.Node + ": " + e.Cause() }

// Cause is Error without the node, for a place that names it already.
func (e *Error) Cause() string { return "/" + e.Method + ": " + e.Text }

// Temporary reports whether the same call may succeed soon.
func (e *Error) Temporary() bool { return e.Kind <= NotJSON }

// KindOf returns the kind of an Error in err's chain, or 0.
func KindOf(err error) Kind {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Kind
	}
	return 0
}

// nodeError is JSON-RPC's error object.
type nodeError struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
	Data    loose  `json:"data"`
}

// The second wording of each is that of Tendermint 0.35 and Sei.
var (
	prunedText = regexp.MustCompile(`lowest height is (\d+)|base height: (\d+)|could not find validator set for height`)
	futureText = regexp.MustCompile(`current blockchain height (\d+)|blockchain height: (\d+)`)
)

func (n nodeError) classify() *Error {
	const methodNotFound = -32601
	e := &Error{Kind: Refused, Text: string(n.Data)}
	if e.Text == "" {
		e.Text = n.Message
	}
	if match := prunedText.FindStringSubmatch(e.Text); match != nil {
		e.Kind = Pruned
		e.Height, _ = strconv.ParseInt(match[1]+match[2], 10, 64)
	} else if match := futureText.FindStringSubmatch(e.Text); match != nil {
		e.Kind = Future
		e.Height, _ = strconv.ParseInt(match[1]+match[2], 10, 64)
	} else if n.Code == methodNotFound {
		e.Kind = NoRoute
	}
	return e
}

// transportError leaves out the URL that net/http wraps around a failure.
func transportError(err error, timeout time.Duration) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return &Error{Kind: Denied, Text: err.Error() + "; for a private authority, set SSL_CERT_FILE"}
	}
	if network, ok := errors.AsType[net.Error](err); ok && network.Timeout() || errors.Is(err, context.DeadlineExceeded) {
		return &Error{Kind: Unreachable, Text: "no reply within " + timeout.String()}
	}
	if dial, ok := errors.AsType[*net.OpError](err); ok && dial.Op == "dial" {
		return &Error{Kind: Unreachable, Text: dialText(dial.Err)}
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok || errors.Is(err, http.ErrSchemeMismatch) {
		return &Error{Kind: Unreachable, Text: "this port does not speak TLS; try http:// in place of https://"}
	}
	if strings.Contains(err.Error(), "malformed HTTP") { // net/http has no type for it
		return &Error{Kind: Unreachable, Text: "this port does not speak HTTP; " + portAdvice}
	}
	return &Error{Kind: Unreachable, Text: broken + withoutPorts(err)}
}

const (
	broken     = "the connection broke: "
	portAdvice = "give the node's RPC port (26657 by default), not that of p2p, REST or gRPC"
)

// withoutPorts leaves out our own port, which differs each time and would keep gaps from merging.
func withoutPorts(err error) string {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	return err.Error()
}

// dialText leaves out the resolver's address, so that the same fault always has the same words.
func dialText(err error) string {
	if lookup, ok := errors.AsType[*net.DNSError](err); ok {
		return "cannot look up the host: " + lookup.Err
	}
	return "cannot connect: " + strings.TrimPrefix(err.Error(), "connect: ") + "; check that the node runs and that its rpc.laddr is this address"
}

// Fail makes an error in the client's name, for a caller that finds fault with a reply.
func (c *Client) Fail(kind Kind, method, text string) error {
	return c.sign(&Error{Kind: kind, Text: text}, method)
}

// sign completes an error and makes it fit to be shown.
func (c *Client) sign(e *Error, method string) *Error {
	const longest = 600
	e.Node, e.Method, e.Text = c.Name(), method, c.address.secrets.Replace(e.Text)
	if len(e.Text) > longest {
		e.Text = strings.ToValidUTF8(e.Text[:longest], "") + "…"
	}
	return e
}
