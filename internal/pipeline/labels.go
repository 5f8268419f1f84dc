package pipeline

import (
	"cmp"

	"github.com/inquest-bft/inquest/chain"
)

// mergeLabels joins what two sources call a validator. Where they differ the choice is arbitrary, but the same in any
// order.
func mergeLabels(a, b chain.Label) chain.Label {
	merged := chain.Label{Validator: cmp.Or(a.Validator, b.Validator), Name: max(a.Name, b.Name), Operator: max(a.Operator, b.Operator), Provider: a.Provider}
	if b.Provider.Compare(a.Provider) > 0 {
		merged.Provider = b.Provider
	}
	return merged
}

// OverrideLabel puts what the user calls a validator over what was found.
func OverrideLabel(found, given chain.Label) chain.Label {
	return chain.Label{
		Validator: given.Validator, Name: cmp.Or(given.Name, found.Name), Operator: cmp.Or(given.Operator, found.Operator),
		Provider: cmp.Or(given.Provider, found.Provider),
	}
}
