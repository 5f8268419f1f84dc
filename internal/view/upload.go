package view

import (
	"context"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
)

// TakeUpload gives a source to the backend, and says which findings changed meanwhile: MaxLimit of them at most.
func TakeUpload(ctx context.Context, b Backend, source collector.Source) (Upload, error) {
	type key struct{ chain, finding string }
	before := map[key]detect.Verdict{}
	for _, c := range b.Chains() {
		for _, f := range c.Result().Findings {
			before[key{c.Name(), f.ID}] = f.Verdict
		}
	}
	upload, err := b.Upload(ctx, source)
	if err != nil {
		return upload, err
	}
	upload.Chains, upload.Skipped = append([]string{}, upload.Chains...), append([]collector.Skipped{}, upload.Skipped...)
	upload.Changed = []Change{}
	for _, c := range b.Chains() {
		names := namerOf(c)
		for _, f := range c.Result().Findings {
			if was := before[key{c.Name(), f.ID}]; was != f.Verdict && len(upload.Changed) < MaxLimit {
				upload.Changed = append(upload.Changed, Change{Chain: KeyOf(c), Finding: summarize(c, names, f), Was: was})
			}
		}
	}
	return upload, nil
}
