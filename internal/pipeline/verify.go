package pipeline

import (
	"iter"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/sigs"
)

// Status is the outcome of checking a signature.
type Status uint8

// The outcomes.
const (
	// Unverifiable means that no supported key at hand derives the signer's address.
	Unverifiable Status = iota
	// Rejected means that the signer's key does not verify the signature.
	Rejected
	// Verified means that it does.
	Verified
)

// Keys finds the supported key that derives an address. A detect.Record is one.
type Keys interface {
	Key(address chain.Address) (chain.PublicKey, bool)
}

var batches = sync.Pool{New: func() any { return new(sigs.Batch) }}

// VerifyVotes checks votes under a chain ID, with any key at hand, whatever height it was listed for. Remove copies
// first, and pass as many votes as you have: they share one batch up to sigs.BatchSize, and all cores past that.
func VerifyVotes(keys Keys, chainID string, votes []*chain.Vote) []Status {
	statuses := make([]Status, len(votes))
	parts := max(1, len(votes)/sigs.BatchSize)
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := range parts {
		from, to := i*len(votes)/parts, (i+1)*len(votes)/parts
		group.Go(func() error {
			verifyPart(keys, chainID, votes[from:to], statuses[from:to])
			return nil
		})
	}
	_ = group.Wait()
	return statuses
}

func verifyPart(keys Keys, chainID string, votes []*chain.Vote, statuses []Status) {
	signed := keyedVotes{chainID: chainID, votes: make([]keyedVote, 0, len(votes))}
	for i, vote := range votes {
		if key, known := keys.Key(vote.Validator); known {
			signed.votes = append(signed.votes, keyedVote{vote, key, i})
		}
	}
	batch := batches.Get().(*sigs.Batch)
	defer batches.Put(batch)
	for i, valid := range batch.Verify(&signed) {
		statuses[signed.votes[i].place] = statusOf(valid)
	}
}

func statusOf(valid bool) Status {
	if valid {
		return Verified
	}
	return Rejected
}

type keyedVote struct {
	*chain.Vote
	key   chain.PublicKey
	place int
}

type keyedVotes struct {
	chainID string
	votes   []keyedVote
}

func (k *keyedVotes) Len() int { return len(k.votes) }

func (k *keyedVotes) At(i int, scratch []byte) (key chain.PublicKey, message, signature []byte) {
	v := &k.votes[i]
	return v.key, v.AppendSignBytes(scratch, k.chainID), v.Signature
}

// VerifyTestimony checks testimony's own signature. The votes that it lists are checked like any others.
func VerifyTestimony(keys Keys, testimony *chain.Testimony) Status {
	key, known := keys.Key(testimony.Validator)
	if !known {
		return Unverifiable
	}
	return statusOf(testimony.Validate() == nil && key.Verify(testimony.SignBytes(), testimony.Signature))
}

// Attribute finds the signer of a proposal, which names none, and sets its Proposer. It tries the likely signers
// first, then the validators of the proposal's height, then others; each key costs one signature check. It reads the
// record's headers, sets and keys, never its messages.
func Attribute(record detect.Record, proposal *chain.Proposal, others iter.Seq[chain.Address]) bool {
	message := proposal.SignBytes(record.ChainID())
	tried := map[chain.Address]bool{}
	for address := range suspects(record, proposal, others) {
		if tried[address] {
			continue
		}
		tried[address] = true
		if key, known := record.Key(address); known && key.Verify(message, proposal.Signature) {
			proposal.Proposer = address
			return true
		}
	}
	return false
}

func suspects(record detect.Record, proposal *chain.Proposal, others iter.Seq[chain.Address]) iter.Seq[chain.Address] {
	return func(yield func(chain.Address) bool) {
		if header := detect.HeaderOf(record, proposal.Height, proposal.Block.Hash); header != nil && !yield(header.Proposer()) {
			return
		}
		var sets []*chain.ValidatorSet
		for _, header := range record.Headers(proposal.Height) {
			sets = append(sets, record.Set(header.Validators()))
		}
		for _, header := range record.Headers(proposal.Height - 1) {
			sets = append(sets, record.Set(header.NextValidators()))
		}
		for _, listing := range record.Listings(proposal.Height) {
			sets = append(sets, listing.Set)
		}
		for i, set := range sets {
			if set == nil || slices.Contains(sets[:i], set) {
				continue
			}
			for _, member := range set.Members() {
				if !yield(member.Address) {
					return
				}
			}
		}
		if others != nil {
			others(yield)
		}
	}
}
