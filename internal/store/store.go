// Package store keeps a watcher's record in a Badger database. It knows how things are laid out and packed, and nothing
// of what they mean. It is safe for concurrent use.
package store

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
)

// The ways in which a store refuses to work. None of them damages it.
var (
	ErrLocked   = errors.New("another process has it open; stop that one, or give this one its own --home")
	ErrNewer    = errors.New("a newer version of Inquest wrote it; upgrade, or use another --home")
	ErrDiskFull = errors.New("the disk is full")
)

const (
	formatFile = "FORMAT"
	formatLine = "inquest store %d\n"

	mostEmptyLogs = 4
	memTableSize  = 4 << 20
	// MaxPending is how many bytes of changes a writer may gather and still be sure that they go in one transaction,
	// which Badger limits to 15% of a memtable.
	MaxPending = memTableSize / 16
	// LargeValue is the size from which Badger keeps a value apart, and no longer counts it against a transaction.
	LargeValue = 256 << 10
	// reserve is the free space under which nothing is written. It covers what Badger may write in the background: its
	// memtables and one compaction of each kind.
	reserve = 256 << 20
)

// Options are optional.
type Options struct {
	// Free stands in for the system's word on how many bytes of the disk are free.
	Free func() int64
	Log  *slog.Logger
}

// Store is an open database.
type Store struct {
	db   *badger.DB
	dir  string
	free func() (int64, error)
	// dropping keeps writers waiting during Reclaim, when Badger would fail them.
	dropping sync.RWMutex
	// unshed is the least of mapped files that has been resident since the last Shed.
	unshed int
}

// Open opens the store in dir, and creates it if there is none.
func Open(dir string, opts Options) (*Store, error) {
	s := &Store{dir: dir, free: func() (int64, error) { return freeSpace(dir) }}
	if opts.Free != nil {
		s.free = func() (int64, error) { return opts.Free(), nil }
	}
	if opts.Log == nil {
		opts.Log = slog.New(slog.DiscardHandler)
	}
	if err := s.open(opts.Log); err != nil {
		return nil, fmt.Errorf("cannot open the store in %s: %w", dir, err)
	}
	return s, nil
}

// Exists reports whether dir holds a store.
func Exists(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, formatFile))
	return !errors.Is(err, fs.ErrNotExist)
}

func (s *Store) open(log *slog.Logger) (err error) {
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return err
	}
	if err := s.checkSpace(); err != nil {
		return err
	}
	if err := s.checkFormat(); err != nil {
		return err
	}
	// A kill can leave a log empty, since Badger sizes one after creating it and empties one before deleting it. Badger
	// then sizes that log and fails, and does better the next time.
	for range 1 + mostEmptyLogs {
		if s.db, err = badger.Open(badgerOptions(s.dir, log)); err == nil || !strings.Contains(err.Error(), "Create a new file") {
			break
		}
	}
	// Badger gives no typed errors for these.
	if err != nil && strings.Contains(err.Error(), "Another process is using this Badger database") {
		return ErrLocked
	}
	return err
}

// badgerOptions keeps values in the tree, where pruning frees them. Signatures and hashes do not compress, and without
// compression Badger needs no block cache. Every write is synced, since DB.Sync misses a memtable that has just filled.
// A compaction holds a dozen tables in memory, so they stay small on every level; and a round's votes fit in a block, or
// building it would take three times their size.
func badgerOptions(dir string, log *slog.Logger) badger.Options {
	opts := badger.DefaultOptions(dir).WithSyncWrites(true).
		WithMemTableSize(memTableSize).WithNumMemtables(2).
		WithNumLevelZeroTables(4).WithNumLevelZeroTablesStall(12).WithNumCompactors(2).
		WithValueThreshold(LargeValue).WithValueLogFileSize(64 << 20).WithVerifyValueChecksum(true).
		WithChecksumVerificationMode(options.OnBlockRead).
		WithCompression(options.None).WithBlockCacheSize(0).
		WithDetectConflicts(false).WithMetricsEnabled(false).WithLogger(badgerLog{log})
	opts.BaseTableSize, opts.TableSizeMultiplier, opts.BlockSize = 2<<20, 1, 32<<10
	return opts
}

