package pipeline

import (
	"cmp"
	"context"
	"maps"
	"runtime"
	"slices"
	"sync"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/sigs"
)

// Judge verifies and judges all that was added, from the lowest height up. Signatures are checked on all cores, a
// little ahead of the judging.
func (v *Investigation) Judge(ctx context.Context) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	heights := v.sortedHeights()
	v.assembleSets(heights)
	v.keys.seal()
	v.rankChains()
	for _, label := range v.options.Labels {
		v.labels[label.Validator] = OverrideLabel(v.labels[label.Validator], label)
	}

	ctx, stop := context.WithCancel(ctx)
	var workers sync.WaitGroup
	defer workers.Wait()
	defer stop()
	var done int64
	for run := range v.siftAhead(ctx, &workers, slices.DeleteFunc(heights, func(h int64) bool { return !v.inRange(h) })) {
		for _, s := range <-run {
			if err := cmp.Or(ctx.Err(), v.judgeHeight(s), v.Err()); err != nil {
				return err
			}
			done += v.heights[s.height].spooledVotes()
		}
		if v.options.Progress != nil {
			v.options.Progress(done, v.votes)
		}
	}
	v.conclude()
	return cmp.Or(ctx.Err(), v.Err())
}

// rankChains orders the chains from the likeliest owner of an unnamed message, and opens each one's case.
func (v *Investigation) rankChains() {
	v.ranking = slices.SortedFunc(maps.Values(v.chains), func(a, b *dossier) int {
		switch v.options.ChainID {
		case a.id:
			return -1
		case b.id:
			return 1
		}
		return cmp.Or(cmp.Compare(min(b.headers, 1), min(a.headers, 1)), cmp.Compare(len(b.geneses), len(a.geneses)), cmp.Compare(a.id, b.id))
	})
	if len(v.ranking) == 0 {
		v.ranking = []*dossier{v.unnamed}
	}
	for rank, d := range v.ranking {
		d.open(rank)
	}
}

func (s *shelf) spooledVotes() int64 {
	var n int64
	for _, p := range s.parcels {
		n += int64(p.count)
	}
	return n
}

// siftAhead cuts heights into runs that fill a batch, sifts a few at once, and hands them over in order.
func (v *Investigation) siftAhead(ctx context.Context, workers *sync.WaitGroup, heights []int64) <-chan chan []*sifted {
	const maxRun = 1024
	runs := make(chan chan []*sifted, runtime.GOMAXPROCS(0))
	workers.Go(func() {
		defer close(runs)
		for len(heights) > 0 {
			n, votes := 0, 0
			for n < min(len(heights), maxRun) && votes < sigs.BatchSize {
				// Of a height's parcels the largest is the best guess at its distinct votes; the rest may be copies.
				shelf := v.heights[heights[n]]
				votes, n = votes+max(shelf.largestParcel(), int(shelf.spooledVotes()/4)), n+1
			}
			run, result := heights[:n], make(chan []*sifted, 1)
			select {
			case runs <- result:
			case <-ctx.Done():
				return
			}
			workers.Go(func() { result <- v.sift(run) })
			heights = heights[n:]
		}
	})
	return runs
}

func (v *Investigation) judgeHeight(s *sifted) error {
	v.heights[s.height].sound = s.soundUnder()
	v.messageCache.put(s.height, s.verified, len(s.votes))
	v.count(s)
	present := map[*dossier]bool{}
	for _, m := range s.verified {
		present[m.chain] = true
	}
	for _, header := range v.headersAt(s.height) {
		present[v.chains[header.ChainID()]] = true
	}
	for _, d := range slices.SortedFunc(maps.Keys(present), func(a, b *dossier) int { return cmp.Compare(a.rank, b.rank) }) {
		if err := d.judgeHeight(s.height); err != nil {
			return err
		}
	}
	return nil
}

// conclude hands what no source tied to a chain to every chain, and keeps the chains of which there is something to say.
func (v *Investigation) conclude() {
	kept := slices.DeleteFunc(slices.Clone(v.ranking), func(d *dossier) bool { return d.counts == Counts{} && len(d.heights) == 0 })
	if len(kept) == 0 && (len(v.chains) > 0 || len(v.unnamed.gaps) > 0 || len(v.unnamed.states) > 0) {
		kept = v.ranking[:1]
	}
	for i, d := range kept {
		if d != v.unnamed {
			d.inherit(v.unnamed, i == 0)
		}
		for _, dropped := range v.ranking {
			if i == 0 && !slices.Contains(kept, dropped) {
				d.gaps = append(d.gaps, dropped.gaps...)
			}
		}
		d.conclude()
		v.cases = append(v.cases, d)
	}
	slices.SortFunc(v.cases, func(a, b Case) int { return cmp.Compare(a.ChainID(), b.ChainID()) })
	slices.SortFunc(v.skipped, func(a, b collector.Skipped) int {
		return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(a.Reason, b.Reason))
	})
	v.skipped = slices.Compact(v.skipped)
}
