package datadir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"
)

type level struct {
	db      *leveldb.DB
	dropped *atomic.Bool
}

func openLevel(dir string, entries []fs.DirEntry) (database, error) {
	files := levelFiles{dir: dir, names: map[storage.FileDesc]string{}, dropped: new(atomic.Bool)}
	for _, entry := range entries {
		if file, ok := parseLevelName(entry.Name()); ok {
			files.names[file] = entry.Name()
		}
	}
	db, err := leveldb.Open(files, &opt.Options{ReadOnly: true, ErrorIfMissing: true})
	return level{db, files.dropped}, err
}

func (l level) get(key []byte) ([]byte, error) {
	value, err := l.db.Get(key, nil)
	if errors.Is(err, leveldb.ErrNotFound) {
		return nil, nil
	}
	return value, err
}

func (l level) each(visit func([]byte)) error {
	it := l.db.NewIterator(nil, nil)
	defer it.Release()
	for it.Next() {
		visit(it.Value())
	}
	return it.Error()
}

func (l level) lostWrites() bool { return l.dropped.Load() }

func (l level) close() { _ = l.db.Close() }

// levelFiles stands in for goleveldb's own storage, which even in read-only mode creates a missing LOCK file and holds
// a lock that would keep the node from starting.
type levelFiles struct {
	dir     string
	names   map[storage.FileDesc]string
	dropped *atomic.Bool
}

var levelTypes = map[string]storage.FileType{".log": storage.TypeJournal, ".ldb": storage.TypeTable, ".sst": storage.TypeTable}

func parseLevelName(name string) (storage.FileDesc, bool) {
	extension := filepath.Ext(name)
	kind, digits := levelTypes[extension], strings.TrimSuffix(name, extension)
	if rest, ok := strings.CutPrefix(name, "MANIFEST-"); ok {
		kind, digits = storage.TypeManifest, rest
	}
	n, err := strconv.ParseInt(digits, 10, 64)
	return storage.FileDesc{Type: kind, Num: n}, kind != 0 && err == nil
}

func isManifest(name string) bool {
	file, ok := parseLevelName(name)
	return ok && file.Type == storage.TypeManifest
}

func (f levelFiles) GetMeta() (storage.FileDesc, error) {
	current, err := os.ReadFile(filepath.Join(f.dir, "CURRENT"))
	if err != nil {
		return storage.FileDesc{}, errors.New(err.Error()) // goleveldb would take a missing file for a new database.
	}
	name := strings.TrimSpace(string(current))
	if !isManifest(name) {
		return storage.FileDesc{}, errors.New("its CURRENT file names no manifest")
	}
	manifest, _ := parseLevelName(name)
	return manifest, nil
}

func (f levelFiles) List(kinds storage.FileType) ([]storage.FileDesc, error) {
	var files []storage.FileDesc
	for file := range f.names {
		if file.Type&kinds != 0 {
			files = append(files, file)
		}
	}
	return files, nil
}

func (f levelFiles) Open(file storage.FileDesc) (storage.Reader, error) {
	name, ok := f.names[file]
	if !ok {
		return nil, fmt.Errorf("its file %s is missing", file)
	}
	return os.Open(filepath.Join(f.dir, name))
}

// Log is the only place where goleveldb tells of the records that it drops.
func (f levelFiles) Log(line string) {
	if strings.HasPrefix(line, "journal@drop") || strings.HasSuffix(line, "(skipped)") {
		f.dropped.Store(true)
	}
}

func (f levelFiles) Lock() (storage.Locker, error)                 { return f, nil }
func (levelFiles) Unlock()                                         {}
func (levelFiles) Close() error                                    { return nil }
func (levelFiles) SetMeta(storage.FileDesc) error                  { return errReadOnly }
func (levelFiles) Create(storage.FileDesc) (storage.Writer, error) { return nil, errReadOnly }
func (levelFiles) Remove(storage.FileDesc) error                   { return errReadOnly }
func (levelFiles) Rename(_, _ storage.FileDesc) error              { return errReadOnly }
