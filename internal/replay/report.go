package replay

import (
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
)

// Format is the version of the JSON report.
const Format = 1

// Verdict is what a log shows.
type Verdict string

// The verdicts, from best to worst.
const (
	// Conforms means that the reference would have signed all that the node signed.
	Conforms Verdict = "conforms"
	// Incomplete means that the log or the sources lack something that it takes to tell.
	Incomplete Verdict = "incomplete"
	// Departs means that the node signed something else than the reference, though the two had moved in step.
	Departs Verdict = "departs"
)

// Report is the outcome of a replay. Its lists are never nil.
type Report struct {
	Format  int    `json:"format"`
	ChainID string `json:"chain_id"`
	// Validators signed the log's own votes. There are several only if the node changed its key.
	Validators []chain.Address `json:"validators"`
	From       int64           `json:"from_height"`
	To         int64           `json:"to_height"`
	// Votes and Proposals count what the node signed, without copies.
	Votes     int `json:"signed_votes"`
	Proposals int `json:"signed_proposals"`

	// Verdict is that of Rules: the rule set asked for, or else the one that fits best.
	Verdict Verdict           `json:"verdict"`
	Rules   consensus.Rules   `json:"rules"`
	Fits    []consensus.Rules `json:"fits"`
	Trials  []*Trial          `json:"rule_sets"`

	// Gaps make the verdict Incomplete under every rule set, unless it is Departs. Notices do not.
	Gaps    []detect.Note `json:"gaps"`
	Notices []detect.Note `json:"notices"`

	// Trace is the course of TraceHeight under Rules.
	TraceHeight int64  `json:"trace_height,omitempty"`
	Trace       []Move `json:"trace"`
}

// Trial is the replay under one rule set.
type Trial struct {
	Rules   consensus.Rules `json:"rules"`
	Verdict Verdict         `json:"verdict"`
	Tally
	// Departures and Doubts hold the first mismatch of each height, up to maxListed each.
	Departures  []Mismatch `json:"departures"`
	Doubts      []Mismatch `json:"doubts"`
	DepartingAt int        `json:"departing_heights"`
	DoubtfulAt  int        `json:"doubtful_heights"`
	trace       []Move
}

const maxListed = 100

// Tally counts what a replay met.
type Tally struct {
	// Votes and Proposals were compared and found in order.
	Votes     int `json:"matched_votes"`
	Proposals int `json:"matched_proposals"`
	// Refusals are those of the votes that were nil prevotes on a block that the application may have refused.
	Refusals int `json:"assumed_refusals"`
	// Unsigned are votes that the reference would have signed and that the log lacks. Silence is no departure.
	Unsigned int `json:"unsigned_votes"`
	// Assumed counts the other inputs that no log records and that had to be assumed.
	Assumed int `json:"assumed_inputs"`
}

func (t *Tally) add(o Tally) {
	t.Votes, t.Proposals, t.Refusals = t.Votes+o.Votes, t.Proposals+o.Proposals, t.Refusals+o.Refusals
	t.Unsigned, t.Assumed = t.Unsigned+o.Unsigned, t.Assumed+o.Assumed
}

// Mismatch is a message of the node's that the reference would not have signed.
type Mismatch struct {
	Height int64  `json:"height"`
	Round  int32  `json:"round"`
	Type   string `json:"type"`
	// Expected is nil where the reference would have signed nothing.
	Expected *Signed `json:"expected"`
	Actual   Signed  `json:"actual"`
	// Lock is the reference's at that step.
	Lock *Held `json:"lock"`
	// Doubt says why the mismatch may be no fault of the node's. It is empty in a departure.
	Doubt       string `json:"doubt,omitempty"`
	Explanation string `json:"explanation"`
}

// Signed is a vote or a proposal, within its step.
type Signed struct {
	// Block is empty in a vote for nil, and where the reference would propose a new block.
	Block    chain.Hash       `json:"block"`
	POLRound *int32           `json:"pol_round,omitempty"`
	Reason   consensus.Reason `json:"reason,omitempty"`
}

// Held is a locked or valid block.
type Held struct {
	Block chain.Hash `json:"block"`
	Round int32      `json:"round"`
}

func heldOf(v consensus.Value) *Held {
	if v.Block.IsZero() {
		return nil
	}
	return &Held{v.Block, v.Round}
}

// Move is a record of the log that moved the reference or that the node signed, with the reference's state after it.
type Move struct {
	Time  time.Time      `json:"time"`
	Event string         `json:"event"`
	Round int32          `json:"round"`
	Step  consensus.Step `json:"step"`
	Lock  *Held          `json:"lock"`
	Valid *Held          `json:"valid"`
	// Outcome is what the reference did, or how the node's message compares.
	Outcome string `json:"outcome"`
}

// The kinds of gap and notice.
const (
	damagedLog    detect.NoteKind = "damaged_log"
	unverifiedOwn detect.NoteKind = "own_vote_unverified"
	misplacedOwn  detect.NoteKind = "own_vote_misplaced"
	nothingSigned detect.NoteKind = "nothing_signed"
	otherRotation detect.NoteKind = "other_rotation"
	turnsUnknown  detect.NoteKind = "rotation_unknown"
	heightsAbsent detect.NoteKind = "heights_absent"
	cutOff        detect.NoteKind = "cut_off"
	restarted     detect.NoteKind = "restart"
)
