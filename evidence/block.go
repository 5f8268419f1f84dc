package evidence

import (
	"bytes"
	"fmt"
	"slices"

	cmtenc "github.com/cometbft/cometbft/crypto/encoding"
	"github.com/cometbft/cometbft/crypto/merkle"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
)

// Block is a header with the validator set that it names and one commit for it.
type Block struct {
	Header *chain.Header
	Set    *chain.ValidatorSet
	// Votes are members' precommits of one round, at most one each, for the header or for nil.
	Votes []chain.Vote
}

// committed returns a Block for each commit of a height whose header and set the record holds.
func committed(record detect.Record, height int64) []*Block {
	var blocks []*Block
	for _, header := range record.Headers(height) {
		set := record.Set(header.Validators())
		if set == nil {
			continue
		}
		for _, commit := range record.Messages(height).Tally(set).Commits() {
			if commit.Block.Hash == header.Hash() {
				votes := lists.MapOrNil(commit.Votes, func(v *chain.Vote) chain.Vote { return *v })
				blocks = append(blocks, &Block{Header: header, Set: set, Votes: votes})
			}
		}
	}
	return blocks
}

func (b *Block) header() *chain.Header { return b.Header }
func (b *Block) hash() chain.Hash      { return b.Header.Hash() }
func (b *Block) height() int64         { return b.Header.Height() }
func (b *Block) round() int32          { return b.Votes[0].Round }

// signers returns the members who precommitted the block itself.
func (b *Block) signers() []chain.Address {
	return lists.MapOrNil(b.only(func(v chain.Vote) bool { return !v.Block.IsNil() }).Votes, voter)
}

func voter(v chain.Vote) chain.Address { return v.Validator }

// only returns the block with some of its votes.
func (b *Block) only(keep func(chain.Vote) bool) *Block {
	votes := slices.DeleteFunc(slices.Clone(b.Votes), func(v chain.Vote) bool { return !keep(v) })
	return &Block{Header: b.Header, Set: b.Set, Votes: votes}
}

func (b *Block) hasQuorum() bool {
	return consensus.HasQuorum(powerIn(b.Set, b.signers()), b.Set.TotalPower())
}

// vouchedBy reports whether a light client that trusts set would take the block.
func (b *Block) vouchedBy(set *chain.ValidatorSet) bool {
	return consensus.OverOneThird(powerIn(set, b.signers()), set.TotalPower())
}

func powerIn(set *chain.ValidatorSet, validators []chain.Address) (power int64) {
	for _, address := range validators {
		power += set.Power(address)
	}
	return power
}

// commit has an entry for each member, which is absent unless Votes has its vote.
func (b *Block) commit() *cmtproto.Commit {
	commit := &cmtproto.Commit{Height: b.height(), Signatures: make([]cmtproto.CommitSig, len(b.Set.Members()))}
	for i := range commit.Signatures {
		commit.Signatures[i].BlockIdFlag = cmtproto.BlockIDFlagAbsent
	}
	for _, v := range b.Votes {
		entry := cmtproto.CommitSig{
			BlockIdFlag: cmtproto.BlockIDFlagNil, ValidatorAddress: v.Validator[:], Timestamp: v.Time, Signature: v.Signature,
		}
		if !v.Block.IsNil() {
			entry.BlockIdFlag, commit.Round, commit.BlockID = cmtproto.BlockIDFlagCommit, v.Round, v.Block.Proto()
		}
		index, _ := b.Set.Index(v.Validator)
		commit.Signatures[index] = entry
	}
	return commit
}

// light returns the block in wire form, with its nil votes blanked: some versions punish whoever is not absent.
func (b *Block) light() (*cmtproto.LightBlock, error) {
	set, err := setProto(b.Set)
	commit := b.only(func(v chain.Vote) bool { return !v.Block.IsNil() }).commit()
	return &cmtproto.LightBlock{SignedHeader: &cmtproto.SignedHeader{Header: new(b.Header.Proto()), Commit: commit}, ValidatorSet: set}, err
}

