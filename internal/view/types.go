package view

import (
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/report"
)

// Overview is every chain's answer.
type Overview struct {
	Info
	Chains []Status `json:"chains"`
}

// State is the one-word answer for a chain.
type State string

// The states, gravest first.
const (
	Forked State = "forked"
	// NotSeen means that nothing could be checked, or that the watcher has lost sight of the chain.
	NotSeen State = "not_seen"
	Halted  State = "halted"
	// Safe means that commits were verified and none of them conflict. It says nothing of the gaps.
	Safe State = "safe"
)

// Status is a chain's answer and its latest news.
type Status struct {
	// Key stands for the chain in a URL as it is. Name is its chain ID, except for a run that a reset has ended.
	Key     string `json:"key"`
	Name    string `json:"name"`
	ChainID string `json:"chain_id"`
	State   State  `json:"state"`
	// Summary gives the reason for State, and its limits, in a sentence or two.
	Summary    string          `json:"summary"`
	Rules      consensus.Rules `json:"rules"`
	Votes      pipeline.Counts `json:"votes"`
	FromHeight int64           `json:"from_height"`
	ToHeight   int64           `json:"to_height"`
	// Sight is null unless the chain is being watched.
	Sight *Sight `json:"sight"`
	// Recent are the latest heights, highest first.
	Recent []HeightSummary `json:"recent"`
	// Incidents are the gravest that are open. MoreIncidents counts the rest.
	Incidents     []Incident `json:"incidents"`
	MoreIncidents int        `json:"more_incidents"`
	Forks         int        `json:"forks"`
	Findings      Verdicts   `json:"findings"`
	Gaps          int        `json:"gaps"`
	Notices       int        `json:"notices"`
}

// Verdicts counts findings.
type Verdicts struct {
	Proven      int `json:"proven"`
	Unjustified int `json:"unjustified"`
	Joint       int `json:"joint"`
	Cleared     int `json:"cleared"`
}

// Outcome is what is known to have become of a height.
type Outcome string

// The outcomes.
const (
	Committed Outcome = "committed"
	// Conflicting is the height of a fork, or one at which two blocks are committed.
	Conflicting Outcome = "conflicting"
	// NoCommit means that the votes held add up to no commit.
	NoCommit Outcome = "no_commit"
	// Unchecked means that no validator set is at hand to count the votes with.
	Unchecked Outcome = "unchecked"
)

// HeightSummary is a height in one line.
type HeightSummary struct {
	Height  int64   `json:"height"`
	Outcome Outcome `json:"outcome"`
	// Blocks are those committed.
	Blocks []chain.Hash `json:"blocks"`
	// Round is that of the first commit, or else the latest with a vote. Power voted in that commit or step.
	Round      int32 `json:"round"`
	Power      int64 `json:"power"`
	TotalPower int64 `json:"total_power"`
	// Time and Proposer are from the committed block's header, if that is at hand.
	Time     time.Time `json:"time,omitzero"`
	Proposer *Identity `json:"proposer,omitempty"`
	Findings Verdicts  `json:"findings"`
}

// IncidentKind says which view tells an incident's story.
type IncidentKind string

// The kinds of incident.
const (
	ForkIncident    IncidentKind = "fork"
	HaltIncident    IncidentKind = "halt"
	FindingIncident IncidentKind = "finding"
)

// Incident is a fork, a halt, or a finding away from a fork that has not been cleared.
type Incident struct {
	Kind    IncidentKind `json:"kind"`
	Height  int64        `json:"height"`
	Title   string       `json:"title"`
	Summary string       `json:"summary"`
	// Finding and Verdict are set for a FindingIncident.
	Finding string         `json:"finding,omitempty"`
	Verdict detect.Verdict `json:"verdict,omitempty"`
	// Validators are those proven or unjustified, never the members of a joint finding or the silent.
	Validators []Identity `json:"validators"`
}

// Identity is a validator's addresses and what people call it. A name is never proof.
type Identity struct {
	Address chain.Address `json:"address"`
	// Bech32 takes its prefix from the chain's operator addresses, and is cosmosvalcons if none are known.
	Bech32   string `json:"bech32"`
	Name     string `json:"name,omitempty"`
	Operator string `json:"operator,omitempty"`
}

// Member is a validator with its power at some height.
type Member struct {
	Identity
	Power int64 `json:"power"`
}

// Fork is a fork with what is drawn around it.
type Fork struct {
	report.Fork
	// Common is the header from which the branches start, or null.
	Common *report.Header `json:"common"`
	// Growth has one entry for each of Branches.
	Growth []Growth `json:"growth"`
	// OverOneThird reports whether the findings account for more than a third of the power.
	OverOneThird bool `json:"over_one_third"`
	// Signers are those of any branch, by power.
	Signers   []ForkSigner     `json:"signers"`
	Findings  []FindingSummary `json:"findings"`
	Downloads []Download       `json:"downloads"`
}

