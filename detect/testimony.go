package detect

import (
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/jset"
)

// testimonies finds the signed statements that convict their own signers.
type testimonies struct {
	record      Record
	view        *View
	byValidator map[chain.Address][]*chain.Testimony
	// favourable caches the tallies that include what a validator listed.
	favourable map[witnessedSet]*jset.Tally
}

type witnessedSet struct {
	validator chain.Address
	set       chain.Hash
}

func newTestimonies(record Record, view *View) *testimonies {
	t := &testimonies{record: record, view: view}
	all := record.Testimony(view.height)
	if len(all) > 0 {
		t.byValidator, t.favourable = map[chain.Address][]*chain.Testimony{}, map[witnessedSet]*jset.Tally{}
	}
	for i := range all {
		t.byValidator[all[i].Validator] = append(t.byValidator[all[i].Validator], &all[i])
	}
	return t
}

func (t *testimonies) any() bool { return len(t.byValidator) > 0 }

// lackingExcuse returns testimony that lists prevote, if no source has an excuse for it.
func (t *testimonies) lackingExcuse(rules consensus.Rules, lock, prevote *chain.Vote) *chain.Testimony {
	testimony, tally := t.listing(lock, prevote)
	if testimony == nil || tally.Excuse(rules, lock, prevote) != nil {
		return nil
	}
	return testimony
}

// lackingPolka returns testimony that lists precommit, if no source has its polka. The powers are those of the block
// that counted is for.
func (t *testimonies) lackingPolka(counted, precommit *chain.Vote) *chain.Testimony {
	testimony, tally := t.listing(counted, precommit)
	if testimony == nil || tally.Polkas().Justifying(jset.ValueOf(precommit)) != nil {
		return nil
	}
	return testimony
}

// listing returns the signer's testimony that lists vote, and the tally to judge it by. Testimony convicts for no other
// vote, since the validator may have seen more after it testified; and only under the set that is named by the header
// of the block that it precommitted.
func (t *testimonies) listing(precommit, vote *chain.Vote) (*chain.Testimony, *jset.Tally) {
	if !t.any() {
		return nil, nil
	}
	own := t.byValidator[vote.Validator]
	i := slices.IndexFunc(own, func(testimony *chain.Testimony) bool { return testimony.Lists(vote) })
	header := t.view.header(precommit.Block.Hash)
	if i < 0 || header == nil {
		return nil, nil
	}
	set := t.record.Set(header.Validators())
	if set == nil {
		return nil, nil
	}
	key := witnessedSet{vote.Validator, set.Hash()}
	if t.favourable[key] == nil {
		t.favourable[key] = t.favourableTally(own, set)
	}
	return own[i], t.favourable[key]
}

// favourableTally adds to the votes at hand every listed prevote that is not shown to be forged. The record should
// hold the genuine ones already, but a conviction must not depend on that.
func (t *testimonies) favourableTally(own []*chain.Testimony, set *chain.ValidatorSet) *jset.Tally {
	var extra []chain.Vote
	for _, testimony := range own {
		for i := range testimony.Votes {
			vote := &testimony.Votes[i]
			place, member := set.Index(vote.Validator)
			if !member || vote.Type != chain.Prevote {
				continue
			}
			if _, held := slices.BinarySearchFunc(t.view.Messages.Signer(vote.Validator).Votes, vote, (*chain.Vote).Compare); held {
				continue
			}
			if key := set.Members()[place].Key; key.Comet() == nil || key.Verify(vote.SignBytes(t.record.ChainID()), vote.Signature) {
				extra = append(extra, *vote)
			}
		}
	}
	if extra == nil {
		return t.view.tally(set)
	}
	return jset.New(t.view.height, append(t.view.Messages.Votes(), extra...), nil).Tally(set)
}
