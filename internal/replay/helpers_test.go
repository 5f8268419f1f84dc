package replay_test

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	cmtcons "github.com/cometbft/cometbft/proto/tendermint/consensus"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/collector/files"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/replay"
)

// scale lets an environment variable lengthen a batch.
func scale(t *testing.T, name string, quick int) int {
	t.Helper()
	if os.Getenv(name) == "" {
		return quick
	}
	n, err := strconv.Atoi(os.Getenv(name))
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return n
}

// recordOf reads sources as the command does.
func recordOf(t *testing.T, paths ...string) detect.Record {
	t.Helper()
	investigation := pipeline.NewInvestigation(pipeline.Options{})
	t.Cleanup(func() { investigation.Close() })
	if err := (files.Source{Paths: paths}).Collect(t.Context(), investigation.Add); err != nil {
		t.Fatal(err)
	}
	if err := investigation.Judge(t.Context()); err != nil {
		t.Fatal(err)
	}
	cases := investigation.Cases()
	if len(cases) != 1 {
		t.Fatalf("%v hold %d chains", paths, len(cases))
	}
	return cases[0]
}

// log is a write-ahead log as CometBFT's own types read it, so that tests can count in it and edit it without the reader.
type log []*cmtcons.TimedWALMessage

func readLog(t *testing.T, nodeDir string) log {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(nodeDir, "cs.wal", "wal"))
	if err != nil {
		t.Fatal(err)
	}
	return parseLog(t, data)
}

func parseLog(t *testing.T, data []byte) (l log) {
	t.Helper()
	for len(data) > 0 {
		record, end := &cmtcons.TimedWALMessage{}, 8+binary.BigEndian.Uint32(data[4:])
		if err := record.Unmarshal(data[8:end]); err != nil {
			t.Fatal(err)
		}
		l, data = append(l, record), data[end:]
	}
	return l
}

func (l log) bytes(t *testing.T) (data []byte) {
	t.Helper()
	for _, record := range l {
		payload, err := record.Marshal()
		if err != nil {
			t.Fatal(err)
		}
		data = binary.BigEndian.AppendUint32(data, crc32.Checksum(payload, crc32.MakeTable(crc32.Castagnoli)))
		data = append(binary.BigEndian.AppendUint32(data, uint32(len(payload))), payload...)
	}
	return data
}

// ownVote returns the vote in a record, if it is the node's own.
func ownVote(record *cmtcons.TimedWALMessage) *cmtproto.Vote {
	if info := record.Msg.GetMsgInfo(); info != nil && info.PeerID == "" {
		return info.Msg.GetVote().GetVote()
	}
	return nil
}

func (l log) signedVotes() int {
	signatures := map[string]bool{}
	for _, record := range l {
		if v := ownVote(record); v != nil {
			signatures[string(v.Signature)] = true
		}
	}
	return len(signatures)
}

func run(t *testing.T, data []byte, record detect.Record, options replay.Options) *replay.Report {
	t.Helper()
	report, err := replay.Run(t.Context(), bytes.NewReader(data), record, options)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func textOf(t *testing.T, report *replay.Report) string {
	t.Helper()
	var b bytes.Buffer
	if err := report.WriteText(&b, nil); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

// assertConforms holds a log to the reference, vote for vote, and returns how many votes that were.
func assertConforms(t *testing.T, l log, record detect.Record, rules consensus.Rules) int {
	t.Helper()
	report := run(t, l.bytes(t), record, replay.Options{Rules: rules})
	trial := report.Chosen()
	if report.Verdict != replay.Conforms || trial.Votes != l.signedVotes() || trial.Proposals != report.Proposals || trial.Refusals > 0 {
		t.Errorf("want all %d votes to be the reference's:\n%s", l.signedVotes(), textOf(t, report))
	}
	return trial.Votes
}