// checkFormat comes before Badger opens anything, since opening rewrites files.
func (s *Store) checkFormat() error {
	path := filepath.Join(s.dir, formatFile)
	content, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return s.create(path)
	} else if err != nil {
		return err
	}
	var format int
	if _, err := fmt.Sscanf(string(content), formatLine, &format); err != nil || format < 1 {
		return fmt.Errorf("its %s file is not Inquest's; use another --home", formatFile)
	}
	if format > Format {
		return fmt.Errorf("it has format %d and this version reads %d: %w", format, Format, ErrNewer)
	}
	return nil
}

func (s *Store) create(path string) error {
	entries, err := os.ReadDir(s.dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), formatFile) {
			return fmt.Errorf("the folder holds %s and no %s file, so it is not Inquest's; use another --home", entry.Name(), formatFile)
		}
	}
	return WriteFile(path, fmt.Appendf(nil, formatLine, Format))
}

// WriteFile writes a file that only its owner can read, so that a crash leaves all of it or none.
func WriteFile(path string, content []byte) error {
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.Write(content)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

// checkSpace keeps ahead of a full disk. Badger writes through sparse memory-mapped files, so it would get no error
// from one: the process would die of a bus fault.
func (s *Store) checkSpace() error {
	free, err := s.free()
	if err != nil {
		return fmt.Errorf("cannot tell how much space is free: %w", err)
	}
	if free < reserve {
		return fmt.Errorf("%w: %d MB are free and the store needs %d MB to work in; nothing is damaged, so make room and start again",
			ErrDiskFull, free>>20, reserve>>20)
	}
	return nil
}

// Size returns the bytes that the store's files take on disk.
func (s *Store) Size() int64 {
	var total int64
	entries, _ := os.ReadDir(s.dir)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			total += allocated(info)
		}
	}
	return total
}

// Tidy frees the space of large values that have been replaced or deleted.
func (s *Store) Tidy() error {
	s.dropping.RLock()
	defer s.dropping.RUnlock()
	if err := s.db.RunValueLogGC(0.5); err != nil && !errors.Is(err, badger.ErrNoRewrite) && !errors.Is(err, badger.ErrRejected) {
		return fmt.Errorf("cannot tidy the store in %s: %w", s.dir, err)
	}
	return nil
}

// Close closes the store. Closing writes a table, so with no room for one it leaves that to the next Open, and the store
// stays locked until the process ends.
func (s *Store) Close() error {
	if free, err := s.free(); err == nil && free < 12*memTableSize {
		return nil
	}
	return s.db.Close()
}

// get decodes one value, and reports whether there was one. The bytes are valid only during the call.
func (s *Store) get(key []byte, decode func([]byte) error) (found bool, err error) {
	err = s.db.View(func(txn *badger.Txn) error {
		item, err := txn.Get(key)
		if err != nil {
			return err
		}
		return readItem(item, decode)
	})
	if errors.Is(err, badger.ErrKeyNotFound) {
		return false, nil
	}
	return err == nil, s.readError(err)
}

// scan decodes a run's values of one kind, in the order of their keys.
func (s *Store) scan(k kind, run RunID, decode func([]byte) error) error {
	return s.readError(s.db.View(func(txn *badger.Txn) error {
		it := txn.NewIterator(badger.IteratorOptions{Prefix: k.key(run, "")})
		defer it.Close()
		for it.Rewind(); it.Valid(); it.Next() {
			if err := readItem(it.Item(), decode); err != nil {
				return err
			}
		}
		return nil
	}))
}

func readItem(item *badger.Item, decode func([]byte) error) error {
	err := item.Value(func(value []byte) error {
		switch {
		case len(value) == 0:
			return errDamaged
		case value[0] > Format:
			return ErrNewer
		}
		return decode(value[1:])
	})
	if err != nil {
		return fmt.Errorf("key %X: %w", item.Key(), err)
	}
	return nil
}

func (s *Store) readError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot read the store in %s: %w", s.dir, err)
}

// badgerLog passes on Badger's errors and warnings. The rest is a running commentary on compaction.
type badgerLog struct{ log *slog.Logger }

func (l badgerLog) Errorf(format string, args ...any) {
	l.log.Error("store", "badger", strings.TrimSpace(fmt.Sprintf(format, args...)))
}

func (l badgerLog) Warningf(format string, args ...any) {
	l.log.Warn("store", "badger", strings.TrimSpace(fmt.Sprintf(format, args...)))
}

func (badgerLog) Infof(string, ...any)  {}
func (badgerLog) Debugf(string, ...any) {}
