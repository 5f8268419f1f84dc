package inputs_test

import (
	"archive/tar"
	"archive/zip"
	"bufio"
	"encoding/base64"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/internal/testkit"
)

// limit is an input at or past a limit, and what analyze must say of it.
type limit struct {
	name   string
	write  func(t testing.TB, w io.Writer)
	status int
	says   string
}

func text(make func() string) func(testing.TB, io.Writer) {
	return func(_ testing.TB, w io.Writer) { must(io.WriteString(w, make())) }
}

// repeat writes first, n times again, and last.
func repeat(first, again string, n int, last string) func(testing.TB, io.Writer) {
	return numbered(first, n, func(int) string { return again }, last)
}

func numbered(first string, n int, each func(i int) string, last string) func(testing.TB, io.Writer) {
	return func(_ testing.TB, w io.Writer) {
		must(io.WriteString(w, first))
		for i := range n {
			must(io.WriteString(w, each(i)))
		}
		must(io.WriteString(w, last))
	}
}

func unsignedVote(height, round int) string {
	return fmt.Sprintf(`{"type":1,"height":%d,"round":%d,"timestamp":"2026-01-01T00:00:00Z","validator_address":"%040d","signature":"AA=="}`, height, round, 1)
}

func member(i int) string {
	return fmt.Sprintf(`{"pub_key":{"ed25519":%q},"power":1}`, base64.StdEncoding.EncodeToString(hash(i)))
}

const (
	mebibyte     = 1 << 20
	archiveStart = `{"type":"inquest/archive","format":1}` + "\n" + `{"chain":{"chain_id":"a"}}` + "\n"
)

var letters, zeros = strings.Repeat("x", mebibyte), strings.Repeat("0,", mebibyte/2)

var quickLimits = []limit{
	{"nesting", repeat("", "[", 1_000_000, ""), 2, "limit of 200 levels"},
	{"values", repeat(`{"signatures":[`, zeros, 4, "0]}"), 2, "limit of 1048576 values"},
	{"layers", text(func() string { return gzipped(gzipped(gzipped(gzipped(gzipped(gzipped(gzipped("{}"))))))) }), 2, "limit of 6 layers"},
	{"validators", numbered(`{"validators":[`, 10_000, func(i int) string { return member(i) + "," }, member(-1)+"]}"), 2, "the limit is 10000"},
	{"signatures", repeat(`{"height":1,"signatures":[`, "{},", 10_000, "{}]}"), 2, "the limit is 10000"},
	{"chains", numbered("", 1001, func(i int) string { return fmt.Sprintf(`{"chain_id":"c%d","initial_height":1}`, i) }, ""), 2, "more than 1000 chains"},
	{"testimony entries", repeat(`{"type":"inquest/testimony","format":1,"votes":[`, zeros, 1, "0]}"), 2, "limit of 250000 entries"},
	{"archive entries", repeat(archiveStart+`{"height":{"votes":[`, zeros, 8, "0]}}\n"), 2, "limit of 2000000 entries"},
	{"height past int64", text(func() string { return strings.Replace(unsignedVote(7, 0), "7", "9223372036854775808", 1) }), 2, "height: it is out of range"},
	{"round past int32", text(func() string { return strings.Replace(unsignedVote(1, 7), "7", "2147483648", 1) }), 2, "round: 2147483648 is out of range"},
	{"highest height and round", text(func() string {
		s := newSigners(4)
		return s.lightBlock(1, 0) + s.lightBlock(math.MaxInt64-1, math.MaxInt32) + s.lightBlock(math.MaxInt64, 0) +
			s.lightBlock(math.MaxInt64, math.MaxInt32) + line(s.proposal(0, math.MaxInt64, math.MaxInt32)) +
			line(s.vote(0, cmtproto.PrevoteType, math.MaxInt64, math.MaxInt32, hash(1)))
	}), 1, "height 9223372036854775807"},
	{"halt at the highest round", text(func() string {
		s := newSigners(4)
		return s.lightBlock(math.MaxInt64-1, 0) + line(s.proposal(0, math.MaxInt64, math.MaxInt32)) +
			line(s.vote(0, cmtproto.PrevoteType, math.MaxInt64, math.MaxInt32, hash(1))) +
			line(s.vote(1, cmtproto.PrevoteType, math.MaxInt64, math.MaxInt32, hash(1)))
	}), 0, "6 votes verified, 0 rejected"},
}

