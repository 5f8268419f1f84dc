package api

import (
	"math"
	"net/http"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/view"
)

const (
	// maxObserved is the longest range of participation that one request may ask for.
	maxObserved = 2000
	maxQuery    = 200
)

var (
	verdicts = []detect.Verdict{detect.Proven, detect.Unjustified, detect.Joint, detect.Cleared}
	offences = []detect.Offence{
		detect.DuplicateVote, detect.DoubleProposal, detect.WrongProposer, detect.Amnesia, detect.SpuriousPrecommit,
		detect.Lunatic, detect.Phantom,
	}
)

// probeReply is the body of a health check that passes.
type probeReply struct {
	OK bool `json:"ok"`
}

func health(r *request) error { return writeJSON(r.Writer, http.StatusOK, probeReply{OK: true}) }

func readiness(r *request) error {
	if err := r.backend.Ready(); err != nil {
		return refuse(codeUnavailable, "%v", err)
	}
	return health(r)
}

func always[T any](build func() T) answer[T] { return func() (T, error) { return build(), nil } }

func ofChain[T any](build func(view.Chain) T) func(*request) answer[T] {
	return func(r *request) answer[T] {
		c := r.chain()
		return always(func() T { return build(c) })
	}
}

func paged[T any](list func(view.Chain, view.Paging) (T, error)) func(*request) answer[T] {
	return func(r *request) answer[T] {
		c, paging := r.chain(), r.paging()
		return func() (T, error) { return list(c, paging) }
	}
}

func wholeReport(r *request) answer[report.Report] {
	return always(func() report.Report { return view.ReportOf(r.backend) })
}

func (s *Server) overview(*request) answer[view.Overview] {
	return always(func() view.Overview {
		overview := view.OverviewOf(s.backend)
		overview.Uploads = overview.Uploads && s.options.Token != ""
		return overview
	})
}

func search(r *request) answer[view.Results] {
	query := r.text("q")
	if query == "" || len(query) > maxQuery {
		r.invalid("q must be a height, an address, a name or a hash, of at most %d bytes", maxQuery)
	}
	return always(func() view.Results { return view.Search(r.backend, query) })
}

func halt(r *request) answer[view.Halt] {
	c := r.chain()
	return func() (view.Halt, error) { return view.HaltOf(c) }
}

func participation(r *request) answer[view.Participation] {
	c := r.chain()
	from, to := r.heights()
	if from > 0 && to == 0 {
		to = from + min(view.ObservedHeights-1, math.MaxInt64-from)
	}
	if from > 0 && to-from >= maxObserved {
		r.invalid("ask for at most %d heights at a time, or run inquest analyze on the archive", maxObserved)
	}
	return always(func() view.Participation { return view.ParticipationOf(c, from, to) })
}

func fork(r *request) answer[view.Fork] {
	c, height := r.chain(), r.height("height")
	return func() (view.Fork, error) { return view.ForkOf(c, height) }
}

func findings(r *request) answer[view.Page[view.FindingSummary]] {
	c, paging := r.chain(), r.paging()
	filter := view.Filter{Verdict: oneOf(r, "verdict", verdicts), Offence: oneOf(r, "offence", offences), Validator: r.validator()}
	filter.From, filter.To = r.heights()
	return func() (view.Page[view.FindingSummary], error) { return view.FindingsOf(c, filter, paging) }
}

func ofFinding[T any](build func(view.Chain, string) (T, error)) func(*request) answer[T] {
	return func(r *request) answer[T] {
		c, id := r.chain(), r.text("finding")
		return func() (T, error) { return build(c, id) }
	}
}

func height(r *request) answer[view.Height] {
	c, height, round := r.chain(), r.height("height"), r.round("from_round")
	return func() (view.Height, error) { return view.HeightOf(c, height, round) }
}

func votes(r *request) answer[view.Page[report.Vote]] {
	c, height, paging := r.chain(), r.height("height"), r.paging()
	filter := view.VoteFilter{Validator: r.validator()}
	if round := r.round("round"); r.query.Get("round") != "" {
		filter.Round = &round
	}
	types := []string{chain.Prevote.String(), chain.Precommit.String()}
	if i := slices.Index(types, oneOf(r, "type", types)); i >= 0 {
		filter.Type = []chain.VoteType{chain.Prevote, chain.Precommit}[i]
	}
	return func() (view.Page[report.Vote], error) { return view.VotesOf(c, height, filter, paging) }
}

func jset(r *request) answer[view.JSet] {
	c, height, address, round := r.chain(), r.height("height"), r.validator(), r.round("from_round")
	return func() (view.JSet, error) { return view.JSetOf(c, address, height, round) }
}

func validators(r *request) answer[view.Validators] {
	c, height := r.chain(), r.height("height")
	return func() (view.Validators, error) { return view.ValidatorsOf(c, height) }
}

func validator(r *request) answer[view.Validator] {
	c, address, to := r.chain(), r.validator(), r.height("to")
	return func() (view.Validator, error) { return view.ValidatorOf(c, address, to) }
}
