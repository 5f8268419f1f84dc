package evidence

import (
	"errors"
	"fmt"
	"math/big"
	"slices"

	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// NoFork is the reason for a reorg proposal whose commits do not show the fork that it claims.
const NoFork Reason = "no_fork"

// ReorgStatement is what a sound reorg proposal says, and who has signed it.
type ReorgStatement struct {
	ChainID    string     `json:"chain_id"`
	Height     int64      `json:"height"`
	Block      chain.Hash `json:"block"`
	NewChainID string     `json:"new_chain_id"`
	// Abandoned are the first blocks of the other branches.
	Abandoned []chain.Hash `json:"abandoned_blocks"`
	// Set is the hash of the validator set at the fork, in which all powers are counted. Anyone can make up a set, a fork
	// of it and its signatures: the statement is worth nothing until this has been compared with a set that one trusts.
	Set        chain.Hash `json:"validators_hash"`
	TotalPower int64      `json:"total_power"`
	// Proofs are the evidence, and Proven those members whom it convicts.
	Proofs []*Statement `json:"proofs"`
	Proven Party        `json:"proven"`
	// CarryOn are the validators of the new chain. Dropped are the others, of whom nothing is proven.
	CarryOn Party `json:"carry_on"`
	Dropped Party `json:"dropped_without_proof"`
	Signers Party `json:"signers"`
	// ProvenSigners and ProvenCarryOn are those of Signers and CarryOn who are also in Proven.
	ProvenSigners Party `json:"proven_signers"`
	ProvenCarryOn Party `json:"proven_carry_on"`
	// Rejected are the names on signatures that do not verify. Anyone can add such a signature, so it counts for nothing.
	Rejected []chain.Address `json:"rejected_signatures"`
}

// Party is some validators, in the set's order, with their power.
type Party struct {
	Validators []chain.Address `json:"validators"`
	Power      int64           `json:"power"`
}

func partyOf(set *chain.ValidatorSet, belongs func(chain.Address) bool) Party {
	party := Party{Validators: []chain.Address{}}
	for _, v := range set.Members() {
		if belongs(v.Address) {
			party.Validators, party.Power = append(party.Validators, v.Address), party.Power+v.Power
		}
	}
	return party
}

// Passes reports whether the signers hold more than a share of the power at the fork. That share exactly is too little.
func (s *ReorgStatement) Passes(threshold *big.Rat) bool {
	return big.NewRat(s.Signers.Power, s.TotalPower).Cmp(threshold) > 0
}

// Verify checks the fork, the proofs and the signatures by the proposal's own validator set. The caller compares that
// set with one that it trusts, and applies its threshold. The rules are as for the function Verify. The error is an
// *InvalidError.
func (r *Reorg) Verify(rules consensus.Rules) (*ReorgStatement, error) {
	s := &ReorgStatement{ChainID: r.chainID, Height: r.height, Block: r.block, NewChainID: r.newChainID, Set: r.set}
	chosen, err := r.checkFork(s)
	if err == nil {
		err = r.checkTerms(chosen.Set)
	}
	if err == nil {
		s.Proofs, err = r.checkProofs(chosen.Header, rules)
	}
	if err != nil {
		return nil, err
	}
	var signers []chain.Address
	signers, s.Rejected = r.Signers()
	signed := func(a chain.Address) bool { return slices.Contains(signers, a) }
	stays := func(a chain.Address) bool { return slices.Contains(r.carryOn, a) }
	set := chosen.Set
	s.TotalPower, s.Proven, s.CarryOn, s.Signers = set.TotalPower(), partyOf(set, r.proves), partyOf(set, stays), partyOf(set, signed)
	s.Dropped = partyOf(set, func(a chain.Address) bool { return !stays(a) && !r.proves(a) })
	s.ProvenSigners = partyOf(set, func(a chain.Address) bool { return signed(a) && r.proves(a) })
	s.ProvenCarryOn = partyOf(set, func(a chain.Address) bool { return stays(a) && r.proves(a) })
	return s, nil
}

// checkFork wants a commit of the chosen block, and of a rival that more than a third of the same validators signed.
func (r *Reorg) checkFork(s *ReorgStatement) (*Block, error) {
	record := recordOf(r.chainID, r.fork, r.sets)
	for _, vote := range r.fork.votes {
		if !slices.ContainsFunc(record.Messages(r.height).Signer(vote.Validator).Votes, func(v *chain.Vote) bool { return sameVote(*v, vote) }) {
			return nil, invalid(BadSignature, "the signature of %s on its %s does not verify at the fork", vote.Validator, describe(vote))
		}
	}
	blocks := committed(record, r.height)
	i := slices.IndexFunc(blocks, func(b *Block) bool { return b.hash() == r.block && b.Set.Hash() == r.set })
	if i < 0 {
		return nil, invalid(NoFork, "the proposal holds no commit of block %s by the validator set that it names", r.block.Short())
	}
	for _, rival := range blocks {
		if rival.hash() != r.block && rival.vouchedBy(blocks[i].Set) && !slices.Contains(s.Abandoned, rival.hash()) {
			s.Abandoned = append(s.Abandoned, rival.hash())
		}
	}
	if len(s.Abandoned) == 0 {
		return nil, invalid(NoFork, "a reorg needs a second block of height %d, with its header, its validator set and a commit "+
			"that more than 1/3 of the validators at the fork signed", r.height)
	}
	return blocks[i], nil
}

func (r *Reorg) checkTerms(set *chain.ValidatorSet) error {
	switch {
	case r.newChainID == "" || len(r.newChainID) > cmttypes.MaxChainIDLen:
		return invalid(Malformed, "the new chain ID has %d bytes; it must have 1 to %d", len(r.newChainID), cmttypes.MaxChainIDLen)
	case r.newChainID == r.chainID:
		return invalid(Malformed, "the new chain ID is the old one, under which those who change branch would sign against their earlier votes")
	case len(r.carryOn) == 0:
		return invalid(Malformed, "no validator carries on")
	}
	for i, validator := range r.carryOn {
		if !set.Has(validator) || i > 0 && r.carryOn[i-1].Compare(validator) >= 0 {
			return invalid(Malformed, "%s carries on, and is out of order or was no validator at the fork", validator)
		}
	}
	return nil
}

func (r *Reorg) checkProofs(chosen *chain.Header, rules consensus.Rules) ([]*Statement, error) {
	statements := []*Statement{}
	for i, p := range r.proofs {
		what := fmt.Sprintf("the proof of %s against %s", p.offence, p.accused)
		statement, err := p.verify(rules)
		failure, failed := errors.AsType[*InvalidError](err)
		switch {
		case failed:
			return nil, invalid(failure.Reason, "%s fails: %s", what, failure.Detail)
		case p.chainID != r.chainID || p.height != r.height:
			return nil, invalid(NoOffence, "%s is about another chain or height", what)
		case i > 0 && compareClaims(r.proofs[i-1], p) >= 0:
			return nil, invalid(Malformed, "%s is repeated or out of order", what)
		case trustsAnotherBranch(statement, chosen):
			return nil, invalid(NoOffence, "%s takes on trust a block that is not on the chosen branch", what)
		}
		statements = append(statements, statement)
	}
	return statements, nil
}

func trustsAnotherBranch(s *Statement, chosen *chain.Header) bool {
	return slices.ContainsFunc(s.Trusted, func(b TrustedBlock) bool {
		return b.Height == chosen.Height() && b.Hash != chosen.Hash() || b.Height == chosen.Height()-1 && b.Hash != chosen.Parent()
	})
}
