package detect

import (
	"iter"
	"slices"
	"sync"
	"time"

	"github.com/inquest-bft/inquest/chain"
)

// trustedChain is the user's anchors and their ancestors. It follows parents as far as the record has them, and goes
// on from there when the record has grown.
type trustedChain struct {
	record Record
	mu     sync.Mutex
	// blocks holds the zero hash where the anchors contradict each other.
	blocks map[int64]chain.Hash
	// frontier is the trusted blocks whose headers have not been read yet.
	frontier []Anchor
}

func newTrustedChain(record Record, anchors []Anchor) *trustedChain {
	t := &trustedChain{record: record, blocks: map[int64]chain.Hash{}}
	for _, anchor := range anchors {
		if t.add(anchor) {
			t.frontier = append(t.frontier, anchor)
		}
	}
	return t
}

// add reports whether the anchor is news.
func (t *trustedChain) add(a Anchor) bool {
	known, present := t.blocks[a.Height]
	switch {
	case a.Block.IsZero() || known == a.Block:
		return false
	case present:
		t.blocks[a.Height] = chain.Hash{}
	default:
		t.blocks[a.Height] = a.Block
	}
	return true
}

// block returns the trusted hash of a height. It is zero, though covered, where trust contradicts itself.
func (t *trustedChain) block(height int64) (hash chain.Hash, covered bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	waiting := t.frontier[:0]
	for _, anchor := range t.frontier {
		for {
			header := HeaderOf(t.record, anchor.Height, anchor.Block)
			if header == nil {
				waiting = append(waiting, anchor)
				break
			}
			if anchor = (Anchor{anchor.Height - 1, header.Parent()}); !t.add(anchor) {
				break
			}
		}
	}
	t.frontier = waiting
	hash, covered = t.blocks[height]
	return hash, covered
}

func (t *trustedChain) header(height int64) *chain.Header {
	hash, _ := t.block(height)
	return HeaderOf(t.record, height, hash)
}

// trustedSide returns the header that the user trusts at this height. Where the user has not said, it trusts a header
// only if that follows from its parent, and every rival that anyone signed contradicts that same parent by its own
// fields. A short commit or a bad descendant shows nothing, since anyone can supply those.
func (q *inquiry) trustedSide() *chain.Header {
	if hash, covered := q.trust.block(q.view.height); covered {
		return q.view.header(hash)
	}
	if len(q.view.headers) < 2 {
		return nil
	}
	var candidate, parent *chain.Header
	for _, c := range q.view.Committed {
		if c.Header == nil {
			return nil
		}
		if p := ParentOf(q.record, c.Header); p != nil && follows(c.Header, p) {
			if candidate != nil {
				return nil
			}
			candidate, parent = c.Header, p
		}
	}
	if candidate == nil {
		return nil
	}
	if hash, covered := q.trust.block(parent.Height()); covered && hash != parent.Hash() {
		return nil
	}
	contested := false
	for _, rival := range q.view.headers {
		switch {
		case rival == candidate || len(q.view.precommits(rival.Hash())) == 0:
		case rival.Parent() != parent.Hash():
			return nil
		case !follows(rival, parent):
			contested = true
		case len(rival.StateDiff(candidate)) > 0:
			return nil
		}
	}
	if !contested {
		return nil
	}
	return candidate
}

// follows reports whether a header's own fields agree with its parent's.
func follows(header, parent *chain.Header) bool {
	return header.Validators() == parent.NextValidators() && header.Time().After(parent.Time())
}

// lookback is how many heights are searched for earlier validator sets: CometBFT's default age limit for evidence.
const lookback = 100_000

// forebear is a header on the way down a chain, with the set that it names.
type forebear struct {
	header *chain.Header
	set    *chain.ValidatorSet
	// firm is false if the way led over a hole in the record to a header that the user does not trust.
	firm bool
}

// lineage yields from and the headers below it, whenever the validator set is at hand and differs from the last.
func (j *Judge) lineage(from *chain.Header) iter.Seq[forebear] {
	return func(yield func(forebear) bool) {
		var last forebear
		visit := func(header *chain.Header, firm bool) bool {
			if last.set != nil && last.set.Hash() == header.Validators() && last.firm == firm {
				return true
			}
			set := j.record.Set(header.Validators())
			if set == nil {
				return true
			}
			last = forebear{header, set, firm}
			return yield(last)
		}
		above, firm := from, true
		if !visit(from, true) {
			return
		}
		for height := range j.record.DatedFrom(time.Time{}, from.Height()) {
			if from.Height()-height > lookback {
				return
			}
			var next *chain.Header
			switch headers, trusted := j.record.Headers(height), j.trust.header(height); {
			case height == above.Height()-1 && slices.ContainsFunc(headers, func(h *chain.Header) bool { return h.Hash() == above.Parent() }):
				next = ParentOf(j.record, above)
			case trusted != nil:
				next, firm = trusted, true
			case len(headers) == 1 && (height < above.Height()-1 || above.Parent().IsZero()):
				next, firm = headers[0], false
			default:
				continue
			}
			if above = next; !visit(next, firm) {
				return
			}
		}
	}
}

// members returns those of the candidates who are known to have been validators of header's chain, up to the height
// after it. It reports false if none of that chain's sets is at hand.
func (j *Judge) members(header *chain.Header, candidates []chain.Address) (known map[chain.Address]bool, told bool) {
	known = map[chain.Address]bool{}
	admit := func(set *chain.ValidatorSet) (done bool) {
		if set == nil {
			return false
		}
		told, done = true, true
		for _, address := range candidates {
			if set.Has(address) {
				known[address] = true
			}
			done = done && known[address]
		}
		return done
	}
	if genesis := j.record.Genesis(); genesis != nil && admit(genesis.Validators) {
		return known, true
	}
	if header == nil || admit(j.record.Set(header.NextValidators())) {
		return known, told
	}
	for f := range j.lineage(header) {
		if admit(f.set) {
			break
		}
	}
	return known, told
}
