package watch

import (
	"slices"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/store"
)

// intake is one source's delivery to one run. Its methods hold the engine's mu, and let go of it to check signatures.
type intake struct {
	*run
	source *source
	link   *store.Link
	// counts are of the votes delivered, known before or not.
	counts pipeline.Counts
}

// Sink returns a sink for sources of one kind. When it returns, the batch has been verified; it is judged and stored
// shortly after, or by Settle.
func (e *Engine) Sink(kind Kind) collector.Sink {
	return func(batch collector.Batch) error {
		return e.write(func() {
			s := e.source(batch.Origin, kind)
			s.heard = e.opts.Now()
			e.skip(batch.Skipped...)
			if r := e.route(s, &batch); r != nil {
				r.take(s, &batch)
			} else if batch.ChainID != "" {
				e.skip(collector.Skipped{Path: s.Name, Reason: "it names too many chains or resets, or a chain ID that is too " +
					"long, so nothing more is taken from it; check the node"})
			}
		})
	}
}

// take adds a batch. Votes come first, since they vouch for its headers, and those for its sets.
func (r *run) take(s *source, batch *collector.Batch) pipeline.Counts {
	in := &intake{run: r, source: s, link: r.engine.attach(s, r)}
	if batch.Resume != nil && r.state.Start.Height == 0 && batch.Resume.Start.Height > 0 {
		r.state.Start, r.changed = batch.Resume.Start, true
	}
	if s.kind != uploaded {
		in.dropOtherRuns(batch)
	}
	in.addGenesis(batch.Genesis)
	keyless := in.addVotes(batch.Votes)
	in.addHeaders(batch.Headers)
	in.addLists(batch.Lists)
	in.addLooseKeys(batch.Keys)
	in.addDecided(batch.Decided)
	in.wait(in.addVotes(keyless), batch.Proposals, batch.Testimony)
	r.retryWaiting()

	in.addEvidence(batch.Evidence)
	in.addLabels(batch.Labels)
	in.addGaps(batch.Gaps)
	in.addGaps(unsupportedKeys(batch.Lists))
	in.addProgress(batch)
	return in.counts
}

// addProgress comes last: the resume point stands for all of the batch.
func (in *intake) addProgress(batch *collector.Batch) {
	for _, state := range batch.States {
		in.states[in.source.Name] = state
	}
	if batch.EvidenceAge != nil {
		in.link.Age = batch.EvidenceAge
	}
	if batch.Resume != nil {
		resume := *batch.Resume
		resume.Owed = slices.Clone(resume.Owed)
		in.link.Resume = &resume
	}
	in.link.Belongs = in.link.Belongs || in.knowsAVoter(batch)
	in.source.changed, in.verdicts.snapshot = true, nil
}

func (in *intake) reached(height int64) {
	if height > in.link.Head {
		in.link.Head, in.link.Rose = height, in.engine.opts.Now()
	}
}

// borrow charges the source for something at a height, or at none for 0, and counts it as refused if it cannot pay.
func (in *intake) borrow(height int64, cost int) bool {
	if height > 0 && !in.stored.has(height) {
		cost += heightCost
	}
	if in.source.borrow(cost, in.engine.opts.Now()) {
		return true
	}
	in.refuse(1)
	return false
}

func (in *intake) refuse(count int) {
	if in.link.Refused == 0 {
		in.engine.log.Warn("a source gives what no validator of this chain vouches for; it is refused",
			"chain", in.name(), "source", in.source.Name)
	}
	in.link.Refused += int64(count)
	in.source.changed = true
}

// unlocked does slow work while readers go on. The caller is still the only writer, but heights and sets that it has
// not edited may have left the cache.
func (e *Engine) unlocked(work func()) {
	e.mu.Unlock()
	defer e.mu.Lock()
	work()
}
