package evidence

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/text"
)

// attacks returns the LightClientAttackEvidence of a height: each suspect block against each other that nodes hold. If
// there is none, the error says why.
func (b *builder) attacks(height int64, suspect func(*Block) bool) ([]*Evidence, error) {
	var built []*Evidence
	var failure error
	for _, conflicting := range b.blocks(height) {
		if !suspect(conflicting) {
			continue
		}
		for _, target := range b.targets(conflicting) {
			if e, err := b.attack(conflicting, target); err == nil {
				built = appendNew(built, e)
			} else if failure == nil || b.forged[conflicting.hash()] {
				failure = err
			}
		}
	}
	if len(built) > 0 {
		return built, nil
	}
	return nil, cmp.Or(failure, blocked(ErrNoEvidence, "evidence of a forged header needs that header with a commit of "+
		"more than 2/3 of its own validator set, and the chain's own /commit and /validators replies at height %d", height))
}

func anyBlock(*Block) bool { return true }

// targets returns the blocks with which nodes would compare a conflicting one.
func (b *builder) targets(conflicting *Block) []*Block {
	own := b.ownBlocks(conflicting.height())
	if len(own) > 0 {
		return slices.DeleteFunc(slices.Clone(own), func(block *Block) bool { return block.hash() == conflicting.hash() })
	}
	// A header above the chain's tip is compared with the tip, and must not be dated after it.
	for height := range b.heightsBelow(conflicting.height()) {
		if own = b.ownBlocks(height); len(own) > 0 {
			break
		}
	}
	return slices.DeleteFunc(slices.Clone(own), func(tip *Block) bool {
		return conflicting.Header.Time().After(tip.Header.Time()) || len(tip.Header.StateDiff(conflicting.Header)) == 0
	})
}

// heightsBelow yields, highest first, heights at which the chain may have a block to rest evidence on.
func (b *builder) heightsBelow(height int64) iter.Seq[int64] {
	const nearest = 1000
	heights := slices.Collect(maps.Keys(b.own))
	if b.own == nil {
		for h := range b.record.DatedFrom(time.Time{}, height) {
			if heights = append(heights, h); len(heights) == nearest {
				break
			}
		}
		// A phantom's power counts only from before it left, however long ago that was.
		for _, f := range b.findings {
			for _, a := range f.Acts {
				if a.Rule == detect.MembersOnly && len(a.Headers) > 1 {
					heights = append(heights, a.Headers[1].Height())
				}
			}
		}
	}
	heights = slices.DeleteFunc(heights, func(h int64) bool { return h >= height })
	slices.SortFunc(heights, func(x, y int64) int { return cmp.Compare(y, x) })
	return slices.Values(slices.Compact(heights))
}

func (b *builder) attack(conflicting, target *Block) (*Evidence, error) {
	if len(conflicting.Header.StateDiff(target.Header)) > 0 {
		return b.lunatic(conflicting, target)
	}
	caveat := ""
	if b.own == nil {
		if carried := canonical(b.record, target); carried != nil {
			target = carried
		} else {
			caveat = fmt.Sprintf("its list of validators must match the commit that block %d carries, which is not at "+
				"hand; submit corrects the list", target.height()+1)
		}
	}
	if conflicting.round() != target.round() {
		return nil, blocked(ErrNoEvidence, "the two blocks were committed in different rounds, and %s", amnesiaReason)
	}
	// CometBFT 0.34 and 0.37 also list those who precommitted nil on their side, which is a duplicate vote as well.
	inBoth := func(voters []chain.Address) []chain.Address {
		return slices.DeleteFunc(conflicting.signers(), func(a chain.Address) bool { return !slices.Contains(voters, a) })
	}
	rosters := [][]chain.Address{inBoth(target.signers())}
	if older := inBoth(lists.MapOrNil(target.Votes, voter)); len(older) > len(rosters[0]) && len(b.unproven(conflicting.height(), older)) == 0 {
		rosters = append(rosters, older)
	}
	e := &Evidence{Caveat: caveat, conflicting: conflicting, target: target, common: target}
	return e, b.finish(e, rosters...)
}

