package store

import (
	"encoding/json"
	"errors"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
)

// Table is the records of one kind. They are few or small, and are kept as JSON so that fields can be added.
type Table[T any] struct{ kind kind }

// The tables. keys.go says what names the records of each.
var (
	RunTable        = Table[Run]{kindRun}
	SourceTable     = Table[Source]{kindSource}
	AlertTable      = Table[Alert]{kindAlert}
	NotesTable      = Table[Notes]{kindNotes}
	GapsTable       = Table[Gaps]{kindGaps}
	CitationTable   = Table[Citation]{kindCitation}
	SightingTable   = Table[Sighting]{kindSighting}
	EvidenceTable   = Table[Evidence]{kindEvidence}
	LabelTable      = Table[Label]{kindLabel}
	SubmissionTable = Table[Submission]{kindSubmission}
)

// Put replaces a record.
func (t Table[T]) Put(b *Batch, run RunID, name string, record T) {
	encoded, err := json.Marshal(record)
	b.err = errors.Join(b.err, err)
	p := newPacker(len(encoded))
	p.fixed(encoded)
	b.put(t.kind.key(run, name), p)
}

// Delete deletes a record.
func (t Table[T]) Delete(b *Batch, run RunID, name string) { b.delete(t.kind.key(run, name)) }

// Get returns a record, or the zero record if there is none.
func (t Table[T]) Get(s *Store, run RunID, name string) (record T, err error) {
	_, err = s.get(t.kind.key(run, name), func(value []byte) error { return json.Unmarshal(value, &record) })
	return record, err
}

// Each calls visit for each record of a run, in the order of their names.
func (t Table[T]) Each(s *Store, run RunID, visit func(T)) error {
	return s.scan(t.kind, run, func(value []byte) error {
		var record T
		err := json.Unmarshal(value, &record)
		if err == nil {
			visit(record)
		}
		return err
	})
}

// Span is a range of heights, both ends included.
type Span = collector.Span

// Run is the state of one run of a chain.
type Run struct {
	ID      RunID  `json:"id"`
	ChainID string `json:"chain_id"`
	// Resets is the collector.Batch.Run of its sources.
	Resets int `json:"resets"`
	// Start is an early block of a run that followed a reset.
	Start collector.Mark `json:"start,omitzero"`
	// Rooted is set once an established validator has voted for a header that is held.
	Rooted bool `json:"rooted,omitempty"`

	Verified     int64 `json:"verified"`
	Rejected     int64 `json:"rejected"`
	Unverifiable int64 `json:"unverifiable"`
	// Bytes is what its heights and sets take.
	Bytes int64 `json:"bytes"`

	Tip Tip `json:"tip"`
	// HaltedAt is the tip at which a halt was found, or 0.
	HaltedAt int64 `json:"halted_at,omitempty"`
	// Pruned is the heights within which some have been pruned, and Capped the highest that went for lack of room.
	Pruned Span  `json:"pruned,omitzero"`
	Capped int64 `json:"capped,omitempty"`

	Genesis *Genesis `json:"genesis,omitempty"`
	// JudgedUnder is a digest of the rules and trust under which all of its heights have been judged.
	JudgedUnder string `json:"judged_under"`
}

// Tip is the highest commit that follows from the commits before it.
type Tip struct {
	Height int64      `json:"height"`
	Set    chain.Hash `json:"set"`
	// Time is the block's, if its header is held, and Arrived is by the watcher's clock.
	Time    time.Time `json:"time,omitzero"`
	Arrived time.Time `json:"arrived,omitzero"`
}

// Genesis is a chain.Genesis that names its set by hash.
type Genesis struct {
	InitialHeight int64      `json:"initial_height"`
	Time          time.Time  `json:"time"`
	Set           chain.Hash `json:"set"`
	// Disputed is set once another genesis has been given.
	Disputed bool `json:"disputed,omitempty"`
}

