package watch

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/view"
)

const (
	// maxUploaded is how many votes, validators and the like an upload may hold. It waits in memory until all is read.
	maxUploaded = 300_000
	// maxRuns is how many chains and runs a store may have before uploads can add no more.
	maxRuns = 64
	// sampleVotes is how many votes are checked to find the chain of a file that names none.
	sampleVotes = 32
)

// Upload implements view.Backend.
func (e *Engine) Upload(ctx context.Context, source collector.Source) (view.Upload, error) {
	if !e.opts.Uploads {
		return view.Upload{}, view.ErrReadOnly
	}
	return e.Import(ctx, source)
}

// Import takes files from the operator or someone whom the operator trusts with the token. Their validator sets are
// believed and they are not rationed; their signatures are checked like any others.
func (e *Engine) Import(ctx context.Context, source collector.Source) (view.Upload, error) {
	e.uploading.Lock()
	defer e.uploading.Unlock()
	batches, err := gather(ctx, source)
	if err != nil {
		return view.Upload{}, err
	}
	u := &upload{engine: e, result: view.Upload{Chains: []string{}, Skipped: []collector.Skipped{}}}
	for _, batch := range inStages(batches) {
		if err := cmp.Or(ctx.Err(), e.write(func() { u.add(&batch) })); err != nil {
			return view.Upload{}, err
		}
	}
	err = e.write(func() {
		for _, r := range u.runs {
			r.queues.soon.addAll(r.verdicts.citedHeights)
			r.judgeUrgent().announce()
			u.result.Chains = append(u.result.Chains, r.name())
		}
		e.flush()
	})
	if slices.Sort(u.result.Chains); err == nil && len(u.runs) == 0 {
		err = view.ErrUnusable
		if len(u.result.Skipped) > 0 {
			err = fmt.Errorf("%w: %s: %s", err, u.result.Skipped[0].Path, u.result.Skipped[0].Reason)
		}
	}
	return u.result, err
}

func gather(ctx context.Context, source collector.Source) (batches []collector.Batch, err error) {
	var mu sync.Mutex
	size := 0
	err = source.Collect(ctx, func(b collector.Batch) error {
		mu.Lock()
		defer mu.Unlock()
		size += 4 + len(b.Votes) + len(b.Proposals) + len(b.Keys) + len(b.Labels) + 4*len(b.Headers)
		for _, list := range b.Lists {
			size += len(list.Validators)
		}
		if size > maxUploaded {
			return fmt.Errorf("%w: it holds more than %d votes and validators; send only the heights in question, or use analyze",
				view.ErrUnusable, maxUploaded)
		}
		batches = append(batches, b)
		return nil
	})
	return batches, err
}

// inStages puts first what names a chain, then validators, and then the rest, so that files may come in any order.
func inStages(batches []collector.Batch) []collector.Batch {
	var blocks, keys, rest []collector.Batch
	for _, b := range batches {
		if b.ChainID == "" && len(b.Headers) > 0 {
			b.ChainID = b.Headers[0].ChainID()
		}
		switch {
		case b.ChainID != "":
			blocks = append(blocks, b)
		case len(b.Lists)+len(b.Keys) > 0:
			keys = append(keys, b)
		default:
			rest = append(rest, b)
		}
	}
	// Votes go after all keys, so that none has to wait and each is counted as what it is.
	for i := range blocks {
		if b := &blocks[i]; len(b.Votes) > 0 {
			rest = append(rest, collector.Batch{Origin: b.Origin, ChainID: b.ChainID, Votes: b.Votes})
			b.Votes = nil
		}
	}
	return slices.Concat(blocks, keys, rest)
}

type upload struct {
	engine *Engine
	// runs are those that have taken something.
	runs   []*run
	result view.Upload
}

func (u *upload) add(batch *collector.Batch) {
	e := u.engine
	u.result.Skipped = append(u.result.Skipped, batch.Skipped...)
	if len(batch.Votes)+len(batch.Proposals)+len(batch.Headers)+len(batch.Lists)+len(batch.Keys)+len(batch.Genesis)+
		len(batch.Testimony)+len(batch.Labels)+len(batch.States)+len(batch.Decided) == 0 {
		for _, gap := range batch.Gaps {
			u.result.Skipped = append(u.result.Skipped, collector.Skipped{Path: batch.Origin, Reason: gap.Reason})
		}
		return
	}
	// The prefix keeps a file from passing for a node of the same name.
	s := e.source("upload: "+clip(batch.Origin), uploaded)
	r := e.current(batch.ChainID)
	switch {
	case batch.ChainID == "":
		r = u.guess(batch)
	case r == nil && len(e.runs) < maxRuns:
		r = e.openRun(s, batch.ChainID, 0)
	}
	if r == nil {
		skipped := collector.Skipped{Path: batch.Origin, Reason: "it belongs to no chain that is watched; add a /commit reply or the genesis file"}
		u.result.Skipped = slices.Compact(append(u.result.Skipped, skipped))
		return
	}
	batch.Resume, batch.EvidenceAge = nil, nil
	for r, part := range r.byRun(batch) {
		counts, votes := r.take(s, part), &u.result.Votes
		votes.Verified, votes.Rejected, votes.Unverifiable =
			votes.Verified+counts.Verified, votes.Rejected+counts.Rejected, votes.Unverifiable+counts.Unverifiable
		if !slices.Contains(u.runs, r) {
			u.runs = append(u.runs, r)
		}
	}
}

// guess returns the chain that knows most of a batch's signatures or validators. Of equals it takes one that the
// upload has named.
func (u *upload) guess(batch *collector.Batch) *run {
	candidates := slices.Clone(u.runs)
	for _, r := range u.engine.runs {
		if u.engine.current(r.state.ChainID) == r && !slices.Contains(candidates, r) {
			candidates = append(candidates, r)
		}
	}
	if len(candidates) < 2 {
		return likeliest(candidates)
	}
	var sample []*chain.Vote
	for i := 0; i < len(batch.Votes); i += 1 + len(batch.Votes)/sampleVotes {
		sample = append(sample, &batch.Votes[i])
	}
	scores := map[*run]int{}
	for _, r := range candidates {
		for _, status := range pipeline.VerifyVotes(establishedOnly{r}, r.state.ChainID, sample) {
			if status == pipeline.Verified {
				scores[r]++
			}
		}
		for _, list := range batch.Lists {
			if slices.ContainsFunc(list.Validators, func(v chain.Validator) bool { return r.established(v.Address) }) {
				scores[r]++
			}
			if set, err := chain.NewValidatorSet(list.Validators); err == nil && r.heldSet(set.Hash()).use.Heights > 0 {
				scores[r] += 2
			}
		}
	}
	return u.engine.current(slices.MaxFunc(candidates, func(a, b *run) int { return cmp.Compare(scores[a], scores[b]) }).state.ChainID)
}
