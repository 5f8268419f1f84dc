//go:build matrix

package versions

import (
	"encoding/json"
	"net"
	"strings"
	"testing"

	cstypes "github.com/cometbft/cometbft/consensus/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/libs/protoio"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/p2p/conn"
	cmtcons "github.com/cometbft/cometbft/proto/tendermint/consensus"
	cmtp2p "github.com/cometbft/cometbft/proto/tendermint/p2p"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/internal/testnet"
)

// leaveLocked takes a node to where the rule sets part: it is locked on a block and must prevote in a round that has no
// proposal. Classic rules prevote the block, and the paper's nil. One node must be down, so that the puppet's votes decide.
func (n *network) leaveLocked(t *testing.T, target *node) {
	set, send := target.lightBlock(t, 1).ValidatorSet, connectPuppet(t, target)
	var last roundState
	for {
		var state roundState
		testnet.Wait(t, "a prevote in a further round", func() bool {
			state = target.roundState(t)
			return state.Step >= cstypes.RoundStepPrevote && (state.Height != last.Height || state.Round != last.Round)
		})
		if state.LockedRound >= 0 && state.LockedRound < state.Round && state.Proposal == nil {
			t.Logf("height %d: locked in round %d, no proposal in round %d", state.Height, state.LockedRound, state.Round)
			testnet.Wait(t, "the prevote to be logged", func() bool { return target.roundState(t).prevotedBy(target, set) })
			return
		}
		prevote := &types.Vote{Type: cmtproto.PrevoteType, Height: state.Height, Round: state.Round}
		if state.Proposal != nil {
			prevote.BlockID = state.Proposal.BlockID
		}
		for _, vote := range []*types.Vote{prevote, {Type: cmtproto.PrecommitType, Height: state.Height, Round: state.Round}} {
			n.puppet.Sign(t, n.chainID, set, vote)
			send(vote)
		}
		last = state
	}
}

type roundState struct {
	Height      int64 `json:"height,string"`
	Round       int32
	Step        cstypes.RoundStepType
	LockedRound int32 `json:"locked_round"`
	Proposal    *struct {
		BlockID types.BlockID `json:"block_id"`
	}
	Votes []struct{ Prevotes []string }
}

func (s roundState) prevotedBy(n *node, set *types.ValidatorSet) bool {
	index, _ := set.GetByAddress(n.Address())
	return s.Votes[s.Round].Prevotes[index] != "nil-Vote"
}

func (n *node) roundState(t *testing.T) roundState {
	body, err := get(n.rpc + "/dump_consensus_state")
	must(t, err)
	var reply struct {
		Result struct {
			State roundState `json:"round_state"`
		}
	}
	must(t, json.Unmarshal(body, &reply))
	return reply.Result.State
}

// connectPuppet joins a node as a peer that only sends votes.
func connectPuppet(t *testing.T, to *node) (send func(*types.Vote)) {
	const voteChannel = 0x22
	_, address, _ := strings.Cut(to.p2p, "@")
	tcp, err := net.Dial("tcp", address)
	must(t, err)
	key := p2p.NodeKey{PrivKey: ed25519.GenPrivKey()}
	secret, err := conn.MakeSecretConnection(tcp, key.PrivKey)
	must(t, err)
	var info cmtp2p.DefaultNodeInfo
	_, err = protoio.NewDelimitedReader(secret, p2p.MaxNodeInfoSize()).ReadMsg(&info)
	must(t, err)
	info.DefaultNodeID, info.ListenAddr, info.Moniker, info.Channels = string(key.ID()), "0.0.0.0:0", "puppet", []byte{voteChannel}
	_, err = protoio.NewDelimitedWriter(secret).WriteMsg(&info)
	must(t, err)

	var channels []*conn.ChannelDescriptor
	for id := byte(0x20); id <= 0x23; id++ {
		channels = append(channels, &conn.ChannelDescriptor{ID: id, Priority: 1})
	}
	mux := conn.NewMConnection(secret, channels, func(byte, []byte) {}, func(any) {})
	must(t, mux.Start())
	t.Cleanup(func() { _ = mux.Stop() })
	return func(vote *types.Vote) {
		message, err := (&cmtcons.Message{Sum: &cmtcons.Message_Vote{Vote: &cmtcons.Vote{Vote: vote.ToProto()}}}).Marshal()
		must(t, err)
		if !mux.Send(voteChannel, message) {
			t.Fatal("the node has dropped the puppet")
		}
	}
}
