package evidence

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"

	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/gogoproto/jsonpb"
	"github.com/cosmos/gogoproto/proto"

	"github.com/inquest-bft/inquest/chain"
)

// The types below are ibc.lightclients.tendermint.v1's messages in proto JSON.

type ibcMisbehaviour struct {
	Type     string    `json:"@type,omitempty"`
	ClientID string    `json:"client_id"`
	First    ibcHeader `json:"header_1"`
	Second   ibcHeader `json:"header_2"`
}

type ibcHeader struct {
	SignedHeader      protoJSON `json:"signed_header"`
	Validators        protoJSON `json:"validator_set"`
	TrustedHeight     ibcHeight `json:"trusted_height"`
	TrustedValidators protoJSON `json:"trusted_validators"`
}

type ibcHeight struct {
	Revision uint64 `json:"revision_number,string"`
	Height   int64  `json:"revision_height,string"`
}

// protoJSON writes a message as the Cosmos SDK's codec does.
type protoJSON struct{ message proto.Message }

func (p protoJSON) MarshalJSON() ([]byte, error) {
	var out bytes.Buffer
	err := (&jsonpb.Marshaler{OrigName: true, EmitDefaults: true}).Marshal(&out, p.message)
	return out.Bytes(), err
}

// revisionSuffix is how ibc-go reads a revision number from a chain ID.
var revisionSuffix = regexp.MustCompile(`^.*[^\n-]-([1-9][0-9]*)$`)

// newIBCHeader takes the block after the trusted height, whose set is the one that the client's state there announces.
func newIBCHeader(block, afterTrusted *Block) (ibcHeader, error) {
	light, err := block.light()
	if err != nil {
		return ibcHeader{}, err
	}
	trusted, err := setProto(afterTrusted.Set)
	height := ibcHeight{Height: afterTrusted.height() - 1}
	if match := revisionSuffix.FindStringSubmatch(block.Header.ChainID()); match != nil {
		height.Revision, _ = strconv.ParseUint(match[1], 10, 64) // ibc-go takes no chain whose revision overflows
	}
	return ibcHeader{protoJSON{light.SignedHeader}, protoJSON{light.ValidatorSet}, height, protoJSON{trusted}}, err
}

func doubleVoting(e *Evidence) (*Export, error) {
	votes := e.forms[0].(*cmttypes.DuplicateVoteEvidence).ToProto()
	header, err := newIBCHeader(e.target, e.target)
	if err != nil {
		return nil, err
	}
	evidence, errEvidence := jsonFile(e.stem()+".ics-evidence.json", protoJSON{votes})
	infraction, errHeader := jsonFile(e.stem()+".ics-header.json", header)
	return &Export{Files: []File{evidence, infraction}, Validators: e.Validators}, cmp.Or(errEvidence, errHeader)
}

// misbehaviour writes two committed blocks that cannot both be on one chain.
func (h *hearing) misbehaviour(ctx context.Context, format Format, options ExportOptions) (*Export, error) {
	if err := h.fetchForClient(ctx, options.TrustedHeight); err != nil {
		return nil, err
	}
	b := h.judge()
	if err := h.checkNamed(b); err != nil {
		return nil, err
	}
	first, second, err := h.conflictingPair(b, format)
	if err != nil {
		return nil, err
	}
	out, file := &Export{}, ibcMisbehaviour{ClientID: cmp.Or(options.ClientID, "07-tendermint-0")}
	if format == IBCMisbehaviour {
		file.Type = "/ibc.lightclients.tendermint.v1.Misbehaviour"
	} else {
		// A provider punishes whoever is in both commits. A key of the forged set alone is in one.
		out.Validators = slices.DeleteFunc(first.signers(), func(a chain.Address) bool { return !slices.Contains(second.signers(), a) })
		if unproven := b.unproven(h.height, out.Validators); len(unproven) > 0 {
			return nil, unprovenError(unproven, first.Header)
		} else if len(out.Validators) == 0 {
			return nil, blocked(ErrNoEvidence, "nobody signed both blocks, and a provider punishes only those who did; %s still freezes the client", IBCMisbehaviour)
		}
	}
	afterTrusted, err := h.afterTrusted(first, second, options.TrustedHeight)
	if err != nil {
		return nil, err
	}
	out.Notes = []string{fmt.Sprintf("the client must hold a consensus state for height %d that is within its trusting "+
		"period; --trusted-height chooses another", afterTrusted.height()-1)}
	var errFirst, errSecond error
	file.First, errFirst = newIBCHeader(first, afterTrusted)
	file.Second, errSecond = newIBCHeader(second, afterTrusted)
	if err := cmp.Or(errFirst, errSecond); err != nil {
		return nil, err
	}
	written, err := jsonFile(fmt.Sprintf("%s-%s.%s.json", fileStem(h.record.ChainID(), h.height), first.hash().Short(), format), file)
	if out.Files = []File{written}; err != nil {
		return nil, err
	}
	return out, h.warn(ctx, out, &Evidence{conflicting: first, target: second})
}

