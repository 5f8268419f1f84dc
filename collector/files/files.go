// Package files collects from files, folders, archives and streams. Each is recognised by its content, whatever its
// name, and is only ever read. A file from which nothing can be taken is delivered as Skipped, with the reason.
package files

import (
	"context"
	"io"
	"runtime"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/inquest-bft/inquest/collector"
)

// Source reads files and folders on all cores.
type Source struct {
	// Paths are files, folders, or "-" for Stdin. A path that does not exist fails the collection before it starts.
	Paths []string
	Stdin io.Reader
	// From and To limit the heights taken from a node's logs and databases, where they are not 0.
	From, To int64
	// Progress, if set, is told how many bytes have been read, one call at a time. The total leaves out streams.
	Progress func(done, total int64)
	Decoders Decoders
}

// Collect reads everything under the paths.
func (s Source) Collect(ctx context.Context, deliver collector.Sink) error {
	found, err := s.walk(ctx)
	if err != nil {
		return err
	}
	if len(found.skipped) > 0 {
		if err := deliver(collector.Batch{Skipped: found.skipped}); err != nil {
			return err
		}
	}
	meter := &meter{report: s.Progress}
	for _, in := range found.inputs {
		meter.total += in.size
	}
	// Workers last, since a new goroutine for each small file would grow its stack each time.
	group, ctx := errgroup.WithContext(ctx)
	queue := make(chan input, len(found.inputs))
	for _, in := range found.inputs {
		queue <- in
	}
	close(queue)
	for range runtime.GOMAXPROCS(0) {
		group.Go(func() error {
			for in := range queue {
				if err := s.collect(ctx, in, meter, deliver); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}

func (s Source) collect(ctx context.Context, in input, meter *meter, deliver collector.Sink) error {
	counted := int64(0)
	count := func(n int64) {
		n = min(n, in.size-counted)
		counted += n
		meter.add(n)
	}
	defer count(in.size)
	if in.source != nil {
		return in.source.Collect(ctx, deliver)
	}
	r := reading{ctx: ctx, deliver: deliver, from: s.From, to: s.To, count: count, decoders: s.Decoders}
	content, err := in.open(ctx)
	if err != nil {
		r.skip(in.name, err)
		return r.err()
	}
	defer content.Close()
	return r.input(in.name, content)
}

// Stream reads one input that is not a file on disk, such as an upload. It may be an archive.
type Stream struct {
	// Name is the origin of what the stream holds. It is never used as a path.
	Name   string
	Reader io.Reader
	// MaxUnpacked, if not 0, lowers the limit on the bytes that archives in the stream may unpack to.
	MaxUnpacked int64
	Decoders    Decoders
}

// Collect reads the stream as far as it is understood.
func (s Stream) Collect(ctx context.Context, deliver collector.Sink) error {
	r := reading{ctx: ctx, deliver: deliver, maxUnpacked: s.MaxUnpacked, count: func(int64) {}, decoders: s.Decoders}
	if isSecret(s.Name) {
		r.skip(s.Name, errSecret)
		return r.err()
	}
	return r.input(s.Name, s.Reader)
}

type meter struct {
	mu          sync.Mutex
	done, total int64
	report      func(done, total int64)
}

func (m *meter) add(n int64) {
	if m.report == nil || n == 0 {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.done += n
	m.report(m.done, m.total)
}
