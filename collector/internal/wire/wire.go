// Package wire adds CometBFT's protobuf messages to a batch. Each function takes what is well formed and returns an
// error for the rest, so a caller reports the error and keeps the batch.
package wire

import (
	"errors"
	"fmt"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
)

// AddHeader adds a header and returns it.
func AddHeader(b *collector.Batch, p *cmtproto.Header) (*chain.Header, error) {
	if p == nil {
		return nil, errors.New("the header is missing")
	}
	header, err := chain.NewHeader(*p)
	if err != nil {
		return nil, err
	}
	b.Headers = append(b.Headers, header)
	return header, nil
}

// AddCommit adds the precommits of a commit, which may be nil.
func AddCommit(b *collector.Batch, c *cmtproto.Commit) error {
	votes, err := chain.CommitVotes(c)
	b.Votes = append(b.Votes, votes...)
	return err
}

// AddBlock adds an encoded tendermint.types.Block that a node decided: its header, last commit and evidence.
func AddBlock(b *collector.Batch, encoded []byte) error {
	var block cmtproto.Block
	if err := block.Unmarshal(encoded); err != nil {
		return fmt.Errorf("not a block: %w", err)
	}
	header, err := AddHeader(b, &block.Header)
	if err != nil {
		return err
	}
	b.Decided = append(b.Decided, collector.DecisionOf(header))
	err = AddCommit(b, block.LastCommit)
	for _, list := range fields(encoded, 3) {
		err = errors.Join(err, AddEvidenceList(b, list, header.Height()))
	}
	return err
}

// addLightBlock adds an encoded tendermint.types.LightBlock and returns its header.
func addLightBlock(b *collector.Batch, encoded []byte) (*chain.Header, error) {
	var light cmtproto.LightBlock
	if err := light.Unmarshal(encoded); err != nil {
		return nil, fmt.Errorf("not a light block: %w", err)
	}
	if light.SignedHeader == nil {
		return nil, errors.New("the light block has no header")
	}
	header, err := AddHeader(b, light.SignedHeader.Header)
	if err != nil {
		return nil, err
	}
	err = AddCommit(b, light.SignedHeader.Commit)
	for _, set := range fields(encoded, 2) {
		err = errors.Join(err, AddValidatorSet(b, set, header.Height()))
	}
	return header, err
}

// FirstPartHeader returns the header with which part 0 of a block begins, or nil if there is none.
func FirstPartHeader(part []byte) *chain.Header {
	number, kind, n := protowire.ConsumeTag(part)
	if n < 0 || number != 1 || kind != protowire.BytesType {
		return nil
	}
	encoded, n := protowire.ConsumeBytes(part[n:])
	var p cmtproto.Header
	if n < 0 || p.Unmarshal(encoded) != nil {
		return nil
	}
	header, _ := chain.NewHeader(p) // Any peer can send a part, so a bad one is no news.
	return header
}

// fields returns each length-delimited field of the given number, up to the first malformed one. It reaches the fields
// that CometBFT 1.x added, which the generated types drop.
func fields(message []byte, want protowire.Number) [][]byte {
	var found [][]byte
	for len(message) > 0 {
		number, kind, n := protowire.ConsumeTag(message)
		if n < 0 {
			break
		}
		size := protowire.ConsumeFieldValue(number, kind, message[n:])
		if size < 0 {
			break
		}
		if number == want && kind == protowire.BytesType {
			content, _ := protowire.ConsumeBytes(message[n:])
			found = append(found, content)
		}
		message = message[n+size:]
	}
	return found
}

// Field returns the last length-delimited field of the given number, as a protobuf decoder would, or nil.
func Field(message []byte, want protowire.Number) []byte {
	if found := fields(message, want); len(found) > 0 {
		return found[len(found)-1]
	}
	return nil
}