func (h *hearing) fetchForClient(ctx context.Context, trusted int64) error {
	if h.node == nil {
		return nil
	}
	// A header above the tip is no evidence for a node yet, but it is misbehaviour to a client.
	if err := h.admit(ctx); err != nil && (!errors.Is(err, ErrEarly) || h.suspects == nil) {
		return err
	}
	top := min(h.height, h.tip())
	if err := h.fetch(ctx, append([]int64{top - 1, top - 2, trusted + 1}, h.hints...)...); err != nil || h.suspects == nil {
		return err
	}
	if len(h.judge().unproven(h.height, h.named)) > 0 {
		return h.fetchDated(ctx)
	}
	return nil
}

// conflictingPair returns a block of the charge's height and one of the chain's own that contradicts it.
func (h *hearing) conflictingPair(b *builder, format Format) (first, second *Block, err error) {
	suspects := hashesOf(h.suspects)
	for _, vote := range h.pair {
		suspects[vote.Block.Hash] = true
	}
	err = blocked(ErrNoEvidence, "%s needs two conflicting headers, each with a commit of more than 2/3 of its validators, "+
		"and the file and the chain's own blocks hold no such pair; for a duplicate vote alone, use %s", format, ICSDoubleVoting)
	for _, first := range b.blocks(h.height) {
		for _, second := range b.targets(first) {
			amnesia := len(first.Header.StateDiff(second.Header)) == 0 && first.round() != second.round()
			switch {
			case !suspects[first.hash()]:
			case format == ICSMisbehaviour && second.height() != first.height():
				err = blocked(ErrNoEvidence, "a provider takes only two headers of one height, and the chain's own block "+
					"%d is not at hand; pass --rpc once the chain has it, or use %s now", h.height, IBCMisbehaviour)
			case format == ICSMisbehaviour && amnesia:
				err = blocked(ErrNoEvidence, "the blocks were committed in different rounds, so a provider finds nobody "+
					"to punish and refuses them; %s freezes the client", IBCMisbehaviour)
			default:
				return first, second, nil
			}
		}
	}
	return nil, nil, err
}

// afterTrusted returns the chain's block after the trusted height. More than a third of its set must have signed both.
func (h *hearing) afterTrusted(first, second *Block, trusted int64) (*Block, error) {
	if trusted >= second.height() {
		return nil, fmt.Errorf("the trusted height must be below %d, the height of the headers", second.height())
	}
	if trusted > 0 && len(h.own[trusted+1]) == 0 {
		return nil, fmt.Errorf("trusted height %d needs the validators of height %d, which are not at hand; pass --rpc "+
			"with a node that has them", trusted, trusted+1)
	}
	for _, height := range slices.Backward(slices.Sorted(maps.Keys(h.own))) {
		for _, block := range h.own[height] {
			wanted := height == trusted+1 || trusted == 0 && height <= second.height()
			if wanted && !block.Header.Parent().IsZero() && first.vouchedBy(block.Set) && second.vouchedBy(block.Set) {
				return block, nil
			}
		}
	}
	return nil, blocked(ErrNoEvidence, "a client takes the headers only from a lower, trusted height after which more than "+
		"1/3 of the validators signed each of them, and none that was tried will do; pass --trusted-height and --rpc")
}
