package wire

import (
	"errors"
	"fmt"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
)

// AddEvidenceList adds an encoded tendermint.types.EvidenceList. committedAt is the height of the block that carries
// it, or 0.
func AddEvidenceList(b *collector.Batch, encoded []byte, committedAt int64) error {
	var err error
	for _, evidence := range fields(encoded, 1) {
		if problem := AddEvidence(b, evidence, committedAt); err == nil {
			err = problem
		}
	}
	return err
}

// AddEvidence adds an encoded tendermint.types.Evidence with the votes, header and validators in it.
func AddEvidence(b *collector.Batch, encoded []byte, committedAt int64) error {
	if duplicate := Field(encoded, 1); duplicate != nil {
		return addDuplicateVote(b, duplicate, committedAt)
	}
	if attack := Field(encoded, 2); attack != nil {
		return addAttack(b, attack, committedAt)
	}
	return errors.New("the evidence is of no known kind")
}

func addDuplicateVote(b *collector.Batch, encoded []byte, committedAt int64) error {
	var p cmtproto.DuplicateVoteEvidence
	if err := p.Unmarshal(encoded); err != nil {
		return fmt.Errorf("not duplicate-vote evidence: %w", err)
	}
	first, errA := chain.VoteFromProto(p.VoteA)
	second, errB := chain.VoteFromProto(p.VoteB)
	if err := errors.Join(errA, errB); err != nil {
		return fmt.Errorf("duplicate-vote evidence: %w", err)
	}
	AddDuplicateVotes(b, first, second, committedAt)
	return nil
}

// AddDuplicateVotes adds duplicate-vote evidence whose votes are already decoded.
func AddDuplicateVotes(b *collector.Batch, first, second chain.Vote, committedAt int64) {
	b.Votes = append(b.Votes, first, second)
	b.Evidence = append(b.Evidence, collector.Evidence{
		Type: collector.DuplicateVote, Height: first.Height, CommittedAt: committedAt,
		Validators: []chain.Address{first.Validator},
	})
}

func addAttack(b *collector.Batch, encoded []byte, committedAt int64) error {
	header, err := addLightBlock(b, Field(encoded, 1))
	if header == nil {
		return fmt.Errorf("light-client attack evidence: %w", err)
	}
	named, _, problem := validators(fields(encoded, 3))
	AddAttack(b, header.Height(), named, committedAt)
	return errors.Join(err, problem)
}

// AddAttack describes light-client attack evidence whose conflicting block is already in the batch.
func AddAttack(b *collector.Batch, height int64, named []chain.Validator, committedAt int64) {
	evidence := collector.Evidence{Type: collector.LightClientAttack, Height: height, CommittedAt: committedAt}
	for _, v := range named {
		evidence.Validators = append(evidence.Validators, v.Address)
	}
	AddKeys(b, named)
	b.Evidence = append(b.Evidence, evidence)
}
