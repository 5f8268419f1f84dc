// Package api serves a watcher or a finished investigation over HTTP: REST under /api/v1, health checks, Prometheus
// metrics, and the dashboard's pages if it is given any. openapi.json describes the routes.
package api

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/inquest-bft/inquest/internal/view"
)

const (
	headerTimeout = 10 * time.Second
	readTimeout   = 30 * time.Second
	// writeTimeout is for a whole reply, or for each part of a stream or a download.
	writeTimeout = time.Minute
	idleTimeout  = 2 * time.Minute
	// grace is how long requests may go on once the server is told to stop.
	grace = 5 * time.Second
)

// Options configure a Server. The zero Options serve the API alone and take no uploads.
type Options struct {
	// Token must be sent with an upload. If it is empty, uploads are refused.
	Token string
	// Hosts are the names by which the server may be reached, besides localhost and IP addresses. "*" allows any, and
	// so lets other sites' pages read the API by rebinding their own names to it.
	Hosts []string
	// MaxUpload is the most bytes in one upload, 64 MiB if 0.
	MaxUpload int64
	// Pages serves every path that is not the API's.
	Pages http.Handler
	// Version goes into the metrics.
	Version string
	Logger  *slog.Logger
	// Collectors add metrics to those that the server derives from its backend.
	Collectors []prometheus.Collector
}

// Server is an http.Handler over a backend.
type Server struct {
	backend view.Backend
	options Options
	engine  http.Handler
	metrics *metrics
	limits  limits

	// stopping ends when the server is told to stop, and with it the event streams.
	stopping context.Context
	stop     context.CancelFunc
	// busy is read-locked by each request, so that Serve can wait for the last.
	busy sync.RWMutex
}

// New returns a server of backend.
func New(backend view.Backend, options Options) *Server {
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	options.MaxUpload = cmp.Or(options.MaxUpload, defaultMaxUpload)
	s := &Server{backend: backend, options: options, metrics: newMetrics(backend, options), limits: newLimits()}
	s.stopping, s.stop = context.WithCancel(context.Background())
	s.engine = s.routes()
	return s
}

// NewToken returns a random token for Options.
func NewToken() string { return rand.Text() }

// ServeHTTP implements http.Handler.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !s.busy.TryRLock() {
		s.fail(w, errStopping)
		return
	}
	defer s.busy.RUnlock()
	header := w.Header()
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	// Orchestrators send their probes under names of their own.
	probe := r.URL.Path == "/healthz" || r.URL.Path == "/readyz"
	if err := s.admit(r); err != nil && !probe {
		s.fail(w, err)
		return
	}
	// The pages stay outside Gin, which would start each of their replies as a 404.
	if s.options.Pages != nil && !probe && r.URL.Path != "/metrics" && !strings.HasPrefix(r.URL.Path+"/", "/api/") {
		s.options.Pages.ServeHTTP(w, r)
		return
	}
	header.Set("Cache-Control", "no-store")
	header.Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")
	s.engine.ServeHTTP(w, r)
}

// Serve serves until ctx ends, and then gives requests a few seconds to finish. Once it has returned, no request uses
// the backend any more. It closes listener, and may be called once.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	// Browsers open connections ahead of need, and http.Server.Shutdown would wait for them.
	var unused sync.Map
	server := &http.Server{
		Handler: s, ReadHeaderTimeout: headerTimeout, ReadTimeout: readTimeout, WriteTimeout: writeTimeout,
		IdleTimeout: idleTimeout, MaxHeaderBytes: 64 << 10, ErrorLog: slog.NewLogLogger(s.options.Logger.Handler(), slog.LevelWarn),
		ConnState: func(conn net.Conn, state http.ConnState) {
			if state == http.StateNew {
				unused.Store(conn, nil)
			} else {
				unused.Delete(conn)
			}
		},
	}
	server.RegisterOnShutdown(func() {
		s.stop()
		for conn := range unused.Range {
			_ = conn.(net.Conn).Close()
		}
	})
	ended := make(chan error, 1)
	go func() { ended <- server.Serve(listener) }()

	var err error
	select {
	case err = <-ended:
	case <-ctx.Done():
	}
	deadline, cancel := context.WithTimeout(context.WithoutCancel(ctx), grace)
	defer cancel()
	if server.Shutdown(deadline) != nil {
		err = errors.Join(err, server.Close())
	}
	s.busy.Lock()
	return err
}
