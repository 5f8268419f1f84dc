// Package submit sends evidence to a CometBFT node and follows it into a block. It works in steps whose state can be
// stored, never sleeps, and is safe to repeat.
package submit

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/rpcclient"
	"github.com/inquest-bft/inquest/internal/text"
)

// Options are the user's choices.
type Options struct {
	// DryRun stops at Ready, where the evidence would be sent.
	DryRun bool
	// Force sends evidence that would be Held. It overrides nothing else.
	Force bool
}

const (
	// searchLimit is how many old blocks one step searches.
	searchLimit = 2000
	// resendAfter is after how many blocks the evidence is sent again, in case the node has lost it.
	resendAfter = 20
)

// Step takes a submission one step further. Call it every second or so until the state is Done. An error is trouble
// in reaching or reading the node: the state that comes with it is the old one, and the step can be tried again.
func Step(ctx context.Context, node *Node, charge *evidence.Charge, state State, options Options) (State, error) {
	if state.Format > stateFormat {
		return state, fmt.Errorf("the submission's state has format %d and this release reads up to %d; upgrade Inquest",
			state.Format, stateFormat)
	}
	if state.Stage == Committed {
		return state, nil
	}
	at, err := node.snapshot(ctx)
	if err != nil {
		return state, err
	}
	if state.Stage == Accepted && state.Searched == at.status.Latest && state.SkippedTo == 0 {
		return state, nil // no new block, so spare the node
	}
	s := &step{snapshot: at, State: state, options: options}
	s.Format = stateFormat
	if err := s.run(ctx, charge); err != nil {
		return state, err
	}
	return s.State, nil
}

type step struct {
	*snapshot
	State
	options  Options
	evidence *evidence.Evidence
}

// reach is the last thing that a step does.
func (s *step) reach(stage Stage, format string, args ...any) error {
	s.Stage, s.Message = stage, fmt.Sprintf(format, args...)
	return nil
}

func (s *step) run(ctx context.Context, charge *evidence.Charge) (err error) {
	s.evidence, err = charge.Against(ctx, s.snapshot)
	switch {
	case errors.Is(err, evidence.ErrEarly):
		return s.reach(Waiting, "%v", err)
	case errors.Is(err, evidence.ErrWrongChain):
		return s.reach(WrongChain, "%v", err)
	case errors.Is(err, evidence.ErrUnproven), errors.Is(err, evidence.ErrNoEvidence):
		return s.reach(Refused, "%v", err)
	case err != nil:
		return err
	}
	s.Validators = s.evidence.Validators
	if found, err := s.find(ctx); found || err != nil {
		return err
	}
	params, err := s.client.ConsensusParams(ctx, 0)
	if err != nil {
		return err
	}
	s.Expiry = s.expiry(params)
	switch size := int64(len(s.evidence.File().Data)); {
	case s.Expiry.BlocksLeft < 0 && s.Expiry.SecondsLeft < 0:
		return s.expire()
	case size > params.MaxEvidenceBytes:
		return s.reach(Refused, "the evidence has %d bytes, and a block of this chain holds at most %d bytes of evidence",
			size, params.MaxEvidenceBytes)
	case s.evidence.Doubt != "" && !s.options.Force && s.SentAt == 0:
		return s.reach(Held, "%s. The messages may come from two runs of a network that reused its chain ID, and then "+
			"nobody cheated. If you know that this chain was never restarted, pass --force", s.evidence.Doubt)
	case s.options.DryRun:
		return s.reach(Ready, "the evidence fits this node's chain and is in none of its blocks%s; nothing was sent", s.unsearched())
	case s.Stage == Accepted && s.status.Latest < s.SentAt+resendAfter:
		return nil
	}
	return s.send(ctx)
}

// find searches the blocks that have not been searched. Nodes commit what they notice within a few blocks, so on a long
// chain it takes the first blocks after the offence and the newest, and comes back to those between.
func (s *step) find(ctx context.Context) (bool, error) {
	from := max(s.Searched, s.evidence.BaseHeight, s.status.Earliest-1) + 1
	to := min(s.status.Latest, from+searchLimit-1)
	if s.SkippedTo > 0 && to == s.status.Latest {
		last := min(s.SkippedTo, s.SkippedFrom+searchLimit-1)
		if found, err := s.findIn(ctx, s.SkippedFrom, last); found || err != nil {
			return found, err
		}
		if s.SkippedFrom = last + 1; last == s.SkippedTo {
			s.SkippedFrom, s.SkippedTo = 0, 0
		}
	}
	found, err := s.findIn(ctx, from, to)
	if s.Searched = max(s.Searched, to); s.SentAt == 0 && s.SkippedTo == 0 && to < s.status.Latest {
		s.SkippedFrom, s.SkippedTo, s.Searched = to+1, s.status.Latest, s.status.Latest
	}
	return found, err
}

