package pipeline

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/jset"
)

// dossier is one chain's part of an investigation, and its Case.
type dossier struct {
	of   *Investigation
	id   string
	rank int

	headers  int
	timeline Timeline
	geneses  []chain.Genesis
	offered  []offeredTestimony
	evidence []collector.Evidence
	states   []NodeState
	gaps     []detect.Note

	options   detect.Options
	judge     *detect.Judge
	testimony map[int64][]chain.Testimony
	heights   []int64
	counts    Counts
	failures  failures
	result    detect.Result
}

type offeredTestimony struct {
	origin string
	chain.Testimony
}

func newDossier(of *Investigation, chainID string) *dossier { return &dossier{of: of, id: chainID} }

func (d *dossier) addGenesis(genesis chain.Genesis) {
	same := func(g chain.Genesis) bool {
		return g.InitialHeight == genesis.InitialHeight && g.Time.Equal(genesis.Time) && (g.Validators == nil) == (genesis.Validators == nil) &&
			(g.Validators == nil || g.Validators.Hash() == genesis.Validators.Hash())
	}
	if !slices.ContainsFunc(d.geneses, same) {
		d.geneses = append(d.geneses, genesis)
	}
}

// addAccounts keeps what a source says without a signature.
func (d *dossier) addAccounts(batch collector.Batch) {
	for _, evidence := range batch.Evidence {
		if evidence.CommittedAt > 0 && (d.of.inRange(evidence.CommittedAt) || d.of.inRange(evidence.Height)) {
			d.evidence = append(d.evidence, evidence)
		}
	}
	for _, state := range batch.States {
		d.states = append(d.states, NodeState{batch.Origin, state})
	}
	for _, gap := range batch.Gaps {
		d.addGap(batch.Origin, gap)
	}
}

func (d *dossier) addGap(origin string, gap collector.Gap) {
	d.gaps = append(d.gaps, detect.Note{Kind: SourceGap, From: gap.From, To: gap.To, Source: origin, Message: gap.Reason})
}

// open readies the dossier for judging, once all keys are known.
func (d *dossier) open(rank int) {
	d.options = d.of.options.Options
	d.options.Trust = slices.DeleteFunc(slices.Clone(d.options.Trust), func(a detect.Anchor) bool {
		return len(d.of.chains) > 1 && slices.ContainsFunc(d.of.headersAt(a.Height), func(h *chain.Header) bool {
			return h.Hash() == a.Block && h.ChainID() != d.id
		})
	})
	d.rank, d.judge, d.testimony = rank, detect.NewJudge(d, d.options), map[int64][]chain.Testimony{}
	slices.SortFunc(d.offered, func(a, b offeredTestimony) int { return a.Compare(b.Testimony) })
	for _, t := range d.offered {
		note := detect.Note{Kind: RejectedTestimony, From: t.Height, To: t.Height, Source: t.origin}
		switch held := d.testimony[t.Height]; VerifyTestimony(d, &t.Testimony) {
		case Rejected:
			note.Message = "the testimony's signature fails, so it was changed after signing. Its votes count; it convicts nobody"
			d.gaps = append(d.gaps, note)
		case Unverifiable:
			note.Message = "no key is at hand for the testimony's signer. Its votes count; it convicts nobody"
			d.gaps = append(d.gaps, note)
		case Verified:
			if len(held) == 0 || held[len(held)-1].Compare(t.Testimony) != 0 {
				d.testimony[t.Height] = append(held, t.Testimony)
			}
		}
	}
	d.offered = nil
}

func (d *dossier) judgeHeight(height int64) error {
	if n := len(d.heights); n > 0 && d.heights[n-1] < height-1 {
		d.result.Gaps = append(d.result.Gaps, detect.Note{
			Kind: NotSeen, From: d.heights[n-1] + 1, To: height - 1, Message: "no header and no verified vote is at hand",
		})
	}
	d.heights = append(d.heights, height)
	view := d.judge.View(height)
	result := d.judge.Viewed(view, d.result.Forks)
	if d.result.Append(result); len(d.result.Forks) == 0 {
		d.noteRivals(height, view)
	}
	if d.of.options.Observe != nil {
		d.of.options.Observe(d, view)
	}
	return Recheck(d, result.Findings)
}

// noteRivals finds the sources whose own block is not the committed one. All that keeps that from being a fork is a
// commit that is missing or damaged.
func (d *dossier) noteRivals(height int64, view *detect.View) {
	uncommitted := slices.DeleteFunc(slices.Clone(d.Headers(height)), func(h *chain.Header) bool {
		return slices.ContainsFunc(view.Committed, func(c detect.Committed) bool { return c.Block.Hash == h.Hash() })
	})
	if len(view.Committed) == 0 || len(uncommitted) == 0 {
		return
	}
	for _, kind := range []parcelKind{decisionParcel, canonicalParcel} {
		for p, data := range d.of.parcels(height, kind) {
			if block := data.hash(); slices.ContainsFunc(uncommitted, func(h *chain.Header) bool { return h.Hash() == block }) {
				d.addGap(d.of.origins[p.origin], collector.Gap{From: height, To: height, Reason: fmt.Sprintf("it has block %s, and "+
					"the block committed here is %s. The chain may have forked, but no commit of the first verifies; save that "+
					"source's /commit and /validators replies again", block.Short(), view.Committed[0].Block.Hash.Short())})
			}
		}
	}
}

