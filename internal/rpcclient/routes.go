package rpcclient

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/inquest-bft/inquest/chain"
)

// Status is what a node says of itself. None of it is signed, and Version and Earliest are often wrong.
type Status struct {
	ChainID string
	Moniker string
	Version string
	// P2PVersion is 9 on CometBFT 1.x and 8 before.
	P2PVersion int64
	Earliest   int64
	Latest     int64
	LatestHash chain.Hash
	LatestTime time.Time
	CatchingUp bool
}

// Status calls /status.
func (c *Client) Status(ctx context.Context) (Status, error) {
	const longestName = 100
	var reply struct {
		Node struct {
			Network, Moniker, Version string
			Protocol                  struct{ P2P integer } `json:"protocol_version"`
		} `json:"node_info"`
		Sync struct {
			Earliest   integer    `json:"earliest_block_height"`
			Latest     integer    `json:"latest_block_height"`
			Hash       chain.Hash `json:"latest_block_hash"`
			Time       time.Time  `json:"latest_block_time"`
			CatchingUp bool       `json:"catching_up"`
		} `json:"sync_info"`
	}
	if err := get(ctx, c, "status", nil, &reply); err != nil {
		if e, ok := errors.AsType[*Error](err); ok && e.Kind == NoRoute { // every node serves this route
			e.Text += "; check the address's path, and " + portAdvice
		}
		return Status{}, err
	}
	node, sync := reply.Node, reply.Sync
	if node.Network == "" || len(node.Network) > longestName || sync.Latest < 0 || sync.Latest > highestHeight {
		return Status{}, c.malformed("status", "it names no valid chain and height")
	}
	return Status{
		ChainID: node.Network, Moniker: fmt.Sprintf("%.*s", longestName, node.Moniker), Version: fmt.Sprintf("%.*s", longestName, node.Version),
		P2PVersion: int64(node.Protocol.P2P), Earliest: int64(sync.Earliest), Latest: int64(sync.Latest), LatestHash: sync.Hash,
		LatestTime: sync.Time, CatchingUp: sync.CatchingUp,
	}, nil
}

// highestHeight leaves room for arithmetic on a height that a node claims.
const highestHeight = 1 << 62

// AtHeight calls a route that takes a height, such as commit or block. Height 0 means the node's latest. A null
// result, which is how nodes answer for a header that they lack, is a Pruned error.
func (c *Client) AtHeight(ctx context.Context, method string, height int64) (json.RawMessage, error) {
	result, err := c.Get(ctx, method, heightParams(height))
	if err == nil && (string(result) == "null" || string(result) == "{}") {
		return nil, c.Fail(Pruned, method, "the node has nothing at this height")
	}
	return result, err
}

func heightParams(height int64) Params {
	if height == 0 {
		return Params{}
	}
	return Params{"height": strconv.FormatInt(height, 10)}
}

// ValidatorPages returns each page of /validators at a height. It goes by the reply's total, so it also suits a server
// that gives smaller pages than were asked for.
func (c *Client) ValidatorPages(ctx context.Context, height int64) ([]json.RawMessage, error) {
	const method, smallestPage = "validators", 30
	var pages []json.RawMessage
	for seen, size := 0, 0; ; {
		params := heightParams(height)
		params["page"], params["per_page"] = strconv.Itoa(len(pages)+1), "100"
		result, err := c.Get(ctx, method, params)
		if err != nil {
			return nil, err
		}
		var page struct {
			Height     integer `json:"block_height"`
			Validators []struct{}
			Total      integer
		}
		if err := json.Unmarshal(result, &page); err != nil {
			return nil, c.malformed(method, err.Error())
		}
		pages, seen, size = append(pages, result), seen+len(page.Validators), size+len(result)
		switch {
		case len(page.Validators) == 0 || page.Total > chain.MaxValidators || int64(size) > c.options.MaxReply:
			return nil, c.malformed(method, fmt.Sprintf("page %d lists %d of %d validators", len(pages), len(page.Validators), page.Total))
		case seen >= int(page.Total):
			return pages, nil
		case len(pages) > chain.MaxValidators/smallestPage:
			return nil, c.malformed(method, "its pages do not end")
		case height == 0:
			height = int64(page.Height) // the default moves between pages
		}
	}
}