// Growth is the committed blocks that follow a branch's first.
type Growth struct {
	Block chain.Hash `json:"block"`
	// Next are the first few descendants, lowest first. More reports whether the branch goes on past them.
	Next []report.Header `json:"next"`
	More bool            `json:"more"`
}

// ForkSigner is a validator that signed a block of a fork.
type ForkSigner struct {
	Member
	Signed []chain.Hash `json:"signed"`
	// Verdict is the gravest on it at that height, or "". Joint is not guilt.
	Verdict detect.Verdict `json:"verdict,omitempty"`
}

// FindingSummary is a finding without its messages.
type FindingSummary struct {
	ID             string         `json:"id"`
	Offence        detect.Offence `json:"offence"`
	Verdict        detect.Verdict `json:"verdict"`
	Height         int64          `json:"height"`
	Validators     []Identity     `json:"validators"`
	MinFaultyPower int64          `json:"min_faulty_power,omitempty"`
	Power          int64          `json:"power"`
	TotalPower     int64          `json:"total_power"`
	Explanation    string         `json:"explanation"`
	// FirstSeen is when a watcher first made the finding, and so how long a challenge has gone unanswered.
	FirstSeen time.Time `json:"first_seen,omitzero"`
}

// Finding is a finding with its messages and what can be done with it.
type Finding struct {
	FindingSummary
	Acts     []report.Act `json:"acts"`
	MoreActs int          `json:"more_acts,omitempty"`
	// AtFork reports whether there is a fork at the finding's height.
	AtFork    bool       `json:"at_fork"`
	Downloads []Download `json:"downloads"`
	// NoEvidence says why a proven finding has no evidence that a node would take, or is "".
	NoEvidence  string       `json:"no_evidence,omitempty"`
	Submissions []Submission `json:"submissions"`
	// Challenge is null unless the finding is unjustified or joint.
	Challenge *Challenge `json:"challenge"`
	// OnChain is the evidence in blocks that names this validator at this height, whoever sent it.
	OnChain []report.ChainEvidence `json:"on_chain"`
}

// Challenge is what a finding asks of its validators. It accuses nobody.
type Challenge struct {
	// Questions has a sentence for each vote to be justified.
	Questions []string `json:"questions"`
	// Answer is the command that answers, with words in capitals for what only the validator knows.
	Answer string `json:"answer"`
}

// DownloadKind is what a download holds.
type DownloadKind string

// The kinds of download.
const (
	ProofDownload       DownloadKind = "proof"
	EvidenceDownload    DownloadKind = "evidence"
	ChallengeDownload   DownloadKind = "challenge"
	TimelineDownload    DownloadKind = "timeline"
	TimelineCSVDownload DownloadKind = "timeline_csv"
	ArchiveDownload     DownloadKind = "archive"
)

// Download is a file that the API serves.
type Download struct {
	Kind DownloadKind `json:"kind"`
	// URL is a path on the server.
	URL string `json:"url"`
	// File gives the same bytes without a server.
	File File `json:"-"`
}

// Change is a finding that an upload has made or altered.
type Change struct {
	// Chain is the chain's key.
	Chain   string         `json:"chain"`
	Finding FindingSummary `json:"finding"`
	// Was is the verdict before, or "" for a new finding.
	Was detect.Verdict `json:"was,omitempty"`
}

// Page is a part of a list.
type Page[T any] struct {
	Items []T `json:"items"`
	// Next is the cursor that gives the following page, or "" after the last.
	Next string `json:"next,omitempty"`
}

// HitKind says which view a search result leads to.
type HitKind string

// The kinds of search result.
const (
	ChainHit     HitKind = "chain"
	HeightHit    HitKind = "height"
	ValidatorHit HitKind = "validator"
	FindingHit   HitKind = "finding"
)

// Hit is a search result. A block's hash leads to its height.
type Hit struct {
	Kind HitKind `json:"kind"`
	// Chain is the chain's key.
	Chain     string    `json:"chain"`
	ChainName string    `json:"chain_name"`
	Title     string    `json:"title"`
	Height    int64     `json:"height,omitempty"`
	Validator *Identity `json:"validator,omitempty"`
	Finding   string    `json:"finding,omitempty"`
}

// Results is the answer to a search.
type Results struct {
	Hits []Hit `json:"hits"`
	// Note says what was not searched, or is "".
	Note string `json:"note,omitempty"`
}