// inherit takes over what sources gave without naming a chain. Only the likeliest chain takes the evidence.
func (d *dossier) inherit(unnamed *dossier, likeliest bool) {
	d.gaps, d.states = append(d.gaps, unnamed.gaps...), append(d.states, unnamed.states...)
	if likeliest {
		d.evidence = append(d.evidence, unnamed.evidence...)
	}
}

func (d *dossier) conclude() {
	notices, gaps := d.failures.notes(d.id, d.counts)
	if len(d.geneses) > 1 {
		notices = append(notices, detect.Note{Kind: detect.ReusedChainID, Message: fmt.Sprintf("%d different genesis files name this "+
			"chain ID. If the sources mix runs of a network that was reset, signing in both looks the same as signing twice", len(d.geneses))})
	}
	d.result.Notices = SortNotes(append(d.result.Notices, notices...))
	d.result.Gaps = SortNotes(slices.Concat(d.result.Gaps, gaps, d.gaps))

	for i := range d.evidence {
		d.evidence[i].Validators = slices.SortedFunc(slices.Values(d.evidence[i].Validators), chain.Address.Compare)
	}
	compare := func(a, b collector.Evidence) int {
		return cmp.Or(cmp.Compare(a.Height, b.Height), cmp.Compare(a.CommittedAt, b.CommittedAt), cmp.Compare(a.Type, b.Type),
			slices.CompareFunc(a.Validators, b.Validators, chain.Address.Compare))
	}
	slices.SortFunc(d.evidence, compare)
	d.evidence = slices.CompactFunc(d.evidence, func(a, b collector.Evidence) bool { return compare(a, b) == 0 })

	slices.SortFunc(d.states, func(a, b NodeState) int {
		return cmp.Or(cmp.Compare(a.Origin, b.Origin), cmp.Compare(b.Height, a.Height), cmp.Compare(b.Round, a.Round),
			cmp.Compare(b.Step, a.Step), cmp.Compare(len(b.Votes), len(a.Votes)))
	})
	d.states = slices.CompactFunc(d.states, func(a, b NodeState) bool { return a.Origin == b.Origin })
}

func (d *dossier) ChainID() string { return d.id }

func (d *dossier) Genesis() *chain.Genesis {
	if len(d.geneses) != 1 {
		return nil
	}
	return &d.geneses[0]
}

func (d *dossier) Messages(height int64) *jset.Height {
	for _, m := range d.of.messagesAt(height) {
		if m.chain == d {
			return m.messages
		}
	}
	return jset.New(height, nil, nil)
}

func (d *dossier) Testimony(height int64) []chain.Testimony { return d.testimony[height] }

func (d *dossier) Headers(height int64) []*chain.Header {
	headers := d.of.headersAt(height)
	if len(d.of.chains) == 1 {
		return headers
	}
	return slices.DeleteFunc(slices.Clone(headers), func(h *chain.Header) bool { return h.ChainID() != d.id })
}

func (d *dossier) DatedFrom(t time.Time, below int64) iter.Seq[int64] {
	return d.timeline.DatedFrom(t, below)
}

func (d *dossier) Decided(height int64, block chain.Hash) bool {
	for _, data := range d.of.parcels(height, decisionParcel) {
		if data.hash() == block {
			return true
		}
	}
	return false
}

func (d *dossier) Set(hash chain.Hash) *chain.ValidatorSet { return d.of.set(hash) }

func (d *dossier) Listings(height int64) []chain.Listing { return d.of.listings(d, height) }

func (d *dossier) Key(address chain.Address) (chain.PublicKey, bool) { return d.of.keys.Key(address) }

func (d *dossier) Options() detect.Options { return d.options }

func (d *dossier) Result() detect.Result { return d.result }

func (d *dossier) Counts() Counts { return d.counts }

func (d *dossier) Span() (lowest, highest int64) {
	if len(d.heights) == 0 {
		return 0, 0
	}
	return d.heights[0], d.heights[len(d.heights)-1]
}

func (d *dossier) Heights(first, last int64) iter.Seq[int64] {
	from, _ := slices.BinarySearch(d.heights, min(first, last))
	to, included := slices.BinarySearch(d.heights, max(first, last))
	if included {
		to++
	}
	if first <= last {
		return slices.Values(d.heights[from:to])
	}
	return func(yield func(int64) bool) {
		for _, height := range slices.Backward(d.heights[from:to]) {
			if !yield(height) {
				return
			}
		}
	}
}

func (d *dossier) Origins(height int64) map[string][]string {
	messages, sources := d.Messages(height), map[string]map[string]bool{}
	add := func(signature []byte, p parcel) {
		if sources[string(signature)] == nil {
			sources[string(signature)] = map[string]bool{}
		}
		sources[string(signature)][d.of.origins[p.origin]] = true
	}
	for p, vote := range d.of.spooledVotes(height) {
		if _, verified := slices.BinarySearchFunc(messages.Signer(vote.Validator).Votes, vote, (*chain.Vote).Compare); verified {
			add(vote.Signature, p)
		}
	}
	for p, data := range d.of.parcels(height, proposalParcel) {
		add(data.proposal(height).Signature, p)
	}
	origins := make(map[string][]string, len(sources))
	for signature, names := range sources {
		origins[signature] = slices.Sorted(maps.Keys(names))
	}
	return origins
}

func (d *dossier) Labels() map[chain.Address]chain.Label { return d.of.labels }

func (d *dossier) ChainEvidence() []collector.Evidence { return d.evidence }

func (d *dossier) RoundStates() []NodeState { return d.states }