// ConsensusParams are the parameters that bear on evidence.
type ConsensusParams struct {
	// Evidence expires when it is older than both MaxAgeBlocks and MaxAge.
	MaxAgeBlocks     int64
	MaxAge           time.Duration
	MaxEvidenceBytes int64
	// TimeIota is set by Tendermint 0.34 only, ABCI by CometBFT 0.38 to 0.40, and Feature by 1.x. They are better hints
	// than the version string.
	TimeIota, ABCI, Feature bool
}

// ConsensusParams calls /consensus_params. Height 0 means the node's latest.
func (c *Client) ConsensusParams(ctx context.Context, height int64) (ConsensusParams, error) {
	var reply struct {
		Params struct {
			Block struct {
				TimeIota *integer `json:"time_iota_ms"`
			}
			Evidence struct {
				Blocks integer `json:"max_age_num_blocks"`
				Age    integer `json:"max_age_duration"`
				Bytes  integer `json:"max_bytes"`
			}
			ABCI, Feature *struct{}
		} `json:"consensus_params"`
	}
	err := get(ctx, c, "consensus_params", heightParams(height), &reply)
	if height == 0 && KindOf(err) == Refused {
		// A node takes its latest to be the height after its last block, and has none until it has executed that block.
		if status, statusErr := c.Status(ctx); statusErr == nil && status.Latest > 0 {
			return c.ConsensusParams(ctx, status.Latest)
		}
	}
	if err != nil {
		return ConsensusParams{}, err
	}
	p := reply.Params
	if p.Evidence.Blocks <= 0 || p.Evidence.Age <= 0 {
		return ConsensusParams{}, c.malformed("consensus_params", "it gives no evidence age")
	}
	return ConsensusParams{
		MaxAgeBlocks: int64(p.Evidence.Blocks), MaxAge: time.Duration(p.Evidence.Age), MaxEvidenceBytes: int64(p.Evidence.Bytes),
		TimeIota: p.Block.TimeIota != nil, ABCI: p.ABCI != nil, Feature: p.Feature != nil,
	}, nil
}

// Genesis returns the genesis document, or a TooLarge error once it has read about limit bytes of it. It asks for
// chunks, and for /genesis if the node serves none.
func (c *Client) Genesis(ctx context.Context, limit int64) (json.RawMessage, error) {
	const method = "genesis_chunked"
	bounded := *c
	bounded.options.MaxReply = min(c.options.MaxReply, limit+limit/2) // chunks are in base64
	var document []byte
	for i := 0; ; i++ {
		var chunk struct {
			Total integer
			Data  []byte
		}
		err := get(ctx, &bounded, method, Params{"chunk": strconv.Itoa(i)}, &chunk)
		switch kind := KindOf(err); {
		case i == 0 && (kind == NoRoute || kind == Refused || kind == Denied):
			var whole struct{ Genesis json.RawMessage }
			err := get(ctx, &bounded, "genesis", nil, &whole)
			return whole.Genesis, err
		case err != nil:
			return nil, err
		case len(chunk.Data) == 0:
			return nil, c.malformed(method, "a chunk is empty")
		}
		const mostChunks = 1024 // of 16 MiB on every known node
		document = append(document, chunk.Data...)
		if int64(len(document)) > limit || chunk.Total > mostChunks {
			return nil, c.Fail(TooLarge, method, fmt.Sprintf("the genesis file is larger than %d bytes", limit))
		}
		if i+1 >= int(chunk.Total) {
			return document, nil
		}
	}
}

// Query asks the application through abci_query, at its latest height. A code other than 0 is a Refused error.
func (c *Client) Query(ctx context.Context, path string, data []byte) ([]byte, error) {
	const method = "abci_query"
	params, _ := json.Marshal(Params{"path": path, "data": hex.EncodeToString(data)}) // a map of strings always encodes
	result, err := c.Post(ctx, method, params)
	if err != nil {
		return nil, err
	}
	var reply struct {
		Response struct {
			Code  integer
			Log   string
			Value []byte
		}
	}
	if err := json.Unmarshal(result, &reply); err != nil {
		return nil, c.malformed(method, err.Error())
	}
	if reply.Response.Code != 0 {
		return nil, c.Fail(Refused, method, reply.Response.Log)
	}
	return reply.Response.Value, nil
}

func get[Reply any](ctx context.Context, c *Client, method string, params Params, into *Reply) error {
	result, err := c.Get(ctx, method, params)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(result, into); err != nil {
		return c.malformed(method, err.Error())
	}
	return nil
}

func (c *Client) malformed(method, why string) error {
	return c.Fail(NotJSON, method, "the reply is not what a CometBFT node gives: "+why)
}
