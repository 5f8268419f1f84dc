package textfile

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEachEncodingGivesTheSameText(t *testing.T) {
	const want = "address,name\r\n1,Zoë 🚀\r\n"
	for _, e := range append(append([]encoding.Encoding{unicode.UTF8BOM, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)}, unicode.All...), utf32.All...) {
		saved, _ := e.NewEncoder().Bytes([]byte(want))
		streamed, err := io.ReadAll(NewReader(bytes.NewReader(saved)))
		if got := Decode(saved); string(got) != want || string(streamed) != want || err != nil {
			t.Errorf("%v: got %q and %q, %v", e, got, streamed, err)
		}
	}
}

func TestReadRefusesALargeFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "large")
	if err := os.WriteFile(path, make([]byte, 2049), 0o644); err != nil {
		t.Fatal(err)
	}
	if _, err := Read(path, 2048); err == nil || !strings.Contains(err.Error(), "limit of 2 KiB") {
		t.Errorf("got %v", err)
	}
}

func TestOnlyTheEntriesOfListsCount(t *testing.T) {
	for json, entries := range map[string]int{
		`[0,0,0]`: 3, `{"a":[{"b":1,"c":2},[1,2]],"d":3,"e":4}`: 4, `["a,b\",[c","\\",1]`: 3, `]],[1,2`: 2,
	} {
		if CheckEntries([]byte(json), entries) != nil || CheckEntries([]byte(json), entries-1) == nil {
			t.Errorf("%s does not have %d entries", json, entries)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xFF\xFE[\x001\x00,\x002\x00]\x00"))
	f.Add([]byte("\xEF\xBB\xBF[\"a\\\"\",{}]"))
	f.Fuzz(func(t *testing.T, data []byte) {
		streamed, err := io.ReadAll(NewReader(bytes.NewReader(data)))
		// Only Decode drops a second mark.
		if whole := Decode(data); err != nil || !bytes.HasSuffix(streamed, whole) || len(bytes.ReplaceAll(streamed[:len(streamed)-len(whole)], utf8Mark, nil)) > 0 {
			t.Errorf("got %q and %q, %v", whole, streamed, err)
		}
		if err := CheckEntries(data, len(data)); err != nil {
			t.Error(err)
		}
	})
}