// lunatic rests the evidence on the latest block of whose power more than a third signed. A node would name every
// signer who was a validator there, so the signatures of those who are not proven are blanked.
func (b *builder) lunatic(conflicting, target *Block) (*Evidence, error) {
	height := conflicting.height()
	failure := blocked(ErrNoEvidence, "evidence of a forged header needs a lower block of the chain, with its /commit "+
		"and /validators replies, in whose validator set the signers of block %s hold more than 1/3", conflicting.hash().Short())
	var best *Evidence
	for common := range b.ancestors(target, height) {
		if !conflicting.vouchedBy(common.Set) {
			continue
		}
		members := slices.DeleteFunc(conflicting.signers(), func(a chain.Address) bool { return !common.Set.Has(a) })
		unproven := b.unproven(height, members)
		isUnproven := func(a chain.Address) bool { return slices.Contains(unproven, a) }
		blanked := conflicting.only(func(v chain.Vote) bool { return !isUnproven(v.Validator) })
		if !blanked.hasQuorum() || !blanked.vouchedBy(common.Set) {
			failure = unprovenError(unproven, conflicting.Header)
			continue
		}
		if named := slices.DeleteFunc(members, isUnproven); best == nil || len(named) > len(best.Validators) {
			best = &Evidence{Validators: named, conflicting: blanked, target: target, common: common}
		}
		// A file can ask for an older block so as to name one who has left since. A record is not searched for that.
		if b.own == nil {
			break
		}
	}
	if best == nil {
		return nil, failure
	}
	if target.height() < height {
		best.Caveat = fmt.Sprintf("a running node takes it only once its chain is past height %d", height)
	}
	return best, b.finish(best, best.Validators)
}

// ancestors yields the committed blocks below a height on tip's branch, highest first. Where headers are missing and
// the branch cannot be followed, it takes a height's block only if there is no other.
func (b *builder) ancestors(tip *Block, below int64) iter.Seq[*Block] {
	return func(yield func(*Block) bool) {
		last := tip.Header
		for height := range b.heightsBelow(below) {
			own := b.ownBlocks(height)
			var wanted chain.Hash
			switch {
			case height == last.Height():
				wanted = last.Hash()
			case height == last.Height()-1:
				wanted = last.Parent()
			case len(hashesOf(lists.MapOrNil(own, (*Block).header))) == 1:
				wanted = own[0].hash()
			}
			if i := slices.IndexFunc(own, func(block *Block) bool { return block.hash() == wanted }); i >= 0 {
				if last = own[i].Header; !yield(own[i]) {
					return
				}
			}
		}
	}
}

func (b *builder) unproven(height int64, validators []chain.Address) []chain.Address {
	return slices.DeleteFunc(slices.Clone(validators), func(a chain.Address) bool { return len(b.proven[accusal{height, a}]) > 0 })
}

func unprovenError(unproven []chain.Address, conflicting *chain.Header) error {
	return blocked(ErrUnproven, "evidence of block %s would punish %s, whose own signatures prove no offence at height %d. "+
		"Honest validators on another branch of a fork sign such blocks, although a node would accept the evidence",
		conflicting.Hash().Short(), text.List(lists.MapOrNil(unproven, chain.Address.String)), conflicting.Height())
}

// finish fills in an attack whose blocks are chosen, with one form for each list of validators. No attack is built
// but through here, and none gets past with a name that is not proven.
func (b *builder) finish(e *Evidence, rosters ...[]chain.Address) error {
	e.Type, e.ChainID, e.Height = collector.LightClientAttack, b.record.ChainID(), e.conflicting.height()
	e.Branch, e.BaseHeight, e.BaseTime = e.target.hash(), e.common.height(), e.common.Header.Time()
	e.Validators = slices.SortedFunc(slices.Values(rosters[0]), chain.Address.Compare)
	e.Findings = b.findingIDs(e.Height, e.Validators, punishable)
	light, err := e.conflicting.light()
	if err != nil {
		return blocked(ErrNoEvidence, "%v", err)
	}
	for _, list := range rosters {
		if unproven := b.unproven(e.Height, list); len(unproven) > 0 {
			return unprovenError(unproven, e.conflicting.Header)
		}
		// The set is in the order that nodes want of the list: power descending, then address.
		named, err := validatorsProto(slices.DeleteFunc(slices.Clone(e.common.Set.Members()), func(v chain.Validator) bool {
			return !slices.Contains(list, v.Address)
		}))
		if err != nil {
			return blocked(ErrNoEvidence, "%v", err)
		}
		if err := e.addForm(&cmtproto.Evidence{Sum: &cmtproto.Evidence_LightClientAttackEvidence{
			LightClientAttackEvidence: &cmtproto.LightClientAttackEvidence{
				ConflictingBlock: light, CommonHeight: e.BaseHeight, ByzantineValidators: named,
				TotalVotingPower: e.common.Set.TotalPower(), Timestamp: e.BaseTime,
			},
		}}); err != nil {
			return err
		}
	}
	return nil
}
