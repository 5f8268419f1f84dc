// Package rpc collects from nodes' JSON-RPC. Range fetches a span of heights once, and Follower keeps up with running
// nodes. Both compare the nodes, and where two differ they fetch both sides of the first differing height.
//
// An address is http, https or tcp, and may carry a user and password, a path prefix and a query. Only its scheme and
// host ever appear in an origin, a gap, an error or a log.
package rpc

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/shapes"
	"github.com/inquest-bft/inquest/internal/rpcclient"
)

// IsAddress reports whether a source that a user named is a node rather than a path: a URL, or a HOST:PORT that is no
// file's name.
func IsAddress(source string) bool {
	if rpcclient.IsHostPort(source) {
		_, err := os.Lstat(source)
		return err != nil
	}
	return rpcclient.IsAddress(source)
}

// newClients takes an address that is given twice only once.
func newClients(addresses []string, rate float64) ([]*rpcclient.Client, error) {
	var clients []*rpcclient.Client
	for i, address := range addresses {
		client, err := rpcclient.New(address, rpcclient.Options{Rate: rate})
		if err != nil && len(addresses) > 1 {
			err = fmt.Errorf("address %d of %d: %w", i+1, len(addresses), err)
		}
		if err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(clients, func(c *rpcclient.Client) bool { return c.Name() == client.Name() }) {
			clients = append(clients, client)
		}
	}
	return clients, nil
}

// node is one endpoint on one chain. From each reply it takes only what the route is for, so that a node cannot slip
// other things in.
type node struct {
	*rpcclient.Client
	chainID string
	sets    setCache
}

// fetched is what a node gave for a height.
type fetched struct {
	collector.Batch
	header *chain.Header
	// sets are the entries whose lists the batch carries.
	sets []*setEntry
}

// send delivers a batch in the node's name.
func (n *node) send(deliver collector.Sink, f fetched) error {
	f.Origin, f.ChainID = n.Name(), n.chainID
	if err := deliver(f.Batch); err != nil {
		return err
	}
	for _, entry := range f.sets {
		entry.delivered.Store(true)
	}
	return nil
}

func (n *node) decode(method string, reply json.RawMessage) (collector.Batch, error) {
	batch, err := shapes.Decode(reply)
	if err != nil {
		return collector.Batch{}, n.unusable(method, err.Error())
	}
	return batch, nil
}

// unusable describes a reply that arrived whole and is of no use.
func (n *node) unusable(method, why string) error {
	return n.Fail(rpcclient.Refused, method, "the reply is of no use: "+why)
}

// commit fetches a header with its precommits.
func (n *node) commit(ctx context.Context, height int64) (fetched, error) {
	reply, err := n.AtHeight(ctx, "commit", height)
	if err != nil {
		return fetched{}, err
	}
	batch, err := n.decode("commit", reply)
	switch {
	case err != nil:
		return fetched{}, err
	case len(batch.Headers) != 1:
		return fetched{}, n.unusable("commit", "it does not hold one readable header")
	case batch.Headers[0].Height() != height:
		return fetched{}, n.unusable("commit", "it is for another height")
	case batch.Headers[0].ChainID() != n.chainID:
		return fetched{}, n.unusable("commit", "its header is of another chain than /status names")
	}
	votes := slices.DeleteFunc(batch.Votes, func(v chain.Vote) bool { return v.Height != height })
	taken := collector.Batch{Headers: batch.Headers, Canonical: batch.Canonical, Votes: votes, Gaps: firstOf(batch.Gaps)}
	return fetched{Batch: taken, header: batch.Headers[0]}, nil
}

// height fetches a commit, its validator set unless that is known, and its block if the header says that the block
// carries evidence. Other blocks add only transactions, which can be megabytes. With an error, whatever did arrive is
// returned too.
func (n *node) height(ctx context.Context, height int64) (fetched, error) {
	f, err := n.commit(ctx, height)
	if err != nil {
		return f, err
	}
	err = n.addSet(ctx, &f, f.header.Validators(), height)
	if hasEvidence(f.header) {
		err = errors.Join(err, n.addBlock(ctx, &f))
	}
	return f, err
}

func hasEvidence(header *chain.Header) bool {
	hash, none := header.Proto().EvidenceHash, sha256.Sum256(nil)
	return len(hash) > 0 && !bytes.Equal(hash, none[:])
}

