// Package testify turns a validator's own consensus log into its answer to a challenge. Testimony says that a list of
// votes is all that the validator saw, so one that is signed from a log with a hole in it convicts an honest validator.
// Most of this package is about not doing that.
package testify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/wal"
)

// Log is what a consensus log holds of one height.
type Log struct {
	Height int64
	// Files are those that were read.
	Files []string
	// Votes are sorted, without copies, and unverified.
	Votes []chain.Vote
	// Flaw says why the log may lack votes that the node saw at the height, or is empty.
	Flaw string

	// seam names the newest file if the height runs into it from a rotated one. Nothing shows whether one is missing there.
	seam string
	// own are the votes that the node logged as its own.
	own     []chain.Vote
	headers []*chain.Header
}

// Read reads the log at path, which is as for wal.Files. It fails if the log holds no vote of the height.
func Read(ctx context.Context, path string, height int64) (*Log, error) {
	files, err := wal.Files(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s does not exist; name the node's home, or a copy of its data/cs.wal", path)
	} else if err != nil {
		return nil, err
	}
	in, err := wal.Open(path)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	s := &scan{Log: &Log{Height: height, Files: files}}
	if err := s.read(ctx, in); err != nil {
		return nil, err
	}
	s.conclude()
	if err := s.findSeam(ctx, files); err != nil {
		return nil, err
	}
	if err := s.readRepaired(ctx, files[len(files)-1]+".CORRUPTED"); err != nil {
		return nil, err
	}
	switch {
	case s.highest == 0:
		return nil, fmt.Errorf("%s is not a consensus log, or is empty; a node keeps it in data/cs.wal", path)
	case len(s.Votes) == 0:
		return nil, fmt.Errorf("the log holds no vote of height %d: it runs from height %d to %d. A node deletes the oldest "+
			"part of its log, so try a backup", height, s.lowest, s.highest)
	}
	slices.SortFunc(s.Votes, func(a, b chain.Vote) int { return a.Compare(&b) })
	s.Votes = slices.CompactFunc(s.Votes, func(a, b chain.Vote) bool { return a.Compare(&b) == 0 })
	return s.Log, nil
}

// scan follows the node through its log.
type scan struct {
	*Log
	lowest, highest int64
	// opened is set between a mark that the node has ended the height before, or has begun a new log, and its next step.
	opened opening
	// inside is set while the node works on the height, and began is how it first came to.
	inside       bool
	began        opening
	peerPrevotes bool
	// entered are the steps of the height that the node has logged.
	entered []step
}

type step struct {
	round  int32
	number uint8
}

type opening uint8

const (
	unmarked opening = iota
	newLog
	afterLastHeight
)

func (s *scan) read(ctx context.Context, in io.Reader) error {
	for reader := wal.NewReader(in); ctx.Err() == nil; {
		record, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		s.follow(&record)
	}
	return ctx.Err()
}

func (s *scan) follow(r *wal.Record) {
	switch {
	case r.Kind == wal.Damaged && (s.inside || s.opened == afterLastHeight):
		s.flaw("it is cut or damaged at byte %d (%s)", r.Damage.Offset, r.Damage.Cause)
	case r.Kind == wal.Damaged:
		s.opened = unmarked
	case r.Kind == wal.EndHeight:
		s.end(r.Height)
	case r.Kind == wal.RoundStep:
		if s.step(r.Height); s.inside {
			s.entered = append(s.entered, step{r.Round, r.Step})
		}
	case r.Height != s.Height:
	case r.Kind == wal.Vote && r.Peer == "":
		s.Votes, s.own = append(s.Votes, r.Vote), append(s.own, r.Vote)
	case r.Kind == wal.Vote:
		s.Votes, s.peerPrevotes = append(s.Votes, r.Vote), s.peerPrevotes || r.Vote.Type == chain.Prevote
	case r.Part.Header != nil && r.Part.Header.Height() == s.Height && s.header(r.Part.Header.Hash()) == nil:
		s.headers = append(s.headers, r.Part.Header)
	}
}

