package reorgs

import (
	"strings"

	"github.com/inquest-bft/inquest/chain"
)

// Names reports whether start is the start of a block's hash, in either case. An empty one names no block.
func Names(start string, block chain.Hash) bool {
	return start != "" && strings.HasPrefix(block.String(), strings.ToUpper(start))
}
