package detect

import "github.com/inquest-bft/inquest/chain"

// findBackdated reports a committed header that is not dated after a lower committed one as a fork with one side.
func (q *inquiry) findBackdated(side Committed) *split {
	header := side.Header
	if header == nil || header == q.trusted {
		return nil
	}
	searched, contradicted := 0, false
	for height := range q.record.DatedFrom(header.Time(), header.Height()) {
		if searched++; searched == 1 {
			parent := ParentOf(q.record, header)
			if parent == nil && q.afterFullFork() || parent != nil && header.Time().After(parent.Time()) && q.parentCommitted(header) {
				return nil
			}
		}
		if searched > maxLowerBlocks {
			q.noteSearchCut()
			break
		}
		for _, tip := range q.laterTips(header, height) {
			if contradicted = true; q.couldFool(signersOf(side.Votes), tip) {
				return &split{sides: []Committed{side}, tip: tip}
			}
		}
	}
	if contradicted {
		q.notice(Backdated, nil, "a header with a commit of its own set is not dated after a lower block. No validator set at hand "+
			"has over a third of its power behind both, so one of them may be made up by anybody; --trust says which is real")
	}
	return nil
}

// laterTips returns the trusted header of a height, or else its committed ones that no parent contradicts, if
// header is not dated after them.
func (q *inquiry) laterTips(header *chain.Header, height int64) (tips []*chain.Header) {
	if trusted := q.trust.header(height); trusted != nil {
		if header.Time().After(trusted.Time()) {
			return nil
		}
		return []*chain.Header{trusted}
	}
	for _, c := range q.headedView(height).Committed {
		if parent := ParentOf(q.record, c.Header); !header.Time().After(c.Header.Time()) && (parent == nil || follows(c.Header, parent)) {
			tips = append(tips, c.Header)
		}
	}
	return tips
}

// couldFool reports whether signers could fool a light client that trusts tip or a header before it. Anybody can make up
// a tip that names the real set, so one that neither the user nor genesis vouches for counts only through a set that has
// committed a block, and of which the tip's own signers have over a third.
func (q *inquiry) couldFool(signers []chain.Address, tip *chain.Header) bool {
	vouchers := signersOf(q.headedView(tip.Height()).precommits(tip.Hash()))
	trusted, _ := q.trust.block(tip.Height())
	anchored := trusted == tip.Hash() || q.overAThirdAtGenesis(vouchers)
	if anchored && overAThird(q.record.Set(tip.NextValidators()), signers) {
		return true
	}
	for earlier := range q.lineage(tip) {
		if overAThird(earlier.set, signers) && (anchored || overAThird(earlier.set, vouchers) && q.isCommitted(earlier.header)) {
			return true
		}
	}
	return false
}

func (j *Judge) isCommitted(header *chain.Header) bool {
	return j.headedView(header.Height()).committed(header.Hash()) != nil
}
