// Package archive writes and reads an investigation as one file: lines of JSON that hold a manifest, each chain's
// messages by height, and an end mark. An archive holds no verdict and is trusted no more than any other source.
package archive

import (
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
)

// Type marks the first line of an archive.
const Type = "inquest/archive"

// format is the version that is written, and the newest that is read. A change to the types below needs a new one.
const format = 1

// maxSources is how many sources are kept for one message.
const maxSources = 16

type manifest struct {
	Type   string `json:"type"`
	Format int    `json:"format"`
}

// line is any line after the manifest. One of its fields is set.
type line struct {
	Chain  *chainLine  `json:"chain,omitempty"`
	Height *heightLine `json:"height,omitempty"`
	End    bool        `json:"end,omitempty"`
}

// chainLine comes before the heights of its chain.
type chainLine struct {
	ChainID  string         `json:"chain_id"`
	Genesis  *genesisJSON   `json:"genesis,omitempty"`
	Labels   []labelJSON    `json:"labels,omitempty"`
	Evidence []evidenceJSON `json:"evidence,omitempty"`
	States   []stateJSON    `json:"states,omitempty"`
	Gaps     []gapJSON      `json:"gaps,omitempty"`
}

type heightLine struct {
	Height    int64             `json:"height"`
	Sources   []string          `json:"sources,omitempty"`
	Votes     []voteJSON        `json:"votes,omitempty"`
	Proposals []proposalJSON    `json:"proposals,omitempty"`
	Headers   []headerJSON      `json:"headers,omitempty"`
	Sets      []setJSON         `json:"sets,omitempty"`
	Keys      []keyJSON         `json:"keys,omitempty"`
	Testimony []chain.Testimony `json:"testimony,omitempty"`
}

// signedJSON is what votes and proposals share. From are places in the line's Sources.
type signedJSON struct {
	Round     int32      `json:"round"`
	Block     chain.Hash `json:"block,omitzero"`
	Parts     uint32     `json:"parts,omitempty"`
	PartsHash chain.Hash `json:"parts_hash,omitzero"`
	Time      time.Time  `json:"time"`
	Signature []byte     `json:"signature"`
	From      []int      `json:"from,omitempty"`
}

func (s signedJSON) blockID() chain.BlockID {
	return chain.BlockID{Hash: s.Block, Parts: s.Parts, PartsHash: s.PartsHash}
}

type voteJSON struct {
	Type      chain.VoteType `json:"type"`
	Validator chain.Address  `json:"validator"`
	signedJSON
}

type proposalJSON struct {
	POLRound int32 `json:"pol_round"`
	signedJSON
}

type headerJSON struct {
	// Proto is a tendermint.types.Header.
	Proto   []byte `json:"proto"`
	Decided bool   `json:"decided,omitempty"`
}

// setJSON leaves out Validators if the set is among those of the latest line that had any.
type setJSON struct {
	Hash       chain.Hash      `json:"hash"`
	Validators []validatorJSON `json:"validators,omitempty"`
	// ListedAt is the height that the set was given for, or 0 if it is here only because a header names it.
	ListedAt   int64   `json:"listed_at,omitempty"`
	Priorities []int64 `json:"priorities,omitempty"`
}

type validatorJSON struct {
	Address chain.Address `json:"address"`
	Power   int64         `json:"power"`
	keyJSON
}

type keyJSON struct {
	KeyType chain.KeyType `json:"key_type"`
	Key     []byte        `json:"key"`
}

func (k keyJSON) key() chain.PublicKey { return chain.PublicKey{Type: k.KeyType, Bytes: string(k.Key)} }

type genesisJSON struct {
	InitialHeight int64           `json:"initial_height"`
	Time          time.Time       `json:"time"`
	Validators    []validatorJSON `json:"validators,omitempty"`
}

type labelJSON struct {
	Validator chain.Address `json:"validator"`
	Name      string        `json:"name"`
	Operator  string        `json:"operator,omitempty"`
	Provider  chain.Address `json:"provider,omitzero"`
}

type evidenceJSON struct {
	Type        collector.EvidenceType `json:"type"`
	Height      int64                  `json:"height"`
	CommittedAt int64                  `json:"committed_at"`
	Validators  []chain.Address        `json:"validators"`
}

type stateJSON struct {
	Source   string         `json:"source"`
	Height   int64          `json:"height"`
	Round    int32          `json:"round"`
	Step     uint8          `json:"step"`
	Started  time.Time      `json:"started,omitzero"`
	Observed time.Time      `json:"observed,omitzero"`
	Proposer chain.Address  `json:"proposer,omitzero"`
	Locked   chain.Hash     `json:"locked,omitzero"`
	Votes    []seenVoteJSON `json:"votes,omitempty"`
}

type seenVoteJSON struct {
	Type          chain.VoteType `json:"type"`
	Round         int32          `json:"round"`
	Index         int            `json:"index"`
	AddressPrefix [6]byte        `json:"address_prefix"`
	BlockPrefix   [6]byte        `json:"block_prefix"`
}

type gapJSON struct {
	Source string `json:"source,omitempty"`
	From   int64  `json:"from,omitempty"`
	To     int64  `json:"to,omitempty"`
	Reason string `json:"reason"`
}
