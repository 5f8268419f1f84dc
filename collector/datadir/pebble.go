package datadir

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/record"
	"github.com/cockroachdb/pebble/vfs"
	"github.com/syndtr/goleveldb/leveldb/storage"
)

type pebbles struct {
	db  *pebble.DB
	dir string
}

func openPebble(dir string) (_ database, err error) {
	defer survive(&err)
	db, err := pebble.Open(dir, &pebble.Options{ReadOnly: true, FS: pebbleFiles{vfs.Default}, Logger: pebbleLog{}})
	return pebbles{db, dir}, err
}

func (p pebbles) get(key []byte) (_ []byte, err error) {
	defer survive(&err)
	value, closer, err := p.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	defer closer.Close()
	return bytes.Clone(value), nil
}

func (p pebbles) each(visit func([]byte)) (err error) {
	defer survive(&err)
	it, err := p.db.NewIter(nil)
	if err != nil {
		return err
	}
	defer it.Close()
	for it.First(); it.Valid(); it.Next() {
		visit(it.Value())
	}
	return it.Error()
}

// lostWrites reads the newest journal again, since Pebble takes its first bad record for its end.
func (p pebbles) lostWrites() bool {
	entries, _ := os.ReadDir(p.dir)
	var newest int64
	var name string
	for _, entry := range entries {
		if file, ok := parseLevelName(entry.Name()); ok && file.Type == storage.TypeJournal && file.Num >= newest {
			newest, name = file.Num, entry.Name()
		}
	}
	if name == "" {
		return false
	}
	journal, err := os.Open(filepath.Join(p.dir, name))
	if err != nil {
		return true
	}
	defer journal.Close()
	for records := record.NewReader(journal, pebble.FileNum(newest)); err == nil; {
		var content io.Reader
		if content, err = records.Next(); err == nil {
			_, err = io.Copy(io.Discard, content)
		}
	}
	return err != nil && !errors.Is(err, io.EOF)
}

func (p pebbles) close() { _ = p.db.Close() }

// pebbleLog keeps Pebble quiet, and from ending the process at damage that it takes to be fatal.
type pebbleLog struct{}

func (pebbleLog) Infof(string, ...any)              {}
func (pebbleLog) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }

func survive(err *error) {
	if reason := recover(); reason != nil {
		*err = fmt.Errorf("%v", reason)
	}
}

// pebbleFiles refuses every change. Even in read-only mode Pebble would create and truncate its LOCK file.
type pebbleFiles struct{ vfs.FS }

func (pebbleFiles) Lock(string) (io.Closer, error)              { return io.NopCloser(nil), nil }
func (pebbleFiles) Create(string) (vfs.File, error)             { return nil, errReadOnly }
func (pebbleFiles) ReuseForWrite(_, _ string) (vfs.File, error) { return nil, errReadOnly }
func (pebbleFiles) Link(_, _ string) error                      { return errReadOnly }
func (pebbleFiles) Rename(_, _ string) error                    { return errReadOnly }
func (pebbleFiles) Remove(string) error                         { return errReadOnly }
func (pebbleFiles) RemoveAll(string) error                      { return errReadOnly }
func (pebbleFiles) MkdirAll(string, os.FileMode) error          { return errReadOnly }

func (pebbleFiles) OpenReadWrite(string, ...vfs.OpenOption) (vfs.File, error) {
	return nil, errReadOnly
}
