package web

import (
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/view"
)

// ForkAPI is the fork's address in the API.
func (p *forkPage) ForkAPI() string {
	return fmt.Sprintf("%s/chains/%s/forks/%d", view.Root, p.Chain.Key, p.Height)
}

// AgreedSet is the hash of the validator set that every branch names. Where they differ one is forged, and the page
// must not suggest which: it is then "".
func (p *forkPage) AgreedSet() string {
	var sets []chain.Hash
	for _, branch := range p.Branches {
		if branch.Header == nil {
			return ""
		}
		sets = append(sets, branch.Header.Validators)
	}
	if len(slices.Compact(sets)) != 1 {
		return ""
	}
	return sets[0].String()
}
