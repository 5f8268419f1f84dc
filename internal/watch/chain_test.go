package watch

import (
	"crypto/sha256"
	"crypto/sha512"
	"fmt"
	"slices"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/curve/scalar"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
)

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// signer makes valid ed25519 signatures with one nonce for all. That gives its key away, and is twenty times as fast,
// so that a benchmark spends its time in the watcher.
type signer struct {
	secret, nonce      *scalar.Scalar
	public, commitment []byte
}

func scalarOf(parts ...[]byte) *scalar.Scalar {
	sum := sha512.Sum512(slices.Concat(parts...))
	s, _ := scalar.NewFromBytesModOrderWide(sum[:])
	return s
}

func pointOf(s *scalar.Scalar) []byte {
	return curve.NewCompressedEdwardsY().SetEdwardsPoint(curve.NewEdwardsPoint().MulBasepoint(curve.ED25519_BASEPOINT_TABLE, s))[:]
}

func newSigner(seed string) signer {
	s := signer{secret: scalarOf([]byte(seed)), nonce: scalarOf([]byte("nonce " + seed))}
	s.public, s.commitment = pointOf(s.secret), pointOf(s.nonce)
	return s
}

func (s signer) sign(message []byte) []byte {
	k := scalarOf(s.commitment, s.public, message)
	signature := append(make([]byte, 0, 64), s.commitment...)[:64]
	_ = k.Add(k.Mul(k, s.secret), s.nonce).ToBytes(signature[32:])
	return signature
}

// testChain makes a chain's heights one by one, with a block a second. A copy of it is a branch.
type testChain struct {
	id      string
	began   time.Time
	variant string
	run     int
	start   collector.Mark
	set     *chain.ValidatorSet
	signers map[chain.Address]signer
	last    *chain.Header
	// genesisTime dates the first block, if it is set.
	genesisTime time.Time
	// churn changes a power in every block, as delegations do.
	churn bool
}

func newChain(keys string, validators int) *testChain {
	c := &testChain{id: "test-1", began: epoch, signers: map[chain.Address]signer{}}
	var members []chain.Validator
	for i := range validators {
		s := newSigner(fmt.Sprint(keys, i))
		key := chain.PublicKey{Type: chain.Ed25519, Bytes: string(s.public)}
		address, _ := key.Address()
		c.signers[address], members = s, append(members, chain.Validator{Key: key, Power: 1_000_000})
	}
	c.set, _ = chain.NewValidatorSet(members)
	return c
}

func (c *testChain) branch(variant string) *testChain {
	other := *c
	other.variant = variant
	return &other
}

// reset returns the chain begun anew a day later, with the same ID and keys.
func (c *testChain) reset() *testChain {
	other := *c
	other.began, other.last, other.run = c.began.Add(24*time.Hour), nil, c.run+1
	probe := other
	probe.next("")
	other.start = probe.next("").Resume.Tip
	return &other
}

func (c *testChain) height() int64 {
	if c.last == nil {
		return 0
	}
	return c.last.Height()
}

func (c *testChain) validator(i int) chain.Address { return c.set.Members()[i].Address }

func (c *testChain) timeOf(height int64) time.Time {
	return c.began.Add(time.Duration(height) * time.Second)
}

func blockID(hash chain.Hash) chain.BlockID {
	return chain.BlockID{Hash: hash, Parts: 1, PartsHash: hash}
}

func madeUp(name ...any) chain.BlockID { return blockID(sha256.Sum256(fmt.Append(nil, name...))) }

func (c *testChain) vote(i int, kind chain.VoteType, height int64, round int32, block chain.BlockID) chain.Vote {
	jitter := time.Duration(1+(int64(i)*2654435761+height*40503)%400_000_007) * time.Nanosecond
	v := chain.Vote{Type: kind, Height: height, Round: round, Block: block, Time: c.timeOf(height).Add(jitter), Validator: c.validator(i)}
	v.Signature = c.signers[v.Validator].sign(v.SignBytes(c.id))
	return v
}

func (c *testChain) votes(kind chain.VoteType) (votes []chain.Vote) {
	for i := range c.set.Members() {
		votes = append(votes, c.vote(i, kind, c.height(), 0, blockID(c.last.Hash())))
	}
	return votes
}

// next returns what a follower delivers for the next block.
func (c *testChain) next(origin string) collector.Batch {
	height, following := c.height()+1, c.set
	if c.churn {
		members := slices.Clone(c.set.Members())
		members[0].Power++
		following, _ = chain.NewValidatorSet(members)
	}
	set, nextSet, data := c.set.Hash(), following.Hash(), sha256.Sum256([]byte(c.variant))
	proposer, state := c.validator(0), sha256.Sum256(fmt.Append(nil, height))
	raw := cmtproto.Header{
		ChainID: c.id, Height: height, Time: c.timeOf(height), DataHash: data[:], ValidatorsHash: set[:], NextValidatorsHash: nextSet[:],
		LastCommitHash: state[:], ConsensusHash: state[:], AppHash: state[:], LastResultsHash: state[:], EvidenceHash: state[:],
		ProposerAddress: proposer[:],
	}
	if c.last != nil {
		raw.LastBlockId = blockID(c.last.Hash()).Proto()
	} else if !c.genesisTime.IsZero() {
		raw.Time = c.genesisTime
	}
	c.last, _ = chain.NewHeader(raw)
	batch := c.batch(origin, c.votes(chain.Precommit)...)
	batch.Headers = []*chain.Header{c.last}
	batch.Resume = &collector.Resume{
		Origin: origin, ChainID: c.id, Run: c.run, Start: c.start, Lowest: 1,
		Tip: collector.Mark{Height: height, Block: c.last.Hash(), Time: c.last.Time()},
	}
	if c.churn || height%1000 == 1 {
		list := collector.ValidatorList{Height: height, Total: len(c.set.Members()), Validators: slices.Clone(c.set.Members())}
		for i := range list.Validators {
			list.Priorities = append(list.Priorities, (int64(i)*7919+height)*104729%100_000_000-50_000_000)
		}
		batch.Lists = []collector.ValidatorList{list}
	}
	c.set = following
	return batch
}

func (c *testChain) batch(origin string, votes ...chain.Vote) collector.Batch {
	return collector.Batch{Origin: origin, ChainID: c.id, Run: c.run, Votes: votes}
}

// secondVote conflicts with a validator's precommit at a height.
func (c *testChain) secondVote(origin string, i int, height int64) collector.Batch {
	return c.batch(origin, c.vote(i, chain.Precommit, height, 0, madeUp("second", height)))
}
