package chain

import "time"

// Genesis is what a genesis file says about consensus.
type Genesis struct {
	ChainID       string
	InitialHeight int64
	Time          time.Time
	// Validators is nil where the application supplies the first set, as on most Cosmos SDK chains.
	Validators *ValidatorSet
}

// Label is what people call a validator. It is never proof of anything.
type Label struct {
	Validator Address
	Name      string
	// Operator is the staking module's address for the validator, in bech32.
	Operator string
	// Provider is the consensus address on the provider chain of a consumer chain's validator, or zero.
	Provider Address
}
