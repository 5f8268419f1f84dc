package wal

import (
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/internal/decided"
	"github.com/inquest-bft/inquest/internal/text"
)

const batchSize = 4096

// Source delivers a log's votes and proposals, the header of each block whose first part it holds, and the blocks
// that it shows the node to have decided. Damage is delivered as one gap.
type Source struct {
	// Origin names the log for a reader.
	Origin string
	Log    io.Reader
	// From and To limit the heights delivered, where they are not 0.
	From, To int64
}

// Collect reads the log to its end. If reading fails, it delivers what came before and returns the error.
func (s Source) Collect(ctx context.Context, deliver collector.Sink) error {
	reader := NewReader(s.Log)
	c := collection{Source: s, batch: collector.Batch{Origin: s.Origin}}
	for n := 1; ; n++ {
		record, err := reader.Next()
		if err != nil {
			c.losses.report(&c.batch)
			if failed := deliver(c.batch); failed != nil || isEnd(err) {
				return failed
			}
			return err
		}
		c.add(&record)
		if n%256 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		if b := &c.batch; len(b.Votes)+len(b.Proposals)+len(b.Headers)+len(b.Decided) >= batchSize {
			if err := deliver(c.batch); err != nil {
				return err
			}
			c.batch = collector.Batch{Origin: s.Origin, Votes: make([]chain.Vote, 0, batchSize)}
		}
	}
}

type collection struct {
	Source
	batch      collector.Batch
	decisions  decided.Tracker
	losses     losses
	lastHeader chain.Hash
}

func (c *collection) add(r *Record) {
	c.losses.note(r)
	wanted := r.Height >= c.From && (c.To == 0 || r.Height <= c.To)
	switch r.Kind {
	case Vote:
		c.decisions.Vote(&r.Vote)
		if wanted {
			c.batch.Votes = append(c.batch.Votes, r.Vote)
		}
	case Proposal:
		c.decisions.Other()
		if wanted {
			c.batch.Proposals = append(c.batch.Proposals, r.Proposal)
		}
	case BlockPart:
		c.decisions.Other()
		// Every peer may send the same part.
		if header := r.Part.Header; wanted && header != nil && header.Hash() != c.lastHeader {
			c.batch.Headers, c.lastHeader = append(c.batch.Headers, header), header.Hash()
		}
	case RoundStep:
		c.decisions.Step(r.Height, stepNames[r.Step-1])
	case EndHeight:
		if decision, certain := c.decisions.End(r.Height); certain && wanted {
			c.batch.Decided = append(c.batch.Decided, decision)
		}
	case Damaged:
		c.decisions.Lost()
	default:
		c.decisions.Other()
	}
}

// losses sums up a log's damage.
type losses struct {
	places, bytes, records int64
	first                  int64
	causes                 []string
	from, to               int64
	// open is set until a step after the damage shows how far it reached.
	open bool
}

func (l *losses) note(r *Record) {
	if r.Kind == Damaged {
		if l.places == 0 {
			l.first = r.Damage.Offset
		}
		l.places, l.bytes, l.open = l.places+1, l.bytes+r.Damage.Bytes, true
		if cause := string(r.Damage.Cause); !slices.Contains(l.causes, cause) {
			l.causes = append(l.causes, cause)
		}
		l.cover(r.Height)
		return
	}
	l.records++
	if l.open && (r.Kind == RoundStep || r.Kind == EndHeight) {
		l.open = false
		l.cover(r.Height)
	}
}

func (l *losses) cover(height int64) {
	if height < 1 {
		return
	}
	if l.from == 0 || height < l.from {
		l.from = height
	}
	l.to = max(l.to, height)
}

func (l *losses) report(b *collector.Batch) {
	switch {
	case l.places == 0:
	case l.records == 0:
		reason := "a consensus log with no readable record; logs from before Tendermint 0.34 are not supported"
		b.Skipped = append(b.Skipped, collector.Skipped{Path: b.Origin, Reason: reason})
	default:
		b.Gaps = append(b.Gaps, collector.Gap{From: l.from, To: l.to, Reason: fmt.Sprintf(
			"the log is damaged in %s, from byte %d (%s): %s lost, %s read; another node's log may hold the lost votes. "+
				"If other files were joined to it, give each by itself",
			text.Count(l.places, "place"), l.first, text.List(l.causes), text.Count(l.bytes, "byte"),
			text.Count(l.records, "record"))})
	}
}
