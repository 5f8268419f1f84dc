package wal_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	cmtcons "github.com/cometbft/cometbft/proto/tendermint/consensus"
	cmttypes "github.com/cometbft/cometbft/types"
	"pgregory.net/rapid"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/wal"
	"github.com/inquest-bft/inquest/internal/testkit"
)

// realLog returns a real node's log, cut into its records.
func realLog(t testing.TB) [][]byte {
	data, err := os.ReadFile(testkit.Root(t, "examples", "amnesia-fork", "node0", "cs.wal", "wal"))
	if err != nil {
		t.Fatal(err)
	}
	var frames [][]byte
	for len(data) > 0 {
		n := 8 + binary.BigEndian.Uint32(data[4:])
		frames, data = append(frames, data[:n:n]), data[n:]
	}
	return frames
}

func frame(payload []byte) []byte {
	b := binary.BigEndian.AppendUint32(nil, crc32.Checksum(payload, crc32.MakeTable(crc32.Castagnoli)))
	return append(binary.BigEndian.AppendUint32(b, uint32(len(payload))), payload...)
}

func read(t rapid.TB, log io.Reader) (intact []wal.Record, damaged []wal.Record) {
	reader := wal.NewReader(log)
	reader.CheckParts = true
	for {
		record, err := reader.Next()
		switch {
		case errors.Is(err, io.EOF):
			return intact, damaged
		case err != nil:
			t.Fatal(err)
		case record.Kind == wal.Damaged:
			damaged = append(damaged, record)
		default:
			intact = append(intact, record)
		}
	}
}

func joined(frames ...[][]byte) io.Reader {
	return bytes.NewReader(bytes.Join(slices.Concat(frames...), nil))
}

