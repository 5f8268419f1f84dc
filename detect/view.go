package detect

import (
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/jset"
)

// View is a height's messages with the validator set that counts them and the blocks that they commit. It is a
// snapshot, and not safe for concurrent use.
type View struct {
	Messages *jset.Height
	// Set is the best-supported validator set of the height, or nil if that set is not at hand.
	Set *chain.ValidatorSet
	// Confirmed reports whether a header names Set. If not, Set is as some source gave it.
	Confirmed bool
	// Tally counts Messages with Set, or is nil.
	Tally *jset.Tally
	// Committed lists the committed blocks by hash, each counted with the set that its own header names.
	Committed []Committed

	record  Record
	height  int64
	headers []*chain.Header
	// rivalSets are as well supported as Set.
	rivalSets []*chain.ValidatorSet
	// borrowed is true if Set was given for another height and nothing ties it to this one.
	borrowed bool
	tallies  map[chain.Hash]*jset.Tally
}

// Committed is a block that has a commit.
type Committed struct {
	// Commit is the block's earliest.
	jset.Commit
	// Header is nil if only the votes are at hand.
	Header *chain.Header
	Tally  *jset.Tally
}

// View returns what is known of a height.
func (j *Judge) View(height int64) *View {
	v := j.headedView(height)
	v.chooseSet(j)
	if v.Set == nil {
		return v
	}
	v.Tally = v.tally(v.Set)
	seen := map[chain.Hash]bool{}
	for _, commit := range v.Tally.Commits() {
		if block := commit.Block.Hash; v.header(block) == nil && !seen[block] {
			seen[block], v.Committed = true, append(v.Committed, Committed{Commit: commit, Tally: v.Tally})
		}
	}
	slices.SortFunc(v.Committed, func(a, b Committed) int { return a.Block.Compare(b.Block) })
	return v
}

// headedView finds the commits of the blocks whose headers are at hand. It reads no other height.
func (j *Judge) headedView(height int64) *View {
	v := &View{
		Messages: j.record.Messages(height), record: j.record, height: height,
		headers: j.record.Headers(height), tallies: map[chain.Hash]*jset.Tally{},
	}
	for _, header := range v.headers {
		set := j.record.Set(header.Validators())
		if set == nil {
			continue
		}
		tally := v.tally(set)
		if i := slices.IndexFunc(tally.Commits(), func(c jset.Commit) bool { return c.Block.Hash == header.Hash() }); i >= 0 {
			v.Committed = append(v.Committed, Committed{Commit: tally.Commits()[i], Header: header, Tally: tally})
		}
	}
	return v
}

func (v *View) tally(set *chain.ValidatorSet) *jset.Tally {
	if v.tallies[set.Hash()] == nil {
		v.tallies[set.Hash()] = v.Messages.Tally(set)
	}
	return v.tallies[set.Hash()]
}

func (v *View) header(block chain.Hash) *chain.Header {
	i, found := slices.BinarySearchFunc(v.headers, block, func(h *chain.Header, b chain.Hash) int { return h.Hash().Compare(b) })
	if !found {
		return nil
	}
	return v.headers[i]
}

func (v *View) committed(block chain.Hash) *Committed {
	for i := range v.Committed {
		if v.Committed[i].Block.Hash == block {
			return &v.Committed[i]
		}
	}
	return nil
}

// precommits returns each validator's first precommit for a block, in any round, by address.
func (v *View) precommits(block chain.Hash) []*chain.Vote {
	var votes []*chain.Vote
	for _, signer := range v.Messages.Signers() {
		if vote := signer.Precommit(block); vote != nil {
			votes = append(votes, vote)
		}
	}
	return votes
}

// voters returns those who prevoted or precommitted a block.
func (v *View) voters(block chain.Hash) []chain.Address {
	var voters []chain.Address
	for _, signer := range v.Messages.Signers() {
		if slices.ContainsFunc(signer.Votes, func(vote *chain.Vote) bool { return vote.Block.Hash == block }) {
			voters = append(voters, signer.Address)
		}
	}
	return voters
}

