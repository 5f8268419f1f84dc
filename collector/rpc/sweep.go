package rpc

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/backoff"
	"github.com/inquest-bft/inquest/internal/rpcclient"
	"github.com/inquest-bft/inquest/internal/textfile"
)

// longestOutage is how long a Range waits for a node that has answered before: enough for a restart, or for a quota
// that is counted by the minute.
const longestOutage = 90 * time.Second

// sweep is the workers' shared state on one node.
type sweep struct {
	*survey
	*visit
	mu      sync.Mutex
	backlog backlog
	// asking guards the visit's lost.
	asking sync.Mutex
}

func (w *sweep) run(ctx context.Context) error {
	for {
		w.mu.Lock()
		height, more := w.backlog.take()
		w.mu.Unlock()
		if !more {
			return nil
		}
		f, err := w.heightPatiently(ctx, height)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		w.mu.Lock()
		before := w.backlog.size()
		f.Gaps = append(f.Gaps, w.backlog.settle(height, f, err)...)
		done := w.done.Add(before - w.backlog.size())
		w.mu.Unlock()
		if f.header != nil && (height%metasPerReply == 0 || height == w.To || height == w.status.Latest) {
			f.Decided = append(f.Decided, w.decided(ctx, max(w.From, height-(height-1)%metasPerReply), height)...)
		}
		if err := w.send(w.deliver, f); err != nil {
			return err
		}
		if w.Progress != nil {
			w.Progress(done, w.total.Load())
		}
	}
}

// heightPatiently asks again after an outage, and when a lagging server behind a load balancer has answered.
func (w *sweep) heightPatiently(ctx context.Context, height int64) (fetched, error) {
	const attempts, attemptsIfLagging = 2, 4
	if err := w.awaitNode(ctx, false); err != nil {
		return fetched{}, err
	}
	for attempt := 1; ; attempt++ {
		f, err := w.height(ctx, height)
		lagging := rpcclient.KindOf(err) == rpcclient.Future
		if !isTemporary(err) || attempt == attemptsIfLagging || attempt >= attempts && !lagging {
			return f, err
		}
		if err := w.awaitNode(ctx, true); err != nil {
			return f, err
		}
		_ = backoff.Sleep(ctx, backoff.Delay(attempt, 100*time.Millisecond, time.Second)) // the next call looks at ctx
	}
}

// awaitNode returns once the node answers, or with an error once it has been given up. It asks the node only if there is
// a doubt, but always waits for a worker that is asking.
func (w *sweep) awaitNode(ctx context.Context, doubt bool) error {
	w.asking.Lock()
	defer w.asking.Unlock()
	deadline := time.Now().Add(cmp.Or(w.patience, longestOutage))
	for failures := 1; doubt && w.lost == nil; failures++ {
		_, err := w.Status(ctx)
		if err == nil {
			break
		}
		pause := max(retryAfter(err), backoff.Delay(failures, 100*time.Millisecond, 5*time.Second))
		if !isTemporary(err) || pause > time.Until(deadline) || backoff.Sleep(ctx, pause) != nil {
			w.lost = fmt.Errorf("the node stopped answering, so ask for these heights again with --from and --to (%s)", cause(err))
		}
	}
	return w.lost
}

// metasPerReply is how many blocks /blockchain describes at once.
const metasPerReply = 20

// decided lists the blocks in the node's block store, at a twentieth of the requests that fetching them would take.
// Without it a fork is still found, but may not be known as one that full nodes took.
func (n *node) decided(ctx context.Context, from, to int64) []collector.Decision {
	reply, err := n.Get(ctx, "blockchain", rpcclient.Params{"minHeight": strconv.FormatInt(from, 10), "maxHeight": strconv.FormatInt(to, 10)})
	const mostEntries = 1000 // some chains' headers have lists of their own
	var store struct {
		Metas []struct {
			ID     struct{ Hash chain.Hash } `json:"block_id"`
			Header struct {
				Height int64 `json:"height,string"`
			}
		} `json:"block_metas"`
	}
	if err != nil || textfile.CheckEntries(reply, mostEntries) != nil || json.Unmarshal(reply, &store) != nil {
		return nil
	}
	var decisions []collector.Decision
	for _, meta := range store.Metas {
		if height := meta.Header.Height; height >= from && height <= to {
			decisions = append(decisions, collector.Decision{Height: height, Block: meta.ID.Hash})
		}
	}
	return decisions
}
