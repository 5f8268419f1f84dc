package rpc

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/backoff"
	"github.com/inquest-bft/inquest/internal/rpcclient"
)

// FollowOptions say where a Follower starts and how hard it works its nodes. The zero value suits most.
type FollowOptions struct {
	// From is the lowest height to fetch. With none, a node that has no Resume is followed from its last 20 heights.
	From int64
	// Resume holds the last collector.Resume that was stored for each source and chain. Those of sources that are no
	// longer followed help to recognise a chain that has been reset.
	Resume []collector.Resume
	// Rate is the most requests a second to one node. The default is 50, or no limit for a node on this machine.
	Rate float64
	// Poll is the pause between two looks at a node's tip: 1 s by default. While a subscription announces the blocks it
	// is three times that. The follower's other waits are multiples of it.
	Poll time.Duration
	// NoSubscribe leaves the WebSocket alone, so that only commits are seen.
	NoSubscribe bool
	// Log is told when a node is lost or found. By default nothing is logged.
	Log *slog.Logger
}

// NodeStatus is how the following of one node stands. Its text comes from the node: clean it before printing.
type NodeStatus struct {
	// Origin is that of the node's batches.
	Origin string
	// ChainID is "" until the node has answered. Run is as in collector.Batch.
	ChainID string
	Run     int
	// Version and Moniker are the node's own word, which nothing relies on.
	Version, Moniker string
	// Connected means that the last look at the node's tip succeeded, whether or not the chain has grown.
	Connected bool
	// Subscribed means that votes arrive over a WebSocket. Otherwise the node is polled for commits.
	Subscribed bool
	CatchingUp bool
	// Tip is the highest block fetched, and TipTime the time in its header.
	Tip     int64
	TipTime time.Time
	// Lag is how far Tip is below that of the highest connected node on the same chain and run.
	Lag int64
	// Owed is the number of heights below Tip that are still to be fetched.
	Owed        int64
	LastContact time.Time
	// LastError is what is wrong at present, or "".
	LastError string
}

// Follower is a collector.Source that keeps up with running nodes, of any number of chains. Each node has its own
// goroutines and limits, so one that is stuck or lying holds up no other. The tip comes first; lower heights are
// fetched behind it, in parallel.
//
// Batches with a Resume are delivered one at a time for each node, and must be stored in that order.
type Follower struct {
	options FollowOptions
	sources []*source
	runs    *runs
	splits  splitLog
}

// source is one address through all its sessions.
type source struct {
	*rpcclient.Client
	log *slog.Logger

	mu      sync.Mutex
	status  NodeStatus
	session *session
	// The last look at the tip and the subscription fail apart from each other.
	pollError, streamError string
}

// NewFollower checks the addresses without contacting them.
func NewFollower(addresses []string, options FollowOptions) (*Follower, error) {
	clients, err := newClients(addresses, options.Rate)
	if err != nil {
		return nil, err
	}
	if options.From < 0 || options.Poll < 0 {
		return nil, errors.New("the first height and the polling interval cannot be negative")
	}
	options.Poll = cmp.Or(options.Poll, time.Second)
	options.Log = cmp.Or(options.Log, slog.New(slog.DiscardHandler))
	f := &Follower{options: options, runs: newRuns(options.Resume)}
	for _, client := range clients {
		f.sources = append(f.sources, &source{Client: client, log: options.Log.With("source", client.Name()), status: NodeStatus{Origin: client.Name()}})
	}
	return f, nil
}

// Collect follows the nodes until ctx ends or deliver fails, and returns why. No fault of a node ends it.
func (f *Follower) Collect(ctx context.Context, deliver collector.Sink) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	guarded := func(batch collector.Batch) error {
		err := deliver(batch)
		if err != nil {
			stop(err)
		}
		return err
	}
	var group sync.WaitGroup
	for _, src := range f.sources {
		group.Go(func() { f.follow(ctx, src, guarded) })
	}
	group.Wait()
	return context.Cause(ctx)
}

// follow runs one session after another: a new one starts when the node changes its chain or its run.
func (f *Follower) follow(ctx context.Context, src *source, deliver collector.Sink) {
	defer src.Close()
	// Each session may open a new record in the store, so a node cannot have as many as it likes.
	turnover := rate.NewLimiter(rate.Every(20*time.Minute), 4)
	for failures := 0; ctx.Err() == nil; {
		s, err := f.open(ctx, src, deliver)
		if err != nil {
			failures++
			src.polled(ctx, rpcclient.Status{}, err)
			_ = backoff.Sleep(ctx, f.retryDelay(failures)) // the loop looks at ctx
			continue
		}
		failures = 0
		src.update(func() { src.session, src.status.ChainID, src.status.Run = s, s.chainID, s.run })
		s.work(ctx)
		src.update(func() { src.session, src.status.Subscribed = nil, false })
		if wait := turnover.Reserve().Delay(); wait > 0 {
			src.polled(ctx, rpcclient.Status{}, errors.New("the node keeps changing its chain, and is left alone for a while"))
			_ = backoff.Sleep(ctx, wait)
		}
	}
}

func (f *Follower) retryDelay(failures int) time.Duration {
	return backoff.Delay(failures, f.options.Poll/4, 10*f.options.Poll)
}

// Status describes each node, in the order of the addresses. It never waits for a node or for the sink.
func (f *Follower) Status() []NodeStatus {
	statuses := make([]NodeStatus, len(f.sources))
	for i, src := range f.sources {
		src.mu.Lock()
		status, s := src.status, src.session
		status.LastError = cmp.Or(src.pollError, src.streamError)
		src.mu.Unlock()
		if s != nil {
			s.mu.Lock()
			status.Tip, status.TipTime, status.Owed = s.resume.Tip.Height, s.resume.Tip.Time, s.backlog.size()
			s.mu.Unlock()
		}
		statuses[i] = status
	}
	for i := range statuses {
		for _, other := range statuses {
			if own := &statuses[i]; other.Connected && other.ChainID == own.ChainID && other.Run == own.Run {
				own.Lag = max(own.Lag, other.Tip-own.Tip)
			}
		}
	}
	return statuses
}

func (src *source) update(change func()) {
	src.mu.Lock()
	defer src.mu.Unlock()
	change()
}

// polled records the outcome of a look at the tip.
func (src *source) polled(ctx context.Context, reply rpcclient.Status, err error) {
	if ctx.Err() != nil {
		return
	}
	src.mu.Lock()
	defer src.mu.Unlock()
	status := &src.status
	if err != nil {
		if src.pollError == "" {
			src.log.Warn("cannot follow the node", "cause", cause(err))
		}
		status.Connected, src.pollError = false, cause(err)
		return
	}
	if !status.Connected {
		src.log.Info("following the node", "chain", reply.ChainID, "height", reply.Latest)
	}
	status.Connected, status.LastContact, src.pollError = true, time.Now(), ""
	status.Version, status.Moniker, status.CatchingUp = reply.Version, reply.Moniker, reply.CatchingUp
}
