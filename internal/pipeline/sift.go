package pipeline

import (
	"cmp"
	"hash/maphash"
	"iter"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/jset"
)

const (
	// maxVotesPerHeight is twice the votes of 500 validators in 1,000 rounds.
	maxVotesPerHeight = 2_000_000
	// maxChainsTried is how many chain IDs a vote is checked under.
	maxChainsTried = 16
)

// sifted is one height's distinct messages, sorted into the verified and the rest.
type sifted struct {
	height int64
	votes  []chain.Vote
	// outcomes go with votes.
	outcomes []outcome
	// candidates are the chains to try, likeliest first.
	candidates   []*dossier
	overflow     bool
	unattributed []string
	verified     []chainMessages
}

// outcome is the chain that a vote verified under, or else the one that it counts against.
type outcome struct {
	chain  *dossier
	status Status
}

type chainMessages struct {
	chain    *dossier
	messages *jset.Height
}

var voteSeed = maphash.MakeSeed()

type voteContent struct {
	block     chain.BlockID
	round     int32
	seconds   int64
	nanos     int64
	validator chain.Address
	kind      chain.VoteType
}

func fingerprint(v *chain.Vote) uint64 {
	content := voteContent{v.Block, v.Round, v.Time.Unix(), int64(v.Time.Nanosecond()), v.Validator, v.Type}
	return maphash.Comparable(voteSeed, content) ^ maphash.Bytes(voteSeed, v.Signature)
}

// spooledVotes yields every copy of a height's votes. The vote is valid until the next.
func (v *Investigation) spooledVotes(height int64) iter.Seq2[parcel, *chain.Vote] {
	return func(yield func(parcel, *chain.Vote) bool) {
		for p, data := range v.parcels(height, votesParcel) {
			vote := chain.Vote{Height: height}
			for len(data) > 0 {
				if data.vote(&vote); !yield(p, &vote) {
					return
				}
			}
		}
	}
}

// load reads a height's votes without their copies.
func (v *Investigation) load(height int64) *sifted {
	s := &sifted{height: height, candidates: v.candidates(height)}
	expected := min(v.heights[height].largestParcel(), maxVotesPerHeight)
	s.votes, s.outcomes = make([]chain.Vote, 0, expected), make([]outcome, 0, expected)
	places := make(map[uint64]int32, expected)
	for p, vote := range v.spooledVotes(height) {
		print := fingerprint(vote)
		if place, seen := places[print]; seen && s.votes[place].Compare(vote) == 0 {
			if o := &s.outcomes[place]; p.chain != nil && (o.chain == nil || p.chain.rank < o.chain.rank) {
				o.chain = p.chain
			}
			continue
		}
		if len(s.votes) == maxVotesPerHeight {
			s.overflow = true
			break
		}
		places[print] = int32(len(s.votes))
		s.votes, s.outcomes = append(s.votes, *vote), append(s.outcomes, outcome{chain: p.chain})
	}
	for i := range s.outcomes {
		s.outcomes[i].chain = cmp.Or(s.outcomes[i].chain, s.candidates[0])
	}
	return s
}

func (s *shelf) largestParcel() int {
	var most int32
	for _, p := range s.parcels {
		most = max(most, p.count)
	}
	return int(most)
}

// candidates returns the chains that a height's messages may belong to. It is never empty.
func (v *Investigation) candidates(height int64) []*dossier {
	if len(v.ranking) == 1 {
		return v.ranking
	}
	near := map[string]bool{v.options.ChainID: true}
	for _, header := range slices.Concat(v.headersAt(height), v.headersAt(height-1)) {
		near[header.ChainID()] = true
	}
	var first, rest []*dossier
	for _, d := range v.ranking {
		if near[d.id] {
			first = append(first, d)
		} else {
			rest = append(rest, d)
		}
	}
	return append(first, rest...)
}

// shortlist keeps the candidates that are worth a try. Anyone can name a chain in a header, so those under which votes
// of this height have verified come first.
func (s *sifted) shortlist() {
	if len(s.candidates) <= maxChainsTried {
		return
	}
	verified := map[*dossier]int{}
	for _, o := range s.outcomes {
		if o.status == Verified {
			verified[o.chain]++
		}
	}
	slices.SortStableFunc(s.candidates, func(a, b *dossier) int { return cmp.Compare(verified[b], verified[a]) })
	s.candidates = s.candidates[:maxChainsTried]
}

