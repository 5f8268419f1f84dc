package files_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/consensus"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"golang.org/x/text/encoding/unicode"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/files"
	"github.com/inquest-bft/inquest/internal/testkit"
)

func TestTheExampleIsReadWholeWithProgress(t *testing.T) {
	var done, total int64
	got := collect(t, files.Source{
		Paths:    []string{testkit.Root(t, "examples", "amnesia-fork", "node0"), "-"},
		Stdin:    bytes.NewReader(example(t, "genesis.json")),
		Progress: func(d, t int64) { done, total = d, t },
	})
	keys := got.keys()
	for _, vote := range got.Votes {
		if !keys[vote.Validator].Verify(vote.SignBytes(got.Genesis[0].ChainID), vote.Signature) {
			t.Fatalf("vote %v was misread", vote)
		}
	}
	if len(got.Votes) == 0 || len(got.Gaps)+len(got.Skipped) > 0 || done != total || total == 0 || !slices.Contains(got.origins, "standard input") {
		t.Errorf("%d votes, gaps %v, skipped %v, progress %d of %d", len(got.Votes), got.Gaps, got.Skipped, done, total)
	}
}

func TestTextInAnyEncoding(t *testing.T) {
	clean := example(t, "node0/events.jsonl")
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(clean)
	half := bytes.IndexByte(clean[len(clean)/2:], '\n') + len(clean)/2
	for form, data := range map[string][]byte{
		"marks":            slices.Concat([]byte("\uFEFF"), clean[:half], []byte("\uFEFF"), clean[half:]),
		"UTF-16":           wide,
		"no mark":          wide[2:],
		"code page":        append([]byte("C:\\Benutzer\\J\xFCrgen> curl\r\n"), clean...),
		"zeros in a crash": slices.Concat(clean[:half], make([]byte, 4096), clean[half:]),
		"hole at start":    append(make([]byte, 4096), clean...),
	} {
		t.Run(form, func(t *testing.T) { sameMessages(t, fromBytes(t, data), fromBytes(t, clean)) })
	}
}

func TestWal2jsonReadsAsItsLog(t *testing.T) {
	log := example(t, "node0/cs.wal/wal")
	var printed bytes.Buffer
	for records := consensus.NewWALDecoder(bytes.NewReader(log)); ; {
		record, err := records.Decode()
		if err != nil {
			break
		}
		line, _ := cmtjson.Marshal(record)
		fmt.Fprintf(&printed, "%s\n", line)
		if end, ok := record.Msg.(consensus.EndHeightMessage); ok {
			fmt.Fprintf(&printed, "ENDHEIGHT %d\n", end.Height)
		}
	}
	sameMessages(t, fromBytes(t, printed.Bytes()), fromBytes(t, log))
}

func TestALogIsKnownPastItsDamagedStart(t *testing.T) {
	log := example(t, "node0/cs.wal/wal")
	for _, start := range [][]byte{log[3:20], bytes.Repeat([]byte(`{"tx":1}`), 8000), make([]byte, 1<<20), []byte("\xFF\xFE{\x00")} {
		got := fromBytes(t, slices.Concat(start, log))
		if sameMessages(t, got, fromBytes(t, log)); len(got.Gaps) != 1 {
			t.Errorf("gaps %v", got.Gaps)
		}
	}
}

func TestTestimony(t *testing.T) {
	vote := fromBytes(t, example(t, "node0/events.jsonl")).Votes[0]
	data, _ := json.Marshal(chain.Testimony{ChainID: "a", Height: vote.Height, Validator: vote.Validator, Votes: []chain.Vote{vote}, Signature: []byte{1}})
	if got := fromBytes(t, slices.Concat([]byte("\uFEFF"), data, data)); len(got.Testimony) != 2 || got.Votes[1].Compare(&vote) != 0 {
		t.Errorf("got %+v", got)
	}
	moved := slices.Concat([]byte(`{"remarks":"`), bytes.Repeat([]byte("x"), 4096), []byte(`",`), bytes.Replace(data[1:], []byte("/"), []byte(`\/`), 1))
	if got := fromBytes(t, moved); len(got.Testimony) != 1 {
		t.Errorf("with its type moved and escaped: %v", got.Skipped)
	}
	wantSkipped(t, fromBytes(t, bytes.Replace(data, []byte(`"format":1`), []byte(`"format":2`), 1)), "upgrade Inquest")
}

