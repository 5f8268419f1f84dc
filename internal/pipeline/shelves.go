package pipeline

import (
	"cmp"
	"iter"
	"maps"
	"slices"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
)

// parcels yields a height's parcels of one kind with their contents. It ends early if the scratch file fails.
func (v *Investigation) parcels(height int64, kind parcelKind) iter.Seq2[parcel, decoder] {
	return func(yield func(parcel, decoder) bool) {
		s := v.heights[height]
		if s == nil {
			return
		}
		for _, p := range s.parcels {
			if p.kind != kind {
				continue
			}
			data, err := v.spool.read(p.extent)
			if err != nil {
				v.fail(err)
			}
			if err != nil || !yield(p, data) {
				return
			}
		}
	}
}

// headersAt returns the headers of all chains at a height, by hash.
func (v *Investigation) headersAt(height int64) []*chain.Header {
	if v.heights[height] == nil {
		return nil
	}
	return v.headerCache.get(height, func() ([]*chain.Header, int) {
		var headers []*chain.Header
		seen := map[string]bool{}
		for _, data := range v.parcels(height, headerParcel) {
			if seen[string(data)] {
				continue
			}
			seen[string(data)] = true
			var raw cmtproto.Header
			if err := raw.Unmarshal(data); err != nil {
				v.fail(err)
			} else if header, err := chain.NewHeader(raw); err != nil {
				v.fail(err)
			} else {
				headers = append(headers, header)
			}
		}
		slices.SortFunc(headers, func(a, b *chain.Header) int { return a.Hash().Compare(b.Hash()) })
		return headers, len(headers)
	})
}

func (v *Investigation) set(hash chain.Hash) *chain.ValidatorSet {
	at, held := v.sets[hash]
	if !held {
		return nil
	}
	return v.setCache.get(hash, func() (*chain.ValidatorSet, int) {
		data, err := v.spool.read(at)
		if err != nil {
			v.fail(err)
			return nil, 0
		}
		members := (*decoder)(&data).list(0, v.keys).Validators
		set, err := chain.NewValidatorSetInOrder(members)
		if err != nil {
			v.fail(err)
		}
		return set, len(members)
	})
}

// maxStrayPages bounds the pages that are tried together across heights.
const maxStrayPages = 64

// assembleSets turns the lists of every height into sets.
func (v *Investigation) assembleSets(heights []int64) {
	named := func(hash chain.Hash) bool { return v.named[hash] }
	var stray []collector.ValidatorList
	for _, height := range heights {
		byChain, origins := map[*dossier][]collector.ValidatorList{}, map[*dossier]string{}
		for p, data := range v.parcels(height, listParcel) {
			byChain[p.chain] = append(byChain[p.chain], data.list(height, v.keys))
			origins[p.chain] = max(origins[p.chain], v.origins[p.origin])
		}
		for _, d := range slices.SortedFunc(maps.Keys(byChain), func(a, b *dossier) int {
			return cmp.Compare(cmp.Or(a, v.unnamed).id, cmp.Or(b, v.unnamed).id)
		}) {
			lists := byChain[d]
			listings, problems := Assemble(lists, named)
			for _, listing := range listings {
				v.keep(listing, d)
			}
			if len(problems) > 0 && len(stray) < maxStrayPages {
				stray = append(stray, lists...)
			}
			for _, problem := range problems {
				cmp.Or(d, v.unnamed).addGap(origins[d], collector.Gap{From: height, To: height, Reason: problem})
			}
		}
	}
	// Pages fetched without a height can each be for another, as the chain moves on. A header's hash vouches for them.
	listings, _ := Assemble(stray, named)
	for _, listing := range listings {
		if named(listing.Set.Hash()) {
			v.keep(chain.Listing{Set: listing.Set}, nil)
		}
	}
	v.listed = slices.Compact(v.listed)
}

func (v *Investigation) keep(listing chain.Listing, d *dossier) {
	hash := listing.Set.Hash()
	if _, held := v.sets[hash]; !held {
		v.sets[hash] = v.store(func(e *encoder) { e.list(collector.ValidatorList{Validators: listing.Set.Members()}, v.keys) })
	}
	v.shelve(listing.Height, parcel{chain: d}, listingParcel, func(e *encoder) {
		*e = append(*e, hash[:]...)
		e.numbers(listing.Priorities)
	})
	if listing.Height > 0 {
		v.listed = append(v.listed, listing.Height)
	}
}

// listings implements Record.Listings. Sets given for no height come last.
func (v *Investigation) listings(d *dossier, height int64) []chain.Listing {
	const reach = 64 // Past this many heights of other chains' sets, there is none to borrow.
	above, exact := slices.BinarySearch(v.listed, height)
	if exact {
		above++
	}
	nearest := slices.Clone(v.listed[max(0, above-reach):above])
	slices.Reverse(nearest)
	for _, at := range slices.Concat(nearest, v.listed[above:min(len(v.listed), above+reach)], []int64{0}) {
		var listings []chain.Listing
		for p, data := range v.parcels(at, listingParcel) {
			if set := v.set(data.hash()); set != nil && (p.chain == nil || p.chain == d) {
				listings = append(listings, chain.Listing{Height: at, Set: set, Priorities: data.numbers()})
			}
		}
		if listings != nil {
			slices.SortFunc(listings, chain.Listing.Compare)
			return slices.CompactFunc(listings, func(a, b chain.Listing) bool { return a.Compare(b) == 0 })
		}
	}
	return nil
}

func (v *Investigation) sortedHeights() []int64 { return slices.Sorted(maps.Keys(v.heights)) }
