package reorgs

import (
	"fmt"
	"math/big"
	"regexp"
	"strings"
)

// DefaultThreshold is the share that a client asks for unless it names another.
const DefaultThreshold = "1/2"

// Threshold is the share of the power at the fork that a proposal must pass.
type Threshold struct {
	share *big.Rat
	// written is the share as the client put it.
	written string
}

var shareForm = regexp.MustCompile(`^(0|[1-9]\d*)(/[1-9]\d*|(\.\d+)?%?)$`)

// ParseThreshold reads a fraction, a decimal or a percentage. Its error goes after "threshold is".
func ParseThreshold(s string) (Threshold, error) {
	number, percent := strings.CutSuffix(s, "%")
	share := big.NewRat(1, 1)
	if shareForm.MatchString(s) {
		if share.SetString(number); percent {
			share.Quo(share, big.NewRat(100, 1))
		}
	}
	if share.Cmp(big.NewRat(1, 1)) >= 0 {
		return Threshold{}, fmt.Errorf("a share below 1, such as 2/3 or 60%%, not %q", s)
	}
	return Threshold{share, s}, nil
}
