package shapes

import (
	"bytes"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/internal/sparse"
	"github.com/inquest-bft/inquest/collector/internal/wire"
	"github.com/inquest-bft/inquest/internal/spelling"
)

// keyFields are the fields in which proto JSON holds a key.
var keyFields = map[sparse.Key]chain.KeyType{
	kEd25519: chain.Ed25519, kSecp256k1: chain.Secp256k1, kBls12381: chain.BLS12381, kMldsa65: chain.MLDSA65,
	kSecp256k1eth: chain.Secp256k1Eth,
}

// publicKey reads {type, value}, {@type, key}, {ed25519}, the same in ABCI's wrappers, or a bare string.
func publicKey(v sparse.Value) (chain.PublicKey, bool) {
	if v.Kind() == sparse.String {
		return spelling.BareKey(v.Text())
	}
	for field := range v.All() {
		keyType, isKeyField := keyFields[field.Key()]
		wraps := field.Key() == kValue || field.Key() == kKey || field.Key() == kSum
		switch {
		case isKeyField && field.Given():
			return typedKey(keyType, field)
		case wraps && field.Kind() == sparse.Object:
			return publicKey(field)
		case wraps && v.Has(kType) && !bytes.Contains(bytes.ToLower(v.Get(kType).Text()), []byte("priv")):
			return typedKey(wire.KeyType(string(v.Get(kType).Text())), field)
		}
	}
	return chain.PublicKey{}, false
}

func typedKey(keyType chain.KeyType, v sparse.Value) (chain.PublicKey, bool) {
	raw, err := spelling.AppendBytes(nil, v.Text())
	return chain.PublicKey{Type: keyType, Bytes: string(raw)}, err == nil && len(raw) > 0
}

func validatorKey(v sparse.Value) (chain.PublicKey, bool) {
	if v.Has(kPubKeyBytes) {
		return typedKey(wire.KeyType(string(v.Get(kPubKeyType).Text())), v.Get(kPubKeyBytes))
	}
	return publicKey(v.Get(kPubKey))
}

func isValidator(v sparse.Value) bool {
	return (v.Has(kPubKey) || v.Has(kPubKeyBytes)) && v.Has(kPower)
}

func isList(array sparse.Value) bool {
	for entry := range array.All() {
		if isValidator(entry) {
			return array.Kind() == sparse.Array
		}
	}
	return false
}

// validators reads a list. With an error, some powers or members are missing from it.
func validators(array sparse.Value) (collector.ValidatorList, error) {
	var list collector.ValidatorList
	var f fields
	for entry := range array.All() {
		f.appendValidator(&list, entry)
	}
	if len(list.Priorities) < len(list.Validators) {
		list.Priorities = nil
	}
	list.Total = len(list.Validators)
	return list, f.err
}

func (f *fields) appendValidator(list *collector.ValidatorList, entry sparse.Value) {
	key, ok := validatorKey(entry)
	if !ok {
		f.fail(kPubKey, errMissing)
		return
	}
	address, derived := key.Address()
	if !derived {
		address = f.address(entry.Get(kAddress), kAddress)
	}
	list.Validators = append(list.Validators, chain.Validator{Address: address, Key: key, Power: f.integer(entry, kPower)})
	// Priorities only hint at the proposer, so rounded ones are dropped without a word. Proto JSON omits a zero.
	priority, err := parseInteger(entry.Get(kProposerPriority))
	if err == nil {
		list.Priorities = append(list.Priorities, priority)
	}
}

// addList adds a list, or only its keys if it is faulty. It reports which.
func (d *decoder) addList(list collector.ValidatorList, err error) bool {
	if err != nil {
		wire.AddKeys(&d.batch, list.Validators)
	} else {
		err = wire.AddList(&d.batch, list)
	}
	d.problems.addAt("the validators", list.Height, err)
	return err == nil
}

// addSet adds a whole set, which is an array or an object around one.
func (d *decoder) addSet(v sparse.Value, height int64) {
	if v.Kind() == sparse.Object {
		v = v.Get(kValidators)
	}
	list, err := validators(v)
	list.Height = height
	// Light clients and Celestia write zeros for priorities that they do not know.
	if !slices.ContainsFunc(list.Priorities, func(p int64) bool { return p != 0 }) {
		list.Priorities = nil
	}
	d.addList(list, err)
}

// addReplyList adds a page of /validators or of the Cosmos SDK's validatorsets, or else a set of no known height.
func (d *decoder) addReplyList(v sparse.Value) {
	if !v.Has(kBlockHeight) && !v.Has(kTotal) {
		d.addSet(v, 0)
		return
	}
	list, err := validators(v.Get(kValidators))
	f := fields{err: err}
	list.Height = max(f.integer(v, kBlockHeight), 0)
	list.Total = max(list.Total, int(f.int32(v, kTotal)), int(f.int32(v.Get(kPagination), kTotal)))
	if !anyHas(v.Get(kValidators), kProposerPriority) {
		list.Priorities = nil
	}
	d.addList(list, f.err)
}

func anyHas(array sparse.Value, key sparse.Key) bool {
	for entry := range array.All() {
		if entry.Has(key) {
			return true
		}
	}
	return false
}

func (d *decoder) addKey(v sparse.Value) {
	if key, ok := validatorKey(v); ok {
		d.batch.Keys = append(d.batch.Keys, key)
	}
}

// addLooseValidator gathers validators that may add up to a set. Only a header's hash can tell, so they get no height.
func (d *decoder) addLooseValidator(v sparse.Value) {
	d.addKey(v)
	if len(d.loose.Validators) <= chain.MaxValidators {
		var f fields
		f.appendValidator(&d.loose, v)
		d.problems.addAt("a validator", 0, f.err)
	}
}

// addLooseValidators makes no set of an input with a fault: they may be what is left of a reply that was cut.
func (d *decoder) addLooseValidators() {
	if d.problems.count > 0 {
		return
	}
	list := collector.ValidatorList{Total: len(d.loose.Validators), Validators: d.loose.Validators}
	_ = wire.AddList(&d.batch, list) // Nothing said that they were one set.
}

// addStakingValidator adds the key and the name from the staking module's state or from a genesis transaction.
func (d *decoder) addStakingValidator(v sparse.Value) {
	keyField, operator := v.Get(kConsensusPubKey), v.Get(kOperatorAddress)
	if !keyField.Given() {
		keyField, operator = v.Get(kPubKey), v.Get(kValidatorAddress)
	}
	key, ok := publicKey(keyField)
	if !ok {
		return
	}
	d.batch.Keys = append(d.batch.Keys, key)
	if address, ok := key.Address(); ok {
		d.addLabel(address, v.Get(kDescription).Get(kMoniker), operator)
	}
}

func (d *decoder) addLabel(validator chain.Address, name, operator sparse.Value) {
	const longest = 256
	trim := func(v sparse.Value) string { return string(bytes.TrimSpace(v.Text()[:min(len(v.Text()), longest)])) }
	if label := (chain.Label{Validator: validator, Name: trim(name), Operator: trim(operator)}); label.Name+label.Operator != "" {
		d.batch.Labels = append(d.batch.Labels, label)
	}
}
