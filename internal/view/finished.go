package view

import (
	"context"
	"time"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/pipeline"
)

// Finished returns a read-only backend over the cases of an investigation that has been judged.
func Finished(cases []pipeline.Case, skipped []collector.Skipped) Backend {
	f := &finished{skipped: skipped}
	for _, c := range cases {
		f.chains = append(f.chains, finishedChain{c})
	}
	return f
}

type finished struct {
	chains  []Chain
	skipped []collector.Skipped
}

func (f *finished) Chains() []Chain              { return f.chains }
func (f *finished) Skipped() []collector.Skipped { return f.skipped }
func (f *finished) Info() Info                   { return Info{} }
func (f *finished) Ready() error                 { return nil }

func (f *finished) Subscribe(ctx context.Context) <-chan Event {
	events := make(chan Event)
	context.AfterFunc(ctx, func() { close(events) })
	return events
}

func (f *finished) Upload(context.Context, collector.Source) (Upload, error) {
	return Upload{}, ErrReadOnly
}

type finishedChain struct{ pipeline.Case }

func (c finishedChain) Name() string             { return c.ChainID() }
func (finishedChain) Sight() *Sight              { return nil }
func (finishedChain) FirstSeen(string) time.Time { return time.Time{} }
func (finishedChain) Submissions() []Submission  { return nil }
