package watch

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/evidence/submit"
	"github.com/inquest-bft/inquest/internal/store"
	"github.com/inquest-bft/inquest/internal/text"
	"github.com/inquest-bft/inquest/internal/view"
)

const (
	submitEvery = time.Second
	// stepTimeout bounds how long a node that hangs can hold up the next step with the others.
	stepTimeout = 30 * time.Second
	// byHand ends the reason for a hold.
	byHand = "; if it is right, download the proof and run 'inquest submit'"
)

// Submitter gets proven findings into blocks.
type Submitter struct {
	// Nodes are offered the evidence of the chain that they are followed on.
	Nodes []*submit.Node
	// Delay is how long a finding must have stood. When many sign twice at once their findings come one by one, and the
	// first must not be sent before the rest can hold it.
	Delay time.Duration

	engine *Engine
	// progress is by finding.
	progress map[string]*progress
}

// progress is a submission's state with each node. A node can lie about what it did with the evidence, so each is
// offered it until the evidence is in a block.
type progress struct {
	charge *evidence.Charge
	Nodes  map[string]submit.State `json:"nodes"`
}

// Submit runs a submitter until ctx ends or the store fails.
func (e *Engine) Submit(ctx context.Context, s Submitter) error {
	s.engine, s.progress = e, map[string]*progress{}
	return every(ctx, submitEvery, func() error {
		for _, r := range locked(e, func() []*run { return slices.Clone(e.runs) }) {
			if err := s.serve(ctx, r); err != nil {
				return err
			}
		}
		return nil
	})
}

func isFinal(s store.Submission) bool {
	state := view.SubmissionState(s.State)
	return state == view.SubmissionCommitted || state == view.SubmissionRefused || state == view.SubmissionExpired
}

