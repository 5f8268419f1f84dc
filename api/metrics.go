package api

import (
	"cmp"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/text"
	"github.com/inquest-bft/inquest/internal/view"
)

// metrics counts requests, and serves those counts with the backend's state.
type metrics struct {
	handler   http.Handler
	requests  *prometheus.CounterVec
	durations *prometheus.HistogramVec
}

func newMetrics(backend view.Backend, options Options) *metrics {
	m := &metrics{
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "inquest_http_requests_total", Help: "Requests to the API.",
		}, []string{"route", "code"}),
		durations: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "inquest_http_request_duration_seconds", Help: "Time taken to answer, event streams aside.",
		}, []string{"route"}),
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(m.requests, m.durations, stateCollector{backend, options.Version},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	registry.MustRegister(options.Collectors...)
	m.handler = promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		// One bad series must not take the alerts on all others with it.
		ErrorHandling: promhttp.ContinueOnError, ErrorLog: slog.NewLogLogger(options.Logger.Handler(), slog.LevelWarn),
	})
	return m
}

// observe labels by a route's pattern, so that clients cannot make new series.
func (m *metrics) observe(c *gin.Context) {
	start := time.Now()
	c.Next()
	route := cmp.Or(c.FullPath(), "other")
	m.requests.WithLabelValues(route, strconv.Itoa(c.Writer.Status())).Inc()
	if !strings.HasSuffix(route, "/events") {
		m.durations.WithLabelValues(route).Observe(time.Since(start).Seconds())
	}
}

// family is a metric that is read from the backend at each scrape.
type family struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

func gauge(name, help string, labels ...string) family {
	return family{prometheus.NewDesc("inquest_"+name, help, labels, nil), prometheus.GaugeValue}
}

func counter(name, help string, labels ...string) family {
	return family{prometheus.NewDesc("inquest_"+name, help, labels, nil), prometheus.CounterValue}
}

var (
	buildInfo      = gauge("build_info", "Always 1.", "version")
	ready          = gauge("ready", "1 if /readyz passes.")
	storeBytes     = gauge("store_bytes", "Size of the store on disk.")
	chainState     = gauge("chain_state", "1 for the state that the chain is in.", "chain", "state")
	chainHeight    = gauge("chain_height", "Highest verified commit.", "chain")
	chainHalted    = gauge("chain_halted", "1 if sources answer and no block is being committed.", "chain")
	chainSightLost = gauge("chain_sight_lost", "1 if no source answers.", "chain")
	lastCommit     = gauge("chain_last_commit_timestamp_seconds", "When the highest commit arrived.", "chain")
	lastHeard      = gauge("chain_last_heard_timestamp_seconds", "When a source last answered.", "chain")
	forkCount      = gauge("forks", "Forks on record.", "chain")
	findingCount   = gauge("findings", "Findings on record.", "chain", "verdict", "offence")
	gapCount       = gauge("gaps", "Things not seen or not checked.", "chain")
	submissions    = gauge("submissions", "Pieces of evidence by how far they have got.", "chain", "state")
	voteCount      = counter("votes_total", "Distinct vote signatures.", "chain", "result")
	sourceUp       = gauge("source_up", "1 if the source is connected.", "chain", "source")
	sourceHeight   = gauge("source_height", "Latest height that the source has given.", "chain", "source")
	sourceLag      = gauge("source_lag_blocks", "How far the source is below the highest verified commit.", "chain", "source")
	sourceRejected = counter("source_rejected_votes_total", "The source's votes that do not verify.", "chain", "source")
)

type stateCollector struct {
	backend view.Backend
	version string
}

// Describe sends nothing, which makes this an unchecked collector.
func (stateCollector) Describe(chan<- *prometheus.Desc) {}

func (s stateCollector) Collect(out chan<- prometheus.Metric) {
	to := scrape(out)
	to.put(buildInfo, 1, s.version)
	to.flag(ready, s.backend.Ready() == nil)
	to.put(storeBytes, s.backend.Info().StoreBytes)
	for _, c := range s.backend.Chains() {
		to.chain(c)
		to.findings(c)
		if sight := c.Sight(); sight != nil {
			to.sight(c.Name(), sight)
		}
	}
}

type scrape chan<- prometheus.Metric

// put cleans the labels, since Prometheus takes only UTF-8 and a chain ID can be any bytes.
func (s scrape) put(f family, value int64, labels ...string) {
	for i := range labels {
		labels[i] = text.Clean(labels[i])
	}
	s <- prometheus.MustNewConstMetric(f.desc, f.kind, float64(value), labels...)
}

func (s scrape) flag(f family, set bool, labels ...string) {
	var value int64
	if set {
		value = 1
	}
	s.put(f, value, labels...)
}

func (s scrape) chain(c view.Chain) {
	name, counts := c.Name(), c.Counts()
	current, committed := view.StateOf(c)
	for _, state := range []view.State{view.Safe, view.Halted, view.Forked, view.NotSeen} {
		s.flag(chainState, state == current, name, string(state))
	}
	s.put(chainHeight, committed, name)
	s.put(voteCount, counts.Verified, name, "verified")
	s.put(voteCount, counts.Rejected, name, "rejected")
	s.put(voteCount, counts.Unverifiable, name, "unverifiable")

	byState := map[view.SubmissionState]int64{
		view.SubmissionHeld: 0, view.SubmissionPending: 0, view.SubmissionSent: 0, view.SubmissionCommitted: 0,
		view.SubmissionRefused: 0, view.SubmissionExpired: 0,
	}
	for _, submission := range c.Submissions() {
		byState[submission.State]++
	}
	for state, n := range byState {
		s.put(submissions, n, name, string(state))
	}
}

// findings includes the zeros, so that a rule can alert on the first of a kind.
func (s scrape) findings(c view.Chain) {
	type kind struct {
		verdict detect.Verdict
		offence detect.Offence
	}
	result, counts := c.Result(), map[kind]int64{}
	for i := range result.Findings {
		counts[kind{result.Findings[i].Verdict, result.Findings[i].Offence}]++
	}
	for _, verdict := range verdicts {
		for _, offence := range offences {
			s.put(findingCount, counts[kind{verdict, offence}], c.Name(), string(verdict), string(offence))
		}
	}
	s.put(forkCount, int64(len(result.Forks)), c.Name())
	s.put(gapCount, int64(len(result.Gaps)), c.Name())
}

func (s scrape) sight(name string, sight *view.Sight) {
	s.flag(chainHalted, sight.Halted, name)
	s.flag(chainSightLost, sight.Lost, name)
	if !sight.LastCommit.IsZero() {
		s.put(lastCommit, sight.LastCommit.Unix(), name)
	}
	if !sight.LastHeard.IsZero() {
		s.put(lastHeard, sight.LastHeard.Unix(), name)
	}
	for _, source := range sight.Sources {
		s.flag(sourceUp, source.Connected, name, source.Name)
		s.put(sourceHeight, source.Height, name, source.Name)
		s.put(sourceLag, source.Lag, name, source.Name)
		s.put(sourceRejected, source.Rejected, name, source.Name)
	}
}
