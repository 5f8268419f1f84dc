package chain

// Testimony is a validator's statement, signed with its consensus key, that Votes are all that it saw at a height.
type Testimony struct {
	ChainID   string
	Height    int64
	Validator Address
	// Votes are in the order of Vote.Compare, without copies. They are as the validator logged them, unverified.
	Votes     []Vote
	Signature []byte
}
