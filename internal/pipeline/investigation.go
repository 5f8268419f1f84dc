package pipeline

import (
	"cmp"
	"fmt"
	"slices"
	"sync"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
)

// Limits of one investigation.
const (
	maxHeights = 5_000_000
	maxChains  = 1000
	maxKeys    = 1_000_000
)

// Options are the user's choices for an investigation.
type Options struct {
	detect.Options
	// ChainID is tried first for messages that name no chain.
	ChainID string
	// From and To bound the heights that are judged, where they are not 0. Headers and sets outside still give context.
	From, To int64
	// Labels take precedence over the names found in the sources.
	Labels []chain.Label
	// Progress, if set, is told how many of the collected votes, copies included, have been dealt with.
	Progress func(done, total int64)
	// Observe, if set, is shown each height of each chain as it is judged, from the lowest up and one at a time.
	Observe func(c Case, view *detect.View)
}

// Investigation takes batches in any order, and then judges them. Its memory does not grow with the number of votes,
// which wait in a scratch file. Call Add, then Judge once, then read its Cases until Close.
type Investigation struct {
	options Options
	spool   spool

	// mu guards what follows while batches are added. Judge completes it, and from then on it is only read.
	mu      sync.Mutex
	keys    *keyring
	origins []string
	placeOf map[string]int32
	heights map[int64]*shelf
	chains  map[string]*dossier
	// unnamed gathers what sources gave without naming a chain.
	unnamed *dossier
	named   map[chain.Hash]bool
	sets    map[chain.Hash]extent
	listed  []int64
	labels  map[chain.Address]chain.Label
	skipped []collector.Skipped
	votes   int64
	scratch encoder
	ranking []*dossier
	cases   []Case

	headerCache  cache[int64, []*chain.Header]
	setCache     cache[chain.Hash, *chain.ValidatorSet]
	messageCache cache[int64, []chainMessages]

	failure struct {
		sync.Mutex
		err error
	}
}

// shelf says where in the spool a height's material lies.
type shelf struct {
	parcels []parcel
	// sound is the chain under which all of the height's votes verified, which spares checking them when read again.
	sound *dossier
}

type parcelKind uint8

const (
	votesParcel parcelKind = iota
	proposalParcel
	headerParcel
	listParcel
	listingParcel
	decisionParcel
	canonicalParcel
)

type parcel struct {
	extent
	// chain is the one that the source named, or nil.
	chain  *dossier
	origin int32
	count  int32
	kind   parcelKind
}

// NewInvestigation returns an empty investigation.
func NewInvestigation(options Options) *Investigation {
	v := &Investigation{
		options: options, keys: newKeyring(), placeOf: map[string]int32{}, heights: map[int64]*shelf{},
		chains: map[string]*dossier{}, named: map[chain.Hash]bool{}, sets: map[chain.Hash]extent{}, labels: map[chain.Address]chain.Label{},
	}
	v.unnamed = newDossier(v, "")
	v.headerCache.limit, v.setCache.limit, v.messageCache.limit = 1024, 20_000, 20_000
	v.dossier(options.ChainID)
	return v
}

// Trust adds to the blocks that the options trust. Call it before Judge.
func (v *Investigation) Trust(anchors ...detect.Anchor) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.options.Trust = slices.Concat(v.options.Trust, anchors)
}

// Close removes the scratch file. The cases cannot be read afterwards.
func (v *Investigation) Close() error { return v.spool.close() }

// Cases returns the judged chains by chain ID.
func (v *Investigation) Cases() []Case { return v.cases }

// Skipped returns the files from which nothing was taken, by path.
func (v *Investigation) Skipped() []collector.Skipped { return v.skipped }

// Err returns the first failure of the scratch file. A Case cannot return errors, so check this after reading one.
func (v *Investigation) Err() error {
	v.failure.Lock()
	defer v.failure.Unlock()
	return v.failure.err
}

func (v *Investigation) fail(err error) {
	v.failure.Lock()
	defer v.failure.Unlock()
	v.failure.err = cmp.Or(v.failure.err, err)
}

func (v *Investigation) dossier(chainID string) *dossier {
	if chainID == "" {
		return nil
	}
	if v.chains[chainID] == nil {
		v.chains[chainID] = newDossier(v, chainID)
	}
	return v.chains[chainID]
}

func (v *Investigation) inRange(height int64) bool {
	return height >= max(v.options.From, 1) && (v.options.To == 0 || height <= v.options.To)
}

