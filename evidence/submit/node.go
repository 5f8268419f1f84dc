package submit

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/shapes"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/rpcclient"
)

// Node is a node's RPC endpoint. It is safe for concurrent use.
type Node struct {
	client *rpcclient.Client
}

// NewNode checks an address without contacting it.
func NewNode(address string) (*Node, error) {
	client, err := rpcclient.New(address, rpcclient.Options{})
	if err != nil {
		return nil, err
	}
	return &Node{client: client}, nil
}

// Name returns the address without its credentials.
func (n *Node) Name() string { return n.client.Name() }

// Close drops idle connections.
func (n *Node) Close() { n.client.Close() }

// Chain returns the node's chain as it stands now.
func (n *Node) Chain(ctx context.Context) (evidence.Chain, error) { return n.snapshot(ctx) }

// snapshot is a node at one moment.
type snapshot struct {
	client *rpcclient.Client
	status rpcclient.Status
}

func (n *Node) snapshot(ctx context.Context) (*snapshot, error) {
	status, err := n.client.Status(ctx)
	return &snapshot{client: n.client, status: status}, err
}

func (s *snapshot) ChainID() string { return s.status.ChainID }

func (s *snapshot) Span() (earliest, latest int64) { return max(s.status.Earliest, 1), s.status.Latest }

func (s *snapshot) Block(ctx context.Context, height int64) (*evidence.Block, error) {
	commit, err := s.decode(ctx, "commit", height)
	var pages []json.RawMessage
	if err == nil {
		pages, err = s.client.ValidatorPages(ctx, height)
	}
	if rpcclient.KindOf(err) == rpcclient.Pruned {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var members []chain.Validator
	for _, page := range pages {
		batch, err := shapes.Decode(page)
		if err != nil {
			return nil, s.unreadable("validators", height, err)
		}
		for _, list := range batch.Lists {
			members = append(members, list.Validators...)
		}
	}
	set, err := chain.NewValidatorSet(members)
	if err != nil {
		return nil, s.unreadable("validators", height, err)
	}
	return &evidence.Block{Header: commit.Headers[0], Set: set, Votes: commit.Votes}, nil
}

// decode returns a reply that holds at least a header.
func (s *snapshot) decode(ctx context.Context, method string, height int64) (collector.Batch, error) {
	reply, err := s.client.AtHeight(ctx, method, height)
	if err != nil {
		return collector.Batch{}, err
	}
	batch, err := shapes.Decode(reply)
	if err == nil && len(batch.Headers) == 0 {
		err = errors.New("it has no header")
	}
	if err != nil {
		return batch, s.unreadable(method, height, err)
	}
	return batch, nil
}

func (s *snapshot) unreadable(method string, height int64, why error) error {
	return fmt.Errorf("%s: cannot read /%s at height %d: %w", s.client.Name(), method, height, why)
}

// pageSize is how many blocks /blockchain describes at once.
const pageSize = 20

// noEvidence is the evidence hash of a block that carries none: the SHA-256 of nothing.
var noEvidence = chain.Hash(sha256.Sum256(nil))

// search looks for the evidence in blocks from to to, and fetches only those whose header says that they carry some.
func (s *snapshot) search(ctx context.Context, e *evidence.Evidence, from, to int64) (*collector.Evidence, error) {
	for low := max(from, s.status.Earliest); low <= to; low += pageSize {
		high := min(low+pageSize-1, to)
		empty, err := s.withoutEvidence(ctx, low, high)
		if err != nil {
			return nil, err
		}
		for height := low; height <= high; height++ {
			if empty[height] {
				continue
			}
			block, err := s.decode(ctx, "block", height)
			if rpcclient.KindOf(err) == rpcclient.Pruned {
				continue
			} else if err != nil {
				return nil, err
			}
			if carried, found := e.FindIn(block); found {
				carried.CommittedAt = height
				return &carried, nil
			}
		}
	}
	return nil, nil
}

// withoutEvidence returns the heights that are known to carry no evidence: none, if the node will not say.
func (s *snapshot) withoutEvidence(ctx context.Context, from, to int64) (map[int64]bool, error) {
	reply, err := s.client.Get(ctx, "blockchain", rpcclient.Params{
		"minHeight": strconv.FormatInt(from, 10), "maxHeight": strconv.FormatInt(to, 10),
	})
	if kind := rpcclient.KindOf(err); kind == rpcclient.NoRoute || kind == rpcclient.Denied || kind == rpcclient.Refused {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	batch, _ := shapes.Decode(reply) // a block that cannot be read here is fetched by itself
	empty := map[int64]bool{}
	for _, header := range batch.Headers {
		hash := header.Proto().EvidenceHash
		empty[header.Height()] = len(hash) == 0 || bytes.Equal(hash, noEvidence[:])
	}
	return empty, nil
}