func (s *step) findIn(ctx context.Context, from, to int64) (bool, error) {
	carried, err := s.search(ctx, s.evidence, from, to)
	if carried == nil {
		return false, err
	}
	if spared := s.evidence.Spared(*carried); len(spared) > 0 {
		return true, s.reach(Refused, "block %d carries evidence of the same header that does not name %s, and a chain takes "+
			"evidence of a header once. The proof file stays valid", carried.CommittedAt, text.List(lists.Map(spared, chain.Address.String)))
	}
	s.State.Block, s.Validators, s.Expiry = carried.CommittedAt, carried.Validators, Expiry{}
	if s.SentAt == 0 {
		return true, s.reach(Committed, "the evidence is already in block %d; nothing was sent", s.State.Block)
	}
	return true, s.reach(Committed, "the evidence is in block %d", s.State.Block)
}

func (s *step) unsearched() string {
	if s.SkippedTo == 0 {
		return ""
	}
	return fmt.Sprintf(" (blocks %d to %d were not searched)", s.SkippedFrom, s.SkippedTo)
}

func (s *step) expiry(params rpcclient.ConsensusParams) Expiry {
	e := Expiry{
		Height: s.evidence.BaseHeight + min(params.MaxAgeBlocks, math.MaxInt64-s.evidence.BaseHeight),
		Time:   s.evidence.BaseTime.Add(params.MaxAge),
	}
	e.BlocksLeft, e.SecondsLeft = e.Height-s.status.Latest, int64(math.Floor(e.Time.Sub(s.status.LatestTime).Seconds()))
	return e
}

// expire goes on searching for evidence that the node has accepted, since an old block may be why.
func (s *step) expire() error {
	if s.SentAt > 0 && (s.SkippedTo > 0 || s.Searched < s.status.Latest) {
		return s.reach(Waiting, "the evidence has expired; searching the blocks that may carry it")
	}
	return s.reach(Expired, "the chain took this evidence until height %d or %s, whichever came later. It is now at "+
		"height %d, and no block carries the evidence%s. A proof file stays valid",
		s.Expiry.Height, s.Expiry.Time.Format(time.RFC3339), s.status.Latest, s.unsearched())
}

// send tries each form of the evidence, and reports the node's words on the first.
func (s *step) send(ctx context.Context) error {
	requests, err := s.evidence.Requests()
	if err != nil {
		return err
	}
	var refusal *rpcclient.Error
	for _, request := range requests {
		_, err := s.client.Post(ctx, "broadcast_evidence", request)
		failure, fromNode := errors.AsType[*rpcclient.Error](err)
		switch {
		case err == nil:
			s.SentAt = s.status.Latest
			return s.reach(Accepted, "the node has accepted the evidence; only a block counts")
		case !fromNode || failure.Temporary():
			return err
		case refusal == nil:
			refusal = failure
		}
	}
	return s.explain(refusal)
}

// refusals puts a node's reasons in plain words. The first that matches is used.
var refusals = []struct {
	words string
	stage Stage
	plain string
}{
	{"is too old", Expired, "the node says that the evidence is too old"},
	{"don't have header", Waiting, "the node does not have the block yet"},
	{"don't have commit", Waiting, "the node does not have the block's commit yet"},
	{"different time", Refused, "the node's block has another time than the one it served; the address may lead to nodes on different branches"},
	{"byzantine validator", Refused, "the node derives another list of validators than its own commit gives; its commit may have come from a cache"},
	{"voting power", Refused, "the node counts other voting powers than those it served"},
	{"signature", Refused, "the node does not accept a signature; versions before 0.38 check ed25519 more strictly"},
	{"too large", Refused, "the request is larger than the node's max_body_bytes"},
	{"ValidateBasic failed", Refused, "the node finds the evidence malformed; the chain may have changed the format"},
}

func (s *step) explain(refusal *rpcclient.Error) error {
	if refusal.Kind == rpcclient.NoRoute || refusal.Kind == rpcclient.Denied {
		return s.reach(Refused, "this endpoint does not take evidence (%s); public ones often do not, so use a node of your own", refusal.Text)
	}
	// The node repeats the whole evidence after its reason.
	reason, _, _ := strings.Cut(refusal.Text, ". Evidence: ")
	for _, known := range refusals {
		if strings.Contains(reason, known.words) {
			return s.reach(known.stage, "%s (%s)", known.plain, reason)
		}
	}
	return s.reach(Refused, "the node refuses the evidence: %s", reason)
}
