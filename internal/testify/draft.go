package testify

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/crypto"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/jset"
)

// ErrUnfit marks a log from which no testimony may be signed. Its votes can still clear.
var ErrUnfit = errors.New("no testimony is signed from this log")

// Draft is a log's votes as its validator's answer.
type Draft struct {
	log     *Log
	chainID string
	// known are records of the chain from elsewhere: the challenge, and whatever else the user gave.
	known   []detect.Record
	tallies map[chain.Hash]*jset.Tally
}

// NewDraft prepares an answer. The records supply validator sets and headers, and never a vote of the answer.
func NewDraft(log *Log, chainID string, known ...detect.Record) *Draft {
	return &Draft{log: log, chainID: chainID, known: known, tallies: map[chain.Hash]*jset.Tally{}}
}

// Unsigned returns the bare votes, which can clear anyone and are no statement.
func (d *Draft) Unsigned() chain.Testimony {
	return chain.Testimony{ChainID: d.chainID, Height: d.log.Height, Validator: d.log.Owner(), Votes: d.log.Votes}
}

// Sign returns testimony. Show the user what Preview says first.
func (d *Draft) Sign(key crypto.PrivKey) (chain.Testimony, error) {
	public := chain.KeyOf(key.PubKey())
	if _, err := d.Preview(public); err != nil {
		return chain.Testimony{}, err
	}
	t := d.Unsigned()
	t.Validator, _ = public.Address()
	var err error
	if t.Signature, err = key.Sign(t.SignBytes()); err != nil || !public.Verify(t.SignBytes(), t.Signature) {
		return chain.Testimony{}, errors.New("the key does not make valid signatures")
	}
	return t, nil
}

// Admission is an offence that testimony would prove against its signer.
type Admission struct {
	Offence detect.Offence
	Vote    *chain.Vote
	// Other is the lock that Vote goes against, the vote that it conflicts with, or nil.
	Other *chain.Vote
	// Only lists the rule sets under which it is an offence, or is nil if it is one under the default, auto.
	Only []consensus.Rules
}

// Preview returns all that the testimony would prove by itself, with no polka from elsewhere. It fails with ErrUnfit
// where the log may not be all that the key's validator saw, and with another error where the outcome cannot be told.
func (d *Draft) Preview(key chain.PublicKey) ([]Admission, error) {
	signer, err := d.votesOf(key)
	if err != nil {
		return nil, err
	}
	var admissions []Admission
	for _, pair := range signer.Conflicts() {
		admissions = append(admissions, Admission{Offence: detect.DuplicateVote, Vote: pair[1], Other: pair[0]})
	}
	for _, vote := range signer.Votes {
		if vote.Type == chain.Precommit && !vote.Block.IsNil() {
			if err := d.checkPrecommits(vote, signer); err != nil {
				return nil, err
			}
		}
	}
	for vote, lock := range signer.WithLocks() {
		if admission, found := d.admission(vote, lock); found {
			admissions = append(admissions, admission)
		}
	}
	if d.log.seam != "" && slices.ContainsFunc(admissions, func(a Admission) bool { return a.Offence != detect.DuplicateVote && a.Only == nil }) {
		return nil, fmt.Errorf("%w: it would convict for lack of a polka, and the height runs from a rotated file into %s, "+
			"where a file can be missing without a trace", ErrUnfit, d.log.seam)
	}
	return admissions, nil
}

// votesOf returns the key's votes, once it is sure that this log's node cast every one that is known.
func (d *Draft) votesOf(key chain.PublicKey) (jset.Signer, error) {
	address, _ := key.Address()
	genuine := func(votes []chain.Vote) jset.Signer {
		return jset.New(d.log.Height, slices.DeleteFunc(slices.Clone(votes), func(v chain.Vote) bool {
			return v.Validator != address || !key.Verify(v.SignBytes(d.chainID), v.Signature)
		}), nil).Signer(address)
	}
	own, logged := genuine(d.log.own), genuine(d.log.Votes)
	switch owner := d.log.Owner(); {
	case owner == address && len(own.Votes) == 0:
		return own, fmt.Errorf("the log's votes were not signed for chain %q; check the chain ID", d.chainID)
	case owner != address && owner != chain.Address{}:
		return own, fmt.Errorf("the key is that of %s, and the log is that of %s; a validator testifies from its own log", address, owner)
	case d.log.Flaw != "":
		return own, fmt.Errorf("%w: %s", ErrUnfit, d.log.Flaw)
	case len(own.Votes) == 0:
		return own, fmt.Errorf("%w: its node cast no vote as %s at height %d", ErrUnfit, address, d.log.Height)
	}
	elsewhere := slices.Clone(logged.Votes)
	for _, record := range d.known {
		elsewhere = append(elsewhere, record.Messages(d.log.Height).Signer(address).Votes...)
	}
	for _, vote := range elsewhere {
		if !slices.ContainsFunc(own.Votes, func(v *chain.Vote) bool { return v.Type == vote.Type && jset.ValueOf(v) == jset.ValueOf(vote) }) {
			return own, fmt.Errorf("%w: it lacks the validator's own %s for %s in round %d, so it was cut, or that vote was "+
				"signed on another machine", ErrUnfit, vote.Type, vote.Block.Hash.Short(), vote.Round)
		}
	}
	return logged, nil
}

