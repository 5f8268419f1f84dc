// Package watch is the fisherman's engine. It takes batches from live sources, verifies and judges them with the code
// that analyze uses, keeps them in a store, and serves the result as a view.Backend. It raises alerts and submits
// evidence. No source is trusted: docs/watch.md says what each can and cannot do.
package watch

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/store"
)

// Options are all optional.
type Options struct {
	// Home is the folder that holds the store. If it is "", a temporary one is used and removed by Close.
	Home  string
	Judge detect.Options
	// Labels take precedence over the names that sources give.
	Labels    []chain.Label
	Retention Retention
	// HaltAfter is how long a chain may go without a block, and LostAfter without a source. Each is a minute if 0.
	HaltAfter, LostAfter time.Duration
	// Uploads lets Upload take data.
	Uploads bool
	// Simulated marks data that no real network made.
	Simulated bool
	Log       *slog.Logger
	// Now is the clock by which heights age and chains halt. It is time.Now if nil.
	Now func() time.Time
}

// The engine's pace. A finding is announced within judgeEvery of its last vote. A crash loses up to flushEvery of
// votes, whose heights are fetched again.
const (
	judgeEvery = 100 * time.Millisecond
	flushEvery = time.Second
	shedEvery  = 25 * time.Millisecond
	tidyEvery  = 10 * time.Minute
)

// Engine is an open store with its judgement. It is safe for concurrent use.
type Engine struct {
	opts Options
	log  *slog.Logger
	db   *store.Store
	// temporary is set if Home is to be removed.
	temporary   bool
	judgedUnder string
	events      hub
	diskBytes   atomic.Int64
	uploading   sync.Mutex

	// writing is held by whoever changes the record. mu guards what follows, against readers too; the writer lets go
	// of it for slow work.
	writing, mu sync.Mutex
	// err is the first failure of the store. After one, nothing is written or announced.
	err           error
	closed        bool
	runs          []*run
	sources       map[string]*source
	sourceList    []*source
	skipped       []collector.Skipped
	cache         cache
	cachedMembers int
	unsaved       unsaved
	freed         freed
	lookout       lookout
	// kept is when tick last flushed and pruned. A fast source flushes more often, which must not put pruning off.
	kept time.Time
}

// memoryLimit leaves room under 400 MB for the program and the store's mapped files.
const memoryLimit = 190 << 20

// LimitMemory has the process collect garbage sooner rather than grow past memoryLimit, unless GOMEMLIMIT is set.
func LimitMemory() {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(memoryLimit)
	}
}

// StoreDir returns where a home keeps its store.
func StoreDir(home string) string { return filepath.Join(home, "store") }

// Open opens a home's store, or creates it, and judges what a crash left unjudged. The caller must Close the engine.
func Open(opts Options) (*Engine, error) {
	opts.HaltAfter, opts.LostAfter = cmp.Or(opts.HaltAfter, time.Minute), cmp.Or(opts.LostAfter, time.Minute)
	opts.Judge.Rules = cmp.Or(opts.Judge.Rules, consensus.Auto)
	if opts.Now == nil {
		opts.Now = time.Now
	}
	e := &Engine{
		opts: opts, log: cmp.Or(opts.Log, slog.New(slog.DiscardHandler)), sources: map[string]*source{}, temporary: opts.Home == "",
		judgedUnder: fmt.Sprintf("%.8X", sha256.Sum256(fmt.Append(nil, opts.Judge.Rules, opts.Judge.Trust))),
	}
	var err error
	if e.temporary {
		if e.opts.Home, err = os.MkdirTemp("", "inquest-watch-"); err != nil {
			return nil, err
		}
	}
	if e.db, err = store.Open(StoreDir(e.opts.Home), store.Options{Log: e.log}); err != nil {
		return nil, errors.Join(err, e.removeTemporary())
	}
	if err := e.write(e.load); err != nil {
		return nil, e.Close()
	}
	return e, nil
}