// Add takes a batch. It is a collector.Sink.
func (v *Investigation) Add(batch collector.Batch) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	origin, seen := v.placeOf[batch.Origin]
	if !seen {
		origin = int32(len(v.origins))
		v.placeOf[batch.Origin], v.origins = origin, append(v.origins, batch.Origin)
	}
	from := parcel{chain: v.dossier(batch.ChainID), origin: origin}
	v.addMessages(from, batch)
	v.addBlocks(from, batch)
	v.addValidators(from, batch)
	cmp.Or(from.chain, v.unnamed).addAccounts(batch)
	v.skipped = append(v.skipped, batch.Skipped...)

	switch {
	case len(v.heights) > maxHeights:
		return fmt.Errorf("the sources hold more than %d heights; give fewer at a time", maxHeights)
	case len(v.chains) > maxChains:
		return fmt.Errorf("the sources name more than %d chains, the last in %s; give fewer at a time", maxChains, batch.Origin)
	case len(v.keys.identities) > maxKeys:
		return fmt.Errorf("the sources hold more than %d keys, the last in %s; give fewer at a time", maxKeys, batch.Origin)
	}
	return v.Err()
}

// shelve spools what write encodes, under a height.
func (v *Investigation) shelve(height int64, p parcel, kind parcelKind, write func(*encoder)) {
	p.kind, p.extent = kind, v.store(write)
	if v.heights[height] == nil {
		v.heights[height] = &shelf{}
	}
	v.heights[height].parcels = append(v.heights[height].parcels, p)
}

func (v *Investigation) store(write func(*encoder)) extent {
	v.scratch = v.scratch[:0]
	write(&v.scratch)
	at, err := v.spool.append(v.scratch)
	if err != nil {
		v.fail(err)
	}
	return at
}

func (v *Investigation) addMessages(from parcel, batch collector.Batch) {
	votes := batch.Votes
	byHeight := func(a, b chain.Vote) int { return cmp.Compare(a.Height, b.Height) }
	if !slices.IsSortedFunc(votes, byHeight) {
		slices.SortFunc(votes, byHeight)
	}
	for len(votes) > 0 {
		height, n := votes[0].Height, 1
		for n < len(votes) && votes[n].Height == height {
			n++
		}
		if v.inRange(height) {
			from.count, v.votes = int32(n), v.votes+int64(n)
			v.shelve(height, from, votesParcel, func(e *encoder) { e.votes(votes[:n]) })
		}
		votes = votes[n:]
	}
	from.count = 0
	for i := range batch.Proposals {
		if p := &batch.Proposals[i]; v.inRange(p.Height) {
			v.shelve(p.Height, from, proposalParcel, func(e *encoder) { e.proposal(p) })
		}
	}
	for _, testimony := range batch.Testimony {
		if d := v.dossier(testimony.ChainID); d != nil && v.inRange(testimony.Height) && testimony.Signature != nil {
			d.offered = append(d.offered, offeredTestimony{batch.Origin, testimony})
		}
	}
}

func (v *Investigation) addBlocks(from parcel, batch collector.Batch) {
	for _, decision := range batch.Decided {
		v.shelve(decision.Height, from, decisionParcel, func(e *encoder) { *e = append(*e, decision.Block[:]...) })
	}
	for _, claim := range batch.Canonical {
		v.shelve(claim.Height, from, canonicalParcel, func(e *encoder) { *e = append(*e, claim.Block[:]...) })
	}
	for _, header := range batch.Headers {
		raw := header.Proto()
		data, err := raw.Marshal()
		if err != nil {
			v.fail(err)
		}
		from.chain = v.dossier(header.ChainID())
		from.chain.headers++
		from.chain.timeline.Add(header.Height(), header.Time())
		v.named[header.Validators()], v.named[header.NextValidators()] = true, true
		v.shelve(header.Height(), from, headerParcel, func(e *encoder) { *e = append(*e, data...) })
	}
}

func (v *Investigation) addValidators(from parcel, batch collector.Batch) {
	for _, list := range batch.Lists {
		v.shelve(max(list.Height, 0), from, listParcel, func(e *encoder) { e.list(list, v.keys) })
	}
	for _, key := range batch.Keys {
		v.keys.intern(chain.Validator{Key: key})
	}
	for _, genesis := range batch.Genesis {
		if from.chain = v.dossier(genesis.ChainID); from.chain == nil {
			continue
		}
		from.chain.addGenesis(genesis)
		if genesis.Validators != nil {
			members := genesis.Validators.Members()
			list := collector.ValidatorList{Total: len(members), Validators: members}
			v.shelve(genesis.InitialHeight, from, listParcel, func(e *encoder) { e.list(list, v.keys) })
		}
	}
	for _, label := range batch.Labels {
		v.labels[label.Validator] = mergeLabels(v.labels[label.Validator], label)
	}
}
