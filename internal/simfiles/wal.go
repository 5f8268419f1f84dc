package simfiles

import (
	"encoding/binary"
	"hash/crc32"
	"io"
	"time"

	cmtcons "github.com/cometbft/cometbft/proto/tendermint/consensus"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/consensus/sim"
)

// cometSteps gives CometBFT's name for each step, and its number for the step's timer.
var cometSteps = map[consensus.Step]struct {
	name  string
	timer uint32
}{
	consensus.StepNewHeight: {"RoundStepNewHeight", 1},
	consensus.StepPropose:   {"RoundStepPropose", 3},
	consensus.StepPrevote:   {"RoundStepPrevote", 5},
	consensus.StepPrecommit: {"RoundStepPrecommit", 7},
	consensus.StepCommit:    {name: "RoundStepCommit"},
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// WriteWAL writes a node's log in CometBFT's format.
func WriteWAL(w io.Writer, e *sim.Execution, n *sim.Node) error {
	if err := writeRecord(w, e.Genesis.Time, endHeight(0)); err != nil {
		return err
	}
	var at consensus.Entered
	for _, event := range n.Log {
		if event.Entered != nil {
			at = *event.Entered
		}
		records, err := recordsOf(e, event, at)
		if err != nil {
			return err
		}
		for _, record := range records {
			if err := writeRecord(w, event.At, record); err != nil {
				return err
			}
		}
	}
	return nil
}

func recordsOf(e *sim.Execution, event sim.Event, at consensus.Entered) (records []cmtcons.WALMessage, err error) {
	received := func(m cmtcons.Message) {
		records = append(records, cmtcons.WALMessage{Sum: &cmtcons.WALMessage_MsgInfo{MsgInfo: &cmtcons.MsgInfo{Msg: m, PeerID: event.Peer}}})
	}
	switch {
	case event.Vote != nil:
		received(cmtcons.Message{Sum: &cmtcons.Message_Vote{Vote: &cmtcons.Vote{Vote: event.Vote.Proto(indexOf(e, event.Vote))}}})
	case event.Proposal != nil:
		received(cmtcons.Message{Sum: &cmtcons.Message_Proposal{Proposal: &cmtcons.Proposal{Proposal: *event.Proposal.Proto()}}})
	case event.Block != nil:
		for i := range int(event.Block.ID.Parts) {
			part, err := event.Block.Parts.GetPart(i).ToProto()
			if err != nil {
				return nil, err
			}
			received(cmtcons.Message{Sum: &cmtcons.Message_BlockPart{BlockPart: &cmtcons.BlockPart{Height: at.Height, Round: at.Round, Part: *part}}})
		}
	case event.Timeout != nil:
		t := event.Timeout
		info := &cmtcons.TimeoutInfo{
			Duration: consensus.DefaultTimeouts().Of(t.Step, t.Round), Height: t.Height, Round: t.Round, Step: cometSteps[t.Step].timer,
		}
		records = append(records, cmtcons.WALMessage{Sum: &cmtcons.WALMessage_TimeoutInfo{TimeoutInfo: info}})
	case event.Entered != nil:
		state := &cmtproto.EventDataRoundState{Height: at.Height, Round: at.Round, Step: cometSteps[at.Step].name}
		records = append(records, cmtcons.WALMessage{Sum: &cmtcons.WALMessage_EventDataRoundState{EventDataRoundState: state}})
	case !event.Synced:
		records = append(records, endHeight(event.Decided.Commit.Height))
	}
	return records, nil
}

func endHeight(height int64) cmtcons.WALMessage {
	return cmtcons.WALMessage{Sum: &cmtcons.WALMessage_EndHeight{EndHeight: &cmtcons.EndHeight{Height: height}}}
}

func writeRecord(w io.Writer, at time.Time, message cmtcons.WALMessage) error {
	payload, err := (&cmtcons.TimedWALMessage{Time: at, Msg: &message}).Marshal()
	if err != nil {
		return err
	}
	frame := binary.BigEndian.AppendUint32(nil, crc32.Checksum(payload, castagnoli))
	frame = binary.BigEndian.AppendUint32(frame, uint32(len(payload)))
	_, err = w.Write(append(frame, payload...))
	return err
}