// addBlock adds the block of a fetched header: its evidence, the commit before it, and the fact that the node holds it.
func (n *node) addBlock(ctx context.Context, f *fetched) error {
	height := f.header.Height()
	reply, err := n.AtHeight(ctx, "block", height)
	if err != nil {
		return err
	}
	block, err := n.decode("block", reply)
	if err != nil {
		return err
	}
	if len(block.Decided) != 1 || block.Decided[0].Height != height {
		return n.unusable("block", "it is not the block of this height")
	}
	foreign := func(h *chain.Header) bool { return h.ChainID() != n.chainID || h.Hash() == f.header.Hash() }
	f.Headers = append(f.Headers, slices.DeleteFunc(block.Headers, foreign)...)
	f.Votes, f.Lists, f.Keys = append(f.Votes, block.Votes...), append(f.Lists, block.Lists...), append(f.Keys, block.Keys...)
	f.Evidence, f.Decided, f.Gaps = block.Evidence, block.Decided, append(f.Gaps, firstOf(block.Gaps)...)
	return nil
}

// roundState fetches what the node says of the height that it is working on, with that height's set, whose priorities
// tell the proposers.
func (n *node) roundState(ctx context.Context) (fetched, error) {
	method := "dump_consensus_state"
	reply, err := n.Get(ctx, method, nil)
	if err != nil { // public endpoints often close the dump, which names the node's peers
		method = "consensus_state"
		if reply, err = n.Get(ctx, method, nil); err != nil {
			return fetched{}, err
		}
	}
	batch, err := n.decode(method, reply)
	if err != nil {
		return fetched{}, err
	}
	if len(batch.States) == 0 {
		return fetched{}, n.unusable(method, "it holds no round state")
	}
	batch.States[0].Observed = time.Now()
	f := fetched{Batch: collector.Batch{States: firstOf(batch.States)}}
	if list, err := n.validators(ctx, batch.States[0].Height); err == nil { // the state is of use without it
		f.Lists = []collector.ValidatorList{list}
	}
	return f, nil
}

// smallGenesis is the size up to which a genesis file is worth fetching for its names alone.
const smallGenesis = 2 << 20

// names fetches the genesis file, if it is no larger than limit, and a Cosmos SDK chain's monikers. Many nodes have
// neither to give, so a failure is no gap.
func (n *node) names(ctx context.Context, limit int64) fetched {
	var f fetched
	if reply, err := n.Genesis(ctx, limit); err == nil {
		if batch, err := shapes.Decode(reply); err == nil && len(batch.Genesis) == 1 && batch.Genesis[0].ChainID == n.chainID {
			f.Genesis, f.Labels, f.Keys, f.Lists = batch.Genesis, batch.Labels, batch.Keys, firstOf(batch.Lists)
		}
	}
	f.Labels = append(f.Labels, n.stakingLabels(ctx)...)
	return f
}

func firstOf[T any](list []T) []T { return list[:min(len(list), 1):min(len(list), 1)] }

// cause words an error for a gap, whose batch already names the node.
func cause(err error) string {
	e, ok := errors.AsType[*rpcclient.Error](err)
	switch {
	case !ok:
		return err.Error()
	case e.Kind == rpcclient.Pruned && e.Height > 0: // the node's words differ with each height, which would keep gaps from merging
		return fmt.Sprintf("/%s: the node has pruned all below height %d, or never held it; ask an archive node", e.Method, e.Height)
	case e.Kind == rpcclient.Pruned:
		return "/" + e.Method + ": the node has pruned it or never held it; ask an archive node"
	case e.Kind == rpcclient.Future:
		return "/" + e.Method + ": the node has not reached it"
	}
	return e.Cause()
}

func isTemporary(err error) bool {
	e, ok := errors.AsType[*rpcclient.Error](err)
	// A height below the tip is in the future only for a lagging server behind a load balancer.
	return ok && (e.Temporary() || e.Kind == rpcclient.Future)
}

// retryAfter returns how long the server asked us to stay away, or 0.
func retryAfter(err error) time.Duration {
	if e, ok := errors.AsType[*rpcclient.Error](err); ok {
		return e.RetryAfter
	}
	return 0
}

// heightIn returns the height that an error of a kind states, or 0.
func heightIn(err error, kind rpcclient.Kind) int64 {
	if e, ok := errors.AsType[*rpcclient.Error](err); ok && e.Kind == kind {
		return e.Height
	}
	return 0
}

func gapOf(from, to int64, reason string) fetched {
	return fetched{Batch: collector.Batch{Gaps: []collector.Gap{{From: from, To: to, Reason: reason}}}}
}

func markOf(header *chain.Header) collector.Mark {
	return collector.Mark{Height: header.Height(), Block: header.Hash(), Time: header.Time()}
}
