package watch

import (
	"cmp"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/store"
)

const (
	// freeListings is how many ways of listing vouched sets a height keeps for free. Priorities are unsigned.
	freeListings = 2
	// freeKeys is several times what a real chain ever has. One faulty validator can vouch for any set, and keys stay.
	freeKeys = 5000
	// maxListed is how many validators may wait in lists that have made no set yet.
	maxListed = 2 * chain.MaxValidators
	// maxFreeHeader is several times the size of a real header. Its fields can be of any length.
	maxFreeHeader = 4 << 10
)

func (in *intake) addHeaders(headers []*chain.Header) {
	for _, header := range headers {
		if header.ChainID() != in.state.ChainID {
			in.refuse(1)
			continue
		}
		h := in.height(header.Height())
		at, held := slices.BinarySearchFunc(h.blocks.Headers, header.Hash(), func(h *chain.Header, hash chain.Hash) int {
			return h.Hash().Compare(hash)
		})
		if held {
			in.reached(header.Height())
			continue
		}
		raw := header.Proto()
		vouched := h.hasVoteFor(header.Hash())
		if vouched && raw.Size() <= maxFreeHeader || in.borrow(header.Height(), headerCost+raw.Size()) {
			in.addHeader(header, at, vouched)
		}
	}
}

func (in *intake) addHeader(header *chain.Header, at int, vouched bool) {
	h := in.edit(header.Height())
	in.nameSets(h, header.Validators(), header.NextValidators())
	if len(h.blocks.Headers) == 0 || header.Time().After(h.summary.Dated) {
		h.summary.Dated = header.Time()
	}
	h.blocks.Headers = inserted(h.blocks.Headers, at, header)
	h.grew(store.HasMessages|store.HasHeaders, 1024)
	in.reached(header.Height())
	if vouched {
		in.vouchForHeader(header)
	}
	if !in.heldSet(header.Validators()).held() || !in.heldSet(header.NextValidators()).held() {
		for _, height := range []int64{0, header.Height(), plus(header.Height(), 1)} {
			in.assemble(height, nil)
		}
	}
}

// hasVoteFor looks at established validators only, since no other's votes are held.
func (h *height) hasVoteFor(block chain.Hash) bool {
	for _, votes := range h.loadVotes() {
		for i := range votes {
			if votes[i].Block.Hash == block {
				return true
			}
		}
	}
	return false
}

func (r *run) vouchForHeader(header *chain.Header) {
	r.state.Rooted = true
	r.vouchFor(header.Validators())
	r.vouchFor(header.NextValidators())
}

// nameSets counts an edited height among the users of sets that it is about to name.
func (r *run) nameSets(h *height, hashes ...chain.Hash) {
	named := h.namedSets()
	for _, hash := range hashes {
		if !slices.Contains(named, hash) {
			r.editSet(hash).use.Heights++
			named = append(named, hash)
		}
	}
}

// believed reports whether the source's word establishes keys. Somebody's must, until the chain vouches for itself.
func (in *intake) believed() bool { return !in.state.Rooted || in.source.kind == uploaded }

func (in *intake) addLists(lists []collector.ValidatorList) {
	byHeight := map[int64][]collector.ValidatorList{}
	for _, list := range lists {
		list.Height = max(list.Height, 0)
		byHeight[list.Height] = append(byHeight[list.Height], list)
	}
	for height, lists := range byHeight {
		if in.assemble(height, lists) {
			continue
		}
		for _, list := range lists {
			in.addBelievedKeys(list.Validators)
		}
		in.lists = append(in.lists, lists...)
	}
	listed := 0
	for i, list := range slices.Backward(in.lists) {
		if listed += 1 + len(list.Validators); listed > maxListed {
			in.lists = slices.Delete(in.lists, 0, i+1)
			break
		}
	}
}

// assemble makes sets of a height's new lists and those that wait. It reports whether each set is one that a header
// names. If not, the lists may be of use once another page or a header has come.
func (in *intake) assemble(height int64, fresh []collector.ValidatorList) (named bool) {
	isNamed := func(hash chain.Hash) bool { return in.heldSet(hash).use.Heights > 0 }
	listings, problems := pipeline.Assemble(fresh, isNamed)
	named = len(listings) > 0 && len(problems) == 0 &&
		!slices.ContainsFunc(listings, func(l chain.Listing) bool { return !in.heldSet(l.Set.Hash()).use.Vouched })
	if !named {
		all := slices.Clone(fresh)
		for _, list := range in.lists {
			if list.Height == height {
				all = append(all, list)
			}
		}
		if len(all) > len(fresh) {
			joined, _ := pipeline.Assemble(all, isNamed)
			listings = append(listings, joined...)
		}
	}
	// Lists that waited may be another source's, so this one neither pays for them nor is believed about them.
	for _, listing := range listings {
		if len(fresh) > 0 || in.heldSet(listing.Set.Hash()).use.Vouched {
			in.addListing(listing)
		}
	}
	return named
}