// setProto names the first member as proposer. Nodes want one, and any member will do.
func setProto(set *chain.ValidatorSet) (*cmtproto.ValidatorSet, error) {
	members, err := validatorsProto(set.Members())
	if err != nil {
		return nil, err
	}
	return &cmtproto.ValidatorSet{Validators: members, Proposer: members[0], TotalVotingPower: set.TotalPower()}, nil
}

func validatorsProto(validators []chain.Validator) ([]*cmtproto.Validator, error) {
	var out []*cmtproto.Validator
	for _, v := range validators {
		key := v.Key.Comet()
		if key == nil {
			return nil, fmt.Errorf("validator %s has a %s key, which cannot be written", v.Address, v.Key.Type)
		}
		wire, err := cmtenc.PubKeyToProto(key)
		if err != nil {
			return nil, err
		}
		out = append(out, &cmtproto.Validator{Address: v.Address[:], PubKey: wire, VotingPower: v.Power})
	}
	return out, nil
}

// canonical returns the commit of b that the next block carries, or nil if it cannot be found. A record keeps votes,
// not commits, and holds precommits that came too late to be carried; but the next header has the commit's hash. So
// this tries leaving out ever more votes, the latest first.
func canonical(record detect.Record, b *Block) *Block {
	const maxTries = 5000
	var wanted [][]byte
	for _, child := range record.Headers(b.height() + 1) {
		if child.Parent() == b.hash() {
			wanted = append(wanted, child.Proto().LastCommitHash)
		}
	}
	if len(wanted) == 0 {
		return nil
	}
	pool := slices.Clone(b.Votes)
	for _, v := range record.Messages(b.height()).Votes() {
		if v.Type == chain.Precommit && v.Round == b.round() && v.Block.IsNil() && b.Set.Has(v.Validator) {
			pool = slices.Insert(pool, 0, v) // a vote for the block takes its place, unless that is left out
		}
	}
	latest := slices.SortedStableFunc(slices.Values(pool), func(x, y chain.Vote) int { return y.Time.Compare(x.Time) })
	tries := 0
	var search func(b *Block, candidates []chain.Vote, omit int) *Block
	search = func(b *Block, candidates []chain.Vote, omit int) *Block {
		if omit == 0 {
			tries++
			hash := commitHash(b.commit())
			if slices.ContainsFunc(wanted, func(w []byte) bool { return bytes.Equal(w, hash) }) && b.hasQuorum() {
				return b
			}
			return nil
		}
		for i := 0; i+omit <= len(candidates) && tries < maxTries; i++ {
			rest := b.only(func(v chain.Vote) bool { return !sameVote(v, candidates[i]) })
			if found := search(rest, candidates[i+1:], omit-1); found != nil {
				return found
			}
		}
		return nil
	}
	for omit := range pool {
		if found := search(&Block{Header: b.Header, Set: b.Set, Votes: pool}, latest, omit); found != nil {
			return found
		}
	}
	return nil
}

func commitHash(commit *cmtproto.Commit) []byte {
	return merkle.HashFromByteSlices(lists.MapOrNil(commit.Signatures, func(entry cmtproto.CommitSig) []byte {
		leaf, _ := entry.Marshal() // fails only for a time that Vote.Validate refuses
		return leaf
	}))
}

// recordOf holds headers and sets, and those of the votes that the sets' keys verify.
func recordOf(chainID string, m messages, sets []*chain.ValidatorSet) *detect.Memory {
	record := detect.NewMemory(chainID)
	record.AddHeaders(m.headers...)
	for _, set := range sets {
		record.AddListing(chain.Listing{Set: set})
	}
	for _, v := range m.votes {
		if key, known := record.Key(v.Validator); known && key.Verify(v.SignBytes(chainID), v.Signature) {
			record.AddVotes(v)
		}
	}
	return record
}
