package files_test

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/files"
)

// The writers below write to memory and cannot fail.

func gzipped(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write(data)
	_ = w.Close()
	return out.Bytes()
}

func zstded(data []byte) []byte {
	w, _ := zstd.NewWriter(nil)
	return w.EncodeAll(data, nil)
}

func tarred(members map[string][]byte) []byte {
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	_ = w.WriteHeader(&tar.Header{Name: "link", Typeflag: tar.TypeSymlink, Linkname: "/etc/passwd"})
	for _, name := range slices.Sorted(maps.Keys(members)) {
		_ = w.WriteHeader(&tar.Header{Name: name, Size: int64(len(members[name]))})
		_, _ = w.Write(members[name])
	}
	_ = w.Close()
	return out.Bytes()
}

func zipped(members map[string][]byte) []byte {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for _, name := range slices.Sorted(maps.Keys(members)) {
		member, _ := w.Create(name)
		_, _ = member.Write(members[name])
	}
	_ = w.Close()
	return out.Bytes()
}

func TestArchivesReadAsTheirFolder(t *testing.T) {
	members := map[string][]byte{
		"node/wal": example(t, "node0/cs.wal/wal"), "../../commit.json": example(t, "node0/commit-2.json"),
		"/genesis.json.gz": gzipped(example(t, "genesis.json")), "notes.txt": []byte("hello"), "node/._wal": {0, 5},
		"config/node_key.json": example(t, "node0/commit-3.json"), "data/state.db/LOG": nil, "data/state.db/CURRENT": nil,
	}
	dir := t.TempDir()
	write(t, filepath.Join(dir, "a"), members["node/wal"])
	write(t, filepath.Join(dir, "b"), append(example(t, "node0/commit-2.json"), example(t, "genesis.json")...))
	want, scratch := fromPaths(t, dir), t.TempDir()
	t.Setenv("TMPDIR", scratch)
	for form, archive := range map[string][]byte{
		"tar": tarred(members), "tar.gz": gzipped(tarred(members)), "tar.zst": zstded(tarred(members)), "zip": zipped(members),
		"zip in tar.gz": gzipped(tarred(map[string][]byte{"inner": zipped(members)})),
	} {
		for _, got := range []*heap{fromBytes(t, archive), fromPaths(t, write(t, filepath.Join(dir, "archive"), archive))} {
			sameMessages(t, got, want)
			if len(got.Skipped) != 3 || len(got.Gaps) > 0 || !slices.ContainsFunc(got.origins, func(o string) bool { return strings.HasSuffix(o, ":node/wal") }) {
				t.Errorf("%s: skipped %v, gaps %v, origins %v", form, got.Skipped, got.Gaps, got.origins)
			}
		}
	}
	if left, _ := os.ReadDir(scratch); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestACutOffArchiveGivesWhatItHolds(t *testing.T) {
	members := map[string][]byte{"a": example(t, "node0/commit-1.json"), "b": example(t, "node0/cs.wal/wal")}
	archive := gzipped(tarred(members))
	got := fromBytes(t, archive[:len(archive)-2000])
	if len(got.Votes) < 10 || !slices.ContainsFunc(got.Gaps, func(g collector.Gap) bool { return strings.Contains(g.Reason, "cut off") }) {
		t.Errorf("%d votes, gaps %v", len(got.Votes), got.Gaps)
	}
	wantSkipped(t, fromBytes(t, zipped(members)[:3000]), "cut off or damaged")
}

func TestArchivesPastALimitAreRefused(t *testing.T) {
	nested := example(t, "node0/commit-1.json")
	for range 7 {
		nested = gzipped(nested)
	}
	wantSkipped(t, fromBytes(t, nested), "limit of 6 layers")

	// Frames can be joined, so this is 64 GiB of zeros in a member that nothing reads.
	var header bytes.Buffer
	_ = tar.NewWriter(&header).WriteHeader(&tar.Header{Name: "._zeros", Size: 64 << 30})
	bomb := io.MultiReader(bytes.NewReader(zstded(header.Bytes())), bytes.NewReader(bytes.Repeat(zstded(make([]byte, 16<<20)), 4096)))
	wantSkipped(t, collect(t, files.Stream{Name: "bomb", Reader: bomb}), "200 times its size")

	spaces := zipped(map[string][]byte{"a": bytes.Repeat([]byte(" "), 1<<20), "b": example(t, "genesis.json")})
	wantSkipped(t, collect(t, files.Stream{Name: "a", Reader: bytes.NewReader(spaces), MaxUnpacked: 1 << 19}), "limit of 524288 bytes")
}

func FuzzStream(f *testing.F) {
	small := map[string][]byte{"a": example(f, "node0/cs.wal/wal")[:300], "b": []byte("\xFF\xFE{\x00}\x00")}
	for _, seed := range [][]byte{
		tarred(small), zipped(small), gzipped(small["a"]), zstded(small["b"]), small["a"], small["b"],
		[]byte(`{"type":"inquest/testimony","format":1,"chain_id":"a","height":"1","votes":[]}`),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if got := collect(t, files.Stream{Name: "a", Reader: bytes.NewReader(data), MaxUnpacked: 1 << 20}); len(got.origins) == 0 {
			t.Error("the input vanished without a word")
		}
	})
}
