package rpc

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/backoff"
	"github.com/inquest-bft/inquest/internal/rpcclient"
)

// recentHeights is how far below its tip a session remembers a node's block hashes.
const recentHeights = 256

// session is the following of one node for as long as it stays on one run of one chain.
type session struct {
	node
	follower *Follower
	source   *source
	deliver  collector.Sink
	run      int
	start    collector.Mark
	// end stops the session's goroutines, which group counts.
	end   context.CancelFunc
	group sync.WaitGroup
	// announced wakes the look at the tip, and owing a worker on the backlog.
	announced, owing chan struct{}

	// order is held from a change of the resume point until the batch that carries it has been delivered.
	order sync.Mutex

	mu      sync.Mutex
	resume  collector.Resume // without Owed, which the backlog holds
	backlog backlog
	recent  map[int64]chain.Hash
	noted   map[string]time.Time
	// lookedAt is when a look at the tip last succeeded.
	lookedAt time.Time
}

// open finds out which chain and run the node is on, and where to take it up.
func (f *Follower) open(ctx context.Context, src *source, deliver collector.Sink) (*session, error) {
	status, err := src.Status(ctx)
	if err != nil {
		return nil, err
	}
	s := &session{
		node: node{Client: src.Client, chainID: status.ChainID}, follower: f, source: src,
		announced: make(chan struct{}, 1), owing: make(chan struct{}, 1),
		recent: map[int64]chain.Hash{}, noted: map[string]time.Time{},
	}
	if s.resume, err = f.runs.place(ctx, &s.node, status); err != nil {
		return nil, err
	}
	s.run, s.start = s.resume.Run, s.resume.Start
	s.deliver = func(batch collector.Batch) error {
		batch.Run = s.run
		return deliver(batch)
	}
	for _, span := range s.resume.Owed {
		s.backlog.add(span.From, span.To)
	}
	if tip := s.resume.Tip; tip.Height > 0 {
		s.recent[tip.Height] = tip.Block
		if from := f.options.From; from > 0 && from < s.resume.Lowest {
			s.backlog.add(from, s.resume.Lowest-1)
			s.resume.Lowest = from
		}
	}
	return s, nil
}

// work returns when ctx ends or the node has left the session's chain or run.
func (s *session) work(ctx context.Context) {
	ctx, s.end = context.WithCancel(ctx)
	defer s.end()
	if !s.follower.options.NoSubscribe {
		ear := &listener{session: s, heard: s.resume.Tip.Height}
		s.group.Go(func() { ear.listen(ctx) })
	}
	// Two of the client's requests in flight are left for the tip.
	for range max(1, s.Parallel()-2) {
		s.group.Go(func() { s.backfill(ctx) })
	}
	s.group.Go(func() { s.compare(ctx) })
	s.group.Go(func() { s.upkeep(ctx) })
	(&lookout{session: s}).watch(ctx)
	s.group.Wait()
}

// emit delivers a batch. An error of the sink ends the whole Collect, so nobody here need look at it.
func (s *session) emit(f fetched) { _ = s.send(s.deliver, f) }

// advance changes the session's progress, and delivers the new resume point with the batch that earned it.
func (s *session) advance(f fetched, change func() []collector.Gap) {
	s.order.Lock()
	defer s.order.Unlock()
	s.mu.Lock()
	f.Gaps = append(f.Gaps, change()...)
	if f.header != nil {
		s.remember(f.header)
	}
	resume := s.resume
	resume.Owed = slices.Clone(s.backlog.owed)
	s.mu.Unlock()

	s.follower.runs.record(resume)
	stored := resume
	stored.Owed = slices.Clone(resume.Owed)
	f.Resume = &stored
	s.emit(f)
	if len(resume.Owed) > 0 {
		wake(s.owing)
	}
}

func (s *session) remember(header *chain.Header) {
	floor := s.resume.Tip.Height - recentHeights
	if header.Height() > floor {
		s.recent[header.Height()] = header.Hash()
	}
	if len(s.recent) > 2*recentHeights {
		maps.DeleteFunc(s.recent, func(height int64, _ chain.Hash) bool { return height <= floor || height > s.resume.Tip.Height })
	}
}

func (s *session) tip() collector.Mark {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.resume.Tip
}

func (s *session) recentHash(height int64) (chain.Hash, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	hash, known := s.recent[height]
	return hash, known
}

// due reports whether a topic, of which there are few, has not come up for ten minutes. It keeps a node that flaps from
// filling the store with gaps, or from having us repeat work.
func (s *session) due(topic string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if last, seen := s.noted[topic]; seen && time.Since(last) < 10*time.Minute {
		return false
	}
	s.noted[topic] = time.Now()
	return true
}

var (
	errMoved     = errors.New("the node has changed its chain")
	errEarlyRun  = errors.New("the node serves blocks from before the chain was reset")
	errUndecided = errors.New("the node has too few blocks to tell whether its chain was reset")
)

// confirm checks that the node is still on the session's chain and run, and ends the session if it is not. What a node
// says after a restart must wait for this: a reset chain's votes, taken for the old chain's, would be double votes.
// It returns the node's commit at the tip last seen, if it had to fetch that.
func (s *session) confirm(ctx context.Context) (rpcclient.Status, fetched, error) {
	tip := s.tip()
	status, err := s.Status(ctx)
	switch {
	case err != nil:
		return status, fetched{}, err
	case status.ChainID != s.chainID:
		s.emit(gapOf(0, 0, fmt.Sprintf("the node left this chain for %q", status.ChainID)))
		s.end()
		return status, fetched{}, errMoved
	case tip.Height == 0 || status.Latest == tip.Height && status.LatestHash == tip.Block:
		return status, fetched{}, nil
	case status.Latest == 0:
		return status, fetched{}, errUndecided
	}
	f, err := s.commit(ctx, min(status.Latest, tip.Height))
	if isTemporary(err) {
		return status, fetched{}, err
	}
	if err == nil {
		if hash, _ := s.recentHash(f.header.Height()); hash == f.header.Hash() {
			return status, f, nil
		}
		if s.predatesRun(f.header) {
			return status, fetched{}, errEarlyRun
		}
	}
	_, anew, err := s.beganAfter(ctx, status, tip)
	if anew {
		s.end()
		err = errMoved
	}
	return status, f, err
}

func (s *session) predatesRun(header *chain.Header) bool {
	return s.run > 0 && header.Height() >= s.start.Height && header.Time().Before(s.start.Time)
}

// upkeep fetches what changes seldom: the evidence age and the validators' names.
func (s *session) upkeep(ctx context.Context) {
	s.emit(s.names(ctx, smallGenesis))
	for failures := 0; ; {
		pause := time.Hour
		if params, err := s.ConsensusParams(ctx, 0); err == nil {
			failures = 0
			s.emit(fetched{Batch: collector.Batch{EvidenceAge: &collector.EvidenceAge{Blocks: params.MaxAgeBlocks, Duration: params.MaxAge}}})
		} else {
			failures++
			pause = backoff.Delay(failures, s.follower.options.Poll, pause)
		}
		if backoff.Sleep(ctx, pause) != nil {
			return
		}
		if failures == 0 || s.due("names") {
			s.emit(fetched{Batch: collector.Batch{Labels: s.stakingLabels(ctx)}})
		}
	}
}

func wake(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}
