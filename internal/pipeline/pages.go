package pipeline

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
)

const (
	// maxJoinSteps bounds the search for pages that belong together.
	maxJoinSteps = 2000
	// maxUnnamed is how many ways of joining pages are kept when no header names any.
	maxUnnamed = 4
)

// Assemble makes sets of the lists given for one height. A page carries no number, and after a fork the pages of two
// branches lie in one heap, so where pages can be joined in several ways, named says which sets a header names.
// problems describes the lists that made no set. The result does not depend on the order of lists.
func Assemble(lists []collector.ValidatorList, named func(chain.Hash) bool) (listings []chain.Listing, problems []string) {
	pagesByTotal := map[int][]collector.ValidatorList{}
	for _, list := range distinctLists(lists) {
		if len(list.Validators) < list.Total {
			pagesByTotal[list.Total] = append(pagesByTotal[list.Total], list)
			continue
		}
		whole, err := listingsOf(list, named)
		if err != nil && len(list.Validators) > 0 {
			problems = append(problems, fmt.Sprintf("a list of validators is not a valid set (%v), so only its keys are used", err))
		}
		listings = append(listings, whole...)
	}
	for _, total := range slices.Sorted(maps.Keys(pagesByTotal)) {
		joined, held := joinPages(pagesByTotal[total], total, named)
		listings = append(listings, joined...)
		if !slices.ContainsFunc(listings, func(l chain.Listing) bool { return len(l.Set.Members()) == total }) {
			problems = append(problems, missingPages(held, total))
		}
	}
	slices.SortFunc(listings, chain.Listing.Compare)
	return slices.CompactFunc(listings, func(a, b chain.Listing) bool { return a.Compare(b) == 0 }), problems
}

func missingPages(held, total int) string {
	if held >= total {
		return fmt.Sprintf("the pages of /validators do not fit together into a set of %d; fetch each page again with the same height", total)
	}
	return fmt.Sprintf("a page of /validators is missing: %d of %d validators are listed; fetch the rest with page= and per_page=100", held, total)
}

func compareMembers(a, b chain.Validator) int {
	return cmp.Or(cmp.Compare(b.Power, a.Power), a.Address.Compare(b.Address), cmp.Compare(a.Key.Bytes, b.Key.Bytes))
}

func distinctLists(lists []collector.ValidatorList) []collector.ValidatorList {
	compare := func(a, b collector.ValidatorList) int {
		return cmp.Or(slices.CompareFunc(a.Validators, b.Validators, compareMembers), cmp.Compare(a.Total, b.Total),
			slices.Compare(a.Priorities, b.Priorities), cmp.Compare(a.Height, b.Height))
	}
	lists = slices.Clone(lists)
	slices.SortFunc(lists, compare)
	return slices.CompactFunc(lists, func(a, b collector.ValidatorList) bool { return compare(a, b) == 0 })
}

// listingsOf returns the set in a whole list, and also the set in the list's own order if a header names that.
func listingsOf(list collector.ValidatorList, named func(chain.Hash) bool) ([]chain.Listing, error) {
	set, err := chain.NewValidatorSet(list.Validators)
	if err != nil {
		return nil, err
	}
	listing := chain.Listing{Height: list.Height, Set: set}
	if len(list.Priorities) == len(list.Validators) {
		listing.Priorities = make([]int64, len(list.Validators))
		for i, v := range list.Validators {
			place, member := set.Index(v.Address)
			if !member {
				listing.Priorities = nil
				break
			}
			listing.Priorities[place] = list.Priorities[i]
		}
	}
	if !named(set.Hash()) {
		if unsorted, err := chain.NewValidatorSetInOrder(list.Validators); err == nil && named(unsorted.Hash()) {
			return []chain.Listing{{Height: list.Height, Set: unsorted}}, nil
		}
	}
	return []chain.Listing{listing}, nil
}

// joinPages returns the sets that sorted pages make, and how many different validators they list.
func joinPages(pages []collector.ValidatorList, total int, named func(chain.Hash) bool) ([]chain.Listing, int) {
	all, agree := union(pages)
	if len(all.Validators) < total {
		return nil, len(all.Validators)
	}
	if agree && len(all.Validators) == total {
		listings, _ := listingsOf(all, named)
		return listings, total
	}
	var confirmed, unnamed []chain.Listing
	steps := 0
	var extend func(chosen []collector.ValidatorList, size, next int)
	extend = func(chosen []collector.ValidatorList, size, next int) {
		if steps++; steps > maxJoinSteps {
			return
		}
		if size == total {
			whole, _ := union(chosen)
			if listings, _ := listingsOf(whole, named); len(whole.Validators) == total && len(listings) == 1 {
				if named(listings[0].Set.Hash()) {
					confirmed = append(confirmed, listings[0])
				} else if len(unnamed) < maxUnnamed {
					unnamed = append(unnamed, listings[0])
				}
			}
			return
		}
		for i, page := range pages[next:] {
			if len(page.Validators) > 0 && size+len(page.Validators) <= total && followsOn(chosen, page) {
				extend(append(chosen[:len(chosen):len(chosen)], page), size+len(page.Validators), next+i+1)
			}
		}
	}
	extend(nil, 0, 0)
	if confirmed != nil {
		return confirmed, total
	}
	return unnamed, total
}

func followsOn(chosen []collector.ValidatorList, page collector.ValidatorList) bool {
	if len(chosen) == 0 {
		return true
	}
	before := chosen[len(chosen)-1].Validators
	return compareMembers(before[len(before)-1], page.Validators[0]) < 0
}

// union lists each validator of the pages once, and reports whether the pages agree on their powers. It drops the
// priorities unless they agree too.
func union(pages []collector.ValidatorList) (collector.ValidatorList, bool) {
	all := collector.ValidatorList{Height: pages[0].Height, Total: pages[0].Total}
	places := map[chain.Address]int{}
	agree, prioritized := true, true
	for _, page := range pages {
		prioritized = prioritized && len(page.Priorities) == len(page.Validators) && page.Height == all.Height
		for i, v := range page.Validators {
			var priority int64
			if prioritized {
				priority = page.Priorities[i]
			}
			if place, seen := places[v.Address]; seen {
				agree, prioritized = agree && all.Validators[place] == v, prioritized && all.Priorities[place] == priority
				continue
			}
			places[v.Address] = len(all.Validators)
			all.Validators, all.Priorities = append(all.Validators, v), append(all.Priorities, priority)
		}
	}
	if !prioritized {
		all.Priorities = nil
	}
	return all, agree
}
