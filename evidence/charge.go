package evidence

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/shapes"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/textfile"
)

// Charge is what a proof file or a piece of evidence alleges. It is never sent as it came: evidence is built afresh
// from its signed messages, once they have been judged again.
type Charge struct {
	// chainID is empty for evidence of a duplicate vote, which names no chain.
	chainID string
	height  int64
	kind    collector.EvidenceType
	// named are those whom the file accuses.
	named []chain.Address
	// pair is the two votes of a duplicate vote, and suspects are the headers of an attack.
	pair     []chain.Vote
	suspects []*chain.Header
	// hints are lower heights on which the evidence can rest, highest first.
	hints []int64
	// proofs hold the blocks from which evidence can be built without a node.
	proofs []*proof
	// given is the rest of a piece of evidence, or nil for a proof file.
	given *given
}

// given is the content of a piece of evidence. None of it has been verified.
type given struct {
	messages
	sets    []*chain.ValidatorSet
	details duplicateDetails
}

// ReadCharge reads a proof file, or one piece of evidence as protobuf or in the JSON of any version. A proof that
// fails gives an *InvalidError, and an offence for which chains take no evidence gives ErrNoEvidence.
func ReadCharge(data []byte) (*Charge, error) {
	if batch, ok := shapes.DecodeProtobuf(data); ok {
		return givenCharge(batch, protoEnvelope(data))
	}
	data = textfile.Decode(data)
	p, err := decodeProof(data)
	if errors.Is(err, ErrNotProof) {
		batch, err := shapes.Decode(data)
		if err != nil || len(batch.Evidence) == 0 {
			return nil, errors.New("it is neither a proof file nor evidence, or is cut short; 'inquest analyze --out DIR' writes both")
		}
		return givenCharge(batch, jsonEnvelope(data))
	}
	if err != nil {
		return nil, err
	}
	if offence := ruleChecks[p.act.rule].offence; offence == p.offence && !punishable(offence) {
		return nil, blocked(ErrNoEvidence, "%s", whyNoEvidence(offence))
	}
	if _, err := p.verify(consensus.Auto); err != nil {
		return nil, err
	}
	return provenCharge(p), nil
}

func provenCharge(p *proof) *Charge {
	c := &Charge{chainID: p.chainID, height: p.height, named: []chain.Address{p.accused}, proofs: []*proof{p}}
	if p.offence == detect.DuplicateVote {
		c.kind, c.pair = collector.DuplicateVote, p.act.votes
		return c
	}
	c.kind = collector.LightClientAttack
	c.suspects = slices.DeleteFunc(slices.Clone(p.act.headers), func(h *chain.Header) bool { return h.Height() != p.height })
	for _, h := range p.all().headers {
		if h.Height() < p.height && slices.Contains(p.chainBlocks, h.Hash()) {
			c.hints = append(c.hints, h.Height())
		}
	}
	slices.SortFunc(c.hints, func(x, y int64) int { return cmp.Compare(y, x) })
	c.hints = slices.Compact(c.hints)
	return c
}

func givenCharge(batch collector.Batch, env envelope) (*Charge, error) {
	if len(batch.Evidence) != 1 {
		return nil, fmt.Errorf("it holds %d pieces of evidence, not one; 'inquest analyze FILE --out DIR' writes "+
			"a file for each that is proven", len(batch.Evidence))
	}
	e := batch.Evidence[0]
	c := &Charge{height: e.Height, kind: e.Type, named: e.Validators, given: &given{details: env.details}}
	c.given.messages = messages{votes: batch.Votes, headers: batch.Headers}
	if e.Type == collector.DuplicateVote {
		c.pair = slices.DeleteFunc(slices.Clone(batch.Votes), func(v chain.Vote) bool {
			return v.Height != e.Height || !slices.Contains(e.Validators, v.Validator)
		})
		if len(c.pair) != 2 {
			return nil, fmt.Errorf("it holds %d votes of the accused at height %d, not two", len(c.pair), e.Height)
		}
		return c, conflict(c.pair[0], c.pair[1])
	}
	c.suspects = slices.DeleteFunc(slices.Clone(batch.Headers), func(h *chain.Header) bool { return h.Height() != e.Height })
	if len(c.suspects) != 1 {
		return nil, errors.New("it does not hold exactly one conflicting header")
	}
	c.chainID = c.suspects[0].ChainID()
	for _, list := range batch.Lists {
		if set, err := chain.NewValidatorSetInOrder(list.Validators); err == nil {
			c.given.sets = append(c.given.sets, set)
		}
	}
	if 0 < env.commonHeight && env.commonHeight < c.height {
		c.hints = []int64{env.commonHeight}
	}
	return c, nil
}

