package api

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"golang.org/x/time/rate"

	"github.com/inquest-bft/inquest/internal/view"
)

const (
	maxStreams = 256
	// maxClients bounds the memory of a limit. Past it, all clients start afresh.
	maxClients = 10_000
	// unguessable is the length of a token from NewToken. Guesses at one that long need no slowing, which behind a proxy
	// would let any client lock out a validator that wants to clear itself.
	unguessable = 26
)

// limits are the rates and the numbers at once that a server allows.
type limits struct {
	reads, guesses              *clientLimit
	uploads                     *rate.Limiter
	streams, uploading, copying slots
	reorgs                      slots
}

func newLimits() limits {
	return limits{
		reads: &clientLimit{rate: 50, burst: 500}, guesses: &clientLimit{rate: 1, burst: 10}, uploads: rate.NewLimiter(1, 30),
		streams: make(slots, maxStreams), uploading: make(slots, 4), copying: make(slots, 2), reorgs: make(slots, 2),
	}
}

// slots bounds how many requests of a kind run at once.
type slots chan struct{}

func (s slots) take(what string) (release func(), err error) {
	select {
	case s <- struct{}{}:
		return func() { <-s }, nil
	default:
		return nil, refuse(codeRateLimited, "%d %s are under way, which is the limit; try again later", cap(s), what)
	}
}

// clientLimit is a rate for each client.
type clientLimit struct {
	rate    rate.Limit
	burst   int
	mu      sync.Mutex
	clients map[netip.Addr]*rate.Limiter
}

func (l *clientLimit) of(client netip.Addr) *rate.Limiter {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.clients[client] == nil {
		if l.clients == nil || len(l.clients) == maxClients {
			l.clients = map[netip.Addr]*rate.Limiter{}
		}
		l.clients[client] = rate.NewLimiter(l.rate, l.burst)
	}
	return l.clients[client]
}

// clientOf goes by the connection alone, since anyone can write X-Forwarded-For. An IPv6 client is its /64.
func clientOf(r *http.Request) netip.Addr {
	remote, _ := netip.ParseAddrPort(r.RemoteAddr)
	client := remote.Addr().Unmap()
	if client.Is6() && !client.IsLoopback() {
		return netip.PrefixFrom(client, 64).Masked().Addr()
	}
	return client
}

// admit guards every request. Loopback has no limit on reads: it is the operator, or a proxy that speaks for many.
func (s *Server) admit(r *http.Request) error {
	if host := hostOf(r.Host); !s.knowsHost(host) {
		return refuse(codeUnknownHost, "this server does not answer to the name %q; use its IP address, or add the name to "+
			"the hosts in its configuration", host)
	}
	if client := clientOf(r); !client.IsLoopback() && !s.limits.reads.of(client).Allow() {
		return refuse(codeRateLimited, "too many requests; stay under %v a second", s.limits.reads.rate)
	}
	return nil
}

func hostOf(hostPort string) string {
	host, _, err := net.SplitHostPort(hostPort)
	if err != nil {
		host = strings.Trim(hostPort, "[]")
	}
	return strings.TrimSuffix(strings.ToLower(host), ".")
}

// knowsHost defeats DNS rebinding, in which a page reaches this server under its own site's name.
func (s *Server) knowsHost(host string) bool {
	if _, err := netip.ParseAddr(host); err == nil || host == "" || host == "localhost" {
		return true
	}
	return slices.ContainsFunc(s.options.Hosts, func(allowed string) bool { return allowed == "*" || hostOf(allowed) == host })
}

// authorize guards whatever writes. The token travels in a header, which no other site's page can have a browser add.
func (s *Server) authorize(r *http.Request) error {
	switch {
	case !s.backend.Info().Uploads:
		return view.ErrReadOnly
	case s.options.Token == "":
		return refuse(codeReadOnly, "this server has no token, and so takes no uploads")
	}
	if err := refuseOtherSites(r); err != nil {
		return err
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	given, wanted := sha256.Sum256([]byte(strings.TrimSpace(token))), sha256.Sum256([]byte(s.options.Token))
	right := subtle.ConstantTimeCompare(given[:], wanted[:]) == 1 && strings.EqualFold(scheme, "Bearer")
	switch guesses := s.limits.guesses.of(clientOf(r)); {
	case guesses.Tokens() < 1 && (!right || len(s.options.Token) < unguessable):
		// A client that has used up its guesses is not told whether this one is right.
		return refuse(codeRateLimited, "too many uploads without the right token came from this address; wait a second")
	case !right:
		guesses.Reserve()
		return refuse(codeUnauthorized, "an upload needs the server's token in the header \"Authorization: Bearer TOKEN\"; ask its operator")
	case !s.limits.uploads.Allow():
		return refuse(codeRateLimited, "too many uploads; send several files in one, or wait a second between them")
	}
	return nil
}

// authorizeWork guards what stores nothing and costs much. A watcher must keep its cores for the chain, so it wants its
// token. A finished investigation has neither a chain to keep up with nor a token.
func (s *Server) authorizeWork(r *http.Request) error {
	if s.backend.Info().Live {
		return s.authorize(r)
	}
	return refuseOtherSites(r)
}

func refuseOtherSites(r *http.Request) error {
	if new(http.CrossOriginProtection).Check(r) != nil {
		return refuse(codeCrossOrigin, "uploads from other sites' pages are refused; use this server's own page, or curl")
	}
	return nil
}
