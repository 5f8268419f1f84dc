package cli

import (
	"fmt"
	"io"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/pipeline"
)

// warnOfUnusedNames speaks up when the names are another chain's, which would otherwise look as if they were ignored.
func warnOfUnusedNames(w io.Writer, labels []chain.Label, cases []pipeline.Case) {
	checked := false
	for _, c := range cases {
		if slices.ContainsFunc(labels, func(l chain.Label) bool { _, held := c.Key(l.Validator); return held }) {
			return
		}
		checked = checked || c.Counts().Verified > 0
	}
	if checked && len(labels) > 0 {
		fmt.Fprintln(w, "inquest: --names matches no validator in the sources; on a consumer chain, list the keys that sign there, each with its provider")
	}
}
