package detect

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/jset"
)

// Memory is a Record held in memory. It checks no signature: add only messages that you have verified. It is not safe
// for concurrent use.
type Memory struct {
	chainID string
	genesis *chain.Genesis
	heights map[int64]*memoryHeight
	sets    map[chain.Hash]*chain.ValidatorSet
	keys    map[chain.Address]chain.PublicKey
	// order lists the heights, or is nil after one was added.
	order []int64
}

type memoryHeight struct {
	votes     []chain.Vote
	proposals []chain.Proposal
	arranged  *jset.Height
	testimony []chain.Testimony
	headers   []*chain.Header
	listings  []chain.Listing
	decided   []chain.Hash
}

// NewMemory returns an empty record of a chain.
func NewMemory(chainID string) *Memory {
	return &Memory{
		chainID: chainID, heights: map[int64]*memoryHeight{},
		sets: map[chain.Hash]*chain.ValidatorSet{}, keys: map[chain.Address]chain.PublicKey{},
	}
}

func (m *Memory) open(height int64) *memoryHeight {
	h := m.heights[height]
	if h == nil {
		h = &memoryHeight{}
		m.heights[height], m.order = h, nil
	}
	return h
}

func (m *Memory) at(height int64) *memoryHeight { return cmp.Or(m.heights[height], &memoryHeight{}) }

func (m *Memory) ordered() []int64 {
	if m.order == nil {
		m.order = slices.Sorted(maps.Keys(m.heights))
	}
	return m.order
}

// AddVotes adds verified votes.
func (m *Memory) AddVotes(votes ...chain.Vote) {
	for _, v := range votes {
		h := m.open(v.Height)
		h.votes, h.arranged = append(h.votes, v), nil
	}
}

// AddProposals adds verified proposals, each with its Proposer.
func (m *Memory) AddProposals(proposals ...chain.Proposal) {
	for _, p := range proposals {
		h := m.open(p.Height)
		h.proposals, h.arranged = append(h.proposals, p), nil
	}
}

// AddTestimony adds verified testimony. The votes that it lists are not added with it, as they need verifying too.
func (m *Memory) AddTestimony(t chain.Testimony) {
	h := m.open(t.Height)
	h.testimony = insertSorted(h.testimony, t, chain.Testimony.Compare)
}

// AddHeaders adds the headers that name this chain.
func (m *Memory) AddHeaders(headers ...*chain.Header) {
	for _, header := range headers {
		if header.ChainID() == m.chainID {
			h := m.open(header.Height())
			h.headers = insertSorted(h.headers, header, func(a, b *chain.Header) int { return a.Hash().Compare(b.Hash()) })
		}
	}
}

// AddListing adds a validator set. A listing of height 0 is found only through a header that names it.
func (m *Memory) AddListing(listing chain.Listing) {
	if m.sets[listing.Set.Hash()] == nil {
		m.sets[listing.Set.Hash()] = listing.Set
		for _, v := range listing.Set.Members() {
			if v.Key.Comet() != nil {
				m.keys[v.Address] = v.Key
			}
		}
	}
	if listing.Height > 0 {
		h := m.open(listing.Height)
		h.listings = insertSorted(h.listings, listing, chain.Listing.Compare)
	}
}

// AddDecided records that a full node decided a block.
func (m *Memory) AddDecided(height int64, block chain.Hash) {
	h := m.open(height)
	h.decided = insertSorted(h.decided, block, chain.Hash.Compare)
}

// SetGenesis records the chain's genesis, and its validators as the listing of the first height.
func (m *Memory) SetGenesis(genesis chain.Genesis) {
	m.genesis = &genesis
	if genesis.Validators != nil {
		m.AddListing(chain.Listing{Height: genesis.InitialHeight, Set: genesis.Validators})
	}
}

func insertSorted[T any](sorted []T, item T, compare func(T, T) int) []T {
	i, present := slices.BinarySearchFunc(sorted, item, compare)
	if present {
		return sorted
	}
	return slices.Insert(sorted, i, item)
}

// Judge judges every height.
func (m *Memory) Judge(options Options) Result {
	var all Result
	judge := NewJudge(m, options)
	for _, height := range m.ordered() {
		all.Append(judge.Height(height, all.Forks))
	}
	return all
}

// ChainID implements Record.
func (m *Memory) ChainID() string { return m.chainID }

// Genesis implements Record.
func (m *Memory) Genesis() *chain.Genesis { return m.genesis }

// Messages implements Record.
func (m *Memory) Messages(height int64) *jset.Height {
	h := m.at(height)
	if h.arranged == nil {
		h.arranged = jset.New(height, h.votes, h.proposals)
	}
	return h.arranged
}

// Testimony implements Record.
func (m *Memory) Testimony(height int64) []chain.Testimony { return m.at(height).testimony }

// Headers implements Record.
func (m *Memory) Headers(height int64) []*chain.Header { return m.at(height).headers }

// DatedFrom implements Record.
func (m *Memory) DatedFrom(t time.Time, below int64) iter.Seq[int64] {
	return func(yield func(int64) bool) {
		end, _ := slices.BinarySearch(m.ordered(), below)
		for _, height := range slices.Backward(m.ordered()[:end]) {
			dated := slices.ContainsFunc(m.heights[height].headers, func(h *chain.Header) bool { return !h.Time().Before(t) })
			if dated && !yield(height) {
				return
			}
		}
	}
}

// Decided implements Record.
func (m *Memory) Decided(height int64, block chain.Hash) bool {
	return slices.Contains(m.at(height).decided, block)
}

// Set implements Record.
func (m *Memory) Set(hash chain.Hash) *chain.ValidatorSet { return m.sets[hash] }

// Listings implements Record.
func (m *Memory) Listings(height int64) []chain.Listing {
	var nearest []chain.Listing
	for _, h := range m.ordered() {
		if h > height && nearest != nil {
			break
		}
		if listings := m.heights[h].listings; listings != nil {
			nearest = listings
		}
	}
	return nearest
}

// Key implements Record.
func (m *Memory) Key(address chain.Address) (chain.PublicKey, bool) {
	key, ok := m.keys[address]
	return key, ok
}