func (s *Submitter) serve(ctx context.Context, r *run) error {
	e, result := s.engine, r.Result()
	var sent []chain.Address
	for _, f := range result.Findings {
		if f.Verdict != detect.Proven || f.Offence != detect.DuplicateVote && f.Offence != detect.Lunatic {
			continue
		}
		old := locked(e, func() store.Submission { return r.submissions[f.ID] })
		// A chain removes a validator for one offence, so its findings go one at a time.
		if isFinal(old) || ctx.Err() != nil || e.opts.Now().Sub(r.FirstSeen(f.ID)) < s.Delay || slices.Contains(sent, f.Validators[0]) {
			continue
		}
		next := s.step(ctx, r, f, result, old)
		if view.SubmissionState(next.State) == view.SubmissionSent {
			sent = append(sent, f.Validators[0])
		}
		if isFinal(next) {
			delete(s.progress, f.ID)
		}
		if next.State == old.State && next.Detail == old.Detail && slices.Equal(next.Progress, old.Progress) || ctx.Err() != nil {
			continue
		}
		if err := e.write(func() { r.record(next) }); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) record(s store.Submission) {
	e := r.engine
	changed := r.submissions[s.Finding].State != s.State
	s.Updated = e.opts.Now().UTC()
	store.SubmissionTable.Put(&e.unsaved.batch, r.state.ID, s.Finding, s)
	if e.flush(); !changed {
		r.submissions[s.Finding] = s
	} else if e.err == nil {
		r.submissions[s.Finding], r.verdicts.reconsider = s, true
		e.events.send(view.Event{Kind: view.SubmissionEvent, Chain: r.name(), Height: s.Height, Finding: s.Finding})
		e.log.Info("submission", "chain", r.name(), "finding", s.Finding, "state", s.State, "detail", s.Detail)
	}
}

// step takes one finding further with each node.
func (s *Submitter) step(ctx context.Context, r *run, f detect.Finding, result detect.Result, old store.Submission) store.Submission {
	next := store.Submission{Finding: f.ID, Height: f.Height, Progress: old.Progress}
	reach := func(state view.SubmissionState, detail string) store.Submission {
		next.State, next.Detail = string(state), clip(detail)
		return next
	}
	if view.SubmissionState(old.State) != view.SubmissionSent {
		if why := locked(s.engine, func() string { return r.hold(f, result) }); why != "" {
			return reach(view.SubmissionHeld, why+byHand)
		}
	}
	p, err := s.progressOf(r, f, result, old)
	if err != nil {
		return reach(view.SubmissionRefused, err.Error())
	}
	states, trouble := s.offer(ctx, r, p)
	best := submit.State{}
	if len(states) > 0 {
		best = slices.MaxFunc(states, func(a, b submit.State) int { return cmp.Compare(rank(a.Stage), rank(b.Stage)) })
	}
	next.Progress, _ = json.Marshal(p) // It holds plain values only.
	switch next.CommittedAt = best.Block; best.Stage {
	case submit.Committed:
		return reach(view.SubmissionCommitted, best.Message)
	case submit.Accepted:
		return reach(view.SubmissionSent, best.Message)
	case submit.Waiting:
		return reach(view.SubmissionPending, best.Message)
	case submit.Held:
		return reach(view.SubmissionHeld, best.Message)
	case submit.Expired:
		return reach(view.SubmissionExpired, best.Message)
	case submit.Refused, submit.WrongChain:
		return reach(view.SubmissionRefused, best.Message)
	}
	return reach(view.SubmissionPending, trouble.Error())
}

// offer takes a step with each of the run's nodes at once, and returns where all of them stand. One that is down still
// counts, so that another's refusal is not the end.
func (s *Submitter) offer(ctx context.Context, r *run, p *progress) (states []submit.State, trouble error) {
	var sources []view.Source
	if sight := r.Sight(); sight != nil {
		sources = sight.Sources
	}
	nodes := slices.DeleteFunc(slices.Clone(s.Nodes), func(node *submit.Node) bool {
		return !slices.ContainsFunc(sources, func(s view.Source) bool { return s.Name == node.Name() })
	})
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	var steps sync.WaitGroup
	states, errs := make([]submit.State, len(nodes)), make([]error, len(nodes))
	for i, node := range nodes {
		switch states[i] = p.Nodes[node.Name()]; {
		case states[i].Done():
		case slices.ContainsFunc(sources, func(s view.Source) bool { return s.Name == node.Name() && s.Connected }):
			steps.Go(func() { states[i], errs[i] = submit.Step(ctx, node, p.charge, states[i], submit.Options{}) })
		default:
			errs[i] = fmt.Errorf("%s is not connected", node.Name())
		}
	}
	steps.Wait()
	for i, node := range nodes {
		p.Nodes[node.Name()] = states[i]
	}
	return states, cmp.Or(append(errs, errors.New("no node of this chain is connected"))...)
}

// rank orders the stages of several nodes, so that a submission fails only if it does with every node.
func rank(stage submit.Stage) int {
	return 1 + slices.Index([]submit.Stage{
		submit.WrongChain, submit.Refused, submit.Expired, submit.Held, "", submit.Waiting, submit.Accepted, submit.Committed,
	}, stage)
}

func (s *Submitter) progressOf(r *run, f detect.Finding, result detect.Result, old store.Submission) (*progress, error) {
	if p := s.progress[f.ID]; p != nil {
		return p, nil
	}
	p := &progress{Nodes: map[string]submit.State{}}
	if old.Progress != nil {
		if err := json.Unmarshal(old.Progress, p); err != nil {
			return nil, fmt.Errorf("the submission's stored state is damaged: %w", err)
		}
	}
	proof, err := evidence.Prove(r, f, result.Findings)
	if err == nil {
		p.charge, err = evidence.ReadCharge(proof.Data)
	}
	if err != nil {
		return nil, err
	}
	s.progress[f.ID] = p
	return p, nil
}

// hold returns why a finding must wait for a person, or "".
func (r *run) hold(f detect.Finding, result detect.Result) string {
	reset := r.state.Resets > 0 || len(r.engine.runsOf(r.state.ChainID)) > 1 || r.state.Genesis != nil && r.state.Genesis.Disputed
	if reset {
		return "this chain ID has been used for more than one chain, and votes of two can look like an offence"
	}
	if len(result.Forks) > 0 {
		return "the chain has forked, so a third of the power or more is at fault, and removing it could stop the chain"
	}
	set := r.set(r.state.Tip.Set)
	if set == nil || f.TotalPower == 0 {
		return "the validators' powers are not known"
	}
	var now, then int64
	accused := map[chain.Address]bool{}
	for _, other := range result.Findings {
		if v := other.Validators[0]; other.Verdict == detect.Proven && !accused[v] {
			accused[v], now = true, now+set.Power(v)
		}
	}
	clear(accused)
	for _, other := range result.Findings {
		if v := other.Validators[0]; other.Verdict == detect.Proven && other.Height == f.Height && !accused[v] {
			accused[v], then = true, then+other.Power
		}
	}
	for _, share := range [][2]int64{{now, set.TotalPower()}, {then, f.TotalPower}} {
		if 3*share[0] >= share[1] {
			return fmt.Sprintf("the accused have %s of the power, and removing a third or more could stop the chain", text.Share(share[0], share[1]))
		}
	}
	return ""
}