// checkPrecommits finds the powers by which a precommitted block is judged. By them it looks for holes that left no
// mark: a node precommits only in a round in which it has more than two thirds of the prevotes or of the precommits.
func (d *Draft) checkPrecommits(precommit *chain.Vote, signer jset.Signer) error {
	tally := d.tally(precommit.Block.Hash)
	if tally == nil {
		return fmt.Errorf("what the testimony would prove cannot be told without the header and the validator set of block %s; "+
			"pass --challenge, or --with the /validators and /commit replies of height %d", precommit.Block.Hash.Short(), d.log.Height)
	}
	heard := func(round int32, kind chain.VoteType) bool {
		step := tally.Step(round, kind)
		return step != nil && consensus.HasQuorum(step.Power, tally.Set().TotalPower())
	}
	for _, vote := range signer.Votes {
		if vote.Type == chain.Precommit && !heard(vote.Round, chain.Prevote) && !heard(vote.Round, chain.Precommit) {
			return fmt.Errorf("%w: the node precommitted in round %d, and the log lacks the peers' votes that bring a node "+
				"to that step", ErrUnfit, vote.Round)
		}
	}
	return nil
}

func (d *Draft) admission(vote, lock *chain.Vote) (Admission, bool) {
	if vote.Type == chain.Precommit {
		lacks := func(counted *chain.Vote) bool {
			return counted != nil && d.tally(counted.Block.Hash).Polkas().Justifying(jset.ValueOf(vote)) == nil
		}
		return Admission{Offence: detect.SpuriousPrecommit, Vote: vote}, !vote.Block.IsNil() && (lacks(vote) || lacks(lock))
	}
	breaks := func(rules consensus.Rules) bool {
		return lock != nil && rules.NeedsExcuse(jset.ValueOf(lock), jset.ValueOf(vote)) && d.tally(lock.Block.Hash).Excuse(rules, lock, vote) == nil
	}
	amnesia := Admission{Offence: detect.Amnesia, Vote: vote, Other: lock}
	if breaks(consensus.Auto) {
		return amnesia, true
	}
	amnesia.Only = slices.DeleteFunc([]consensus.Rules{consensus.Classic, consensus.Paper, consensus.Spec}, func(r consensus.Rules) bool { return !breaks(r) })
	return amnesia, len(amnesia.Only) > 0
}

// Answer returns the polka in the log that clears a challenged vote, or nil. The lock is nil for a spurious precommit.
func (d *Draft) Answer(rules consensus.Rules, vote, lock *chain.Vote) *jset.Group {
	counted := vote
	if lock != nil {
		counted = lock
	}
	switch tally := d.tally(counted.Block.Hash); {
	case tally == nil:
		return nil
	case vote.Type == chain.Prevote && lock != nil:
		return tally.Excuse(rules, lock, vote)
	default:
		return tally.Polkas().Justifying(jset.ValueOf(vote))
	}
}

// tally counts the log's votes by the set that a block's header names, or returns nil if either is not at hand.
func (d *Draft) tally(block chain.Hash) *jset.Tally {
	set := d.setOf(block)
	if set == nil {
		return nil
	}
	if d.tallies[set.Hash()] == nil {
		// As in a proof, a vote that cannot be checked counts in the signer's favour.
		counted := slices.DeleteFunc(slices.Clone(d.log.Votes), func(v chain.Vote) bool {
			i, member := set.Index(v.Validator)
			return !member || set.Members()[i].Key.Comet() != nil && !set.Members()[i].Key.Verify(v.SignBytes(d.chainID), v.Signature)
		})
		d.tallies[set.Hash()] = jset.New(d.log.Height, counted, nil).Tally(set)
	}
	return d.tallies[set.Hash()]
}

func (d *Draft) setOf(block chain.Hash) *chain.ValidatorSet {
	header := d.log.header(block)
	for _, record := range d.known {
		if header == nil {
			header = detect.HeaderOf(record, d.log.Height, block)
		}
	}
	for _, record := range d.known {
		if header != nil && record.Set(header.Validators()) != nil {
			return record.Set(header.Validators())
		}
	}
	return nil
}
