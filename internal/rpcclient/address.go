package rpcclient

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/inquest-bft/inquest/internal/redact"
)

// httpSchemes maps each scheme that people write to the one that is spoken. A node's own config.toml says tcp.
var httpSchemes = map[string]string{"http": "http", "https": "https", "tcp": "http", "ws": "http", "wss": "https"}

var (
	// withScheme takes in a mistyped "http:/", whose password would otherwise be printed as the name of a missing file.
	withScheme = regexp.MustCompile(`^(?:[^/\\]+://|(?i:https?|tcp|wss?):/)`)
	hostPort   = regexp.MustCompile(`^(?:[^/\\]+@)?(?:[\w.-]+|\[[\da-fA-F:.]+\]):\d{2,5}(?:[/?].*)?$`)
	// pastedRoute finds the routes that people have in their shell's history.
	pastedRoute = regexp.MustCompile(`/(status|commit|block|blockchain|header|validators|genesis|(?:dump_)?consensus_state|net_info|abci_info)$`)
)

// IsAddress reports whether s is meant as a URL rather than a path. It need not be a valid one.
func IsAddress(s string) bool { return withScheme.MatchString(strings.TrimSpace(s)) }

// IsHostPort reports whether s could be an address without its scheme. It could be a file's name too.
func IsHostPort(s string) bool { return hostPort.MatchString(s) }

// address is where a node is, split into what may be shown and what may not.
type address struct {
	// base has no userinfo, but its path and query may hold a token.
	base          url.URL
	authorization string
	name          string
	secrets       *strings.Replacer
}

// parseAddress never quotes its input in an error, since it cannot tell which part of a broken address is secret.
func parseAddress(raw string) (address, error) {
	const form = "write it as http://HOST:26657 or https://USER:PASSWORD@HOST/PREFIX"
	raw = strings.TrimSpace(raw)
	if !IsAddress(raw) {
		raw = "http://" + raw
	}
	u, err := url.Parse(raw)
	if err != nil || u.Hostname() == "" || u.Fragment != "" || u.User == nil && strings.Contains(u.Path+u.RawQuery, "@") {
		return address{}, errors.New("the RPC address is not a valid URL: " + form + ", with any of / ? # @ % in a password percent-encoded")
	}
	scheme, known := httpSchemes[u.Scheme]
	if !known {
		return address{}, errors.New("the RPC address must start with http://, https:// or tcp://: " + form)
	}
	a := address{base: url.URL{Scheme: scheme, Host: strings.ToLower(u.Host), RawQuery: u.RawQuery}}
	a.base.RawPath = strings.TrimSuffix(strings.TrimRight(u.EscapedPath(), "/"), "/websocket")
	a.base.Path = strings.TrimSuffix(strings.TrimRight(u.Path, "/"), "/websocket")
	if route := pastedRoute.FindString(a.base.Path); route != "" {
		return address{}, fmt.Errorf("the RPC address ends in the route %s: give the node's address without the route and its arguments", route)
	}

	// Providers put tokens in the path as often as in the query, and no rule tells a token from a prefix. So both are
	// hidden, behind a fingerprint that keeps two endpoints of one host apart and is too short to give a token away.
	a.name = scheme + "://" + a.base.Host
	if hidden := a.base.Path + a.base.RawQuery; hidden != "" {
		sum := sha256.Sum256([]byte(hidden))
		a.name += fmt.Sprintf("/~%x", sum[:3])
	}
	var basic string
	if u.User != nil {
		password, _ := u.User.Password()
		basic = base64.StdEncoding.EncodeToString([]byte(u.User.Username() + ":" + password))
		a.authorization = "Basic " + basic
	}
	u.Path = a.base.Path
	a.secrets = redact.Secrets(u, basic)
	return a, nil
}

// route returns the URL of a route under the address's prefix, with the address's own query kept as it was typed.
func (a address) route(route string, params Params) *url.URL {
	u := a.base
	u.Path, u.RawPath = u.Path+"/"+route, u.EscapedPath()+"/"+route
	if route == "" && a.base.Path != "" {
		u.Path, u.RawPath = a.base.Path, a.base.RawPath
	}
	query := url.Values{}
	for key, value := range params {
		query.Set(key, value)
	}
	u.RawQuery = strings.Trim(u.RawQuery+"&"+query.Encode(), "&")
	return &u
}

func (a address) header() http.Header {
	header := http.Header{"User-Agent": {"inquest"}}
	if a.authorization != "" {
		header.Set("Authorization", a.authorization)
	}
	return header
}

func (a address) isLoopback() bool {
	return a.base.Hostname() == "localhost" || net.ParseIP(a.base.Hostname()).IsLoopback()
}

// mayFollow allows a redirect within the server, and from http to https on the same host. Any other would carry the
// path, the query or the password to somebody whom the user did not name.
func (a address) mayFollow(to *url.URL) bool {
	if to.Scheme == a.base.Scheme {
		return strings.EqualFold(to.Host, a.base.Host)
	}
	return to.Scheme == "https" && strings.EqualFold(to.Hostname(), a.base.Hostname())
}
