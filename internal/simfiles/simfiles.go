// Package simfiles writes a simulated execution as the files that real nodes would leave: RPC replies, WebSocket events
// and write-ahead logs.
package simfiles

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/inquest-bft/inquest/consensus/sim"
)

// Write fills a new or empty folder with data/, truth.json and, if asked, keys/ with every validator's private key and
// log. If it fails it takes back what it wrote.
func Write(ctx context.Context, dir string, e *sim.Execution, keys bool) error {
	if err := CheckFree(dir); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	// Of two runs into one folder, only one gets past this.
	if err := os.Mkdir(filepath.Join(dir, "data"), 0o755); err != nil {
		return err
	}
	f := &folder{ctx: ctx, dir: dir}
	f.data(e)
	if keys {
		f.keys(e)
	}
	f.write("truth.json", 0o644, func(w io.Writer) error {
		encoder := json.NewEncoder(w)
		encoder.SetIndent("", "  ")
		return encoder.Encode(e.Truth)
	})
	if f.err != nil {
		for _, name := range []string{"data", "keys", "truth.json"} {
			f.err = errors.Join(f.err, os.RemoveAll(filepath.Join(dir, name)))
		}
	}
	return f.err
}

// CheckFree returns an error unless dir is absent or an empty folder.
func CheckFree(dir string) error {
	entries, err := os.ReadDir(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return fmt.Errorf("%w; name a new or empty folder", err)
	case len(entries) > 0:
		return fmt.Errorf("%s is not empty, and nothing is overwritten; name a new or empty folder", dir)
	}
	return nil
}

// folder writes files until the first error.
type folder struct {
	ctx context.Context
	dir string
	err error
}

func (f *folder) write(name string, mode fs.FileMode, fill func(io.Writer) error) {
	path := filepath.Join(f.dir, filepath.FromSlash(name))
	if f.err == nil {
		f.err = errors.Join(f.ctx.Err(), os.MkdirAll(filepath.Dir(path), 0o755))
	}
	if f.err != nil {
		return
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		f.err = err
		return
	}
	buffered := bufio.NewWriter(file)
	f.err = errors.Join(fill(buffered), buffered.Flush(), file.Close())
}

func (f *folder) data(e *sim.Execution) {
	f.write("data/genesis.json", 0o644, func(w io.Writer) error { return writeGenesis(w, e) })
	for _, n := range e.Nodes {
		if n.Recorded {
			f.node("data/"+n.Name, e, n)
		}
	}
	for i, d := range e.Witness {
		dir := "data/" + sim.WitnessName(i)
		f.commit(dir, d, true)
		f.validators(dir, d.Commit.Height, d.Block.Set, nil)
	}
}

func (f *folder) node(dir string, e *sim.Execution, n *sim.Node) {
	for i, d := range n.Chain {
		// Below its tip a node serves the commit that the next block carries.
		canonical := i+1 < len(n.Chain)
		if canonical {
			d.Commit = n.Chain[i+1].Block.LastCommit
		}
		f.commit(dir, d, canonical)
		f.block(dir, d.Block)
	}
	for _, listing := range e.Listings[:len(n.Chain)+1] {
		f.validators(dir, listing.Height, listing.Set, listing.Priorities)
	}
	f.write(dir+"/events.jsonl", 0o644, func(w io.Writer) error { return writeEvents(w, e, n) })
	f.write(dir+"/cs.wal/wal", 0o644, func(w io.Writer) error { return WriteWAL(w, e, n) })
}

func (f *folder) keys(e *sim.Execution) {
	for _, n := range e.Nodes {
		dir := "keys/" + n.Moniker
		f.write(dir+"/priv_validator_key.json", 0o600, func(w io.Writer) error { return writeKey(w, n) })
		f.write(dir+"/cs.wal/wal", 0o644, func(w io.Writer) error { return WriteWAL(w, e, n) })
	}
}
