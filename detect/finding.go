package detect

import (
	"crypto/sha256"
	"fmt"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/jset"
)

// Offence is a way of breaking the protocol.
type Offence string

// The offences.
const (
	DuplicateVote     Offence = "duplicate_vote"
	DoubleProposal    Offence = "double_proposal"
	WrongProposer     Offence = "wrong_proposer"
	Amnesia           Offence = "amnesia"
	SpuriousPrecommit Offence = "spurious_precommit"
	Lunatic           Offence = "lunatic"
	Phantom           Offence = "phantom"
)

// Verdict is how far the messages at hand go.
type Verdict string

// The verdicts. Only Proven is guilt.
const (
	// Proven means that the validator's own signatures contradict the protocol.
	Proven Verdict = "proven"
	// Unjustified means that a vote needs a justification that nobody has shown. It is a challenge.
	Unjustified Verdict = "unjustified"
	// Joint means that each member of a group has an excuse, but not all can be true. Honest validators may be in it.
	Joint Verdict = "joint"
	// Cleared means that a vote needed a justification, and the finding cites it.
	Cleared Verdict = "cleared"
)

// Rule is the stable name of what an honest validator always does.
type Rule string

// The rules. Each says what an Act of that rule holds.
const (
	// OneVotePerStep: Votes are the two that conflict.
	OneVotePerStep Rule = "one-vote-per-step"
	// OneProposalPerRound: Proposals are the two that conflict.
	OneProposalPerRound Rule = "one-proposal-per-round"
	// ProposeInTurn: Proposals is the proposal, Votes the signer's vote, and Headers the header of the block that it
	// voted for, whose ancestors and their sets lead back to genesis.
	ProposeInTurn Rule = "propose-in-turn"
	// KeepLock: Votes are the precommit that locked and the later vote for something else. If proven, Headers is the
	// locked block's header and Set the set that it names. In a joint finding there is one act for each member.
	KeepLock Rule = "keep-lock"
	// PrecommitNeedsPolka: Votes is the precommit. If proven, Headers is that block's header and Set the set it names.
	PrecommitNeedsPolka Rule = "precommit-needs-polka"
	// OneStatePerHeight: Votes are two precommits and Headers their blocks' headers, whose states differ.
	OneStatePerHeight Rule = "one-state-per-height"
	// AnnouncedValidators: Votes is the precommit; Headers are its block's header and that header's parent.
	AnnouncedValidators Rule = "announced-validators"
	// TimeMovesForward: Votes are the precommits for the higher block and the lower; Headers are the higher block's,
	// the lower block's and its parent's.
	TimeMovesForward Rule = "time-moves-forward"
	// TrustedState: Votes is the precommit and Headers its block's header, whose state or time contradicts Trusted. It
	// is proven only if the two headers have one parent.
	TrustedState Rule = "trusted-state"
	// MembersOnly: Votes is the precommit; Headers are its block's header and a lower header on the trusted side that
	// names Set, in which the signer was. The set that Trusted names lacks the signer. It is proven only beside a
	// proven Lunatic finding for the same precommit.
	MembersOnly Rule = "members-only"
)

var ruleTexts = map[Rule]string{
	OneVotePerStep:      "A validator signs one prevote and one precommit in each round.",
	OneProposalPerRound: "A proposer signs one proposal in each round.",
	ProposeInTurn:       "A validator proposes only in a round that the rotation gives it.",
	KeepLock:            "A validator that has precommitted a block votes for something else only after a polka that releases it.",
	PrecommitNeedsPolka: "A validator precommits a block only after a polka for that block in that round.",
	OneStatePerHeight:   "A validator precommits only blocks whose state is the one that it computed for that height.",
	AnnouncedValidators: "A validator precommits only blocks that name the validator set that their parent announced.",
	TimeMovesForward:    "A validator precommits only blocks that are dated after every block that it has decided.",
	TrustedState:        "A validator precommits only blocks whose state and time follow from the chain before them.",
	MembersOnly:         "A validator votes only at heights at which it is in the validator set.",
}

// Text states the rule in a sentence.
func (r Rule) Text() string { return ruleTexts[r] }

// maxActs is how many acts a finding about one validator cites.
const maxActs = 16

// Finding is the verdict on one offence by one validator at one height, or on a group for a joint finding.
type Finding struct {
	// ID stays the same when more messages arrive, even if the verdict changes.
	ID      string
	Offence Offence
	// Verdict is the gravest of the acts' verdicts.
	Verdict Verdict
	Height  int64
	// Validators are sorted. Only a joint finding has more than one.
	Validators []chain.Address
	// MinFaultyPower is how much of a joint finding's group broke the rule, unless votes are hidden.
	MinFaultyPower int64
	// Power is that of Validators, out of TotalPower. Both are 0 if no validator set is at hand.
	Power, TotalPower int64
	// Explanation is a sentence of facts that stands on its own.
	Explanation string
	// Acts are the instances, gravest first and then by round.
	Acts []Act
	// MoreActs counts the instances that Acts has no room for.
	MoreActs int
}

// Act is one instance of an offence with the messages that show it. Its Rule says which fields are filled.
type Act struct {
	Rule      Rule
	Verdict   Verdict
	Votes     []chain.Vote
	Proposals []chain.Proposal
	Headers   []*chain.Header
	// Trusted is the header that the verdict takes on trust, or nil.
	Trusted *chain.Header
	// Set is the validator set whose powers or members the verdict rests on, or nil.
	Set *chain.ValidatorSet
	// Polka is what cleared the vote, or the polka that a joint finding is about.
	Polka *jset.Group
	// Wanted is the polka that would clear an unjustified or joint vote, or that a proven one lacks.
	Wanted *Wanted
	// Testimony is the validator's signed statement that lacks the polka.
	Testimony *chain.Testimony
}

// Wanted describes the polkas, any one of which would justify a vote.
type Wanted struct {
	// Windows has one entry for each way to be excused.
	Windows []Window
}

// Window is a range of rounds in which a polka for Block, or for anything but Block, would do.
type Window struct {
	FromRound   int32      `json:"from_round"`
	ToRound     int32      `json:"to_round"`
	Block       chain.Hash `json:"block"`
	AnythingBut bool       `json:"anything_but"`
	// WithoutVote is true if the window takes in the challenged prevote's own round, where a polka must stand without it.
	WithoutVote bool `json:"without_vote"`
}

// findingID hashes what a finding is about. The subject is a validator's address, or a joint finding's polka.
func findingID(chainID string, offence Offence, height int64, subject string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %s %d %s", chainID, offence, height, subject))
	return fmt.Sprintf("%X", sum[:10])
}
