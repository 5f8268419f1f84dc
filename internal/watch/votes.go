package watch

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/store"
)

// What an established validator's signature stores for free. A faulty one can sign without end, but an honest node
// passes on little of that, so the rest goes on the credit of the source that brings it.
const (
	freeVotesPerStep = 2
	freeRounds       = 8
	// lookahead is how far above the tip a height may be.
	lookahead = 1000
)

// maxDoubts is how many votes that were not verified are told apart at one height.
const maxDoubts = 4096

// horizon is the highest height that the chain may have reached.
func (r *run) horizon() int64 { return plus(r.state.Tip.Height, lookahead) }

// establishedOnly is a run that hides the keys for which no validator has vouched. Its Key does not lock, since only
// the writer changes the keys, and only the writer uses this.
type establishedOnly struct{ *run }

func (r establishedOnly) Key(address chain.Address) (chain.PublicKey, bool) {
	key, _ := r.keys.Signer(address)
	return key.Key, key.Established
}

// addVotes verifies the votes that are new and stores those that hold. It returns those whose key is not established.
func (in *intake) addVotes(votes []chain.Vote) (keyless []chain.Vote) {
	var fresh []*chain.Vote
	for _, vote := range distinct(votes) {
		switch {
		case vote.Validate() != nil:
			in.refuse(1)
		case !in.established(vote.Validator):
			keyless = append(keyless, *vote)
		case in.addOrigin(vote):
			in.counts.Verified++
		case in.doubt(vote) == store.Rejected:
			in.counts.Rejected++
		default:
			fresh = append(fresh, vote)
		}
	}
	if len(fresh) == 0 {
		return keyless
	}
	var statuses []pipeline.Status
	in.engine.unlocked(func() { statuses = pipeline.VerifyVotes(establishedOnly{in.run}, in.state.ChainID, fresh) })
	for i, vote := range fresh {
		if statuses[i] == pipeline.Verified {
			in.counts.Verified++
			in.addVerified(vote)
		} else {
			in.counts.Rejected++
			in.link.Rejected++
			in.setDoubt(vote, store.Rejected)
		}
	}
	return keyless
}

func distinct(votes []chain.Vote) []*chain.Vote {
	sorted := make([]*chain.Vote, len(votes))
	for i := range votes {
		sorted[i] = &votes[i]
	}
	slices.SortFunc(sorted, (*chain.Vote).Compare)
	return slices.CompactFunc(sorted, func(a, b *chain.Vote) bool { return a.Compare(b) == 0 })
}

// addOrigin reports whether the vote is held already, and if so notes that this source gave it too.
func (in *intake) addOrigin(vote *chain.Vote) bool {
	if !in.held.has(vote.Height) {
		return false
	}
	h := in.height(vote.Height)
	at, held := h.find(vote)
	if !held {
		return false
	}
	in.reached(vote.Height)
	before := h.votes[vote.Round][at].Origins
	if origins := before.With(in.source.ID); origins != before {
		h = in.edit(vote.Height)
		h.loadVotes()[vote.Round][at].Origins = origins
		h.editRound(vote.Round)
	}
	return true
}

func (in *intake) addVerified(vote *chain.Vote) {
	if !in.isFree(vote) && !in.borrow(vote.Height, voteCost) {
		return
	}
	h := in.edit(vote.Height)
	at, _ := h.find(vote)
	kept := store.Vote{Vote: *vote, Origins: store.Origins("").With(in.source.ID)}
	kept.Signature = slices.Clone(vote.Signature) // It may be a part of a large buffer.
	h.votes[vote.Round], h.arranged = slices.Insert(h.votes[vote.Round], at, kept), nil
	h.editRound(vote.Round)
	h.grew(store.HasMessages, min(len(vote.Signature)+16, 256))
	in.engine.cache.weigh(h, voteWeight+len(vote.Signature)-64)
	in.state.Verified++
	in.reached(vote.Height)
	if in.doubt(vote) != 0 {
		in.state.Unverifiable--
		delete(h.blocks.Doubts, fingerprint(vote))
	}
	for _, header := range h.blocks.Headers {
		if header.Hash() == vote.Block.Hash {
			in.vouchForHeader(header)
		}
	}
}

// isFree looks at what the vote would add: a far-off height, one round too many, or a third vote in a step. A height or
// a round is paid for once, by its first vote.
func (in *intake) isFree(vote *chain.Vote) bool {
	if !in.held.has(vote.Height) {
		return vote.Height <= in.horizon() || in.held.has(vote.Height-1) && in.height(vote.Height-1).summary.Flags&store.HasHeaders != 0
	}
	h := in.height(vote.Height)
	if _, known := h.findRound(vote.Round); !known {
		return len(h.blocks.Rounds) < freeRounds
	}
	at, _ := h.find(vote)
	votes, others := h.votes[vote.Round], 0
	for i := max(0, at-freeVotesPerStep); i < min(len(votes), at+freeVotesPerStep); i++ {
		if votes[i].Validator == vote.Validator && votes[i].Type == vote.Type {
			others++
		}
	}
	return others < freeVotesPerStep
}

func fingerprint(vote *chain.Vote) uint64 {
	sum := sha256.Sum256(slices.Concat(vote.SignBytes(""), vote.Validator[:], vote.Signature))
	return binary.BigEndian.Uint64(sum[:])
}

// doubt returns why the vote was not verified when it came before, or 0.
func (r *run) doubt(vote *chain.Vote) store.Doubt {
	if !r.stored.has(vote.Height) {
		return 0
	}
	if doubts := r.height(vote.Height).blocks.Doubts; len(doubts) > 0 {
		return doubts[fingerprint(vote)]
	}
	return 0
}

// setDoubt counts a vote that was not verified, once however often it comes.
func (in *intake) setDoubt(vote *chain.Vote, doubt store.Doubt) {
	before := in.doubt(vote)
	switch {
	case before == doubt:
		return
	case before == 0 && len(in.height(vote.Height).blocks.Doubts) >= maxDoubts:
		in.refuse(1)
		return
	case before == 0 && !in.borrow(vote.Height, doubtCost):
		return
	}
	h := in.edit(vote.Height)
	if h.blocks.Doubts == nil {
		h.blocks.Doubts = map[uint64]store.Doubt{}
	}
	h.blocks.Doubts[fingerprint(vote)] = doubt
	in.engine.unsaved.bytes += doubtCost
	if before == store.Unverifiable {
		in.state.Unverifiable--
	}
	if doubt == store.Rejected {
		in.state.Rejected++
	} else {
		in.state.Unverifiable++
	}
}