// chooseSet takes the first kind of support that yields a set. Anyone can supply a header or a list of validators, so
// the kinds that are hardest to make up come first.
func (v *View) chooseSet(j *Judge) {
	var named []chain.Hash
	var followers, anchored, unlinked []chain.Hash
	for _, c := range v.Committed {
		switch parent := ParentOf(v.record, c.Header); {
		case parent == nil && j.overAThirdAtGenesis(signersOf(c.Votes)):
			anchored = append(anchored, c.Header.Validators())
		case parent == nil:
			unlinked = append(unlinked, c.Header.Validators())
		case parent.NextValidators() == c.Header.Validators():
			followers = append(followers, c.Header.Validators())
		}
	}
	var before *View
	switch trusted := j.trust.header(v.height); {
	case trusted != nil:
		named = []chain.Hash{trusted.Validators()}
	case followers != nil:
		named = followers
	default:
		before = j.headedView(v.height - 1)
		for _, c := range before.Committed {
			named = append(named, c.Header.NextValidators())
		}
		if named == nil {
			named = anchored
		}
		if named == nil {
			named = unlinked
		}
	}
	if named != nil {
		v.adopt(v.setsAtHand(named), true)
		return
	}
	v.chooseWithoutCommit(before)
}

// chooseWithoutCommit falls back on the headers that validators voted for, and then on the sets as given.
func (v *View) chooseWithoutCommit(before *View) {
	type claim struct {
		set    chain.Hash
		voters []chain.Address
	}
	var claims []claim
	for _, h := range v.headers {
		if parent := ParentOf(v.record, h); parent == nil || parent.NextValidators() == h.Validators() {
			claims = append(claims, claim{h.Validators(), v.voters(h.Hash())})
		}
	}
	for _, h := range before.headers {
		claims = append(claims, claim{h.NextValidators(), before.voters(h.Hash())})
	}
	var named []chain.Hash
	for _, c := range claims {
		if overAThird(v.record.Set(c.set), c.voters) {
			named = append(named, c.set)
		}
	}
	if named != nil {
		v.adopt(v.setsAtHand(named), true)
		return
	}
	var given []*chain.ValidatorSet
	for _, listing := range v.record.Listings(v.height) {
		contradicted := slices.ContainsFunc(claims, func(c claim) bool { return c.set != listing.Set.Hash() && overAThird(listing.Set, c.voters) })
		discredited := slices.ContainsFunc(v.headers, func(h *chain.Header) bool {
			parent := ParentOf(v.record, h)
			return h.Validators() == listing.Set.Hash() && parent != nil && parent.NextValidators() != h.Validators()
		})
		if !contradicted && !discredited && (len(v.Messages.Signers()) == 0 || v.turnout(listing.Set) > 0) {
			given, v.borrowed = append(given, listing.Set), listing.Height != v.height
		}
	}
	v.adopt(given, false)
}

func (v *View) setsAtHand(hashes []chain.Hash) []*chain.ValidatorSet {
	var sets []*chain.ValidatorSet
	for _, hash := range hashes {
		if set := v.record.Set(hash); set != nil {
			sets = append(sets, set)
		}
	}
	return sets
}

// adopt takes the set of which the largest share voted, and keeps the others as its rivals.
func (v *View) adopt(sets []*chain.ValidatorSet, confirmed bool) {
	slices.SortFunc(sets, func(a, b *chain.ValidatorSet) int { return a.Hash().Compare(b.Hash()) })
	sets = slices.CompactFunc(sets, func(a, b *chain.ValidatorSet) bool { return a.Hash() == b.Hash() })
	if len(sets) == 0 {
		return
	}
	best := 0
	for i := 1; i < len(sets); i++ {
		if v.turnout(sets[i]) > v.turnout(sets[best]) {
			best = i
		}
	}
	v.Set, v.Confirmed = sets[best], confirmed
	v.rivalSets = slices.Delete(sets, best, best+1)
}

func (v *View) turnout(set *chain.ValidatorSet) float64 {
	var power int64
	for _, signer := range v.Messages.Signers() {
		power += set.Power(signer.Address)
	}
	return float64(power) / float64(set.TotalPower())
}
