package detect

import (
	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// Result is the judgement of one height or of many. Its lists are in order of height.
type Result struct {
	Forks    []Fork
	Findings []Finding
	// Notices are worth knowing and accuse nobody.
	Notices []Note
	// Gaps are what could not be checked.
	Gaps []Note
}

// ForkKind is how a fork was made.
type ForkKind string

// The kinds of fork.
const (
	// EquivocationFork has two commits in one round.
	EquivocationFork ForkKind = "equivocation"
	// AmnesiaFork has commits in different rounds.
	AmnesiaFork ForkKind = "amnesia"
	// LunaticFork has a header whose state or time cannot follow from the other side's chain.
	LunaticFork ForkKind = "lunatic"
)

// Scope says whether nodes went different ways at a fork.
type Scope string

// The scopes.
const (
	// FullFork means that nodes decided different blocks.
	FullFork Scope = "full"
	// LightFork means that the second block was made for light clients, and no node at hand decided it.
	LightFork Scope = "light"
	// UnknownScope means that the data does not tell.
	UnknownScope Scope = "unknown"
)

// Victim is a kind of client that a fork can fool.
type Victim string

// The victims.
const (
	FullNodes              Victim = "full_nodes"
	SequentialLightClients Victim = "sequential_light_clients"
	BisectingLightClients  Victim = "bisecting_light_clients"
)

// Fork is the first height at which two blocks are committed, or one that is dated before a lower block.
type Fork struct {
	Height int64
	Kind   ForkKind
	Scope  Scope
	Fools  []Victim
	// Branches are in the order of their hashes.
	Branches []Branch
	// Parent is the block from which all branches start, or zero if that is not known.
	Parent chain.Hash
	// AccountedPower is the sum of the next three: the validators proven or unjustified at the height, each once, and
	// the largest remainder of any one joint finding.
	AccountedPower                            int64
	ProvenPower, UnjustifiedPower, JointPower int64
	// TotalPower is that of Set, the validator set of SetHeight, in which those powers are counted.
	TotalPower int64
	Set        *chain.ValidatorSet
	SetHeight  int64
	// Alternatives says whom each rule set would name. It is filled where auto accounts for a third or less.
	Alternatives []Alternative
	// Explanation is a sentence of facts that stands on its own.
	Explanation string
	// Needs lists the data or options that would settle what is still open.
	Needs []string
}

// Branch is one of the blocks of a fork.
type Branch struct {
	Block chain.Hash
	// Header is nil if only the votes for the block are at hand.
	Header *chain.Header
	// Round and Signers are those of the block's earliest commit; Power is theirs, out of TotalPower in its own set.
	Round             int32
	Signers           []chain.Address
	Power, TotalPower int64
	Trusted           bool
	// Decided reports whether a full node is known to have taken this branch.
	Decided bool
}

// Alternative is the blame at a fork under one rule set.
type Alternative struct {
	Rules          consensus.Rules `json:"rules"`
	Validators     []chain.Address `json:"validators"`
	AccountedPower int64           `json:"accounted_power"`
}

// Note is a notice or a gap.
type Note struct {
	// Kind is a stable name for programs.
	Kind NoteKind `json:"kind"`
	// From and To are the first and last height concerned, or 0.
	From       int64           `json:"from_height,omitempty"`
	To         int64           `json:"to_height,omitempty"`
	Validators []chain.Address `json:"validators,omitempty"`
	// Source is the file, URL or peer concerned.
	Source string `json:"source,omitempty"`
	// Message does not repeat the heights, so that notes on adjacent heights can be merged.
	Message string `json:"message"`
}

// NoteKind is the stable name of a kind of notice or gap.
type NoteKind string

// Undecided describes the latest round and step of a height that has votes and no commit. It is not a finding.
type Undecided struct {
	Height int64          `json:"height"`
	Round  int32          `json:"round"`
	Step   chain.VoteType `json:"step"`
	// Silent have no vote in that step.
	Silent []chain.Address `json:"silent"`
	// MissingPower is what the step lacks for more than two thirds.
	MissingPower int64 `json:"missing_power"`
	TotalPower   int64 `json:"total_power"`
	// PowersConfirmed is false if no header at hand names the validator set.
	PowersConfirmed bool `json:"powers_confirmed"`
}
