package consensus

import "github.com/inquest-bft/inquest/chain"

// ballot counts one step's votes as a node does: a validator's first vote counts, and a conflicting one only for a
// block that a peer has claimed a quorum for. The first block to reach a quorum stays the step's majority.
type ballot struct {
	first    []*chain.Vote // by position in the set
	power    int64
	choices  map[chain.BlockID]*choice
	majority *choice
}

type choice struct {
	block   chain.BlockID
	votes   []*chain.Vote // by position in the set
	power   int64
	claimed bool
}

func (b *ballot) choice(block chain.BlockID) *choice {
	c := b.choices[block]
	if c == nil {
		c = &choice{block: block, votes: make([]*chain.Vote, len(b.first))}
		b.choices[block] = c
	}
	return c
}

// add counts the vote of the set's i-th member, unless it is a copy or a conflict.
func (b *ballot) add(v *chain.Vote, i int, set *chain.ValidatorSet) (counted, conflict bool) {
	power := set.Members()[i].Power
	switch c := b.choices[v.Block]; {
	case b.first[i] == nil:
		b.first[i], b.power = v, b.power+power
	case c != nil && c.votes[i] != nil:
		return false, false
	case c == nil || !c.claimed:
		return false, true
	}
	c := b.choice(v.Block)
	c.votes[i], c.power = v, c.power+power
	if b.majority == nil && HasQuorum(c.power, set.TotalPower()) {
		b.majority = c
	}
	return true, false
}

type stepKey struct {
	round int32
	kind  chain.VoteType
}

// votes holds the ballots of a height.
type votes struct {
	set     *chain.ValidatorSet
	ballots map[stepKey]*ballot
	// Votes are taken for rounds up to near, and for the far rounds that peers have opened.
	near   int32
	far    map[int32]bool
	opened map[string]int
}

// farRoundsPerPeer bounds what a peer can make a node remember, as in CometBFT's HeightVoteSet.
const farRoundsPerPeer = 2

func newVotes(set *chain.ValidatorSet) votes {
	return votes{set: set, ballots: map[stepKey]*ballot{}, far: map[int32]bool{}, opened: map[string]int{}}
}

func (vs *votes) tracks(round int32) bool { return round <= vs.near || vs.far[round] }

// admit reports whether a peer's vote for a round is taken, opening the round if the peer still may.
func (vs *votes) admit(round int32, peer string) bool {
	if !vs.tracks(round) && vs.opened[peer] < farRoundsPerPeer {
		vs.far[round] = true
		vs.opened[peer]++
	}
	return vs.tracks(round)
}

func (vs *votes) ballot(round int32, kind chain.VoteType) *ballot {
	b := vs.ballots[stepKey{round, kind}]
	if b == nil {
		b = &ballot{first: make([]*chain.Vote, len(vs.set.Members())), choices: map[chain.BlockID]*choice{}}
		vs.ballots[stepKey{round, kind}] = b
	}
	return b
}

// anyQuorum reports whether more than two thirds of the power voted in a step, for anything.
func (vs *votes) anyQuorum(round int32, kind chain.VoteType) bool {
	b := vs.ballots[stepKey{round, kind}]
	return b != nil && HasQuorum(b.power, vs.set.TotalPower())
}

// majority returns the block, or nil, for which more than two thirds of the power voted in a step.
func (vs *votes) majority(round int32, kind chain.VoteType) (chain.BlockID, bool) {
	if b := vs.ballots[stepKey{round, kind}]; b != nil && b.majority != nil {
		return b.majority.block, true
	}
	return chain.BlockID{}, false
}

// commit gathers the precommits of a round that has a majority for a block.
func (vs *votes) commit(height int64, round int32) Commit {
	b := vs.ballot(round, chain.Precommit)
	c := Commit{Height: height, Round: round, Block: b.majority.block, Set: vs.set, Precommits: b.majority.votes}.clone()
	for i, v := range b.first {
		if v != nil && c.Precommits[i] == nil && c.admits(v) {
			c.Precommits[i] = v
		}
	}
	return c
}