func (in *intake) addListing(l chain.Listing) {
	hash, members := l.Set.Hash(), l.Set.Members()
	h := in.height(l.Height)
	at, listed := slices.BinarySearchFunc(h.blocks.Listings, l, func(a store.Listing, b chain.Listing) int {
		return cmp.Or(a.Set.Compare(b.Set.Hash()), slices.Compare(a.Priorities, b.Priorities))
	})
	cost, s := 0, in.heldSet(hash)
	if !s.held() && !s.use.Vouched {
		cost += recordCost + 16*len(members) + in.keysCost(members)
	} else if !s.held() && len(in.keys.List()) > freeKeys {
		cost += in.keysCost(members)
	}
	nearHeader := len(h.blocks.Headers) > 0 || len(in.height(l.Height-1).blocks.Headers) > 0
	if l.Height > 0 && !listed && (!s.use.Vouched || !nearHeader || len(h.blocks.Listings) >= freeListings) {
		cost += recordCost + 8*len(l.Priorities)
	}
	if cost > 0 && !in.borrow(l.Height, cost) {
		return
	}
	switch {
	case l.Height > 0 && !listed:
		h = in.edit(l.Height)
		in.nameSets(h, hash)
		h.blocks.Listings = inserted(h.blocks.Listings, at, store.Listing{Set: hash, Priorities: l.Priorities})
		h.grew(store.HasListings, 64+8*len(l.Priorities))
	case l.Height == 0 && in.heldSet(hash).use.Heights == 0:
		in.editSet(hash).use.Heights++ // No height will free it.
	}
	in.addSet(l.Set)
	if in.believed() {
		in.addKeys(members, true)
	}
}

func (r *run) keysCost(validators []chain.Validator) (cost int) {
	for _, v := range validators {
		if !r.keys.Has(v) {
			cost += keyCost + len(v.Key.Bytes) + len(v.Key.Type)
		}
	}
	return cost
}

func (in *intake) addLooseKeys(keys []chain.PublicKey) {
	var validators []chain.Validator
	for _, key := range keys {
		validators = append(validators, chain.Validator{Key: key})
	}
	in.addBelievedKeys(validators)
}

// addBelievedKeys takes keys that came outside a whole set.
func (in *intake) addBelievedKeys(validators []chain.Validator) {
	if !in.believed() {
		return
	}
	var supported []chain.Validator
	for _, v := range validators {
		if address, ok := v.Key.Address(); ok {
			supported = append(supported, chain.Validator{Address: address, Key: v.Key})
		}
	}
	if len(supported) > 0 && in.borrow(0, in.keysCost(supported)) {
		in.addKeys(supported, true)
	}
}

func (in *intake) addGenesis(geneses []chain.Genesis) {
	for _, g := range geneses {
		if g.ChainID != in.state.ChainID {
			continue
		}
		given := store.Genesis{InitialHeight: g.InitialHeight, Time: g.Time.UTC()}
		if g.Validators != nil {
			given.Set = g.Validators.Hash()
			in.addListing(chain.Listing{Height: g.InitialHeight, Set: g.Validators})
		}
		switch held := in.state.Genesis; {
		case held == nil:
			in.state.Genesis = &given
			in.editSet(given.Set).use.Heights++ // It outlives the first height.
		case !held.Disputed && (held.InitialHeight != given.InitialHeight || !held.Time.Equal(given.Time) || held.Set != given.Set):
			held.Disputed = true
		default:
			continue
		}
		in.changed, in.queues.stale = true, true
	}
}

func (in *intake) addDecided(decisions []collector.Decision) {
	for _, d := range decisions {
		h := in.height(d.Height)
		at, held := slices.BinarySearchFunc(h.blocks.Decided, d.Block, chain.Hash.Compare)
		if d.Height < 1 || held {
			continue
		}
		if slices.ContainsFunc(h.blocks.Headers, func(h *chain.Header) bool { return h.Hash() == d.Block }) || in.borrow(d.Height, recordCost) {
			h = in.edit(d.Height)
			h.blocks.Decided = inserted(h.blocks.Decided, at, d.Block)
			h.grew(0, len(d.Block))
		}
	}
}
