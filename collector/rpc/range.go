package rpc

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/rpcclient"
)

const (
	// defaultSpan is how many heights are fetched when no first height is given.
	defaultSpan = 100
	// longestSpan bounds the heights that are fetched on nothing but a node's word about its tip.
	longestSpan = 1_000_000
	// largeGenesis is the size up to which a genesis file is fetched for a range that starts with the chain.
	largeGenesis = 64 << 20
)

// Range is a collector.Source that fetches the same heights from each of some nodes. A node that cannot be reached is
// a gap, unless none can.
type Range struct {
	Addresses []string
	// From and To are the first and last height. With no To the range ends at each node's tip. With no From it is the
	// last 100 heights, which a gap says.
	From, To int64
	// Rate is the most requests a second to one node. The default is 50, or no limit for a node on this machine.
	Rate float64
	// Progress, if set, is told how many of the heights known so far are done. It may be called from several goroutines.
	Progress func(done, total int64)

	// patience, if set, replaces longestOutage.
	patience time.Duration
}

// survey is one Collect of a Range.
type survey struct {
	Range
	deliver     collector.Sink
	done, total atomic.Int64
}

// visit is the work on one node that answered.
type visit struct {
	node
	status rpcclient.Status
	// headers are those fetched for comparing, which several pairs of nodes ask for.
	headers map[int64]*chain.Header
	sides   map[split]bool
	lost    error
}

// Collect fetches the range from every node at once, and then compares the nodes.
func (r Range) Collect(ctx context.Context, deliver collector.Sink) error {
	if r.From < 0 || r.To < 0 || r.To > 0 && r.From > r.To {
		return fmt.Errorf("heights %d to %d are not a range", r.From, r.To)
	}
	clients, err := newClients(r.Addresses, r.Rate)
	if err != nil {
		return err
	}
	s := &survey{Range: r, deliver: deliver}
	visits, failures := make([]*visit, len(clients)), make([]error, len(clients))
	group, groupCtx := errgroup.WithContext(ctx)
	for i, client := range clients {
		defer client.Close()
		group.Go(func() error {
			status, err := client.Status(groupCtx)
			if failures[i] = err; err != nil {
				return groupCtx.Err()
			}
			visits[i] = &visit{node: node{Client: client, chainID: status.ChainID}, status: status,
				headers: map[int64]*chain.Header{}, sides: map[split]bool{}}
			return s.fetch(groupCtx, visits[i])
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	visits = slices.DeleteFunc(visits, func(v *visit) bool { return v == nil })
	if len(visits) == 0 {
		return errors.Join(failures...)
	}
	for i, failure := range failures {
		if failure != nil {
			dead := node{Client: clients[i], chainID: visits[0].chainID}
			if err := dead.send(deliver, gapOf(0, 0, "nothing was fetched from this node: "+cause(failure))); err != nil {
				return err
			}
		}
	}
	return s.compareAll(ctx, visits)
}

// span returns the heights to fetch from a node with a tip, and the gaps for those that are left out.
func (r Range) span(tip, earliest int64) (from, to int64, gaps []collector.Gap) {
	from, to = r.From, tip
	if r.To > 0 {
		to = min(r.To, tip)
	}
	if max(r.From, r.To) > tip {
		gaps = append(gaps, collector.Gap{From: max(r.From, tip+1), To: max(r.From, r.To),
			Reason: fmt.Sprintf("not fetched: the node's latest block is at height %d", tip)})
	}
	switch {
	case from == 0:
		if from = max(1, to-defaultSpan+1); from > max(1, earliest) {
			gaps = append(gaps, collector.Gap{From: max(1, earliest), To: from - 1,
				Reason: fmt.Sprintf("not fetched: only the last %d heights are, unless --from says where to start", defaultSpan)})
		}
	case r.To == 0 && to-from >= longestSpan:
		to = from + longestSpan - 1
		gaps = append(gaps, collector.Gap{From: to + 1, To: tip,
			Reason: fmt.Sprintf("not fetched: at most %d heights are, unless --to says where to stop", longestSpan)})
	}
	return from, to, gaps
}

func (s *survey) fetch(ctx context.Context, v *visit) error {
	from, to, gaps := s.span(v.status.Latest, v.status.Earliest)
	work := &sweep{survey: s, visit: v}
	work.backlog.add(from, to)
	s.total.Add(work.backlog.size())

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		limit := int64(smallGenesis)
		if from <= 1 {
			limit = largeGenesis
		}
		f := v.names(ctx, limit)
		f.Gaps = gaps
		return v.send(s.deliver, f)
	})
	if s.To == 0 || s.To >= v.status.Latest {
		group.Go(func() error {
			f, err := v.roundState(ctx)
			if err != nil {
				f = gapOf(v.status.Latest+1, v.status.Latest+1, "the round in progress is not known: "+cause(err))
			}
			return v.send(s.deliver, f)
		})
	}
	for range v.Parallel() {
		group.Go(func() error { return work.run(ctx) })
	}
	return group.Wait()
}
