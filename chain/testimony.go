package chain

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"
)

// TestimonyType marks a JSON object as testimony.
const TestimonyType = "inquest/testimony"

// testimonyFormat is the version of both the file and the sign bytes.
const testimonyFormat = 1

// Testimony is a validator's statement, signed with its consensus key, that Votes are all that it saw at a height.
// Without a signature it is only a bundle of votes, which can clear anyone and convicts nobody.
type Testimony struct {
	ChainID   string
	Height    int64
	Validator Address
	// Votes are in the order of Vote.Compare, without copies. They are as the validator logged them, unverified.
	Votes     []Vote
	Signature []byte
}

// StatementBytes frames something of Inquest's own for signing with a consensus key. Every vote, proposal and vote
// extension is signed as a length followed by that many bytes. A statement begins with the length zero and goes on,
// so it is none of them; and the kind, which holds no zero byte, keeps one statement from being read as another.
func StatementBytes(kind string, format int, body []byte) []byte {
	return append(fmt.Appendf(nil, "\x00%s/%d\x00", kind, format), body...)
}

// SignBytes returns the bytes that the testimony's signature covers: a statement whose body is the protobuf message
// {1 chain ID, 2 height, 3 validator, 4 votes {1 validator, 2 the vote's sign bytes, 3 signature}}.
func (t *Testimony) SignBytes() []byte {
	body := appendBytes(appendFixed(appendString(nil, 1, t.ChainID), 2, t.Height), 3, t.Validator[:])
	for i := range t.Votes {
		v := &t.Votes[i]
		body = appendBytes(body, 4, appendBytes(appendBytes(appendBytes(nil, 1, v.Validator[:]), 2, v.SignBytes(t.ChainID)), 3, v.Signature))
	}
	return StatementBytes(TestimonyType, testimonyFormat, body)
}

// Lists reports whether the testimony holds this very vote, signature and all.
func (t *Testimony) Lists(vote *Vote) bool {
	_, found := slices.BinarySearchFunc(t.Votes, vote, func(a Vote, b *Vote) int { return a.Compare(b) })
	return found
}

// Compare orders testimony by height, validator and signature.
func (t Testimony) Compare(o Testimony) int {
	return cmp.Or(cmp.Compare(t.Height, o.Height), t.Validator.Compare(o.Validator), bytes.Compare(t.Signature, o.Signature))
}

// Validate checks the form of testimony, not its signatures.
func (t *Testimony) Validate() error {
	if t.ChainID == "" || t.Height < 1 {
		return errors.New("the testimony names no chain or no height")
	}
	for i := range t.Votes {
		if err := t.Votes[i].Validate(); err != nil {
			return fmt.Errorf("vote %d of the testimony: %w", i+1, err)
		}
		if t.Votes[i].Height != t.Height || i > 0 && t.Votes[i-1].Compare(&t.Votes[i]) >= 0 {
			return fmt.Errorf("vote %d of the testimony is out of order or of another height; use the file as it was written", i+1)
		}
	}
	return nil
}

type testimonyFile struct {
	Type      string          `json:"type"`
	Format    int             `json:"format"`
	ChainID   string          `json:"chain_id"`
	Height    int64           `json:"height,string"`
	Validator *Address        `json:"validator,omitempty"`
	Votes     []testimonyVote `json:"votes"`
	Signature []byte          `json:"signature,omitempty"`
}

type testimonyVote struct {
	Type      VoteType  `json:"type"`
	Round     int32     `json:"round"`
	Block     Hash      `json:"block"`
	Parts     uint32    `json:"parts"`
	PartsHash Hash      `json:"parts_hash"`
	Time      time.Time `json:"time"`
	Validator Address   `json:"validator"`
	Signature []byte    `json:"signature"`
}

// MarshalJSON writes the versioned testimony file.
func (t Testimony) MarshalJSON() ([]byte, error) {
	file := testimonyFile{
		Type: TestimonyType, Format: testimonyFormat, ChainID: t.ChainID, Height: t.Height,
		Votes: make([]testimonyVote, len(t.Votes)), Signature: t.Signature,
	}
	if t.Validator != (Address{}) {
		file.Validator = &t.Validator
	}
	for i, v := range t.Votes {
		file.Votes[i] = testimonyVote{v.Type, v.Round, v.Block.Hash, v.Block.Parts, v.Block.PartsHash, v.Time.UTC(), v.Validator, v.Signature}
	}
	return json.Marshal(file)
}

// UnmarshalJSON reads and validates a testimony file.
func (t *Testimony) UnmarshalJSON(data []byte) error {
	var head struct {
		Type   string `json:"type"`
		Format int    `json:"format"`
	}
	if err := json.Unmarshal(data, &head); err != nil || head.Type != TestimonyType {
		return errors.Join(errors.New("this is not testimony"), err)
	}
	if head.Format != testimonyFormat {
		return fmt.Errorf("the testimony has format %d and this version reads format %d; upgrade Inquest", head.Format, testimonyFormat)
	}
	var file testimonyFile
	if err := json.Unmarshal(data, &file); err != nil {
		return fmt.Errorf("the testimony is damaged: %w", err)
	}
	*t = Testimony{ChainID: file.ChainID, Height: file.Height, Votes: make([]Vote, len(file.Votes)), Signature: file.Signature}
	if file.Validator != nil {
		t.Validator = *file.Validator
	}
	for i, v := range file.Votes {
		t.Votes[i] = Vote{
			Type: v.Type, Height: file.Height, Round: v.Round, Block: BlockID{Hash: v.Block, PartsHash: v.PartsHash, Parts: v.Parts},
			Time: v.Time.UTC(), Validator: v.Validator, Signature: v.Signature,
		}
	}
	return t.Validate()
}
