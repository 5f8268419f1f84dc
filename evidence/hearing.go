package evidence

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sort"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
)

// Chain is a chain as one node holds it.
type Chain interface {
	ChainID() string
	// Span returns the lowest and the highest block that the node says it has.
	Span() (earliest, latest int64)
	// Block returns the node's block with the commit that the node has for it, or nil if it has none at that height.
	Block(ctx context.Context, height int64) (*Block, error)
}

// hearing judges a charge afresh, on its verified messages and the blocks of the chain that it is bound for.
type hearing struct {
	*Charge
	// node is nil where the blocks come from proof files.
	node   Chain
	record *detect.Memory
	own    map[int64][]*Block
}

func (c *Charge) hear(node Chain) (*hearing, error) {
	chainID := c.chainID
	if node != nil {
		if chainID = node.ChainID(); c.chainID != "" && c.chainID != chainID {
			return nil, blocked(ErrWrongChain, "the file is about chain %q, and the node is on %q", c.chainID, chainID)
		}
	}
	h := &hearing{Charge: c, node: node, record: detect.NewMemory(chainID), own: map[int64][]*Block{}}
	for _, p := range c.proofs {
		h.addSets(p.sets...)
		h.record.AddHeaders(p.all().headers...)
		h.record.AddVotes(p.all().votes...)
	}
	if c.given != nil {
		h.addSets(c.given.sets...)
		h.record.AddHeaders(c.given.headers...)
		h.addVerified(c.given.votes)
	}
	if node == nil {
		h.ownFromProofs()
	}
	return h, nil
}

func (h *hearing) addSets(sets ...*chain.ValidatorSet) {
	for _, set := range sets {
		h.record.AddListing(chain.Listing{Set: set})
	}
}

// addVerified adds the votes that verify with the keys at hand, and returns them.
func (h *hearing) addVerified(votes []chain.Vote) []chain.Vote {
	verified := slices.DeleteFunc(slices.Clone(votes), func(v chain.Vote) bool {
		key, known := h.record.Key(v.Validator)
		return !known || !key.Verify(v.SignBytes(h.record.ChainID()), v.Signature)
	})
	h.record.AddVotes(verified...)
	return verified
}

func (h *hearing) ownFromProofs() {
	listed, heights := map[chain.Hash]bool{}, map[int64]bool{}
	for _, p := range h.proofs {
		for _, header := range p.all().headers {
			if slices.Contains(p.chainBlocks, header.Hash()) {
				listed[header.Hash()], heights[header.Height()] = true, true
			}
		}
	}
	for height := range heights {
		h.own[height] = slices.DeleteFunc(committed(h.record, height), func(b *Block) bool { return !listed[b.hash()] })
	}
}

// block returns the chain's first block at a height, or nil. It asks the node at most once.
func (h *hearing) block(ctx context.Context, height int64) (*Block, error) {
	if _, asked := h.own[height]; !asked && h.node != nil && 0 < height && height <= h.tip() {
		given, err := h.node.Block(ctx, height)
		if err != nil {
			return nil, err
		}
		if h.own[height] = nil; given != nil {
			h.addSets(given.Set)
			members := given.only(func(v chain.Vote) bool { return given.Set.Has(v.Validator) })
			block := &Block{Header: given.Header, Set: given.Set, Votes: h.addVerified(members.Votes)}
			if block.height() != height || block.Header.Validators() != block.Set.Hash() || !block.hasQuorum() {
				return nil, blocked(ErrNoEvidence, "the node's block %d does not verify with the validators that it "+
					"lists; the chain may sign in a way of its own, or try another node", height)
			}
			h.record.AddHeaders(block.Header)
			h.record.AddDecided(height, block.hash())
			h.own[height] = []*Block{block}
		}
	}
	if len(h.own[height]) == 0 {
		return nil, nil
	}
	return h.own[height][0], nil
}

func (h *hearing) fetch(ctx context.Context, heights ...int64) error {
	for _, height := range heights {
		if _, err := h.block(ctx, height); err != nil {
			return err
		}
	}
	return nil
}

func (h *hearing) tip() int64 {
	_, latest := h.node.Span()
	return latest
}

// judge trusts the chain that the evidence is for: no node on another would accept what is built.
func (h *hearing) judge() *builder {
	var options detect.Options
	for height, blocks := range h.own {
		if len(hashesOf(lists.MapOrNil(blocks, (*Block).header))) == 1 && (h.node != nil || h.credible(blocks[0])) {
			options.Trust = append(options.Trust, detect.Anchor{Height: height, Block: blocks[0].hash()})
		}
	}
	slices.SortFunc(options.Trust, func(x, y detect.Anchor) int { return cmp.Compare(x.Height, y.Height) })
	b := newBuilder(h.record, detect.NewJudge(h.record, options).Height(h.height, nil).Findings)
	b.own = h.own
	return b
}

// credible reports whether a file's word will do for a block being the chain's own. Anyone can make up a sibling of a
// real block with a set of their own, and by trusting that convict the real one's signers.
func (h *hearing) credible(own *Block) bool {
	return own.height() < h.height || own.height() == h.height &&
		!slices.ContainsFunc(h.suspects, func(s *chain.Header) bool { return s.Validators() != own.Set.Hash() })
}

