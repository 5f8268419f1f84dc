// Package report turns judged cases into the report that analyze prints and the API serves. Its JSON is a promise:
// fields may be added, never removed or changed. Lists are sorted and never null.
package report

import (
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/liveness"
	"github.com/inquest-bft/inquest/internal/pipeline"
)

// Format is the version of the report's JSON.
const Format = 1

// Report is the outcome of an investigation, or the present state of a watch.
type Report struct {
	Format  int                 `json:"format"`
	Chains  []Chain             `json:"chains"`
	Skipped []collector.Skipped `json:"skipped"`
}

// Chain is the report on one chain.
type Chain struct {
	ChainID string          `json:"chain_id"`
	Rules   consensus.Rules `json:"rules"`
	Votes   pipeline.Counts `json:"votes"`
	// FromHeight and ToHeight span the heights of which anything is held.
	FromHeight    int64             `json:"from_height"`
	ToHeight      int64             `json:"to_height"`
	Forks         []Fork            `json:"forks"`
	Findings      []Finding         `json:"findings"`
	ChainEvidence []ChainEvidence   `json:"chain_evidence"`
	Undecided     *detect.Undecided `json:"undecided"`
	Notices       []detect.Note     `json:"notices"`
	Gaps          []detect.Note     `json:"gaps"`
	// Halt says why the chain stands at its latest height, or is null if nothing shows it to be held up.
	Halt *liveness.Halt `json:"halt"`
	// Participation is who was absent or late, and any sign of censorship.
	Participation *liveness.Participation `json:"participation"`
	// Names labels the validators that the report mentions. A name is never proof.
	Names []Name `json:"names"`
}

// Name is what people call a validator.
type Name struct {
	Validator chain.Address  `json:"validator"`
	Name      string         `json:"name"`
	Operator  string         `json:"operator,omitempty"`
	Provider  *chain.Address `json:"provider,omitempty"`
}

// Fork is a detect.Fork.
type Fork struct {
	Height           int64                `json:"height"`
	Kind             detect.ForkKind      `json:"kind"`
	Blocks           []chain.Hash         `json:"blocks"`
	AccountedPower   int64                `json:"accounted_power"`
	TotalPower       int64                `json:"total_power"`
	ProvenPower      int64                `json:"proven_power"`
	UnjustifiedPower int64                `json:"unjustified_power"`
	JointPower       int64                `json:"joint_power"`
	PowersHeight     int64                `json:"powers_height"`
	Scope            detect.Scope         `json:"scope"`
	Fools            []detect.Victim      `json:"fools"`
	Parent           chain.Hash           `json:"parent"`
	Branches         []Branch             `json:"branches"`
	Alternatives     []detect.Alternative `json:"alternatives"`
	Explanation      string               `json:"explanation"`
	Needs            []string             `json:"needs"`
}

// Branch is a detect.Branch.
type Branch struct {
	Block      chain.Hash      `json:"block"`
	Header     *Header         `json:"header"`
	Round      int32           `json:"round"`
	Signers    []chain.Address `json:"signers"`
	Power      int64           `json:"power"`
	TotalPower int64           `json:"total_power"`
	Trusted    bool            `json:"trusted"`
	Decided    bool            `json:"decided"`
	// Sources are those that delivered enough of the block's precommits for a commit.
	Sources []string `json:"sources"`
}

// Header is the part of a block header that verdicts rest on.
type Header struct {
	Height          int64         `json:"height"`
	Hash            chain.Hash    `json:"hash"`
	Time            time.Time     `json:"time"`
	Parent          chain.Hash    `json:"parent"`
	Proposer        chain.Address `json:"proposer"`
	Validators      chain.Hash    `json:"validators_hash"`
	NextValidators  chain.Hash    `json:"next_validators_hash"`
	ConsensusHash   string        `json:"consensus_hash"`
	AppHash         string        `json:"app_hash"`
	LastResultsHash string        `json:"last_results_hash"`
}

// Finding is a detect.Finding.
type Finding struct {
	ID             string          `json:"id"`
	Offence        detect.Offence  `json:"offence"`
	Verdict        detect.Verdict  `json:"verdict"`
	Height         int64           `json:"height"`
	Validators     []chain.Address `json:"validators"`
	MinFaultyPower int64           `json:"min_faulty_power,omitempty"`
	Power          int64           `json:"power"`
	TotalPower     int64           `json:"total_power"`
	Explanation    string          `json:"explanation"`
	Acts           []Act           `json:"acts"`
	MoreActs       int             `json:"more_acts,omitempty"`
	// Challenge is set for an unjustified or joint finding whose challenge was written by an earlier run.
	Challenge *Challenge `json:"challenge,omitempty"`
}

// Challenge says how long a challenge has been open.
type Challenge struct {
	Issued      time.Time `json:"issued"`
	OpenSeconds int64     `json:"open_seconds"`
}

// Act is a detect.Act.
type Act struct {
	Rule      detect.Rule     `json:"rule"`
	RuleText  string          `json:"rule_text"`
	Verdict   detect.Verdict  `json:"verdict"`
	Votes     []Vote          `json:"votes"`
	Proposals []Proposal      `json:"proposals"`
	Headers   []Header        `json:"headers"`
	Trusted   *Header         `json:"trusted_header,omitempty"`
	Polka     *Polka          `json:"polka,omitempty"`
	Wanted    []detect.Window `json:"wanted"`
	// Testimony reports whether the verdict rests on the validator's signed testimony.
	Testimony bool `json:"testimony,omitempty"`
}

// Vote is a verified vote with where it came from. Block is "" for nil.
type Vote struct {
	Type      chain.VoteType `json:"type"`
	Height    int64          `json:"height"`
	Round     int32          `json:"round"`
	Block     chain.Hash     `json:"block"`
	Time      time.Time      `json:"time"`
	Validator chain.Address  `json:"validator"`
	Signature []byte         `json:"signature"`
	Sources   []string       `json:"sources"`
}

// Proposal is a verified proposal with where it came from.
type Proposal struct {
	Height    int64         `json:"height"`
	Round     int32         `json:"round"`
	POLRound  int32         `json:"pol_round"`
	Block     chain.Hash    `json:"block"`
	Time      time.Time     `json:"time"`
	Proposer  chain.Address `json:"proposer"`
	Signature []byte        `json:"signature"`
	Sources   []string      `json:"sources"`
}

// Polka is prevotes of more than two thirds of the power for one value. Block is "" for nil.
type Polka struct {
	Round int32      `json:"round"`
	Block chain.Hash `json:"block"`
	Power int64      `json:"power"`
}

// ChainEvidence is evidence that a block carries. Validators are those whom it names, rightly or not.
type ChainEvidence struct {
	Type        collector.EvidenceType `json:"type"`
	Height      int64                  `json:"height"`
	CommittedAt int64                  `json:"committed_at"`
	Validators  []chain.Address        `json:"validators"`
}
