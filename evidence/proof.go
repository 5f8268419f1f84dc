package evidence

import (
	"encoding/hex"
	"fmt"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmtversion "github.com/cometbft/cometbft/proto/tendermint/version"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
)

// proofFormat is the version of the proof files that Prove writes, and the newest that Verify reads.
const proofFormat = 1

const proofType = "inquest/proof"

var proofFile = fileKind{mark: proofType, format: proofFormat, otherwise: ErrNotProof}

// proof is the content of a proof file.
type proof struct {
	chainID string
	offence detect.Offence
	height  int64
	accused chain.Address
	key     chain.PublicKey
	act     act
	// lunatic is the act on which a phantom's act builds, and nil for any other offence.
	lunatic *act
	sets    []*chain.ValidatorSet
	// context is what chain evidence needs besides. It is verified like the rest, and the verdict does not rest on it.
	context messages
	// chainBlocks are the headers that nodes are thought to hold: one for each branch at a height.
	chainBlocks []chain.Hash
}

// act is the messages that break one rule, in the order that the rule gives them.
type act struct {
	rule      detect.Rule
	votes     []chain.Vote
	proposals []chain.Proposal
	headers   []*chain.Header
	trusted   []*chain.Header
	testimony *chain.Testimony
}

type messages struct {
	votes   []chain.Vote
	headers []*chain.Header
}

func (p *proof) acts() []*act {
	if p.lunatic == nil {
		return []*act{&p.act}
	}
	return []*act{p.lunatic, &p.act}
}

// all returns the votes and headers of the acts and the context. The votes inside testimony are not among them.
func (p *proof) all() messages {
	var all messages
	for _, a := range p.acts() {
		all.votes = append(all.votes, a.votes...)
		all.headers = append(append(all.headers, a.headers...), a.trusted...)
	}
	return messages{votes: append(all.votes, p.context.votes...), headers: append(all.headers, p.context.headers...)}
}

func (p *proof) set(hash chain.Hash) *chain.ValidatorSet {
	for _, set := range p.sets {
		if set.Hash() == hash {
			return set
		}
	}
	return nil
}

// The types below are the file's JSON. A change to them needs a new proofFormat.

type proofJSON struct {
	Type       string         `json:"type"`
	Format     int            `json:"format"`
	ChainID    string         `json:"chain_id"`
	Offence    detect.Offence `json:"offence"`
	Height     int64          `json:"height"`
	Validator  chain.Address  `json:"validator"`
	Key        keyJSON        `json:"key"`
	Act        actJSON        `json:"act"`
	LunaticAct *actJSON       `json:"lunatic_act,omitempty"`
	Sets       []setJSON      `json:"validator_sets,omitempty"`
	Context    contextJSON    `json:"context,omitzero"`
}

type actJSON struct {
	Rule      detect.Rule    `json:"rule"`
	Votes     []voteJSON     `json:"votes,omitempty"`
	Proposals []proposalJSON `json:"proposals,omitempty"`
	Headers   []headerJSON   `json:"headers,omitempty"`
	Trusted   []headerJSON   `json:"trusted_headers,omitempty"`
	Testimony *testimonyJSON `json:"testimony,omitempty"`
}

type contextJSON struct {
	ChainBlocks []chain.Hash `json:"chain_blocks,omitempty"`
	Headers     []headerJSON `json:"headers,omitempty"`
	Votes       []voteJSON   `json:"votes,omitempty"`
}

type keyJSON struct {
	Type  chain.KeyType `json:"type"`
	Value []byte        `json:"value"`
}

type setJSON struct {
	Validators []memberJSON `json:"validators"`
}

type memberJSON struct {
	Address chain.Address `json:"address"`
	Key     keyJSON       `json:"key"`
	// Power is a string because real powers exceed what JavaScript and jq hold exactly.
	Power int64 `json:"power,string"`
}

type blockIDJSON struct {
	Hash      hexBytes `json:"hash"`
	Parts     uint32   `json:"parts"`
	PartsHash hexBytes `json:"parts_hash"`
}

type voteJSON struct {
	Type      chain.VoteType `json:"type"`
	Height    int64          `json:"height"`
	Round     int32          `json:"round"`
	Block     blockIDJSON    `json:"block"`
	Time      time.Time      `json:"time"`
	Validator chain.Address  `json:"validator"`
	Signature []byte         `json:"signature"`
}

type proposalJSON struct {
	Height    int64       `json:"height"`
	Round     int32       `json:"round"`
	POLRound  int32       `json:"pol_round"`
	Block     blockIDJSON `json:"block"`
	Time      time.Time   `json:"time"`
	Signature []byte      `json:"signature"`
}

type testimonyJSON struct {
	Votes     []voteJSON `json:"votes"`
	Signature []byte     `json:"signature"`
}

type headerJSON struct {
	Hash               chain.Hash  `json:"hash"`
	BlockVersion       uint64      `json:"block_version,string"`
	AppVersion         uint64      `json:"app_version,string"`
	Height             int64       `json:"height"`
	Time               time.Time   `json:"time"`
	Parent             blockIDJSON `json:"last_block"`
	LastCommitHash     hexBytes    `json:"last_commit_hash"`
	DataHash           hexBytes    `json:"data_hash"`
	ValidatorsHash     hexBytes    `json:"validators_hash"`
	NextValidatorsHash hexBytes    `json:"next_validators_hash"`
	ConsensusHash      hexBytes    `json:"consensus_hash"`
	AppHash            hexBytes    `json:"app_hash"`
	LastResultsHash    hexBytes    `json:"last_results_hash"`
	EvidenceHash       hexBytes    `json:"evidence_hash"`
	ProposerAddress    hexBytes    `json:"proposer_address"`
}

// hexBytes has no fixed length, since validators can sign a header whose hashes are malformed.
type hexBytes []byte

func (h hexBytes) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%X", []byte(h)), nil }

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

func (id blockIDJSON) proto() cmtproto.BlockID {
	return cmtproto.BlockID{Hash: id.Hash, PartSetHeader: cmtproto.PartSetHeader{Total: id.Parts, Hash: id.PartsHash}}
}

func (h headerJSON) proto(chainID string) cmtproto.Header {
	return cmtproto.Header{
		Version: cmtversion.Consensus{Block: h.BlockVersion, App: h.AppVersion}, ChainID: chainID, Height: h.Height,
		Time: h.Time, LastBlockId: h.Parent.proto(), LastCommitHash: h.LastCommitHash, DataHash: h.DataHash,
		ValidatorsHash: h.ValidatorsHash, NextValidatorsHash: h.NextValidatorsHash, ConsensusHash: h.ConsensusHash,
		AppHash: h.AppHash, LastResultsHash: h.LastResultsHash, EvidenceHash: h.EvidenceHash,
		ProposerAddress: h.ProposerAddress,
	}
}
