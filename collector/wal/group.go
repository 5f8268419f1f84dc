package wal

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Files returns the files of the log at path, oldest first. The path is a folder that holds the log (cs.wal, or the
// data folder or node home above it), or the log's newest file, which brings its rotated files with it: wal.000,
// wal.001 and so on. Any other file is a log by itself.
func Files(path string) ([]string, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.IsDir() {
		older, _ := rotated(path) // A file can be readable in a folder that is not.
		return append(older, path), nil
	}
	for _, folder := range []string{".", "cs.wal", "data/cs.wal"} {
		head := filepath.Join(path, folder, "wal")
		files, err := rotated(head)
		if err != nil && folder == "." {
			return nil, err
		}
		if info, err := os.Stat(head); err == nil && !info.IsDir() {
			files = append(files, head)
		}
		if len(files) > 0 {
			return files, nil
		}
	}
	return nil, fmt.Errorf("%s holds no consensus log: a node keeps it in data/cs.wal, as wal, wal.000 and so on", path)
}

func rotated(head string) ([]string, error) {
	entries, err := os.ReadDir(filepath.Dir(head))
	var files []string
	for _, entry := range entries {
		if index(entry.Name()) >= 0 && strings.TrimSuffix(entry.Name(), filepath.Ext(entry.Name())) == filepath.Base(head) {
			files = append(files, filepath.Join(filepath.Dir(head), entry.Name()))
		}
	}
	slices.SortFunc(files, func(a, b string) int { return cmp.Compare(index(a), index(b)) })
	return files, err
}

// index returns the number of a rotated file, or -1.
func index(name string) int64 {
	digits := strings.TrimPrefix(filepath.Ext(name), ".")
	n, err := strconv.ParseUint(digits, 10, 63)
	if err != nil || len(digits) < 3 {
		return -1
	}
	return int64(n)
}

// Open opens the files that Files returns as one stream, for NewReader. A rotated file that is missing between two
// others reads as damage, and so does an empty one: a node rotates only a full file.
func Open(path string) (io.ReadCloser, error) {
	files, err := Files(path)
	if err != nil {
		return nil, err
	}
	g := &group{}
	var readers []io.Reader
	for i, name := range files {
		f, err := os.Open(name)
		if err != nil {
			return nil, errors.Join(err, g.Close())
		}
		if i > 0 && index(name) > index(files[i-1])+1 || index(name) >= 0 && isEmpty(f) {
			readers = append(readers, strings.NewReader(strings.Repeat("\xFF", frameSize)))
		}
		g.files, readers = append(g.files, f), append(readers, f)
	}
	g.Reader = io.MultiReader(readers...)
	return g, nil
}

func isEmpty(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Size() == 0
}

// group holds all its files open, so that a running node's rotation cannot move them away.
type group struct {
	io.Reader
	files []*os.File
}

func (g *group) Close() error {
	var err error
	for _, f := range g.files {
		err = errors.Join(err, f.Close())
	}
	return err
}
