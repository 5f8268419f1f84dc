package datadir

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// database is a store of keys and values that is open for reading.
type database interface {
	// get returns nil for a key that is not there.
	get(key []byte) ([]byte, error)
	// each visits every value, which is valid only during the visit.
	each(visit func(value []byte)) error
	// lostWrites reports whether the backend passed over a damaged journal or manifest, which it does without an error.
	lostWrites() bool
	close()
}

var errReadOnly = errors.New("the database is open for reading only")

// IsDatabase reports whether a folder is a database of any backend that CometBFT can use, bolt apart.
func IsDatabase(dir string) bool {
	entries, _ := os.ReadDir(dir)
	return backendOf(dir, entries) != ""
}

const (
	levelDB  = "goleveldb"
	pebbleDB = "Pebble"
	rocksDB  = "RocksDB"
	badgerDB = "Badger"
)

func backendOf(dir string, entries []fs.DirEntry) string {
	backend := ""
	for _, entry := range entries {
		switch name := entry.Name(); {
		case entry.IsDir():
		case name == "KEYREGISTRY":
			return badgerDB
		case isManifest(name):
			backend = levelDB
		case strings.HasPrefix(name, "OPTIONS-") && backend != "": // The entries are sorted, so a manifest came first.
			if options, _ := os.ReadFile(filepath.Join(dir, name)); bytes.Contains(options, []byte("rocksdb_version")) {
				return rocksDB
			}
			return pebbleDB
		}
	}
	return backend
}

func open(dir string) (database, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, unusable(err.Error())
	}
	if locked(filepath.Join(dir, "LOCK")) {
		return nil, fmt.Errorf("%w and has %s open: stop it first, or give its RPC address and its cs.wal folder instead",
			ErrRunning, dir)
	}
	var db database
	backend := backendOf(dir, entries)
	switch backend {
	case levelDB:
		db, err = openLevel(dir, entries)
	case pebbleDB:
		db, err = openPebble(dir)
	case "":
		return nil, unusable("not a database: it has no manifest")
	default:
		return nil, unusablef("a %s database; only goleveldb and Pebble can be read, so read this node over RPC", backend)
	}
	if err != nil {
		return nil, unusablef("a %s database that cannot be opened (%v); copy all of it again from the stopped node", backend, err)
	}
	return db, nil
}
