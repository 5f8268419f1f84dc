package cli

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/rpc"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/reorgs"
)

// trustedSets is what the user of reorg verify says of the validators. Height 0 is for lists that do not give theirs.
type trustedSets struct {
	mu    sync.Mutex
	named map[int64]map[chain.Hash]bool
	// pages gathers lists, which may be pages of one set.
	pages  map[int64]map[chain.Validator]bool
	totals map[int64]int
	// chains and blocks are what the files name besides.
	chains map[string]bool
	blocks map[int64][]chain.Hash
}

func readTrust(cmd *cobra.Command, sources []string) (reorgs.Trust, error) {
	var pinned chain.Hash
	t := &trustedSets{
		named: map[int64]map[chain.Hash]bool{}, pages: map[int64]map[chain.Validator]bool{}, totals: map[int64]int{},
		chains: map[string]bool{}, blocks: map[int64][]chain.Hash{},
	}
	switch {
	case len(sources) == 0:
		return nil, errors.New("say which validators you trust at the fork with --validators: a /validators or /commit reply " +
			"that you hold, or the set's hash. Anyone can make up a set that signs a proposal")
	case slices.ContainsFunc(sources, rpc.IsAddress):
		return nil, errors.New("--validators takes files or a hash; save your node's /commit reply of the fork's height")
	case len(sources) == 1 && pinned.UnmarshalText([]byte(sources[0])) == nil && !pinned.IsZero():
		return reorgs.Pinned(pinned), nil
	}
	if err := collect(cmd, sources, &inquiryFlags{}, t.add, &progress{}); err != nil {
		return nil, fmt.Errorf("--validators: %w; give files, or one hash of 64 hex digits", err)
	}
	return t, nil
}

func (t *trustedSets) add(batch collector.Batch) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	own, doubtful := slices.Concat(batch.Decided, batch.Canonical), false
	for _, header := range batch.Headers {
		if !slices.ContainsFunc(own, func(d collector.Decision) bool { return d.Block == header.Hash() }) {
			doubtful = true
			continue
		}
		t.chains[header.ChainID()], t.blocks[header.Height()] = true, append(t.blocks[header.Height()], header.Hash())
		t.name(header.Height(), header.Validators())
		t.name(header.Height()+1, header.NextValidators())
	}
	for _, genesis := range batch.Genesis {
		if t.chains[genesis.ChainID] = true; genesis.Validators != nil {
			t.name(genesis.InitialHeight, genesis.Validators.Hash())
		}
	}
	if doubtful {
		return nil // A forged header comes with a forged set.
	}
	for _, list := range batch.Lists {
		if t.pages[list.Height] == nil {
			t.pages[list.Height] = map[chain.Validator]bool{}
		}
		for _, v := range list.Validators {
			t.pages[list.Height][v] = true
		}
		t.totals[list.Height] = max(t.totals[list.Height], list.Total)
	}
	return nil
}

func (t *trustedSets) name(height int64, set chain.Hash) {
	if t.named[height] == nil {
		t.named[height] = map[chain.Hash]bool{}
	}
	t.named[height][set] = true
}

// Contradiction implements reorgs.Trust.
func (t *trustedSets) Contradiction(s *evidence.ReorgStatement) string {
	if len(t.chains) > 0 && !t.chains[s.ChainID] {
		return fmt.Sprintf("it is about chain %q, and your files are of %q", s.ChainID, slices.Sorted(maps.Keys(t.chains))[0])
	}
	for _, proof := range s.Proofs {
		for _, block := range proof.Trusted {
			if own := t.blocks[block.Height]; len(own) > 0 && !slices.Contains(own, block.Hash) {
				return fmt.Sprintf("its proof against %s takes block %s on trust, and your files have block %s at height %d",
					proof.Validator, block.Hash.Short(), own[0].Short(), block.Height)
			}
		}
	}
	return ""
}

// SetAt returns the set of a height. If the files say nothing of that height and know just one set, it returns that
// with a caveat.
func (t *trustedSets) SetAt(height int64) (set chain.Hash, caveat string, err error) {
	heights := []int64{height}
	if t.named[height] == nil && t.pages[height] == nil {
		heights = slices.Concat(slices.Collect(maps.Keys(t.named)), slices.Collect(maps.Keys(t.pages)))
		caveat = fmt.Sprintf("; your validator set is not marked as that of height %d", height)
	}
	sets := map[chain.Hash]bool{}
	for _, h := range heights {
		maps.Copy(sets, t.named[h])
		if t.pages[h] == nil {
			continue
		}
		listed, err := chain.NewValidatorSet(slices.Collect(maps.Keys(t.pages[h])))
		if err != nil || len(t.pages[h]) != t.totals[h] {
			return set, "", fmt.Errorf("--validators: the lists of height %d hold %d of %d validators, so a page is missing "+
				"or they disagree", h, len(t.pages[h]), t.totals[h])
		}
		sets[listed.Hash()] = true
	}
	if len(sets) != 1 {
		return set, "", fmt.Errorf("--validators gives %d validator sets for height %d, not one; give the /validators or "+
			"/commit reply of that height from a node that you trust", len(sets), height)
	}
	return slices.Collect(maps.Keys(sets))[0], caveat, nil
}
