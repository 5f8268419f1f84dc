package submit

import (
	"fmt"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/text"
)

// stateFormat is the version of State's JSON.
const stateFormat = 1

// Stage is how far a submission has come.
type Stage string

// The stages. Only Committed is success.
const (
	// Waiting means that the node has not reached the height, or that old blocks are still being searched.
	Waiting Stage = "waiting"
	// Ready means that a dry run found nothing against sending.
	Ready Stage = "ready"
	// Accepted means that the node has taken the evidence, which it also says of evidence that it already had.
	Accepted Stage = "accepted"
	// Committed means that a block carries the evidence.
	Committed Stage = "committed"
	// Held means that the messages may come from two runs of a network. Options.Force sends them all the same.
	Held Stage = "held"
	// Expired means that the evidence is too old for the chain.
	Expired Stage = "expired"
	// WrongChain means that the node is on another chain than the evidence.
	WrongChain Stage = "wrong_chain"
	// Refused means that Inquest will not send the evidence, or that the node would not take it.
	Refused Stage = "refused"
)

// State is all that a submission remembers. The zero State is the start, and it may be stored as JSON between steps.
type State struct {
	Format int   `json:"format"`
	Stage  Stage `json:"stage"`
	// Message says where things stand. It may quote the node, so clean it before printing it on a terminal.
	Message string `json:"message"`
	// Validators are those whom the evidence names: once it is Committed, as the block has them.
	Validators []chain.Address `json:"validators,omitempty"`
	// Block is the height of the block that carries the evidence, or 0.
	Block  int64  `json:"block,omitempty"`
	Expiry Expiry `json:"expiry,omitzero"`
	// SentAt is the node's height when it last accepted the evidence, or 0.
	SentAt int64 `json:"sent_at,omitempty"`
	// Searched is the last block that was searched for the evidence. Those from SkippedFrom to SkippedTo were passed
	// over so as not to delay sending, and are searched afterwards.
	Searched    int64 `json:"searched,omitempty"`
	SkippedFrom int64 `json:"skipped_from,omitempty"`
	SkippedTo   int64 `json:"skipped_to,omitempty"`
}

// Done reports whether another step with the same node and options would change nothing.
func (s State) Done() bool { return s.Stage != "" && s.Stage != Waiting && s.Stage != Accepted }

// Expiry is when evidence becomes too old: once the chain is past both Height and Time.
type Expiry struct {
	Height int64     `json:"height"`
	Time   time.Time `json:"time"`
	// BlocksLeft and SecondsLeft are measured from the node's last block, and are negative for a limit that has passed.
	BlocksLeft  int64 `json:"blocks_left"`
	SecondsLeft int64 `json:"seconds_left"`
}

// String says how long is left.
func (e Expiry) String() string {
	blocks := fmt.Sprintf("%s (after height %d)", text.Count(e.BlocksLeft, "block"), e.Height)
	duration := fmt.Sprintf("%s (after %s)", time.Duration(e.SecondsLeft)*time.Second, e.Time.UTC().Format(time.RFC3339))
	switch {
	case e.BlocksLeft < 0 && e.SecondsLeft < 0:
		return "has expired"
	case e.BlocksLeft < 0:
		return "expires in " + duration
	case e.SecondsLeft < 0:
		return "expires in " + blocks
	}
	return "expires in " + duration + " or " + blocks + ", whichever is later"
}