func (e *Engine) load() {
	e.failOn(store.SourceTable.Each(e.db, store.NoRun, func(s store.Source) { e.addSource(s) }))
	e.failOn(store.RunTable.Each(e.db, store.NoRun, func(state store.Run) {
		r, err := e.loadRun(state)
		if !e.failOn(err) {
			e.runs = append(e.runs, r)
		}
	}))
	if e.err == nil {
		e.judge(false)
		e.flush()
	}
	e.diskBytes.Store(e.db.Size())
}

// Close writes what is left and closes the store. Run must have returned. It returns the failure, if any, that stopped
// the engine.
func (e *Engine) Close() error {
	_ = e.write(func() { // The error is in e.err.
		e.judge(false)
		e.flush()
	})
	e.writing.Lock()
	defer e.writing.Unlock()
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed {
		return nil
	}
	e.closed = true
	return errors.Join(e.err, e.db.Close(), e.removeTemporary())
}

func (e *Engine) removeTemporary() error {
	if !e.temporary {
		return nil
	}
	return os.RemoveAll(e.opts.Home)
}

var errClosed = errors.New("the watcher has stopped")

// write runs change as the only writer, with mu held.
func (e *Engine) write(change func()) error {
	e.writing.Lock()
	defer e.writing.Unlock()
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed {
		return errClosed
	}
	if e.err == nil {
		change()
	}
	return e.err
}

// failOn stops the engine if err is not nil, and reports whether it is not. A detect.Record cannot return errors, and
// what is judged after a failed read must not be believed.
func (e *Engine) failOn(err error) bool {
	e.err = cmp.Or(e.err, err)
	return err != nil
}

// Resumes returns the resume point that was last stored for each source and chain.
func (e *Engine) Resumes() (resumes []collector.Resume) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, s := range e.sourceList {
		for _, link := range s.Links {
			if link.Resume != nil {
				resumes = append(resumes, *link.Resume)
			}
		}
	}
	return resumes
}

// Run collects from the feeds, and judges, stores and prunes, until ctx ends or the store fails. It returns nil in the
// first case. A feed that ends or fails is shown as disconnected. With no feeds nothing is pruned.
func (e *Engine) Run(ctx context.Context, feeds ...Feed) error {
	group, running := errgroup.WithContext(ctx)
	followed := e.follow(feeds)
	for _, f := range followed {
		group.Go(func() error {
			f.collect(running, e)
			return nil
		})
	}
	group.Go(func() error { return every(running, judgeEvery, func() error { return e.write(e.tick) }) })
	group.Go(func() error { return every(running, lookEvery, func() error { return e.look(followed) }) })
	group.Go(func() error { return every(running, tidyEvery, e.db.Tidy) })
	group.Go(func() error {
		return every(running, shedEvery, func() error {
			e.db.Shed()
			return nil
		})
	})
	return group.Wait()
}

// every calls work at once and then at intervals, until it fails or ctx ends.
func every(ctx context.Context, interval time.Duration, work func() error) error {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		if err := work(); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}

func (e *Engine) tick() {
	e.judge(false)
	if time.Since(e.kept) < flushEvery {
		return
	}
	defer func() { e.kept = time.Now() }()
	e.flush()
	if e.lookout.following {
		// Pruning keeps pace with any backfill, since intake waits for it.
		for start := time.Now(); e.prune() && time.Since(start) < flushEvery/4; {
			e.flush()
		}
		if e.freed.bytes >= reclaimAfter {
			e.reclaim()
		}
	}
}

func (e *Engine) judge(thorough bool) {
	for _, r := range e.runs {
		if !r.queues.idle() {
			r.judgeQueued(thorough).announce()
		}
	}
}

// Settle returns once all that has been delivered is judged and on disk.
func (e *Engine) Settle() error {
	return e.write(func() {
		for _, r := range e.runs {
			for e.err == nil && !r.queues.idle() {
				r.judgeQueued(true).announce()
			}
		}
		e.flush()
	})
}
