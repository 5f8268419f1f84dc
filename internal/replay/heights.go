package replay

import (
	"context"
	"errors"
	"io"
	"slices"

	"github.com/inquest-bft/inquest/collector/wal"
	"github.com/inquest-bft/inquest/consensus"
)

// stretch is the part of a log in which the node worked on one height.
type stretch struct {
	height  int64
	records []wal.Record
	// opening says how the stretch began, and lastStep is the place after its last step record.
	opening  opening
	lastStep int
	decided  bool
}

type opening uint8

const (
	// whole follows the end of the height before, or the start of a new log.
	whole opening = iota
	// cut begins wherever the oldest file at hand does.
	cut
	// jumped follows block sync, or a crash while the block before was being saved.
	jumped
)

// steps folds CometBFT's steps of waiting into the five.
var steps = map[uint8]consensus.Step{
	wal.StepNewHeight: consensus.StepNewHeight, wal.StepNewRound: consensus.StepNewHeight,
	wal.StepPropose: consensus.StepPropose,
	wal.StepPrevote: consensus.StepPrevote, wal.StepPrevoteWait: consensus.StepPrevote,
	wal.StepPrecommit: consensus.StepPrecommit, wal.StepPrecommitWait: consensus.StepPrecommit,
	wal.StepCommit: consensus.StepCommit,
}

func isOwn(r *wal.Record) bool { return r.Peer == "" && (r.Kind == wal.Vote || r.Kind == wal.Proposal) }

// splitter cuts a log into stretches. It holds each back for the length of the next, since a node that decides as soon
// as it has signed logs that message after the end of the height.
type splitter struct {
	last, open *stretch
	yield      func(*stretch)
}

func eachStretch(ctx context.Context, log io.Reader, yield func(*stretch)) error {
	s := splitter{open: &stretch{opening: cut}, yield: yield}
	reader := wal.NewReader(log)
	reader.CheckParts = true
	for ctx.Err() == nil {
		record, err := reader.Next()
		if errors.Is(err, io.EOF) {
			s.begin(nil)
			s.begin(nil)
			return nil
		}
		if err != nil {
			return err
		}
		s.add(record)
	}
	return ctx.Err()
}

func (s *splitter) add(r wal.Record) {
	open := s.open
	switch {
	case r.Kind == wal.Other:
	case r.Kind == wal.EndHeight && r.Height == 0 && open.height == 0 && len(open.records) == 0:
		open.opening = whole
	case r.Kind == wal.EndHeight && r.Height > 0:
		s.moveTo(r.Height)
		s.open.decided = true
		s.begin(&stretch{height: r.Height + 1})
	case isOwn(&r) && s.last != nil && r.Height == s.last.height && r.Height != open.height:
		s.last.records = append(s.last.records, r)
	case r.Kind == wal.RoundStep:
		s.moveTo(r.Height)
		s.open.records = append(s.open.records, r)
		s.open.lastStep = len(s.open.records)
	default:
		open.records = append(open.records, r)
	}
}

// moveTo makes the open stretch that of a height. If the node got there without ending the one before, it did so at
// some point after that one's last step.
func (s *splitter) moveTo(height int64) {
	open := s.open
	if open.height == 0 || open.height == height {
		open.height = height
		return
	}
	next := &stretch{height: height, opening: jumped}
	since := slices.Clone(open.records[open.lastStep:])
	open.records = open.records[:open.lastStep]
	for _, r := range since {
		if r.Height == height {
			next.records = append(next.records, r)
		} else {
			open.records = append(open.records, r)
		}
	}
	s.begin(next)
}

func (s *splitter) begin(next *stretch) {
	if s.last != nil {
		s.yield(s.last)
	}
	s.last, s.open = s.open, next
}

// Outline is what a first reading of a log shows.
type Outline struct {
	// ChainID is the one that most of the log's blocks name, or "".
	ChainID  string
	From, To int64
}

// Survey finds a log's chain and heights, so that the right sources can be read.
func Survey(ctx context.Context, log io.Reader) (Outline, error) {
	var outline Outline
	named := map[string]int{}
	for reader := wal.NewReader(log); ctx.Err() == nil; {
		r, err := reader.Next()
		switch {
		case errors.Is(err, io.EOF):
			return outline, nil
		case err != nil:
			return outline, err
		case r.Kind == wal.RoundStep && r.Height > 0:
			if outline.From == 0 || r.Height < outline.From {
				outline.From = r.Height
			}
			outline.To = max(outline.To, r.Height)
		case r.Kind == wal.BlockPart && r.Part.Header != nil:
			id := r.Part.Header.ChainID()
			if named[id]++; named[id] > named[outline.ChainID] {
				outline.ChainID = id
			}
		}
	}
	return outline, ctx.Err()
}
