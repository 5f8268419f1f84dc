package watch

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/store"
	"github.com/inquest-bft/inquest/internal/text"
)

// What is kept of the things that sources say without a signature.
const (
	maxGapsPerSource = 200
	maxSkipped       = 200
	maxTextLen       = 1000
)

func clip(s string) string { return text.Clip(s, maxTextLen) }

func (in *intake) addEvidence(found []collector.Evidence) {
	for _, ev := range found {
		ev.Validators = slices.SortedFunc(slices.Values(ev.Validators), chain.Address.Compare)
		at, held := slices.BinarySearchFunc(in.evidence, ev, compareEvidence)
		if ev.CommittedAt == 0 || held || !in.borrow(0, headerCost+64*len(ev.Validators)) {
			continue
		}
		in.evidence, in.verdicts.reconsider = inserted(in.evidence, at, ev), true
		digest := sha256.Sum256(fmt.Append(nil, ev.Type, ev.Height, ev.Validators))
		store.EvidenceTable.Put(&in.engine.unsaved.batch, in.state.ID, store.Number(ev.CommittedAt)+string(digest[:16]), store.Evidence(ev))
		in.engine.unsaved.bytes += recordCost + 64*len(ev.Validators)
	}
}

// addLabels lets only the source that named a validator rename it, so that no other can swap two names.
func (in *intake) addLabels(labels []chain.Label) {
	for _, l := range labels {
		held, known := in.labels[l.Validator]
		label := store.Label{
			Validator: l.Validator, Name: cmp.Or(clip(l.Name), held.Name), Operator: cmp.Or(clip(l.Operator), held.Operator),
			Provider: cmp.Or(l.Provider, held.Provider), Source: in.source.ID,
		}
		if known && (held == label || held.Source != label.Source) || !in.borrow(0, recordCost+len(label.Name)+len(label.Operator)) {
			continue
		}
		in.labels[l.Validator], in.named = label, nil
		store.LabelTable.Put(&in.engine.unsaved.batch, in.state.ID, string(l.Validator[:]), label)
		in.engine.unsaved.bytes += recordCost
	}
}

func (in *intake) addGaps(gaps []collector.Gap) {
	if len(gaps) == 0 {
		return
	}
	notes := slices.Clone(in.gaps[in.source.ID])
	for _, gap := range gaps {
		notes = append(notes, detect.Note{Kind: pipeline.SourceGap, From: gap.From, To: gap.To, Source: in.source.Name, Message: clip(gap.Reason)})
	}
	notes = pipeline.SortNotes(notes)
	if excess := len(notes) - maxGapsPerSource; excess > 0 {
		notes = append([]detect.Note{summarise(notes[:excess+1], "the source had many gaps within these heights")}, notes[excess+1:]...)
	}
	in.setGaps(in.source.ID, notes)
}

// unsupportedKeys names the first type of key in the lists whose signatures cannot be checked.
func unsupportedKeys(lists []collector.ValidatorList) []collector.Gap {
	for _, list := range lists {
		for _, v := range list.Validators {
			if v.Key.Comet() == nil {
				return []collector.Gap{{Reason: fmt.Sprintf("%v: votes by keys of type %.60q cannot be checked", chain.ErrUnsupported, v.Key.Type)}}
			}
		}
	}
	return nil
}

// summarise returns one note that covers the heights of many, which are in order.
func summarise(notes []detect.Note, message string) detect.Note {
	all := detect.Note{Kind: notes[0].Kind, Source: notes[0].Source, Message: message}
	for _, note := range notes {
		all.From, all.To = cmp.Or(all.From, note.From), max(all.To, note.To)
	}
	return all
}

func (r *run) setGaps(id store.SourceID, notes []detect.Note) {
	r.gaps[id], r.unsavedGaps[id], r.changed = notes, true, true
}

func (r *run) saveGaps(b *store.Batch) {
	for id := range r.unsavedGaps {
		store.GapsTable.Put(b, r.state.ID, store.Number(id), store.Gaps{Source: id, Notes: r.gaps[id]})
	}
	clear(r.unsavedGaps)
}

// skip lists what a source gave that nothing was taken from, until the process ends.
func (e *Engine) skip(skipped ...collector.Skipped) {
	for _, s := range skipped {
		if s.Reason = clip(s.Reason); !slices.Contains(e.skipped, s) {
			e.skipped = latest(append(e.skipped, s), maxSkipped)
		}
	}
}
