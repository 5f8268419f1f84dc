package detect

import (
	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// Options are the user's choices.
type Options struct {
	// Rules is consensus.Auto if empty.
	Rules consensus.Rules
	// Trust covers these blocks and their ancestors, never their descendants.
	Trust []Anchor
}

// Anchor is a block that the user trusts.
type Anchor struct {
	Height int64
	Block  chain.Hash
}
