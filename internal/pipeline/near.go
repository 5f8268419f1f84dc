package pipeline

import (
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
)

// reach is how many headers a judge from JudgeNear follows to get to genesis or to come down from a trusted block.
const reach = 512

// JudgeNear returns a judge for showing the heights around one, at a cost that does not grow with the record. It leaves
// out a genesis or a trusted block that is far away, so it is no source of verdicts: those are in c.Result.
func JudgeNear(c Case, height int64) *detect.Judge {
	options := c.Options()
	options.Trust = slices.DeleteFunc(slices.Clone(options.Trust), func(a detect.Anchor) bool { return a.Height-height > reach })
	if genesis := c.Genesis(); genesis != nil && height-genesis.InitialHeight > reach {
		return detect.NewJudge(withoutGenesis{c}, options)
	}
	return detect.NewJudge(c, options)
}

type withoutGenesis struct{ detect.Record }

func (withoutGenesis) Genesis() *chain.Genesis { return nil }
