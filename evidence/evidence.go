package evidence

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
)

// What can stand between a charge and a block. Errors that wrap one of these say more in their own words.
var (
	// ErrNoEvidence means that nodes take no evidence of this, or would refuse what can be built.
	ErrNoEvidence = errors.New("there is no evidence that a node would take")
	// ErrUnproven means that the evidence would name a validator whose own signatures do not convict it.
	ErrUnproven = errors.New("the evidence names a validator that is not proven")
	// ErrWrongChain means that the messages were not signed for the node's chain.
	ErrWrongChain = errors.New("the evidence is of another chain")
	// ErrEarly means that the chain has not reached the height that the evidence needs.
	ErrEarly = errors.New("the chain has not reached the height")
)

// obstacle is one of the errors above, in words that fit the case.
type obstacle struct {
	kind error
	text string
}

func (o *obstacle) Error() string { return o.text }
func (o *obstacle) Unwrap() error { return o.kind }

func blocked(kind error, format string, args ...any) error {
	return &obstacle{kind: kind, text: fmt.Sprintf(format, args...)}
}

// Evidence is a tendermint.types.Evidence, made for one branch of a chain. Everyone whom it names is proven.
type Evidence struct {
	Type    collector.EvidenceType
	ChainID string
	// Height is that of the votes, or of the conflicting block.
	Height int64
	// Validators are those whom the application is told to punish.
	Validators []chain.Address
	// Findings are the IDs of the findings that prove them.
	Findings []string
	// Branch is the block that a node must hold to accept the evidence.
	Branch chain.Hash
	// BaseHeight and BaseTime are those of the block from which the evidence takes its powers and its age.
	BaseHeight int64
	BaseTime   time.Time
	// Caveat says why a node may yet refuse the evidence as it stands, or is empty.
	Caveat string
	// Doubt says why the messages may come from two runs of a network, or is empty. Only Charge.Against looks for that.
	Doubt string

	// forms are the same evidence with the list of validators that each version of CometBFT wants, the newest's first.
	forms   []cmttypes.Evidence
	encoded []byte
	// votes are the two of a duplicate vote. The blocks are those of an attack, but a duplicate vote has a target too.
	votes                       []chain.Vote
	conflicting, target, common *Block
	// accused are those of Validators whom the charge was about.
	accused []chain.Address
}

// addForm holds the message to CometBFT's own checks of form.
func (e *Evidence) addForm(message *cmtproto.Evidence) error {
	form, err := cmttypes.EvidenceFromProto(message)
	if err == nil && e.encoded == nil {
		e.encoded, err = message.Marshal()
	}
	if err != nil {
		return blocked(ErrNoEvidence, "nodes would refuse the evidence as malformed: %v", err)
	}
	e.forms = append(e.forms, form)
	return nil
}

// File returns the evidence as a protobuf message. Its name differs whenever its content does.
func (e *Evidence) File() File { return File{Name: e.stem() + ".evidence.pb", Data: e.encoded} }

func (e *Evidence) stem() string {
	digest := sha256.Sum256(e.encoded)
	subject := ""
	if e.Type == collector.DuplicateVote {
		subject = "-" + e.Validators[0].String()
	}
	return fmt.Sprintf("%s-%s%s-%x", fileStem(e.ChainID, e.Height), e.Type, subject, digest[:4])
}

// v1Keys maps the keys of CometBFT 0.34 to 0.40 to those of 1.x. A node takes the other spelling for missing fields.
var v1Keys = map[string]string{
	"TotalVotingPower": "total_voting_power", "ValidatorPower": "validator_power", "Timestamp": "timestamp",
	"ConflictingBlock": "conflicting_block", "CommonHeight": "common_height", "ByzantineValidators": "byzantine_validators",
}

// rpcJSON is evidence as /broadcast_evidence takes it.
type rpcJSON struct {
	Type  string                     `json:"type"`
	Value map[string]json.RawMessage `json:"value"`
}

func spell(form cmttypes.Evidence, v0, v1 bool) (rpcJSON, error) {
	var out rpcJSON
	data, err := cmtjson.Marshal(form)
	if err == nil {
		err = json.Unmarshal(data, &out)
	}
	for old, renamed := range v1Keys {
		if value, present := out.Value[old]; present && v1 {
			out.Value[renamed] = value
		}
		if !v0 {
			delete(out.Value, old)
		}
	}
	return out, err
}

// Requests returns the parameters of /broadcast_evidence in every form that some version of CometBFT reads, to be
// tried in order. A version string can be false, so a request has both spellings of each key if it fits a node's limit.
func (e *Evidence) Requests() ([]json.RawMessage, error) {
	const bodyLimit = 990_000
	var requests []json.RawMessage
	for _, form := range e.forms {
		for _, keys := range []struct{ v0, v1 bool }{{true, true}, {true, false}, {false, true}} {
			evidence, err := spell(form, keys.v0, keys.v1)
			if err != nil {
				return nil, err
			}
			request, err := json.Marshal(map[string]rpcJSON{"evidence": evidence})
			if err != nil {
				return nil, err
			}
			if !keys.v0 || !keys.v1 {
				requests = append(requests, request)
			} else if len(request) <= bodyLimit {
				requests = append(requests, request)
				break
			}
		}
	}
	return requests, nil
}

// FindIn returns a decoded block's evidence of the same offence. It compares the messages and not the evidence's hash,
// which changes with unsigned fields.
func (e *Evidence) FindIn(block collector.Batch) (collector.Evidence, bool) {
	for _, carried := range block.Evidence {
		if carried.Type != e.Type || carried.Height != e.Height {
			continue
		}
		if e.conflicting != nil {
			if hashesOf(block.Headers)[e.conflicting.hash()] {
				return carried, true
			}
			continue
		}
		ours, blocks := e.votes[0], map[chain.BlockID]bool{}
		for _, v := range block.Votes {
			if v.Validator == ours.Validator && v.Height == ours.Height && v.Round == ours.Round && v.Type == ours.Type {
				blocks[v.Block] = true
			}
		}
		if len(blocks) > 1 && slices.Equal(carried.Validators, e.Validators) {
			return carried, true
		}
	}
	return collector.Evidence{}, false
}

// Spared returns those whom the charge accused and whom evidence of the same header, already in a block, does not name.
// The header's other signers sufficed for it.
func (e *Evidence) Spared(carried collector.Evidence) []chain.Address {
	return slices.DeleteFunc(slices.Clone(e.accused), func(a chain.Address) bool { return slices.Contains(carried.Validators, a) })
}