// Against checks the charge against a node's own chain, and builds the evidence that this node would accept. Besides
// the node's errors it returns ErrWrongChain, ErrEarly, ErrUnproven and ErrNoEvidence.
func (c *Charge) Against(ctx context.Context, node Chain) (*Evidence, error) {
	h, err := c.hear(node)
	if err != nil {
		return nil, err
	}
	built, err := h.evidence(ctx)
	if err != nil {
		return nil, err
	}
	e := built[0]
	if e.conflicting != nil && h.tip() <= c.height {
		return nil, h.early(c.height + 1)
	}
	e.accused = slices.DeleteFunc(slices.Clone(c.named), func(a chain.Address) bool { return !slices.Contains(e.Validators, a) })
	e.Doubt, err = h.doubt(ctx, e)
	return e, err
}

func (h *hearing) early(needed int64) error {
	return blocked(ErrEarly, "the node is at height %d, and takes this evidence only once it has block %d", h.tip(), needed)
}

// evidence returns what the charge comes to: one piece for a node, and otherwise one for each branch.
func (h *hearing) evidence(ctx context.Context) ([]*Evidence, error) {
	if h.node != nil {
		if err := h.admit(ctx); err != nil {
			return nil, err
		}
	}
	if h.pair != nil {
		return h.judge().duplicates(h.pair)
	}
	if err := h.fetch(ctx, append([]int64{h.height - 1, h.height - 2}, h.hints...)...); err != nil {
		return nil, err
	}
	built, err := h.attacks()
	if err == nil || h.node == nil {
		return built, err
	}
	if err := h.fetchDated(ctx); err != nil {
		return nil, err
	}
	return h.attacks()
}

// admit fetches the node's block at the height of the offence, and checks a duplicate vote's signatures by its set.
func (h *hearing) admit(ctx context.Context) error {
	own, err := h.block(ctx, min(h.height, h.tip()))
	if err != nil {
		return err
	}
	if h.pair != nil && len(h.proofs) == 0 && own != nil {
		// The set of a later height may yet gain the validator.
		switch key, known := h.record.Key(h.named[0]); {
		case known && !signedBoth(key, h.record.ChainID(), h.pair):
			return blocked(ErrWrongChain, "the votes were not signed for the node's chain %q: they are of another "+
				"chain, or damaged", h.record.ChainID())
		case !known && h.height <= h.tip():
			return blocked(ErrWrongChain, "%s was no validator of the node's chain %q at height %d: the votes may be "+
				"of another chain", h.named[0], h.record.ChainID(), h.height)
		}
	}
	switch {
	case h.height > h.tip() && h.pair != nil:
		return h.early(h.height)
	case h.height > h.tip():
		return h.early(h.height + 1)
	case own == nil:
		earliest, _ := h.node.Span()
		return blocked(ErrNoEvidence, "the node does not hold block %d (its earliest is %d), so it cannot check the "+
			"evidence; try a node that keeps more", h.height, earliest)
	case h.given != nil:
		h.addVerified(h.given.votes)
	}
	return nil
}

// fetchDated fetches the chain's first blocks that are dated no earlier than the suspect header. Whoever signed it
// and one of them has dated a header backwards.
func (h *hearing) fetchDated(ctx context.Context) error {
	const blocks = 8
	earliest, _ := h.node.Span()
	var failure error
	first := earliest + int64(sort.Search(int(max(h.height-earliest, 0)), func(i int) bool {
		block, err := h.block(ctx, earliest+int64(i))
		failure = cmp.Or(failure, err)
		return failure != nil || block != nil && !block.Header.Time().Before(h.suspects[0].Time())
	}))
	for height := first; height < min(first+blocks, h.height) && failure == nil; height++ {
		failure = h.fetch(ctx, height)
	}
	return failure
}

// attacks builds the evidence of the suspect headers. It refuses the whole charge if anyone whom the file names is not
// proven, even where evidence could be made without that name.
func (h *hearing) attacks() ([]*Evidence, error) {
	b := h.judge()
	suspects := hashesOf(h.suspects)
	for _, own := range h.own[h.height] {
		if h.node != nil {
			delete(suspects, own.hash())
		}
	}
	if len(suspects) == 0 {
		return nil, blocked(ErrNoEvidence, "block %s is this node's own at height %d; send the evidence to a node on "+
			"the other branch", h.suspects[0].Hash().Short(), h.height)
	}
	if err := h.checkNamed(b); err != nil {
		return nil, err
	}
	return b.attacks(h.height, func(block *Block) bool { return suspects[block.hash()] })
}

func (h *hearing) checkNamed(b *builder) error {
	unproven := b.unproven(h.height, h.named)
	switch {
	case len(unproven) == 0 || h.suspects == nil:
		return nil
	case h.node == nil:
		return fmt.Errorf("%w; if it takes the chain's own block to prove them, pass --rpc with a node that you trust",
			unprovenError(unproven, h.suspects[0]))
	}
	return unprovenError(unproven, h.suspects[0])
}
