// Package liveness says why a chain has stopped, and who is absent, late or prevoting nil on some proposers' blocks.
// All of it is observation: it accuses nobody, since a partition looks the same. The package is pure.
package liveness

import (
	"time"

	"github.com/inquest-bft/inquest/chain"
)

// Cause is what keeps a height from being decided.
type Cause string

// The causes.
const (
	// Silence: a third of the power or more has no vote in the latest step.
	Silence Cause = "silence"
	// StateSplit: enough power votes, in groups that keep rejecting each other's blocks.
	StateSplit Cause = "state_split"
	// DifferentHeights: some nodes hold a commit that others lack.
	DifferentHeights Cause = "different_heights"
	// NoAgreement: enough power votes, and round after round no block wins, in no steady groups.
	NoAgreement Cause = "no_agreement"
	// Idle: the nodes have long waited to begin the height, as they do where no empty blocks are made.
	Idle Cause = "idle"
	// InProgress: the messages show nothing in the way.
	InProgress Cause = "in_progress"
	// Unobserved: no source shows anything of the height after the last commit.
	Unobserved Cause = "unobserved"
)

// Halt describes the height at which a chain stands.
type Halt struct {
	Height int64 `json:"height"`
	// Round and Step are the latest that the chain has reached.
	Round int32          `json:"round"`
	Step  chain.VoteType `json:"step"`
	Cause Cause          `json:"cause"`
	// Stalled is false where the data may simply end in the middle of a healthy height.
	Stalled bool `json:"stalled"`
	// Explanation is a few sentences of facts that stand on their own.
	Explanation     string `json:"explanation"`
	TotalPower      int64  `json:"total_power"`
	Quorum          int64  `json:"quorum"`
	PowersConfirmed bool   `json:"powers_confirmed"`
	// LastVote is the middle time of the latest step's signed votes, by their signers' clocks.
	LastVote time.Time `json:"last_vote,omitzero"`
	// Unsigned reports whether the view rests in part on what nodes display, which cannot be verified.
	Unsigned bool `json:"unsigned"`
	// Silent have no vote in the latest step, and MissingPower is what it lacks for more than two thirds. They are
	// empty and 0 where the cause is Unobserved or Idle, since nothing is known of them.
	Silent       []chain.Address `json:"silent"`
	SilentPower  int64           `json:"silent_power"`
	MissingPower int64           `json:"missing_power"`
	// Restart is the fewest of the silent whose return would make up MissingPower. Other choices may do as well.
	Restart []chain.Address `json:"restart"`
	// Camps are the groups of a state split, by power.
	Camps []Camp `json:"camps"`
	// Rounds are the latest rounds, lowest first. EarlierRounds counts the rest.
	Rounds        []Round `json:"rounds"`
	EarlierRounds int     `json:"earlier_rounds"`
	// Validators are the set's members by power.
	Validators []Progress `json:"validators"`
	Nodes      []Node     `json:"nodes"`
	// Warning is for anyone about to restart a validator from a snapshot.
	Warning string `json:"warning"`
}

// Round is one round of an undecided height.
type Round struct {
	Round int32 `json:"round"`
	// Proposer is the validator whose turn it was, or null if that is not known.
	Proposer   *chain.Address `json:"proposer"`
	Prevotes   Step           `json:"prevotes"`
	Precommits Step           `json:"precommits"`
}

// Step is a round's prevotes or precommits.
type Step struct {
	// Choices are in order of power.
	Choices      []Choice        `json:"choices"`
	Silent       []chain.Address `json:"silent"`
	SilentPower  int64           `json:"silent_power"`
	MissingPower int64           `json:"missing_power"`
}

// Choice is those who voted for one value.
type Choice struct {
	// Block is a hash, its first twelve digits if only nodes' displays show it, or "" for nil.
	Block      string          `json:"block"`
	Power      int64           `json:"power"`
	Validators []chain.Address `json:"validators"`
	// Unsigned are those of Validators whose vote is known only from a node's display.
	Unsigned []chain.Address `json:"unsigned"`
}

// Camp is validators that prevote for the same blocks and reject the others'.
type Camp struct {
	Validators []chain.Address `json:"validators"`
	Power      int64           `json:"power"`
	// AppHash is that of a block that they prevoted for, or "" if no such header is at hand.
	AppHash string `json:"app_hash,omitempty"`
}

// Progress is how far one validator is known to have signed.
type Progress struct {
	Validator chain.Address `json:"validator"`
	Power     int64         `json:"power"`
	// Last is its latest vote, at this height or just below, or null.
	Last *Position `json:"last"`
	// Lock is its latest precommit for a block at this height, or null.
	Lock *Position `json:"lock"`
}

// Position is a vote's place in the protocol.
type Position struct {
	Height int64          `json:"height"`
	Round  int32          `json:"round"`
	Step   chain.VoteType `json:"step"`
	// Block is as in Choice.
	Block    string    `json:"block"`
	Time     time.Time `json:"time,omitzero"`
	Unsigned bool      `json:"unsigned,omitempty"`
}

// Node is where a node says that it stands. Nothing signed supports it.
type Node struct {
	Source string `json:"source"`
	Height int64  `json:"height"`
	Round  int32  `json:"round"`
	// Step is the name of the node's step, such as "prevote".
	Step   string     `json:"step"`
	Locked chain.Hash `json:"locked"`
}

// Participation is who took part in the committed heights of a range.
type Participation struct {
	FromHeight int64 `json:"from_height"`
	ToHeight   int64 `json:"to_height"`
	// Heights counts those with a commit, and SlowHeights those that took more than one round.
	Heights     int64 `json:"heights"`
	SlowHeights int64 `json:"slow_heights"`
	// PrevoteHeights counts those with enough prevotes to look for censorship in. Commits alone hold none.
	PrevoteHeights int64 `json:"prevote_heights"`
	// Validators are those who were ever absent, nil or late, the most absent first.
	Validators []Attendance `json:"validators"`
	Censorship []Censorship `json:"censorship"`
	// Note says what these observations cannot show.
	Note string `json:"note"`
}

// Attendance is one validator's precommits in the rounds that decided.
type Attendance struct {
	Validator chain.Address `json:"validator"`
	// Heights counts those at which it was in the set.
	Heights int64 `json:"heights"`
	Absent  int64 `json:"absent"`
	Nil     int64 `json:"nil"`
	// Late counts its precommits that are dated well after the rest.
	Late int64 `json:"late"`
	// LongestAbsence is its longest run of absences, which ended at height AbsentUntil.
	LongestAbsence int64 `json:"longest_absence"`
	AbsentUntil    int64 `json:"absent_until"`
}

// Censorship is a group with a third of the power or more that keeps prevoting nil on some proposers' blocks while
// others prevote for them.
type Censorship struct {
	Group      []chain.Address `json:"group"`
	Power      int64           `json:"power"`
	TotalPower int64           `json:"total_power"`
	Proposers  []chain.Address `json:"proposers"`
	// Blocked counts the rounds in which the group stopped those proposers' blocks, with none let through between.
	Blocked     int64  `json:"blocked"`
	FromHeight  int64  `json:"from_height"`
	ToHeight    int64  `json:"to_height"`
	Explanation string `json:"explanation"`
}