// Source is a node, peer or uploaded file.
type Source struct {
	ID   SourceID `json:"id"`
	Name string   `json:"name"`
	// Debt is what it has stored that no validator vouches for, as of Reckoned.
	Debt     int64     `json:"debt,omitempty"`
	Reckoned time.Time `json:"reckoned,omitzero"`
	// Opened says when it lately began to deliver a chain or a run that it had not delivered before.
	Opened []time.Time `json:"opened,omitempty"`
	// Links has an entry for each chain that it has delivered, the latest last.
	Links []*Link `json:"links"`
}

// Link is a source's standing on one chain.
type Link struct {
	Run RunID `json:"run"`
	// Head is the highest height that it has delivered, and Rose is when that last rose.
	Head int64     `json:"head"`
	Rose time.Time `json:"rose,omitzero"`
	// Rejected counts its distinct votes that do not verify.
	Rejected int64 `json:"rejected,omitempty"`
	// Refused counts the things that it gave and that were not kept.
	Refused int64 `json:"refused,omitempty"`
	// Belongs is set once it has delivered a vote by one of the run's established validators.
	Belongs bool                   `json:"belongs,omitempty"`
	Age     *collector.EvidenceAge `json:"evidence_age,omitempty"`
	Resume  *collector.Resume      `json:"resume,omitempty"`
}

// Alert is an incident's alert, in the alert package's own versioned encoding.
type Alert struct {
	Key   string `json:"key"`
	State []byte `json:"state"`
}

// Notes are the notices and gaps in the judgement of one height.
type Notes struct {
	Height  int64         `json:"height"`
	Notices []detect.Note `json:"notices,omitempty"`
	Gaps    []detect.Note `json:"gaps,omitempty"`
}

// Gaps are what one source failed to give, or gave and was refused.
type Gaps struct {
	Source SourceID      `json:"source"`
	Notes  []detect.Note `json:"notes"`
}

// Citation marks a height that has a fork or findings, and lists the heights that they rest on. The findings
// themselves are judged afresh from those at every start.
type Citation struct {
	Height int64  `json:"height"`
	Spared []Span `json:"spared"`
}

// Sighting is what has been announced of a finding or a fork.
type Sighting struct {
	ID     string `json:"id"`
	Height int64  `json:"height"`
	// Offence and Verdict are empty for a fork.
	Offence     detect.Offence  `json:"offence,omitempty"`
	Verdict     detect.Verdict  `json:"verdict,omitempty"`
	Validators  []chain.Address `json:"validators,omitempty"`
	Explanation string          `json:"explanation"`
	FirstSeen   time.Time       `json:"first_seen"`
	// Incident is the key of the alert that covers it, or "".
	Incident string `json:"incident,omitempty"`
	// Alerted is set once that alert has been raised with it.
	Alerted bool `json:"alerted,omitempty"`
	// Punished is set once a block carries evidence against its validator.
	Punished bool `json:"punished,omitempty"`
	// Withdrawn is set if the judgement no longer has it.
	Withdrawn bool `json:"withdrawn,omitempty"`
}

// Evidence is a collector.Evidence that a block carries.
type Evidence struct {
	Type        collector.EvidenceType `json:"type"`
	Height      int64                  `json:"height"`
	CommittedAt int64                  `json:"committed_at"`
	Validators  []chain.Address        `json:"validators"`
}

// Label is a chain.Label with the source that gave it.
type Label struct {
	Validator chain.Address `json:"validator"`
	Name      string        `json:"name"`
	Operator  string        `json:"operator,omitempty"`
	Provider  chain.Address `json:"provider,omitzero"`
	Source    SourceID      `json:"source"`
}

// Submission is a finding on its way into a block.
type Submission struct {
	Finding     string    `json:"finding"`
	Height      int64     `json:"height"`
	State       string    `json:"state"`
	Detail      string    `json:"detail"`
	CommittedAt int64     `json:"committed_at,omitempty"`
	Updated     time.Time `json:"updated"`
	// Progress is the submit package's own state.
	Progress json.RawMessage `json:"progress,omitempty"`
}
