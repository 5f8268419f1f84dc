// Package lists holds what the slices package lacks. No function changes the list that it is given.
package lists

// Map converts every item. It never returns nil, so that a list in JSON is never null.
func Map[From, To any](items []From, convert func(From) To) []To {
	out := make([]To, len(items))
	for i, item := range items {
		out[i] = convert(item)
	}
	return out
}

// MapOrNil is Map, but returns nil for no items.
func MapOrNil[From, To any](items []From, convert func(From) To) []To {
	if len(items) == 0 {
		return nil
	}
	return Map(items, convert)
}

// Filter returns the items to keep, and never nil.
func Filter[T any](items []T, keep func(T) bool) []T {
	out := []T{}
	for _, item := range items {
		if keep(item) {
			out = append(out, item)
		}
	}
	return out
}

// OrEmpty returns items, or an empty list in place of nil.
func OrEmpty[T any](items []T) []T {
	if items == nil {
		return []T{}
	}
	return items
}