func collect(t testing.TB, source wal.Source) collector.Batch {
	var all collector.Batch
	err := source.Collect(t.Context(), func(b collector.Batch) error {
		if len(b.Votes) > 4096 {
			t.Errorf("a batch of %d votes", len(b.Votes))
		}
		all.Votes, all.Decided = append(all.Votes, b.Votes...), append(all.Decided, b.Decided...)
		all.Gaps, all.Skipped = append(all.Gaps, b.Gaps...), append(all.Skipped, b.Skipped...)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return all
}

func TestARealLogHasEveryKindOfRecord(t *testing.T) {
	frames := realLog(t)
	records, damaged := read(t, iotest.OneByteReader(joined(frames)))
	if len(records) != len(frames) || len(damaged) > 0 {
		t.Fatalf("%d of %d records, damage %v", len(records), len(frames), damaged)
	}
	kinds, own, proposed := map[wal.Kind]int{}, map[chain.Address]bool{}, map[chain.Hash]chain.Hash{}
	for _, r := range records {
		kinds[r.Kind]++
		switch {
		case r.Kind == wal.Vote && r.Peer == "":
			own[r.Vote.Validator] = true
		case r.Kind == wal.Proposal:
			proposed[r.Proposal.Block.PartsHash] = r.Proposal.Block.Hash
		case r.Kind == wal.BlockPart && proposed[r.Part.Root] != r.Part.Header.Hash():
			t.Errorf("the part at height %d is not that of a proposed block", r.Height)
		}
	}
	if len(kinds) != 6 || kinds[wal.Other] > 0 || len(own) != 1 {
		t.Errorf("kinds %v; own votes by %d validators", kinds, len(own))
	}
}

func TestPartsLeadToTheirRoot(t *testing.T) {
	for total := 1; total < 12; total++ {
		parts := cmttypes.NewPartSetFromData(bytes.Repeat([]byte("0123456"), total*10)[:total*64], 64)
		for i := range 2 * total {
			part, _ := parts.GetPart(i / 2).ToProto()
			want := chain.Hash(parts.Hash())
			if i%2 == 1 {
				part.Bytes, want = []byte("altered"), chain.Hash{}
			}
			message := cmtcons.Message{Sum: &cmtcons.Message_BlockPart{BlockPart: &cmtcons.BlockPart{Height: 1, Part: *part}}}
			payload, _ := (&cmtcons.TimedWALMessage{Time: time.Now(), Msg: &cmtcons.WALMessage{
				Sum: &cmtcons.WALMessage_MsgInfo{MsgInfo: &cmtcons.MsgInfo{Msg: message}},
			}}).Marshal()
			if records, _ := read(t, bytes.NewReader(frame(payload))); records[0].Part.Root != want {
				t.Errorf("part %d of %d: root %v, want %v", i/2, total, records[0].Part.Root, want)
			}
		}
	}
}

func TestDamageCostsOnlyItsOwnRecord(t *testing.T) {
	frames := realLog(t)
	whole, _ := read(t, joined(frames))
	rapid.Check(t, func(t *rapid.T) {
		i := rapid.IntRange(0, len(frames)-1).Draw(t, "record")
		at := rapid.IntRange(1, len(frames[i])-1).Draw(t, "byte")
		broken := slices.Clone(frames[i])
		switch rapid.SampledFrom([]string{"flip", "torn", "headless", "zeroed", "length"}).Draw(t, "how") {
		case "flip":
			broken[at] ^= 0x55
		case "torn":
			broken = broken[:min(at, len(broken)-4)] // The next record's checksum could stand in for one byte.
		case "headless":
			broken = broken[max(at, 4):]
		case "zeroed":
			broken = make([]byte, 4096)
		case "length":
			binary.BigEndian.PutUint32(broken[4:], rapid.SampledFrom([]uint32{0, 1 << 20, 1<<32 - 1}).Draw(t, "length"))
		}
		log := bytes.Join(slices.Concat(frames[:i], [][]byte{broken}, frames[i+1:]), nil)
		records, damaged := read(t, bytes.NewReader(log))
		if !reflect.DeepEqual(records, slices.Concat(whole[:i], whole[i+1:])) || !wal.Sniff(log) {
			t.Fatalf("%d of %d records", len(records), len(whole))
		}
		if d := damaged[0].Damage; len(damaged) != 1 || d.Bytes != int64(len(broken)) || d.Offset != int64(len(bytes.Join(frames[:i], nil))) {
			t.Fatalf("damage %+v", damaged)
		}
	})
}

func TestDamageIsOneGapAndDecidesNothing(t *testing.T) {
	frames := realLog(t)
	records, _ := read(t, joined(frames))
	whole := collect(t, wal.Source{Log: joined(frames)})
	i := slices.IndexFunc(records, func(r wal.Record) bool { return r.Kind == wal.Vote && r.Height == 2 })
	got := collect(t, wal.Source{Log: joined(frames[:i], [][]byte{frames[i][:40]}, frames[i+1:], [][]byte{frames[1][:20]})})
	if len(got.Gaps) != 1 || got.Gaps[0].From != 2 || got.Gaps[0].To != 5 ||
		!strings.Contains(got.Gaps[0].Reason, "2 places") || !strings.Contains(got.Gaps[0].Reason, "60 bytes lost") {
		t.Errorf("gaps %+v", got.Gaps)
	}
	if len(whole.Decided) != 4 || !slices.Equal(got.Decided, slices.Delete(whole.Decided, 1, 2)) || len(got.Votes) != len(whole.Votes)-1 {
		t.Errorf("decided %v; %d of %d votes", got.Decided, len(got.Votes), len(whole.Votes))
	}
}

func TestSourceKeepsToItsRangeAndBoundsItsBatches(t *testing.T) {
	frames := realLog(t)
	got := collect(t, wal.Source{Log: joined(slices.Repeat(frames, 300)), From: 2, To: 3})
	if len(got.Votes) < 4096 || slices.ContainsFunc(got.Votes, func(v chain.Vote) bool { return v.Height < 2 || v.Height > 3 }) {
		t.Errorf("%d votes, or some out of range", len(got.Votes))
	}
}

func TestAnOldEncodingIsSkipped(t *testing.T) {
	got := collect(t, wal.Source{Origin: "old", Log: bytes.NewReader(frame([]byte("\x0A\x02\x08\x01\x12\x04\xC9\x8F\x6C\x2F")))})
	if len(got.Skipped) != 1 || !strings.Contains(got.Skipped[0].Reason, "before Tendermint 0.34") {
		t.Errorf("got %+v", got)
	}
}

func TestAFailedReadIsAnErrorAfterWhatWasRead(t *testing.T) {
	votes, failure := 0, errors.New("bad sector")
	log := io.MultiReader(joined(realLog(t)), iotest.ErrReader(failure))
	err := wal.Source{Log: log}.Collect(t.Context(), func(b collector.Batch) error { votes += len(b.Votes); return nil })
	if !errors.Is(err, failure) || votes == 0 {
		t.Errorf("%d votes, error %v", votes, err)
	}
}

func TestRotatedFilesAreOneLog(t *testing.T) {
	frames, home := realLog(t), t.TempDir()
	dir := filepath.Join(home, "data", "cs.wal")
	if err := os.MkdirAll(dir, 0o755); err != nil {
		t.Fatal(err)
	}
	for name, part := range map[string][][]byte{
		"wal.998": frames[:10], "wal.999": frames[10:20], "wal.1000": frames[20:30], "wal": frames[30:], "wal.CORRUPTED": frames,
	} {
		if err := os.WriteFile(filepath.Join(dir, name), bytes.Join(part, nil), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	open := func(path string) ([]wal.Record, []wal.Record) {
		log, err := wal.Open(path)
		if err != nil {
			t.Fatal(err)
		}
		defer log.Close()
		return read(t, log)
	}
	whole, _ := read(t, joined(frames))
	for _, path := range []string{home, filepath.Dir(dir), dir, filepath.Join(dir, "wal")} {
		if records, damaged := open(path); !reflect.DeepEqual(records, whole) || damaged != nil {
			t.Errorf("%s: %d of %d records", path, len(records), len(whole))
		}
	}
	if err := os.Remove(filepath.Join(dir, "wal.999")); err != nil {
		t.Fatal(err)
	}
	if records, damaged := open(dir); len(records) != len(whole)-10 || len(damaged) != 1 {
		t.Errorf("with a file missing: %d records, damage %v", len(records), damaged)
	}
	if _, err := wal.Open(t.TempDir()); !strings.Contains(fmt.Sprint(err), "holds no consensus log") {
		t.Errorf("an empty folder: %v", err)
	}
}

// FuzzReader frames the input too, since no fuzzer finds a checksum.
func FuzzReader(f *testing.F) {
	for _, record := range realLog(f)[:16] {
		f.Add(record[8:])
		f.Add(record)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		log := slices.Concat(data, frame(data), data)
		wal.Sniff(log)
		records, damaged := read(t, bytes.NewReader(log))
		if len(records)+len(damaged) == 0 {
			t.Error("bytes vanished")
		}
		for _, r := range records {
			if r.Kind == wal.Vote && r.Vote.Validate() != nil {
				t.Errorf("malformed vote %v", r.Vote)
			}
		}
	})
}

func BenchmarkSource(b *testing.B) {
	log := bytes.Repeat(bytes.Join(realLog(b), nil), 100)
	b.SetBytes(int64(len(log)))
	for b.Loop() {
		if err := (wal.Source{Log: bytes.NewReader(log)}).Collect(b.Context(), func(collector.Batch) error { return nil }); err != nil {
			b.Fatal(err)
		}
	}
}