// sift verifies the messages of several heights together.
func (v *Investigation) sift(heights []int64) []*sifted {
	all := make([]*sifted, len(heights))
	for i, height := range heights {
		all[i] = v.load(height)
	}
	// A vote is tried under the chain that its source named, and then under the others.
	v.verifyUnder(all, func(_ *sifted, o outcome) *dossier { return o.chain })
	for _, s := range all {
		s.shortlist()
	}
	for attempt := 0; len(v.ranking) > 1 && attempt < min(len(v.ranking), maxChainsTried); attempt++ {
		v.verifyUnder(all, func(s *sifted, o outcome) *dossier {
			if o.status != Rejected || s.candidates[attempt] == o.chain {
				return nil
			}
			return s.candidates[attempt]
		})
	}
	for _, s := range all {
		v.arrange(s)
	}
	return all
}

// verifyUnder checks each vote under the chain that choose returns, if any.
func (v *Investigation) verifyUnder(all []*sifted, choose func(*sifted, outcome) *dossier) {
	type queue struct {
		votes    []*chain.Vote
		outcomes []*outcome
	}
	total := 0
	for _, s := range all {
		total += len(s.votes)
	}
	queues := map[*dossier]*queue{}
	for _, s := range all {
		for i := range s.votes {
			d := choose(s, s.outcomes[i])
			if d == nil || d == v.unnamed {
				continue
			}
			if queues[d] == nil {
				queues[d] = &queue{make([]*chain.Vote, 0, total), make([]*outcome, 0, total)}
			}
			q := queues[d]
			q.votes, q.outcomes = append(q.votes, &s.votes[i]), append(q.outcomes, &s.outcomes[i])
		}
	}
	for d, q := range queues {
		for i, status := range VerifyVotes(v.keys, d.id, q.votes) {
			if o := q.outcomes[i]; status > o.status {
				if o.status = status; status == Verified {
					o.chain = d
				}
			}
		}
	}
}

// soundUnder returns the chain under which all votes verified, or nil.
func (s *sifted) soundUnder() *dossier {
	if len(s.outcomes) == 0 || slices.ContainsFunc(s.outcomes, func(o outcome) bool { return o != outcome{s.outcomes[0].chain, Verified} }) {
		return nil
	}
	return s.outcomes[0].chain
}

// arrange makes each chain's JSets of its verified messages.
func (v *Investigation) arrange(s *sifted) {
	votes, proposals := map[*dossier][]chain.Vote{}, v.attributeProposals(s)
	if d := s.soundUnder(); d != nil {
		votes[d] = s.votes
	} else {
		for i, o := range s.outcomes {
			if o.status == Verified {
				votes[o.chain] = append(votes[o.chain], s.votes[i])
			}
		}
	}
	for _, d := range v.ranking {
		if votes[d] != nil || proposals[d] != nil {
			s.verified = append(s.verified, chainMessages{d, jset.New(s.height, votes[d], proposals[d])})
		}
	}
}

func (v *Investigation) attributeProposals(s *sifted) map[*dossier][]chain.Proposal {
	attributed, found := map[*dossier][]chain.Proposal{}, map[string]bool{}
	for p, data := range v.parcels(s.height, proposalParcel) {
		encoded := string(data)
		if _, tried := found[encoded]; !tried {
			proposal := data.proposal(s.height)
			i := slices.IndexFunc(s.candidates, func(d *dossier) bool { return d != v.unnamed && Attribute(d, &proposal, v.keys.addresses()) })
			if found[encoded] = i >= 0; i >= 0 {
				attributed[s.candidates[i]] = append(attributed[s.candidates[i]], proposal)
			}
		}
		if !found[encoded] {
			s.unattributed = append(s.unattributed, v.origins[p.origin])
		}
	}
	return attributed
}

// messagesAt returns the verified messages of all chains at a height, reading them again if need be.
func (v *Investigation) messagesAt(height int64) []chainMessages {
	shelf := v.heights[height]
	if shelf == nil {
		return nil
	}
	return v.messageCache.get(height, func() ([]chainMessages, int) {
		if shelf.sound == nil {
			s := v.sift([]int64{height})[0]
			return s.verified, len(s.votes)
		}
		s := v.load(height)
		for i := range s.outcomes {
			s.outcomes[i] = outcome{shelf.sound, Verified}
		}
		s.shortlist()
		v.arrange(s)
		return s.verified, len(s.votes)
	})
}
