package pipeline

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
)

// spoolMemory is how much a spool holds before it moves to a scratch file.
const spoolMemory = 16 << 20

// spool is an append-only heap of bytes. Files come in any order, and a vote cannot be checked before its key is
// found, so an investigation sets everything aside here and reads it back by height.
type spool struct {
	mu      sync.RWMutex
	file    *os.File
	flushed int64
	tail    []byte
}

// extent is a place in a spool.
type extent struct {
	offset int64
	size   int
}

func (s *spool) append(data []byte) (extent, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	limit := spoolMemory
	if s.file != nil {
		limit = 1 << 20
	}
	if len(s.tail)+len(data) > limit {
		if err := s.flush(); err != nil {
			return extent{}, fmt.Errorf("cannot write the scratch file: %w; set TMPDIR to a folder with room for about half the input's size", err)
		}
	}
	if len(s.tail)+len(data) > max(cap(s.tail), spoolMemory/64) {
		// Growing by steps would copy it all several times over.
		s.tail = slices.Grow(s.tail, max(0, limit-len(s.tail)))
	}
	at := extent{s.flushed + int64(len(s.tail)), len(data)}
	s.tail = append(s.tail, data...)
	return at, nil
}

func (s *spool) flush() error {
	first := s.file == nil
	if first {
		file, err := os.CreateTemp("", "inquest-spool-")
		if err != nil {
			return err
		}
		// Where the system allows it the name goes at once, so that even a kill leaves nothing behind.
		_ = os.Remove(file.Name())
		s.file = file
	}
	if _, err := s.file.WriteAt(s.tail, s.flushed); err != nil {
		return err
	}
	s.flushed, s.tail = s.flushed+int64(len(s.tail)), s.tail[:0]
	if first {
		s.tail = nil
	}
	return nil
}

// read returns a copy that the caller owns.
func (s *spool) read(at extent) ([]byte, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	data := make([]byte, at.size)
	if at.offset >= s.flushed {
		copy(data, s.tail[at.offset-s.flushed:])
		return data, nil
	}
	if _, err := s.file.ReadAt(data, at.offset); err != nil {
		return nil, fmt.Errorf("cannot read the scratch file: %w", err)
	}
	return data, nil
}

func (s *spool) close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.file == nil {
		return nil
	}
	err := s.file.Close()
	if removal := os.Remove(s.file.Name()); !errors.Is(removal, os.ErrNotExist) {
		err = errors.Join(err, removal)
	}
	return err
}
