// Package datadir reads the databases of a stopped CometBFT node, from v0.34 to v1: its block store, its state store
// and its pool of evidence, on goleveldb or Pebble.
//
// It opens only the files of the database that it is given, and only for reading. It creates no file and holds no lock,
// so it works on a read-only copy.
package datadir

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/internal/wire"
)

// ErrRunning is the error for a database that a node has open.
var ErrRunning = errors.New("the node is still running")

// unusable is the reason why nothing can be taken from a database. It does not fail the collection.
type unusable string

func (u unusable) Error() string { return string(u) }

func unusablef(format string, args ...any) error { return unusable(fmt.Sprintf(format, args...)) }

const errIrrelevant = unusable("a database with no blocks, validators or evidence in it")

const lostWrites = "the database's journal is damaged or cut off, so its newest heights may be missing; copy it again " +
	"from the stopped node. A crash can leave it so too"

// bulky are databases that can be very large and are known to hold nothing for us. They are not even opened.
var bulky = map[string]bool{"application.db": true, "tx_index.db": true, "txindex.db": true, "metadata.db": true}

// Source is one database: a folder such as blockstore.db or state.db. Its content says which kind it is.
type Source struct {
	Path string
	// From and To limit the heights read, where they are not 0.
	From, To int64
}

// Collect delivers what the database holds. Damage within it is delivered as gaps, and a database that gives nothing as
// skipped. The error wraps ErrRunning if a node has it open.
func (s Source) Collect(ctx context.Context, deliver collector.Sink) error {
	err := s.read(ctx, deliver)
	if _, skip := errors.AsType[unusable](err); skip {
		skipped := collector.Skipped{Path: s.Path, Reason: err.Error(), Unrelated: errors.Is(err, errIrrelevant)}
		return deliver(collector.Batch{Origin: s.Path, Skipped: []collector.Skipped{skipped}})
	}
	return err
}

func (s Source) read(ctx context.Context, deliver collector.Sink) error {
	if bulky[filepath.Base(s.Path)] {
		return errIrrelevant
	}
	db, err := open(s.Path)
	if err != nil {
		return err
	}
	defer db.close()
	r := &reader{Source: s, ctx: ctx, deliver: deliver, db: db}
	err, lost := r.read(), db.lostWrites()
	switch {
	case lost && errors.Is(err, errIrrelevant):
		return unusable(lostWrites)
	case err != nil:
		return err
	case lost:
		r.batch.Gaps = append(r.batch.Gaps, collector.Gap{Reason: lostWrites})
	}
	return r.flush()
}

// batchSize is how many votes, headers and validators make a batch.
const batchSize = 4096

// reader gathers one database's content into batches.
type reader struct {
	Source
	ctx     context.Context
	deliver collector.Sink
	db      database
	keys    layout

	chainID string
	batch   collector.Batch
	listed  int
	damage  damage
}

func (r *reader) read() error {
	version, errVersion := r.db.get([]byte("version"))
	span, errSpan := r.db.get([]byte("blockStore"))
	state, errState := r.db.get([]byte("stateKey"))
	if err := errors.Join(errVersion, errSpan, errState); err != nil && span == nil && state == nil {
		return unusablef("the database is damaged (%v); copy it again from the stopped node", err)
	}
	if span == nil && state == nil {
		if filepath.Base(r.Path) != "evidence.db" {
			return errIrrelevant
		}
		r.readPool()
		return nil
	}
	var err error
	if r.keys, err = layoutNamed(string(version)); err != nil {
		return err
	}
	if span != nil {
		return r.readBlocks(span)
	}
	return r.readState(state)
}

// readPool takes the evidence that waits for a block. The pool's other entries are heights, which do not decode as it.
func (r *reader) readPool() {
	r.damage.note(0, r.db.each(func(value []byte) {
		var found collector.Batch
		if _ = wire.AddEvidence(&found, value, 0); len(found.Evidence) > 0 && r.wants(found.Evidence[0].Height) {
			r.damage.note(0, wire.AddEvidence(&r.batch, value, 0))
		}
	}))
}

func (r *reader) wants(height int64) bool { return height >= r.From && (r.To == 0 || height <= r.To) }

// upTo lowers a height to the last one that is wanted.
func (r *reader) upTo(height int64) int64 {
	if r.To == 0 {
		return height
	}
	return min(height, r.To)
}

func (r *reader) flushIfFull() error {
	if len(r.batch.Votes)+len(r.batch.Headers)+r.listed < batchSize {
		return r.ctx.Err()
	}
	return r.send()
}

func (r *reader) flush() error {
	r.batch.Gaps = append(r.batch.Gaps, r.damage.gaps()...)
	return r.send()
}

func (r *reader) send() error {
	batch := r.batch
	batch.Origin, batch.ChainID = r.Path, r.chainID
	r.batch, r.listed = collector.Batch{}, 0
	return r.deliver(batch)
}

// damage sums up what could not be read: the first fault in full, and the heights between which the others lie.
type damage struct {
	first    error
	count    int
	from, to int64
}

func (d *damage) note(height int64, err error) {
	if err == nil {
		return
	}
	if d.count++; d.first == nil {
		d.first, d.from, d.to = err, height, height
	}
	d.from, d.to = min(d.from, height), max(d.to, height)
}

func (d *damage) gaps() []collector.Gap {
	if d.count == 0 {
		return nil
	}
	reason := fmt.Sprintf("a record could not be read: %v", d.first)
	if d.count > 1 {
		reason = fmt.Sprintf("%d records could not be read; the first: %v", d.count, d.first)
	}
	return []collector.Gap{{From: d.from, To: d.to, Reason: reason}}
}
