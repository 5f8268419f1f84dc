package versions

import (
	"path/filepath"
	"testing"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/internal/testnet"
)

// A node serves a block before it has executed it, and for that long some of its routes fail. On a busy chain that is
// much of the time.
func TestNodeThatIsExecutingABlock(t *testing.T) {
	t.Parallel()
	n := testnet.Start(t, testnet.Options{Powers: []int64{100}, Puppets: []int64{1}})
	node, first := n.Nodes[0], n.LightBlock(2)
	evidence, err := types.NewDuplicateVoteEvidence(n.Vote(n.Puppets[0], cmtproto.PrevoteType, 2, 0, testnet.BlockID("a")),
		n.Vote(n.Puppets[0], cmtproto.PrevoteType, 2, 0, testnet.BlockID("b")), first.Time, first.ValidatorSet)
	must(t, err)
	encoded, err := cmtjson.Marshal(evidence)
	must(t, err)
	file := filepath.Join(t.TempDir(), "evidence.json")
	write(t, file, encoded)

	defer node.App.Stall()()
	testnet.Wait(t, "a block that is stored and not executed", func() bool {
		_, err := get(node.RPC + "/consensus_params")
		return err != nil
	})
	inquest(t, 0, "submit", file, "--rpc", node.RPC, "--dry-run")
}
