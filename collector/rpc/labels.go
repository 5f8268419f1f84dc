package rpc

import (
	"context"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/internal/wire"
)

// The numbers are those of cosmos.staking.v1beta1 and cosmos.base.query.v1beta1. Linking the SDK for its generated
// types would bring in hundreds of modules.
const (
	stakingQuery = "/cosmos.staking.v1beta1.Query/Validators"

	requestPagination                                   = 2
	pageKey, pageLimit                                  = 1, 3
	responseValidators, responsePagination, pageNextKey = 1, 2, 1
	validatorOperator, validatorKey, validatorAbout     = 1, 2, 7
	anyType, anyValue, keyBytes, aboutMoniker           = 1, 2, 1, 1
)

// stakingLabels asks a Cosmos SDK application for the monikers and operator addresses of its validators, jailed ones
// included. Any other application gives none.
func (n *node) stakingLabels(ctx context.Context) []chain.Label {
	const perPage = 200
	var labels []chain.Label
	var next []byte
	for range chain.MaxValidators / perPage {
		var page []byte
		if len(next) > 0 {
			page = protowire.AppendBytes(protowire.AppendTag(nil, pageKey, protowire.BytesType), next)
		}
		page = protowire.AppendVarint(protowire.AppendTag(page, pageLimit, protowire.VarintType), perPage)
		response, err := n.Query(ctx, stakingQuery, protowire.AppendBytes(protowire.AppendTag(nil, requestPagination, protowire.BytesType), page))
		if err != nil {
			break
		}
		for _, validator := range fields(response, responseValidators) {
			if label, ok := labelOf(validator); ok && len(labels) < chain.MaxValidators {
				labels = append(labels, label)
			}
		}
		if next = field(field(response, responsePagination), pageNextKey); len(next) == 0 {
			break
		}
	}
	return labels
}

func labelOf(validator []byte) (chain.Label, bool) {
	const longest = 140 // twice the SDK's limit on a moniker
	packed := field(validator, validatorKey)
	key := chain.PublicKey{Type: wire.KeyType(string(field(packed, anyType))), Bytes: string(field(field(packed, anyValue), keyBytes))}
	address, known := key.Address()
	name, operator := field(field(validator, validatorAbout), aboutMoniker), field(validator, validatorOperator)
	label := chain.Label{Validator: address, Name: strings.TrimSpace(string(name)), Operator: string(operator)}
	return label, known && len(name) <= longest && len(operator) <= longest
}

// fields returns the length-delimited fields of a message that have a number, as far as the message is well formed.
func fields(message []byte, number protowire.Number) [][]byte {
	var values [][]byte
	for len(message) > 0 {
		found, kind, size := protowire.ConsumeField(message)
		if size < 0 {
			break
		}
		if found == number && kind == protowire.BytesType {
			_, _, tagSize := protowire.ConsumeTag(message)
			value, _ := protowire.ConsumeBytes(message[tagSize:])
			values = append(values, value)
		}
		message = message[size:]
	}
	return values
}

func field(message []byte, number protowire.Number) []byte {
	if values := fields(message, number); len(values) > 0 {
		return values[0]
	}
	return nil
}
