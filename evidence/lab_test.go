package evidence

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmtversion "github.com/cometbft/cometbft/proto/tendermint/version"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
)

const labChain = "vectors-1"

var labStart = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// lab writes a chain by hand, the same on every run. Validators 0 to 3 have power 10, and 4 is an outsider.
type lab struct {
	t       testing.TB
	keys    []crypto.PrivKey
	record  *detect.Memory
	options detect.Options
	// chain[h-1] is the real block of height h.
	chain    []*Block
	next     *chain.ValidatorSet
	rotation consensus.Rotation
}

func newLab(t testing.TB, heights int) *lab {
	l := &lab{t: t, record: detect.NewMemory(labChain)}
	for i := range 5 {
		l.keys = append(l.keys, ed25519.GenPrivKeyFromSecret(fmt.Appendf(nil, "validator %d", i)))
	}
	l.next = l.set(0, 1, 2, 3)
	l.record.SetGenesis(chain.Genesis{ChainID: labChain, InitialHeight: 1, Time: labStart, Validators: l.next})
	for range heights {
		l.grow(nil, 0, 1, 2, 3)
	}
	return l
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func digest(s string) []byte { return new(sha256.Sum256([]byte(s)))[:] }

func idOf(hash chain.Hash) chain.BlockID {
	return chain.BlockID{Hash: hash, Parts: 1, PartsHash: sha256.Sum256(hash[:])}
}

func invented(name string) chain.BlockID { return idOf(chain.Hash(digest(name))) }

func (b *Block) id() chain.BlockID { return idOf(b.hash()) }

func (l *lab) address(i int) chain.Address { return chain.Address(l.keys[i].PubKey().Address()) }

func (l *lab) addresses(validators ...int) []chain.Address {
	return slices.SortedFunc(slices.Values(lists.MapOrNil(validators, l.address)), chain.Address.Compare)
}

func (l *lab) set(validators ...int) *chain.ValidatorSet {
	set := must(chain.NewValidatorSet(lists.MapOrNil(validators, func(i int) chain.Validator {
		return chain.Validator{Key: chain.KeyOf(l.keys[i].PubKey()), Power: 10}
	})))
	l.record.AddListing(chain.Listing{Set: set})
	return set
}

func at(height int64) time.Time { return labStart.Add(time.Duration(height) * 5 * time.Second) }

func (l *lab) sign(i int, kind chain.VoteType, height int64, round int32, block chain.BlockID) chain.Vote {
	v := chain.Vote{
		Type: kind, Height: height, Round: round, Block: block, Validator: l.address(i),
		Time: at(height).Add(time.Second + time.Duration(i)*time.Millisecond),
	}
	v.Signature = must(l.keys[i].Sign(v.SignBytes(labChain)))
	return v
}

func (l *lab) vote(kind chain.VoteType, height int64, round int32, block chain.BlockID, voters ...int) []chain.Vote {
	votes := lists.MapOrNil(voters, func(i int) chain.Vote { return l.sign(i, kind, height, round, block) })
	l.record.AddVotes(votes...)
	return votes
}

func (l *lab) propose(i int, height int64, round int32, block chain.BlockID) {
	p := chain.Proposal{Height: height, Round: round, POLRound: -1, Block: block, Time: at(height), Proposer: l.address(i)}
	p.Signature = must(l.keys[i].Sign(p.SignBytes(labChain)))
	l.record.AddProposals(p)
}

func (l *lab) testify(i int, votes ...[]chain.Vote) {
	testimony := chain.Testimony{ChainID: labChain, Height: votes[0][0].Height, Validator: l.address(i), Votes: slices.Concat(votes...)}
	slices.SortFunc(testimony.Votes, func(a, b chain.Vote) int { return a.Compare(&b) })
	testimony.Signature = must(l.keys[i].Sign(testimony.SignBytes()))
	l.record.AddTestimony(testimony)
}

func (l *lab) commit(header cmtproto.Header, round int32, signers ...int) *Block {
	b := &Block{Header: must(chain.NewHeader(header))}
	b.Set, b.Votes = l.record.Set(b.Header.Validators()), l.vote(chain.Precommit, header.Height, round, b.id(), signers...)
	l.record.AddHeaders(b.Header)
	return b
}

// grow adds a real block, which announces the set next if there is one.
func (l *lab) grow(next *chain.ValidatorSet, signers ...int) *Block {
	height, set := int64(len(l.chain)+1), l.next
	if next != nil {
		l.next = next
	}
	header := cmtproto.Header{
		Version: cmtversion.Consensus{Block: 11}, ChainID: labChain, Height: height, Time: at(height),
		ValidatorsHash: new(set.Hash())[:], NextValidatorsHash: new(l.next.Hash())[:],
		ConsensusHash: digest("parameters"), AppHash: digest(fmt.Sprint("state ", height)),
	}
	if height == 1 {
		l.rotation = consensus.NewRotation(set)
	} else {
		parent := l.chain[height-2]
		header.LastBlockId, header.LastCommitHash = parent.id().Proto(), commitHash(parent.commit())
		l.rotation = l.rotation.NextHeight(set)
	}
	header.ProposerAddress = new(l.rotation.Proposer())[:]
	b := l.commit(header, 0, signers...)
	l.record.AddDecided(height, b.hash())
	l.chain = append(l.chain, b)
	return b
}

// forge commits a changed copy of a real header.
func (l *lab) forge(height int64, round int32, change func(*cmtproto.Header), signers ...int) *Block {
	header := l.chain[height-1].Header.Proto()
	change(&header)
	return l.commit(header, round, signers...)
}

func otherState(h *cmtproto.Header) { h.AppHash = digest("forged state") }

func otherContent(h *cmtproto.Header) {
	h.DataHash, h.Time = digest("other transactions"), h.Time.Add(time.Millisecond)
}

func (l *lab) otherSet(validators ...int) func(*cmtproto.Header) {
	return func(h *cmtproto.Header) { h.ValidatorsHash = new(l.set(validators...).Hash())[:] }
}

func (l *lab) trust(b *Block) {
	l.options.Trust = append(l.options.Trust, detect.Anchor{Height: b.height(), Block: b.hash()})
}

func (l *lab) findings() []detect.Finding { return l.record.Judge(l.options).Findings }

// prove returns the proof of validator 0's offence.
func (l *lab) prove(offence detect.Offence) []byte { return l.proveAt(offence, 0) }

func (l *lab) proveAt(offence detect.Offence, lowest int64) []byte {
	l.t.Helper()
	findings := l.findings()
	for _, f := range findings {
		if f.Height >= lowest && f.Offence == offence && f.Verdict == detect.Proven && f.Validators[0] == l.address(0) {
			file, err := Prove(l.record, f, findings)
			if err != nil {
				l.t.Fatal(err)
			}
			return file.Data
		}
	}
	l.t.Fatalf("validator 0 is not proven of %s: %+v", offence, findings)
	return nil
}

// story is a way for validator 0 to be proven, after three ordinary blocks.
type story struct {
	name    string
	offence detect.Offence
	rule    detect.Rule
	play    func(l *lab)
}

func (s story) lab(t testing.TB) *lab {
	l := newLab(t, 3)
	s.play(l)
	return l
}

func storyNamed(name string) story {
	return stories[slices.IndexFunc(stories, func(s story) bool { return s.name == name })]
}

var stories = []story{
	{"one-vote-per-step", detect.DuplicateVote, detect.OneVotePerStep, func(l *lab) {
		l.vote(chain.Prevote, 3, 0, l.chain[2].id(), 0)
		l.vote(chain.Prevote, 3, 0, chain.BlockID{}, 0)
	}},
	{"equivocation-fork", detect.DuplicateVote, detect.OneVotePerStep, func(l *lab) {
		l.grow(nil, 0, 1, 2)
		l.record.AddDecided(4, l.forge(4, 0, otherContent, 0, 1, 3).hash())
		l.grow(nil, 0, 1, 2)
	}},
	{"one-proposal-per-round", detect.DoubleProposal, detect.OneProposalPerRound, func(l *lab) {
		l.propose(0, 3, 1, invented("a"))
		l.propose(0, 3, 1, invented("b"))
	}},
	{"propose-in-turn", detect.WrongProposer, detect.ProposeInTurn, func(l *lab) {
		l.grow(l.set(0, 1, 2), 0, 1, 2, 3)
		for l.grow(nil, 0, 1, 2); l.rotation.Proposer() == l.address(0); {
			l.grow(nil, 0, 1, 2)
		}
		l.propose(0, int64(len(l.chain)), 0, invented("a"))
	}},
	{"keep-lock", detect.Amnesia, detect.KeepLock, func(l *lab) {
		block := l.grow(nil, 0, 1, 2)
		l.testify(0, l.vote(chain.Prevote, 4, 0, block.id(), 0, 1, 2), block.Votes[:1],
			l.vote(chain.Prevote, 4, 1, invented("b"), 0, 1, 3))
	}},
	{"keep-lock-classic", detect.Amnesia, detect.KeepLock, func(l *lab) {
		l.options.Rules = consensus.Classic
		block := l.grow(nil, 0, 1, 2)
		l.testify(0, l.vote(chain.Prevote, 4, 0, block.id(), 0, 1, 2), block.Votes[:1],
			l.vote(chain.Prevote, 4, 1, chain.BlockID{}, 0))
	}},
	{"precommit-needs-polka", detect.SpuriousPrecommit, detect.PrecommitNeedsPolka, func(l *lab) {
		l.testify(0, l.vote(chain.Prevote, 3, 0, l.chain[2].id(), 0, 1), l.chain[2].Votes[:1])
	}},
	{"one-state-per-height", detect.Lunatic, detect.OneStatePerHeight, func(l *lab) {
		l.forge(3, 1, otherState, 0, 1, 2)
	}},
	{"announced-validators", detect.Lunatic, detect.AnnouncedValidators, func(l *lab) {
		l.grow(nil, 1, 2, 3)
		l.forge(4, 1, l.otherSet(0, 1, 4), 0, 1, 4)
	}},
	{"time-moves-forward", detect.Lunatic, detect.TimeMovesForward, func(l *lab) {
		l.grow(nil, 0, 1, 2, 3)
		l.forge(3, 0, func(h *cmtproto.Header) {
			l.otherSet(0, 1, 4)(h)
			h.Height, h.LastBlockId = 9, invented("parent").Proto()
		}, 0, 1, 4)
	}},
	{"trusted-state", detect.Lunatic, detect.TrustedState, func(l *lab) {
		l.trust(l.grow(nil, 1, 2, 3))
		l.forge(4, 1, otherState, 0, 1, 2)
	}},
	{"members-only", detect.Phantom, detect.MembersOnly, func(l *lab) {
		l.grow(l.set(1, 2, 3), 0, 1, 2, 3)
		l.grow(nil, 1, 2, 3)
		l.trust(l.grow(nil, 1, 2, 3))
		l.forge(6, 1, l.otherSet(0, 1, 4), 0, 1, 4)
	}},
}
