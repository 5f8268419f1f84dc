package api

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"net/http"
	"runtime/debug"

	"github.com/gin-gonic/gin"

	"github.com/inquest-bft/inquest/internal/view"
)

//go:embed openapi.json
var openAPI json.RawMessage

func (s *Server) routes() *gin.Engine {
	// In its default mode Gin writes to standard output, where results go.
	gin.SetMode(gin.ReleaseMode)
	engine := gin.New()
	engine.UseEscapedPath, engine.UnescapePathValues = true, false
	engine.RedirectTrailingSlash, engine.HandleMethodNotAllowed = false, true
	// By default Gin takes every client for a proxy, and believes its X-Forwarded-For.
	engine.ForwardedByClientIP = false
	engine.Use(s.metrics.observe, s.recoverPanic)
	engine.NoRoute(s.handle(func(*request) error {
		return refuse(codeNotFound, "there is no such route; %s/openapi.json lists them", view.Root)
	}))
	engine.NoMethod(s.handle(func(r *request) error {
		return refuse(codeMethod, "this route takes %s", r.Writer.Header().Get("Allow"))
	}))

	probes := []string{http.MethodGet, http.MethodHead}
	engine.Match(probes, "/healthz", s.handle(health))
	engine.Match(probes, "/readyz", s.handle(readiness))
	engine.GET("/metrics", gin.WrapH(s.metrics.handler))

	v1 := engine.Group(view.Root)
	v1.GET("/openapi.json", show(s, func(*request) answer[json.RawMessage] { return always(func() json.RawMessage { return openAPI }) }))
	v1.GET("/report", show(s, wholeReport))
	v1.GET("/search", show(s, search))
	v1.GET("/events", s.handle(s.streamEvents))
	v1.POST("/uploads", s.handle(s.upload))
	v1.POST("/reorgs/verify", s.handle(s.verifyReorgs))
	v1.GET("/chains", show(s, s.overview))

	c := v1.Group("/chains/:chain")
	c.GET("", show(s, ofChain(view.StatusOf)))
	c.GET("/sources", show(s, ofChain(view.SourcesOf)))
	c.GET("/gaps", show(s, paged(view.GapsOf)))
	c.GET("/notices", show(s, paged(view.NoticesOf)))
	c.GET("/submissions", show(s, paged(view.SubmissionsOf)))
	c.GET("/halt", show(s, halt))
	c.GET("/participation", show(s, participation))
	c.GET("/archive", s.handle(s.archive))
	c.GET("/forks", show(s, paged(view.ForkPageOf)))
	c.GET("/forks/:height", show(s, fork))
	c.GET("/forks/:height/reorg", s.download(s.newReorg))
	c.GET("/findings", show(s, findings))
	c.GET("/findings/:finding", show(s, ofFinding(view.FindingOf)))
	c.GET("/findings/:finding/proof", s.download(ofFinding(view.ProofOf)))
	c.GET("/findings/:finding/challenge", s.download(ofFinding(view.ChallengeOf)))
	c.GET("/findings/:finding/evidence/:piece", s.download(evidencePiece))
	c.GET("/heights", show(s, paged(view.HeightsOf)))
	c.GET("/heights/:height", show(s, height))
	c.GET("/heights/:height/votes", show(s, votes))
	c.GET("/heights/:height/jsets/:validator", show(s, jset))
	c.GET("/heights/:height/timeline.md", s.download(timeline(view.TimelineDownload)))
	c.GET("/heights/:height/timeline.csv", s.download(timeline(view.TimelineCSVDownload)))
	c.GET("/validators", show(s, validators))
	c.GET("/validators/:validator", show(s, validator))
	return engine
}

func (s *Server) handle(handler func(*request) error) gin.HandlerFunc {
	return func(c *gin.Context) {
		if err := handler(newRequest(c, s.backend)); err != nil {
			s.fail(c.Writer, err)
		}
	}
}

// answer is the work that a request asks for. It is called only if the parameters are sound.
type answer[T any] func() (T, error)

func ask[T any](r *request, parse func(*request) answer[T]) (value T, err error) {
	work := parse(r)
	if err := r.check(); err != nil {
		return value, err
	}
	return work()
}

// show replies with the answer in JSON.
func show[T any](s *Server, parse func(*request) answer[T]) gin.HandlerFunc {
	return s.handle(func(r *request) error {
		value, err := ask(r, parse)
		if err != nil {
			return err
		}
		return writeJSON(r.Writer, http.StatusOK, value)
	})
}

// recoverPanic stands in for Gin's Recovery, which replies with no body.
func (s *Server) recoverPanic(c *gin.Context) {
	defer func() {
		cause := recover()
		if cause == nil {
			return
		}
		if cause == http.ErrAbortHandler || c.Writer.Written() { //nolint:errorlint // It is compared as net/http compares it.
			panic(cause)
		}
		s.fail(c.Writer, fmt.Errorf("panic in %s: %v\n%s", c.FullPath(), cause, debug.Stack()))
		c.Abort()
	}()
	c.Next()
}