var largeLimits = []limit{
	{"string of 1 GiB", repeat(`{"data":"`, letters, 1024, `"}`), 2, "JSON with no vote"},
	{"list of 1 GiB", repeat(`{"signatures":[`, `"`+letters[:1021]+`",`, mebibyte, "0]}"), 2, "64 MiB in one list"},
	{"protobuf", repeat("\x0A\x00\x01", letters, 64, ""), 2, "limit of 32 MiB"},
	{"testimony size", repeat(`{"type":"inquest/testimony","format":1,"chain_id":"`, letters, 128, `"}`), 2, "limit of 64 MiB"},
	{"archive line", repeat(archiveStart+`{"height":{"sources":["`, letters, 512, `"]}}`), 2, "limit of 256 MiB"},
	{"archive entries within", repeat(archiveStart+`{"height":{"votes":[`, zeros, 3, "0]}}\n"), 2, "damaged"},
	{"expansion to 64 GiB", func(t testing.TB, w io.Writer) {
		repeat("", zstded(strings.Repeat(" ", 16*mebibyte)), 4096, "")(t, w)
	}, 2, "256 MiB plus 200 times its size"},
	{"tar members", func(_ testing.TB, w io.Writer) {
		members := tar.NewWriter(w)
		for i := range 1_000_001 {
			must(0, members.WriteHeader(&tar.Header{Name: fmt.Sprint(i)}))
		}
	}, 2, "1000000 members"},
	{"zip index", func(_ testing.TB, w io.Writer) {
		members := zip.NewWriter(w)
		for range 1100 {
			must(members.CreateHeader(&zip.FileHeader{Name: "a", Comment: letters[:65_000]}))
		}
		must(0, members.Close())
	}, 2, "limit of 64 MiB"},
	{"keys", numbered("", 1_010_000, member, ""), 2, "more than 1000000 keys"},
	{"heights", numbered("", 5_010_000, func(i int) string { return unsignedVote(i+1, 0) }, ""), 2, "more than 5000000 heights"},
	{"votes at a height", numbered("", 2_010_000, func(i int) string { return unsignedVote(1, i) }, ""), 2, "more than 2000000 different votes"},
	{"fork of 10000 validators", text(func() string { s := newSigners(10_000); return s.lightBlock(5, 0) + s.lightBlock(5, 1) }), 1, "20000 votes verified"},
	{"10000 rounds", rounds(10_000, 1), 0, "50004 votes verified"},
	{"10000 blocks committed at a height", rounds(10_000, 4), 1, "more than 32 blocks are committed"},
	{"log of 1 GiB", func(t testing.TB, w io.Writer) {
		log := example(t, "node0/cs.wal").cat("")
		repeat("", log, 1<<30/len(log), "")(t, w)
	}, 2, "no key is at hand for 46 votes"},
}

// rounds writes a height whose every round has a polka for a new block, which some of four validators precommit.
func rounds(n, precommitters int) func(testing.TB, io.Writer) {
	return func(t testing.TB, w io.Writer) {
		s := newSigners(4)
		numbered(s.lightBlock(4, 0), 4*n, func(i int) string {
			round := int32(i / 4)
			votes := line(s.vote(i%4, cmtproto.PrevoteType, 5, round, hash(round)))
			if i%4 < precommitters {
				votes += line(s.vote(i%4, cmtproto.PrecommitType, 5, round, hash(round)))
			}
			return votes
		}, "")(t, w)
	}
}

func (l limit) save(t testing.TB) string {
	file := must(os.Create(filepath.Join(t.TempDir(), "input")))
	w := bufio.NewWriter(file)
	l.write(t, w)
	must(0, w.Flush())
	must(0, file.Close())
	return file.Name()
}

func TestLimits(t *testing.T) {
	for _, l := range quickLimits {
		t.Run(l.name, func(t *testing.T) { analyze(t, l.save(t)).expect(t, l.status, l.says) })
	}
}

// BenchmarkLimits measures the built command. Linux counts this process's memory as the floor of a child's peak, so
// the inputs are streamed to their files.
func BenchmarkLimits(b *testing.B) {
	binary := filepath.Join(b.TempDir(), "inquest")
	if out, err := exec.Command("go", "build", "-o", binary, testkit.Root(b, "cmd", "inquest")).CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, out)
	}
	for _, l := range append(quickLimits, largeLimits...) {
		b.Run(l.name, func(b *testing.B) {
			path := l.save(b)
			var got outcome
			for b.Loop() {
				got = run(b, binary, "analyze", path)
			}
			got.expect(b, l.status, l.says)
			b.ReportMetric((got.UserTime() + got.SystemTime()).Seconds(), "cpu-s")
			b.ReportMetric(peakBytes(got.ProcessState)/mebibyte, "peak-MiB")
		})
	}
}