// Height returns the height of the offence.
func (c *Charge) Height() int64 { return c.height }

// Support lets a proof file about the same messages supply the blocks that a piece of evidence lacks. It reports
// whether the file was of use.
func (c *Charge) Support(data []byte) bool {
	p, err := decodeProof(textfile.Decode(data))
	if err != nil || p.height != c.height || c.chainID != "" && p.chainID != c.chainID {
		return false
	}
	if _, err := p.verify(consensus.Auto); err != nil {
		return false
	}
	related := c.pair != nil && p.accused == c.named[0] && signedBoth(p.key, p.chainID, c.pair) ||
		c.pair == nil && hashesOf(p.all().headers)[c.suspects[0].Hash()]
	if related {
		c.chainID, c.proofs = p.chainID, append(c.proofs, p)
	}
	return related
}

func signedBoth(key chain.PublicKey, chainID string, pair []chain.Vote) bool {
	return !slices.ContainsFunc(pair, func(v chain.Vote) bool { return !key.Verify(v.SignBytes(chainID), v.Signature) })
}

// envelope is the unsigned part of a piece of evidence. Whatever cannot be read of it is zero.
type envelope struct {
	details      duplicateDetails
	commonHeight int64
}

func protoEnvelope(data []byte) envelope {
	var message cmtproto.Evidence
	if message.Unmarshal(data) != nil {
		return envelope{}
	}
	d := message.GetDuplicateVoteEvidence()
	if d == nil {
		return envelope{commonHeight: message.GetLightClientAttackEvidence().GetCommonHeight()}
	}
	return envelope{details: duplicateDetails{
		index: d.GetVoteA().GetValidatorIndex(), power: d.ValidatorPower, total: d.TotalVotingPower, time: d.Timestamp,
	}}
}

// envelopeJSON has each key in its spelling of CometBFT 1.x and in the earlier one, and the wrappers around them.
type envelopeJSON struct {
	Params, Evidence, Value *envelopeJSON
	Duplicate               *envelopeJSON `json:"duplicate_vote_evidence"`
	Attack                  *envelopeJSON `json:"light_client_attack_evidence"`

	Vote struct {
		Index json.Number `json:"validator_index"`
	} `json:"vote_a"`
	Timestamp                                      time.Time
	ValidatorPower, TotalVotingPower, CommonHeight json.Number
	Power                                          json.Number `json:"validator_power"`
	Total                                          json.Number `json:"total_voting_power"`
	Common                                         json.Number `json:"common_height"`
}

func jsonEnvelope(data []byte) envelope {
	var e *envelopeJSON
	inner := new(envelopeJSON)
	if json.Unmarshal(data, inner) != nil {
		return envelope{}
	}
	for inner != nil {
		e, inner = inner, cmp.Or(inner.Params, inner.Evidence, inner.Value, inner.Duplicate, inner.Attack)
	}
	number := func(spellings ...json.Number) int64 {
		n, _ := cmp.Or(spellings...).Int64()
		return n
	}
	return envelope{commonHeight: number(e.Common, e.CommonHeight), details: duplicateDetails{
		index: int32(number(e.Vote.Index)), power: number(e.Power, e.ValidatorPower),
		total: number(e.Total, e.TotalVotingPower), time: e.Timestamp.UTC(),
	}}
}
