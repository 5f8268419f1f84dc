package files

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/inquest-bft/inquest/collector"
)

// input is one thing to read: bytes to open, or a source of its own such as a node's databases.
type input struct {
	name   string
	size   int64
	open   func(context.Context) (io.ReadCloser, error)
	source collector.Source
}

// listing is what lies under the paths.
type listing struct {
	Source
	inputs  []input
	skipped []collector.Skipped
	// seen holds real paths, so that links and repeated arguments lead to nothing twice.
	seen map[string]bool
}

// password matches the credentials of a node's address that was typed without its scheme.
var password = regexp.MustCompile(`^[^/\\]*:[^\\]*@`)

func (s Source) walk(ctx context.Context) (*listing, error) {
	l := &listing{Source: s, seen: map[string]bool{}}
	for _, path := range s.Paths {
		if path == "-" {
			l.addStdin()
			continue
		}
		info, err := os.Stat(path)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return nil, fmt.Errorf("%s: no such file or folder", password.ReplaceAllString(path, "***@"))
		case err != nil:
			l.skip(path, unreadable(err))
		case info.IsDir() || info.Mode().IsRegular() || isSecret(path):
			l.add(ctx, path, realPath(path), info)
		default:
			l.addStream(path, func() (io.ReadCloser, error) { return os.Open(path) })
		}
	}
	return l, ctx.Err()
}

func realPath(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	if absolute, err := filepath.Abs(path); err == nil {
		return absolute
	}
	return path
}

func (l *listing) skip(path, reason string) {
	l.skipped = append(l.skipped, collector.Skipped{Path: path, Reason: reason})
}

func (l *listing) add(ctx context.Context, path, resolved string, info fs.FileInfo) {
	if l.seen[resolved] || ctx.Err() != nil {
		return
	}
	l.seen[resolved] = true
	switch {
	case isSecret(path) || isSecret(resolved):
		l.skipped = append(l.skipped, skipped(path, errSecret))
	case info.IsDir():
		l.addFolder(ctx, path, resolved)
	case info.Mode().IsRegular():
		open := func(context.Context) (io.ReadCloser, error) { return os.Open(path) }
		l.inputs = append(l.inputs, input{name: path, size: info.Size(), open: open})
	default:
		l.skip(path, "a pipe, socket or device, which is read only when it is named as a source")
	}
}

func (l *listing) addFolder(ctx context.Context, dir, resolved string) {
	entries, err := os.ReadDir(dir)
	switch {
	case err != nil:
		l.skip(dir, unreadable(err))
	case len(entries) == 0:
		l.skip(dir, "an empty folder")
	}
	if l.addDatabases(dir) {
		return
	}
	for _, entry := range entries {
		path, target := filepath.Join(dir, entry.Name()), filepath.Join(resolved, entry.Name())
		if entry.Name() == ".git" {
			continue
		}
		info, err := os.Stat(path)
		if entry.Type()&fs.ModeSymlink != 0 {
			if target = realPath(path); err != nil {
				l.skip(path, "a link that leads nowhere")
				continue
			}
		}
		if err != nil {
			l.skip(path, unreadable(err))
			continue
		}
		l.add(ctx, path, target, info)
	}
}

func (l *listing) addStdin() {
	if l.Stdin == nil {
		l.skip(stdinName, "not connected")
	} else if !l.seen["-"] {
		l.addStream(stdinName, func() (io.ReadCloser, error) { return io.NopCloser(l.Stdin), nil })
	}
	l.seen["-"] = true
}

const stdinName = "standard input"

// addStream reads through a pipe, because opening or reading a terminal or a FIFO can block beyond the reach of ctx.
func (l *listing) addStream(name string, open func() (io.ReadCloser, error)) {
	l.inputs = append(l.inputs, input{name: name, open: func(ctx context.Context) (io.ReadCloser, error) {
		out, in := io.Pipe()
		stop := context.AfterFunc(ctx, func() { in.CloseWithError(ctx.Err()) })
		go func() {
			defer stop()
			stream, err := open()
			if err == nil {
				defer stream.Close()
				_, err = io.Copy(in, stream)
			}
			in.CloseWithError(err)
		}()
		return out, nil
	}})
}

const errSecret = unusable("holds private keys, so it was not opened")

// isSecret is the one test by name: looking at the content would be opening it. It covers backups of a node's key
// files, and the Cosmos SDK's keyrings with all that is in them.
func isSecret(path string) bool {
	names := strings.Split(strings.ToLower(strings.ReplaceAll(path, `\`, "/")), "/")
	for _, name := range names {
		if name == "keyring-test" || name == "keyring-file" {
			return true
		}
	}
	base := names[len(names)-1]
	return strings.Contains(base, "priv_validator_key") || strings.Contains(base, "node_key") ||
		strings.HasPrefix(base, "priv_validator.json")
}

func unreadable(err error) string {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		err = failed.Err
	}
	return "cannot be read: " + err.Error()
}