func TestStrayFilesAreSkippedWithTheirReason(t *testing.T) {
	for content, reason := range map[string]string{
		"":                      "empty",
		"remember the milk":     "no JSON",
		"\x89PNG\r\n\x1a\n\x00": "a binary file",
		"\x0A\x03\x01\x02":      "a binary file",
		"\xFD7zXZ\x00":          "packed with xz",
	} {
		wantSkipped(t, fromPaths(t, write(t, filepath.Join(t.TempDir(), "commit.json"), []byte(content))), reason)
	}
	wantSkipped(t, fromPaths(t, t.TempDir()), "an empty folder")
}

func TestJSONWithDamageNearItsStartIsNotTakenForABinaryFile(t *testing.T) {
	for at := 1; at < 512; at += 17 {
		damaged := example(t, "node0/commit-2.json")
		clear(damaged[at : at+8])
		got := fromPaths(t, write(t, filepath.Join(t.TempDir(), "commit.json"), damaged))
		if said := fmt.Sprint(got.Gaps, got.Skipped); !strings.Contains(said, "broken JSON") {
			t.Errorf("zeros at %d: %s", at, said)
		}
	}
}

func TestKeyFilesAreNeverOpened(t *testing.T) {
	// Votes under these names would be delivered if they were.
	for _, name := range []string{"priv_validator_key.json", "node_key.json", "priv_validator_key.json.bak", "keyring-test/a.info"} {
		dir := t.TempDir()
		path := write(t, filepath.Join(dir, name), example(t, "node0/commit-1.json"))
		wantSkipped(t, fromPaths(t, dir), "not opened")
		wantSkipped(t, fromPaths(t, path), "not opened")
		link := filepath.Join(t.TempDir(), "innocent.json")
		if err := os.Symlink(path, link); err != nil {
			t.Fatal(err)
		}
		wantSkipped(t, fromPaths(t, link), "not opened")
	}
}

func TestLinksLeadToNothingTwice(t *testing.T) {
	dir := t.TempDir()
	path := write(t, filepath.Join(dir, "a", "commit"), example(t, "node0/commit-1.json"))
	for name, target := range map[string]string{"a/up": dir, "copy": path, "self": "self"} {
		if err := os.Symlink(target, filepath.Join(dir, name)); err != nil {
			t.Fatal(err)
		}
	}
	got := fromPaths(t, dir, dir, path)
	if len(got.Headers) != 1 || len(got.Skipped) != 1 || got.Skipped[0].Reason != "a link that leads nowhere" {
		t.Errorf("%d headers, skipped %v", len(got.Headers), got.Skipped)
	}
}

func TestWhatEndsACollection(t *testing.T) {
	dir, refused := testkit.Root(t, "examples"), errors.New("disk full")
	refuse := func(collector.Batch) error { return refused }
	if err := (files.Source{Paths: []string{dir, "nowhere"}}).Collect(t.Context(), refuse); fmt.Sprint(err) != "nowhere: no such file or folder" {
		t.Errorf("a missing path: %v", err)
	}
	if err := (files.Source{Paths: []string{dir}}).Collect(t.Context(), refuse); !errors.Is(err, refused) {
		t.Errorf("a sink that fails: %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	silent, typing := io.Pipe()
	defer typing.Close()
	go func() { _, _ = io.WriteString(typing, "{"); cancel() }()
	if err := (files.Source{Paths: []string{"-"}, Stdin: silent}).Collect(ctx, refuse); !errors.Is(err, context.Canceled) {
		t.Errorf("an interrupt during a silent standard input: %v", err)
	}
}

func TestAFailingDiskKeepsWhatWasRead(t *testing.T) {
	broken, writer := io.Pipe()
	writer.CloseWithError(errors.New("bad sector"))
	got := collect(t, files.Stream{Name: "a", Reader: io.MultiReader(bytes.NewReader(example(t, "node0/events.jsonl")), broken)})
	if len(got.Votes) == 0 || len(got.Gaps) != 1 || !strings.Contains(got.Gaps[0].Reason, "bad sector") {
		t.Errorf("%d votes, gaps %v", len(got.Votes), got.Gaps)
	}
}
