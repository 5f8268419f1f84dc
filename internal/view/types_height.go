package view

import (
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/jset"
)

// Height is one height's validators by its rounds.
type Height struct {
	HeightSummary
	// Previous and Next are the nearest heights of which anything is held, or 0.
	Previous int64 `json:"previous"`
	Next     int64 `json:"next"`
	// Quorum is the least power that is more than two thirds.
	Quorum int64 `json:"quorum"`
	// PowersConfirmed is false if no header at hand names the validator set.
	PowersConfirmed bool `json:"powers_confirmed"`
	// AtFork reports whether a fork starts here.
	AtFork bool `json:"at_fork"`
	// Values are the blocks that are committed or that these rounds mention: the committed first, by hash.
	Values  []Block  `json:"values"`
	Commits []Commit `json:"commits"`
	// Rounds are those with a message, at most MaxRounds of the RoundCount that there are. NextRound starts the
	// following page, and is 0 after the last.
	Rounds     []Round `json:"rounds"`
	RoundCount int     `json:"round_count"`
	NextRound  int32   `json:"next_round"`
	// Rows are the set's members by power, and then any other signers.
	Rows   []Row            `json:"rows"`
	Judged []FindingSummary `json:"judged"`
}

// Block is a block that was voted for.
type Block struct {
	Hash chain.Hash `json:"hash"`
	// Label is "A", "B" and so on, for telling blocks apart without colour.
	Label     string         `json:"label"`
	Committed bool           `json:"committed"`
	Header    *report.Header `json:"header"`
}

// Commit is precommits of more than two thirds of the power for a block in one round.
type Commit struct {
	Round int32      `json:"round"`
	Block chain.Hash `json:"block"`
	Power int64      `json:"power"`
	// Full reports whether the votes held justify every signer, none of whom signed twice.
	Full bool `json:"full"`
}

// Round is a column pair of the grid.
type Round struct {
	Round int32 `json:"round"`
	// Proposer is the validator whose turn it was, or null if that is not known.
	Proposer   *chain.Address    `json:"proposer"`
	Proposals  []report.Proposal `json:"proposals"`
	Prevotes   Step              `json:"prevotes"`
	Precommits Step              `json:"precommits"`
}

// Step adds up a round's prevotes or precommits.
type Step struct {
	// Power is that of the members who voted, each once.
	Power  int64   `json:"power"`
	Groups []Group `json:"groups"`
}

// Group is the power for one value in a step. Block is "" for nil.
type Group struct {
	Block chain.Hash `json:"block"`
	Power int64      `json:"power"`
	// Quorum marks a polka among prevotes, and more than two thirds among precommits.
	Quorum bool `json:"quorum"`
}

// Row is one validator's line of the grid.
type Row struct {
	Member
	// InSet is false for a signer outside the set whose powers are counted.
	InSet bool `json:"in_set"`
	// Verdict is the gravest on it at this height, or "". Joint is not guilt.
	Verdict detect.Verdict `json:"verdict,omitempty"`
	// Rounds has one entry for each of the height's Rounds.
	Rounds []Turn `json:"rounds"`
}

// Turn is what one validator did in one round.
type Turn struct {
	Prevote   Cell `json:"prevote"`
	Precommit Cell `json:"precommit"`
}

// Presence is what is known of a validator in a step.
type Presence string

// The kinds of presence. Neither of the last two is a fault.
const (
	VotedBlock Presence = "block"
	VotedNil   Presence = "nil"
	// VotedTwice is votes for more than one block ID.
	VotedTwice Presence = "conflict"
	// Absent means that the step was seen, and this vote was not in it: votes of more than two thirds of the power are
	// held, or it is the step at which the chain stands.
	Absent Presence = "absent"
	// NotObserved means that too little of the step was seen to tell.
	NotObserved Presence = "not_observed"
)

// Cell is one validator in one step.
type Cell struct {
	Presence Presence `json:"presence"`
	// Marks has one entry for each block ID that it voted for.
	Marks []Mark `json:"marks,omitempty"`
}

// Mark is a vote in the grid. Block is "" for nil.
type Mark struct {
	Block chain.Hash `json:"block"`
	Time  time.Time  `json:"time"`
	// Locks marks a precommit for a block, and Unlocks a prevote against the validator's lock.
	Locks   bool         `json:"locks,omitempty"`
	Unlocks bool         `json:"unlocks,omitempty"`
	Support jset.Support `json:"support"`
	// Finding and Verdict are set if a finding is about this vote. The lock that a vote breaks is not marked.
	Finding string         `json:"finding,omitempty"`
	Verdict detect.Verdict `json:"verdict,omitempty"`
}

// Validators is a height's validator set.
type Validators struct {
	Height          int64 `json:"height"`
	TotalPower      int64 `json:"total_power"`
	PowersConfirmed bool  `json:"powers_confirmed"`
	// Members are in order of power.
	Members []Standing `json:"members"`
}

// Standing is a member with the findings about it at all heights.
type Standing struct {
	Member
	Findings Verdicts `json:"findings"`
}

// Validator is one validator's page.
type Validator struct {
	// Power is out of TotalPower at PowerHeight, the latest height looked at where it is in the set. All three may be 0.
	Member
	TotalPower  int64         `json:"total_power"`
	PowerHeight int64         `json:"power_height"`
	KeyType     chain.KeyType `json:"key_type,omitempty"`
	PublicKey   []byte        `json:"public_key,omitempty"`
	// History is the latest heights up to the one asked for, highest first.
	History []Appearance `json:"history"`
	// Findings are the latest that name it. MoreFindings counts the rest.
	Findings     []FindingSummary `json:"findings"`
	MoreFindings int              `json:"more_findings"`
}

// Appearance is a validator's part in one height.
type Appearance struct {
	Height int64 `json:"height"`
	Power  int64 `json:"power"`
	InSet  bool  `json:"in_set"`
	// Presence is that of its precommit in the round of the commit, or of its vote in the latest step if there is none.
	Presence Presence       `json:"presence"`
	Proposed bool           `json:"proposed"`
	Verdict  detect.Verdict `json:"verdict,omitempty"`
}

// JSet is every vote that a validator signed at a height, with the polka behind each.
type JSet struct {
	Validator  Member `json:"validator"`
	Height     int64  `json:"height"`
	TotalPower int64  `json:"total_power"`
	// Values label the blocks as the height's view does.
	Values  []Block `json:"values"`
	Entries []Entry `json:"entries"`
	// NextRound starts the following page, and is 0 after the last.
	NextRound int32 `json:"next_round"`
}

// Entry is one vote of a JSet.
type Entry struct {
	Vote report.Vote `json:"vote"`
	// Lock is the validator's last precommit for a block in an earlier round, or null.
	Lock    *Lock        `json:"lock"`
	Support jset.Support `json:"support"`
	// Polka is what justifies the vote, or null.
	Polka   *Polka         `json:"polka"`
	Finding string         `json:"finding,omitempty"`
	Verdict detect.Verdict `json:"verdict,omitempty"`
}

// Lock is a precommit for a block.
type Lock struct {
	Round int32      `json:"round"`
	Block chain.Hash `json:"block"`
}

// Polka is a polka with those who made it.
type Polka struct {
	report.Polka
	Voters []chain.Address `json:"voters"`
}
