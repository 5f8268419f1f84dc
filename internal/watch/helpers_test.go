package watch

import (
	"context"
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/view"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func waitFor(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// scale lets an environment variable lengthen a run.
func scale(t testing.TB, name string, usual int) int {
	if os.Getenv(name) == "" {
		return usual
	}
	n, err := strconv.Atoi(os.Getenv(name))
	check(t, err)
	return n
}

// bench is an engine with a clock that the test moves.
type bench struct {
	*Engine
	t       testing.TB
	options Options
	elapsed atomic.Int64
}

func open(t testing.TB, options Options) *bench {
	t.Helper()
	b := &bench{t: t, options: options}
	if options.Home == "" {
		b.options.Home = t.TempDir()
	}
	b.options.Now = func() time.Time { return epoch.Add(72*time.Hour + time.Duration(b.elapsed.Load())) }
	b.restart()
	t.Cleanup(func() { _ = b.Close() })
	return b
}

func (b *bench) restart() {
	b.t.Helper()
	if b.Engine != nil {
		check(b.t, b.Close())
	}
	var err error
	b.Engine, err = Open(b.options)
	check(b.t, err)
}

func (b *bench) pass(d time.Duration) { b.elapsed.Add(int64(d)) }

func (b *bench) give(batches ...collector.Batch) {
	b.t.Helper()
	for _, batch := range batches {
		check(b.t, b.Sink(RPC)(batch))
	}
	check(b.t, b.Settle())
}

func (b *bench) grow(c *testChain, origin string, heights int) {
	b.t.Helper()
	for range heights {
		check(b.t, b.Sink(RPC)(c.next(origin)))
	}
	check(b.t, b.Settle())
}

func (b *bench) pruneAll() {
	b.t.Helper()
	check(b.t, b.write(func() {
		for more := true; more; b.flush() {
			more = b.prune()
		}
	}))
}

func (b *bench) chain(name string) view.Chain {
	b.t.Helper()
	var names []string
	for _, c := range b.Chains() {
		if names = append(names, c.Name()); c.Name() == name {
			return c
		}
	}
	b.t.Fatalf("there is no chain %s among %q", name, names)
	return nil
}

func (b *bench) result() detect.Result { return b.chain("test-1").Result() }

func (b *bench) accusesNobody() {
	b.t.Helper()
	for _, c := range b.Chains() {
		if r := c.Result(); len(r.Findings)+len(r.Forks) > 0 {
			b.t.Errorf("%s has %d findings and %d forks", c.Name(), len(r.Findings), len(r.Forks))
		}
	}
}

// start runs jobs until the returned function is called, or the test ends.
func start(t testing.TB, jobs ...func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var group sync.WaitGroup
	for _, job := range jobs {
		group.Go(func() {
			if err := job(ctx); err != nil {
				t.Error(err)
			}
		})
	}
	stop = func() {
		cancel()
		group.Wait()
	}
	t.Cleanup(stop)
	return stop
}

// idleNode stands for a node whose batches the test delivers itself.
type idleNode struct{ down atomic.Bool }

func (*idleNode) Collect(ctx context.Context, _ collector.Sink) error {
	<-ctx.Done()
	return nil
}

func (n *idleNode) feed(origin string) Feed {
	return Feed{Kind: RPC, Source: n, Contacts: func() []Contact {
		return []Contact{{Source: view.Source{Name: origin, Connected: !n.down.Load()}, ChainID: "test-1"}}
	}}
}

func hasNote(notes []detect.Note, kind detect.NoteKind) bool {
	return slices.ContainsFunc(notes, func(n detect.Note) bool { return n.Kind == kind })
}

// drain returns the events of forks and findings that wait.
func drain(events <-chan view.Event) (told []view.Event) {
	for len(events) > 0 {
		if event := <-events; event.Kind == view.FindingEvent || event.Kind == view.ForkEvent {
			told = append(told, event)
		}
	}
	return told
}
