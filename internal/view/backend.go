// Package view holds what the API returns and the dashboard shows, and builds it from a Backend. The JSON is a promise:
// fields may be added, never removed or changed, and lists are never null. No builder reads more than a bounded number
// of heights unless its caller names a range.
package view

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/pipeline"
)

// Backend is what is served: a running watcher, or a finished investigation. It is safe for concurrent use. Every
// request calls it, so none of its methods, nor a Chain's, may take longer as the number of heights grows.
type Backend interface {
	// Chains returns the chains by name.
	Chains() []Chain
	Skipped() []collector.Skipped
	Info() Info
	// Ready returns nil, or why the backend cannot do its job at present.
	Ready() error
	// Subscribe delivers events until ctx ends, and then closes the channel. It never waits for a subscriber: one that
	// falls behind has its channel closed early.
	Subscribe(ctx context.Context) <-chan Event
	// Upload takes in what source delivers, and returns once that has been stored and judged. It returns ErrReadOnly if
	// the backend takes no uploads.
	Upload(ctx context.Context, source collector.Source) (Upload, error)
}

// Chain is a case with what only a watcher knows about it.
type Chain interface {
	pipeline.Case
	// Name tells the chain from the backend's others. It is the chain ID, except for a run that a reset has ended.
	Name() string
	// Sight returns nil unless the chain is being watched.
	Sight() *Sight
	// FirstSeen returns when a finding was first made, or the zero time.
	FirstSeen(findingID string) time.Time
	// Submissions returns the attempts to get evidence into a block, by height.
	Submissions() []Submission
}

// The errors that the API turns into statuses. Wrap them to say more.
var (
	ErrNotFound = errors.New("not found")
	ErrInvalid  = errors.New("not valid")
	ErrReadOnly = errors.New("this server shows a finished investigation and takes no uploads")
	// ErrUnusable means that an upload held nothing that could be taken in.
	ErrUnusable = errors.New("nothing in the upload could be used")
)

// Info describes a backend.
type Info struct {
	// Live is false for a finished investigation, which never changes.
	Live bool `json:"live"`
	// Simulated marks data that no real network made.
	Simulated bool `json:"simulated"`
	// Uploads reports whether Upload can succeed.
	Uploads    bool  `json:"uploads"`
	StoreBytes int64 `json:"store_bytes"`
}

// Sight is how well a watcher sees a chain. The watcher decides Lost and Halted, so that pages and alerts agree.
type Sight struct {
	// Lost means that no source answers.
	Lost bool `json:"lost"`
	// Halted means that sources answer, and no block has been committed for too long.
	Halted bool `json:"halted"`
	// LastHeard is when a source last answered, and LastCommit when the highest commit arrived, by the watcher's clock.
	LastHeard  time.Time `json:"last_heard,omitzero"`
	LastCommit time.Time `json:"last_commit,omitzero"`
	// Sources are in the order of their names.
	Sources []Source `json:"sources"`
}

// Source is a node or peer that is followed.
type Source struct {
	// Name is the origin of its batches. It never holds credentials.
	Name string `json:"name"`
	// Kind is "rpc", "peer" or "simulator".
	Kind      string `json:"kind"`
	Connected bool   `json:"connected"`
	// Height is the latest that it has given, and Lag how far that is below the chain's highest verified commit.
	Height    int64     `json:"height"`
	Lag       int64     `json:"lag"`
	LastHeard time.Time `json:"last_heard,omitzero"`
	// Rejected counts its votes whose signatures do not verify.
	Rejected int64 `json:"rejected"`
	// Error is its present trouble, or "".
	Error string `json:"error,omitempty"`
}

// SubmissionState is how far a piece of evidence has got.
type SubmissionState string

// The states of a submission. The last three are final.
const (
	// SubmissionHeld waits for a person.
	SubmissionHeld SubmissionState = "held"
	// SubmissionPending has not been accepted by a node yet.
	SubmissionPending SubmissionState = "pending"
	// SubmissionSent has been accepted by a node and is not in a block yet.
	SubmissionSent      SubmissionState = "sent"
	SubmissionCommitted SubmissionState = "committed"
	SubmissionRefused   SubmissionState = "refused"
	SubmissionExpired   SubmissionState = "expired"
)

// Submission is one piece of evidence on its way into a block.
type Submission struct {
	// Findings are the IDs of the findings that the evidence carries.
	Findings []string        `json:"findings"`
	Height   int64           `json:"height"`
	State    SubmissionState `json:"state"`
	// Detail says in a sentence why it is in that state.
	Detail string `json:"detail"`
	// CommittedAt is the height of the block that carries it, or 0.
	CommittedAt int64     `json:"committed_at,omitempty"`
	Updated     time.Time `json:"updated,omitzero"`
}

// EventKind says what has changed.
type EventKind string

// The kinds of event.
const (
	// HeightEvent: Height has new messages.
	HeightEvent EventKind = "height"
	// ForkEvent: there is a new or changed fork at Height.
	ForkEvent EventKind = "fork"
	// FindingEvent: Finding is new, or its verdict has changed.
	FindingEvent EventKind = "finding"
	// SubmissionEvent: the submission of Finding has changed state.
	SubmissionEvent EventKind = "submission"
	// StatusEvent: the chain is new, or its Sight has changed.
	StatusEvent EventKind = "status"
)

// Event says that something has changed. It holds no verdict: a subscriber asks for the view that it shows.
type Event struct {
	Kind EventKind `json:"kind"`
	// Chain is the chain's name.
	Chain   string `json:"chain"`
	Height  int64  `json:"height,omitempty"`
	Finding string `json:"finding,omitempty"`
}

// Upload is what became of uploaded files.
type Upload struct {
	// Votes counts the votes in them, known before or not.
	Votes pipeline.Counts `json:"votes"`
	// Chains are the names of the chains that took something in.
	Chains  []string            `json:"chains"`
	Skipped []collector.Skipped `json:"skipped"`
	// Changed are the findings that are new or have another verdict. The API fills it in.
	Changed []Change `json:"changed"`
}

// File is a download.
type File struct {
	// Name is safe as a file name.
	Name string
	// Type is the media type.
	Type  string
	Write func(io.Writer) error
}