func (s *scan) end(height int64) {
	switch {
	case height == 0 && (s.inside || s.opened == afterLastHeight):
		s.flaw("the node began a new log in the course of that height")
	case height == 0:
		s.opened = newLog
	case height == s.Height-1:
		s.inside, s.opened = false, afterLastHeight
	default:
		s.inside, s.opened = false, unmarked
	}
}

func (s *scan) step(height int64) {
	s.lowest, s.highest = min(cmp.Or(s.lowest, height), height), max(s.highest, height)
	if height == s.Height && !s.inside {
		if s.opened == unmarked || s.opened == newLog && s.began != unmarked {
			s.flaw("it lacks the beginning of that height")
		}
		s.began = cmp.Or(s.began, s.opened)
	}
	s.inside, s.opened = height == s.Height, unmarked
}

// conclude allows a new log only for a chain's first block. At any other, the node may have had a log and lost it.
func (s *scan) conclude() {
	first := s.Height == 1 || slices.ContainsFunc(s.headers, func(h *chain.Header) bool {
		return h.Parent().IsZero() && slices.ContainsFunc(s.own, func(v chain.Vote) bool { return v.Block.Hash == h.Hash() })
	})
	if s.began == unmarked || s.began == newLog && !first {
		s.flaw("it lacks the beginning of that height")
	}
	for _, vote := range s.own {
		if !slices.Contains(s.entered, step{vote.Round, wal.SigningStep(vote.Type)}) {
			s.flaw("it lacks the step at which the node signed its %s of round %d, so a part is missing", vote.Type, vote.Round)
		}
	}
	if !s.peerPrevotes {
		s.flaw("it holds no prevote from a peer, so it omits peers' messages or was cut")
	}
}

func (s *scan) findSeam(ctx context.Context, files []string) error {
	if len(files) < 2 {
		return nil
	}
	in, err := os.Open(files[len(files)-1])
	if err != nil {
		return err
	}
	defer in.Close()
	newest := &scan{Log: &Log{Height: s.Height}}
	if err = newest.read(ctx, in); len(newest.own) > 0 && newest.began == unmarked {
		s.seam = in.Name()
	}
	return err
}

// readRepaired reads the copy that a node keeps when it repairs its log by dropping all that follows a bad record.
func (s *scan) readRepaired(ctx context.Context, path string) error {
	in, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer in.Close()
	old := &scan{Log: &Log{Height: s.Height}}
	if err := old.read(ctx, in); err != nil {
		return err
	}
	if old.inside || old.opened == afterLastHeight {
		s.flaw("the node repaired it at that height, and dropped what followed the damage (see %s)", path)
	}
	s.Files, s.Votes = append(s.Files, path), append(s.Votes, old.Votes...)
	return nil
}

func (s *scan) flaw(format string, args ...any) {
	s.Flaw = cmp.Or(s.Flaw, fmt.Sprintf(format, args...))
}

func (l *Log) header(hash chain.Hash) *chain.Header {
	if i := slices.IndexFunc(l.headers, func(h *chain.Header) bool { return h.Hash() == hash }); i >= 0 {
		return l.headers[i]
	}
	return nil
}

// Owner returns the validator whose votes the node logged as its own, or the zero address if there is not just one.
func (l *Log) Owner() chain.Address {
	if len(l.own) == 0 || slices.ContainsFunc(l.own, func(v chain.Vote) bool { return v.Validator != l.own[0].Validator }) {
		return chain.Address{}
	}
	return l.own[0].Validator
}

// ChainID returns the chain that the height's headers name, or "" if there is not just one.
func (l *Log) ChainID() string {
	if len(l.headers) == 0 || slices.ContainsFunc(l.headers, func(h *chain.Header) bool { return h.ChainID() != l.headers[0].ChainID() }) {
		return ""
	}
	return l.headers[0].ChainID()
}
