package wire

import (
	"errors"
	"fmt"
	"strings"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
)

// AddValidatorSet adds an encoded tendermint.types.ValidatorSet, of any version, as the list of a height.
func AddValidatorSet(b *collector.Batch, encoded []byte, height int64) error {
	list, err := ValidatorSet(encoded, height)
	if err != nil {
		AddKeys(b, list.Validators)
		return err
	}
	return AddList(b, list)
}

// ValidatorSet decodes a tendermint.types.ValidatorSet of any version. With an error, the list lacks some validators.
func ValidatorSet(encoded []byte, height int64) (collector.ValidatorList, error) {
	members, priorities, err := validators(fields(encoded, 1))
	return collector.ValidatorList{Height: height, Total: len(members), Validators: members, Priorities: priorities}, err
}

// AddList adds a list of validators. One that can be no set, nor a page of one, gives only its keys.
func AddList(b *collector.Batch, list collector.ValidatorList) error {
	if len(list.Validators) == 0 {
		return nil
	}
	if err := checkList(list); err != nil {
		AddKeys(b, list.Validators)
		return fmt.Errorf("a list of validators is no valid set, so only its keys are used: %w", err)
	}
	b.Lists = append(b.Lists, list)
	return nil
}

func checkList(list collector.ValidatorList) error {
	if list.Total > chain.MaxValidators {
		return fmt.Errorf("it has %d validators, and the limit is %d", list.Total, chain.MaxValidators)
	}
	var total int64
	seen := make(map[chain.PublicKey]bool, len(list.Validators))
	for _, v := range list.Validators {
		if seen[v.Key] {
			return fmt.Errorf("validator %s is listed twice", v.Address)
		}
		if v.Power < 0 || v.Power > cmttypes.MaxTotalVotingPower-total {
			return fmt.Errorf("the power of validator %s is out of range", v.Address)
		}
		seen[v.Key], total = true, total+v.Power
	}
	if total == 0 {
		return errors.New("it has no voting power")
	}
	return nil
}

// AddKeys adds the validators' keys alone.
func AddKeys(b *collector.Batch, members []chain.Validator) {
	for _, v := range members {
		b.Keys = append(b.Keys, v.Key)
	}
}

func validators(encoded [][]byte) (members []chain.Validator, priorities []int64, err error) {
	for i, entry := range encoded {
		var p cmtproto.Validator
		key := validatorKey(entry)
		if p.Unmarshal(entry) != nil || key.Bytes == "" || len(p.Address) != len(chain.Address{}) {
			err = fmt.Errorf("validator %d of a list has no address or no key", i)
			continue
		}
		members = append(members, chain.Validator{Address: chain.Address(p.Address), Key: key, Power: p.VotingPower})
		priorities = append(priorities, p.ProposerPriority)
	}
	return members, priorities, err
}

// keyTypes are in the order of their fields in tendermint.crypto.PublicKey.
var keyTypes = []chain.KeyType{chain.Ed25519, chain.Secp256k1, chain.BLS12381, chain.MLDSA65, chain.Secp256k1Eth}

// validatorKey reads pub_key, or pub_key_bytes and pub_key_type, which CometBFT 1.x writes in its place.
func validatorKey(validator []byte) chain.PublicKey {
	if raw := Field(validator, 5); len(raw) > 0 {
		return chain.PublicKey{Type: KeyType(string(Field(validator, 6))), Bytes: string(raw)}
	}
	sum := Field(validator, 2)
	number, _, _ := protowire.ConsumeTag(sum)
	key := chain.PublicKey{Type: chain.KeyType(fmt.Sprintf("key type %d", number)), Bytes: string(Field(sum, number))}
	if number >= 1 && int(number) <= len(keyTypes) {
		key.Type = keyTypes[number-1]
	}
	return key
}

// KeyType maps the names of a scheme in RPC JSON, proto JSON and the Cosmos SDK to one. An unknown name is kept.
func KeyType(name string) chain.KeyType {
	switch strings.ToLower(strings.TrimSpace(name)) {
	case "ed25519", "tendermint/pubkeyed25519", "cometbft/pubkeyed25519", "/cosmos.crypto.ed25519.pubkey":
		return chain.Ed25519
	case "secp256k1", "tendermint/pubkeysecp256k1", "cometbft/pubkeysecp256k1", "/cosmos.crypto.secp256k1.pubkey":
		return chain.Secp256k1
	case "bls12_381", "bls12381", "cometbft/pubkeybls12_381", "/cosmos.crypto.bls12_381.pubkey":
		return chain.BLS12381
	case "ml_dsa_65", "mldsa65", "cometbft/pubkeymldsa65":
		return chain.MLDSA65
	case "secp256k1eth", "tendermint/pubkeysecp256k1eth", "cometbft/pubkeysecp256k1eth":
		return chain.Secp256k1Eth
	}
	return chain.KeyType(name)
}
