package watch

import (
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/store"
)

// How much of one source's may wait for a key. Past that the oldest goes.
const (
	maxWaitingVotes      = 20_000
	maxWaitingSignatures = maxWaitingVotes * 64
	maxWaitingProposals  = 64
	maxWaitingTestimony  = 8
)

// waiting is what a source gave before its signer's key was established. It is in memory only.
type waiting struct {
	votes      []chain.Vote
	prints     map[uint64]bool
	signatures int
	proposals  []chain.Proposal
	testimony  []chain.Testimony
	// keys is how many keys were established when all of it was last tried.
	keys int
}

// wait takes what it can of the proposals and testimony, and keeps the rest and the votes for when their keys come.
func (in *intake) wait(votes []chain.Vote, proposals []chain.Proposal, testimony []chain.Testimony) {
	proposals = slices.DeleteFunc(slices.Clone(proposals), in.addProposal)
	testimony = slices.DeleteFunc(slices.Clone(testimony), in.addTestimony)
	if len(votes)+len(proposals)+len(testimony) == 0 {
		return
	}
	w := in.waiting[in.source]
	if w == nil {
		w = &waiting{prints: map[uint64]bool{}, keys: in.establishedKeys}
		in.waiting[in.source] = w
	}
	in.counts.Unverifiable += int64(len(votes))
	for _, vote := range votes {
		if print := fingerprint(&vote); !w.prints[print] {
			vote.Signature = slices.Clone(vote.Signature)
			w.prints[print], w.votes, w.signatures = true, append(w.votes, vote), w.signatures+len(vote.Signature)
			in.setDoubt(&vote, store.Unverifiable)
		}
	}
	for len(w.votes) > maxWaitingVotes || w.signatures > maxWaitingSignatures {
		delete(w.prints, fingerprint(&w.votes[0]))
		w.votes, w.signatures = w.votes[1:], w.signatures-len(w.votes[0].Signature)
		in.refuse(1)
	}
	w.proposals = latest(append(w.proposals, proposals...), maxWaitingProposals)
	w.testimony = latest(append(w.testimony, testimony...), maxWaitingTestimony)
}

func latest[T any](items []T, n int) []T { return items[max(0, len(items)-n):] }

// retryWaiting goes on while keys are established, since the votes that one key frees can vouch for more.
func (r *run) retryWaiting() {
	for again := true; again; {
		again = false
		for s, w := range r.waiting {
			link := r.engine.link(s, r.state.ChainID)
			if w.keys == r.establishedKeys {
				continue
			}
			delete(r.waiting, s)
			if link.Run == r.state.ID {
				in := &intake{run: r, source: s, link: link}
				keys := r.establishedKeys
				in.wait(in.addVotes(w.votes), w.proposals, w.testimony)
				if left := r.waiting[s]; left != nil {
					left.keys = keys
				}
				again, s.changed = true, true
			}
		}
	}
}

// addProposal reports whether it has dealt with a proposal. If not, no established key verifies it.
func (in *intake) addProposal(p chain.Proposal) bool {
	if p.Validate() != nil {
		in.refuse(1)
		return true
	}
	same := func(held store.Proposal) bool {
		held.Proposer = p.Proposer
		return held.Compare(&p) == 0
	}
	if at := slices.IndexFunc(in.height(p.Height).blocks.Proposals, same); at >= 0 {
		h := in.edit(p.Height)
		h.blocks.Proposals[at].Origins = h.blocks.Proposals[at].Origins.With(in.source.ID)
		return true
	}
	if in.establishedKeys == 0 {
		return false
	}
	// A proposal names no signer, so one that nobody signed costs a check with every key.
	if !in.borrow(0, proposalCost) {
		return true
	}
	var signed bool
	in.engine.unlocked(func() { signed = pipeline.Attribute(establishedOnly{in.run}, &p, in.addresses) })
	if !signed {
		return false
	}
	if p.Height <= in.horizon() && len(in.height(p.Height).blocks.Proposals) < 2*freeRounds {
		in.source.Debt = max(0, in.source.Debt-proposalCost)
	}
	h := in.edit(p.Height)
	p.Signature = slices.Clone(p.Signature)
	h.blocks.Proposals = append(h.blocks.Proposals, store.Proposal{Proposal: p, Origins: store.Origins("").With(in.source.ID)})
	h.arranged = nil
	h.grew(store.HasMessages, len(p.Signature)+128)
	return true
}

// addresses yields the established validators, the latest first. Only the writer may call it.
func (r *run) addresses(yield func(chain.Address) bool) {
	for _, key := range slices.Backward(latest(r.keys.List(), chain.MaxValidators)) {
		if key.Established && !yield(key.Address) {
			return
		}
	}
}

// addTestimony reports whether it has dealt with testimony. If not, its signer's key is not established.
func (in *intake) addTestimony(t chain.Testimony) bool {
	if t.Signature == nil || t.ChainID != in.state.ChainID {
		return true
	}
	switch pipeline.VerifyTestimony(establishedOnly{in.run}, &t) {
	case pipeline.Unverifiable:
		return false
	case pipeline.Rejected:
		in.addGaps([]collector.Gap{{From: t.Height, To: t.Height,
			Reason: "the testimony's signature fails, so it was changed after signing. Its votes count; it convicts nobody"}})
	case pipeline.Verified:
		size := recordCost + 192*len(t.Votes)
		if at, held := slices.BinarySearchFunc(in.height(t.Height).blocks.Testimony, t, chain.Testimony.Compare); !held && in.borrow(t.Height, size) {
			h := in.edit(t.Height)
			h.blocks.Testimony = inserted(h.blocks.Testimony, at, t)
			h.grew(0, size)
		}
	}
	return true
}
