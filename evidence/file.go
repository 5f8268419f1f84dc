package evidence

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/textfile"
)

// File is something to write. Its name is safe on any file system, whatever the chain is called.
type File struct {
	Name string
	Data []byte
}

// ErrNotProof means that the data does not even claim to be a proof file.
var ErrNotProof = errors.New("not a proof file")

// ErrNewerFormat means that a file was written by a later release. It says nothing about the content.
var ErrNewerFormat = errors.New("written by a newer release")

// fileKind is one of Inquest's own JSON files, each of which says its type and its format.
type fileKind struct {
	mark      string
	format    int
	otherwise error
}

// check quotes nothing of the data, which may be a key file that was named by mistake.
func (k fileKind) check(data []byte) error {
	var top map[string]json.RawMessage
	if err := json.Unmarshal(data, &top); err != nil {
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			line := 1 + bytes.Count(data[:max(syntax.Offset-1, 0)], []byte("\n"))
			return fmt.Errorf("%w: it is not a whole JSON object (see line %d)", k.otherwise, line)
		}
		return fmt.Errorf("%w: it is not a whole JSON object", k.otherwise)
	}
	var mark string
	if json.Unmarshal(top["type"], &mark) != nil || mark != k.mark {
		return fmt.Errorf("%w: its type is not %q", k.otherwise, k.mark)
	}
	var format int64
	if json.Unmarshal(top["format"], &format) == nil && format > int64(k.format) {
		return fmt.Errorf("%w: the file has format %d and this release reads up to %d; upgrade Inquest", ErrNewerFormat, format, k.format)
	}
	return textfile.CheckEntries(data, maxEntries)
}

// maxEntries bounds the lists of one file, and with them the memory that decoding takes.
const maxEntries = 1_000_000

// misspelt is for a file that is read only in the spelling that Inquest writes.
func misspelt(err error) error {
	return invalid(Malformed, "%v; if a tool has re-saved the file, use it as it was written", err)
}

// TestimonyFile writes testimony, or the bare votes if it is not signed.
func TestimonyFile(t chain.Testimony) (File, error) {
	name, suffix := fileStem(t.ChainID, t.Height), ".testimony.json"
	if t.Validator != (chain.Address{}) {
		name += "-" + t.Validator.String()
	}
	if len(t.Signature) == 0 {
		suffix = ".votes.json"
	}
	return jsonFile(name+suffix, t)
}

func jsonFile[Content any](name string, content Content) (File, error) {
	data, err := json.MarshalIndent(content, "", "  ")
	return File{Name: name, Data: append(data, '\n')}, err
}

var unsafeInName = regexp.MustCompile(`^[^a-z0-9]|[^a-z0-9_-]`)

// fileStem starts a file's name. A chain ID that had to be changed gets a digest, so that two chains never share one.
func fileStem(chainID string, height int64) string {
	safe := unsafeInName.ReplaceAllString(strings.ToLower(chainID), "_")
	if safe != chainID {
		digest := sha256.Sum256([]byte(chainID))
		safe = fmt.Sprintf("%s+%x", safe, digest[:4])
	}
	return fmt.Sprintf("%s-h%d", safe, height)
}
