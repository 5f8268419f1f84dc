package simfiles

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"

	"github.com/cometbft/cometbft/crypto"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus/sim"
)

// perPage is the most validators that a node puts in one reply.
const perPage = 100

// The request IDs of a node's answer to a GET, and of a client's first subscription.
const (
	getID       = rpctypes.JSONRPCIntID(-1)
	subscribeID = rpctypes.JSONRPCIntID(1)
)

func writeReply[T any](w io.Writer, id rpctypes.JSONRPCIntID, result T) error {
	return json.NewEncoder(w).Encode(rpctypes.NewRPCSuccessResponse(id, result))
}

func (f *folder) commit(dir string, d sim.Decided, canonical bool) {
	f.write(fmt.Sprintf("%s/commit-%d.json", dir, d.Commit.Height), 0o644, func(w io.Writer) error {
		return writeReply(w, getID, coretypes.NewResultCommit(&d.Block.Body.Header, sim.CometCommit(d.Commit), canonical))
	})
}

func (f *folder) block(dir string, b *sim.Block) {
	id := cmttypes.BlockID{Hash: b.ID.Hash[:], PartSetHeader: b.Parts.Header()}
	f.write(fmt.Sprintf("%s/block-%d.json", dir, b.Header.Height()), 0o644, func(w io.Writer) error {
		return writeReply(w, getID, &coretypes.ResultBlock{BlockID: id, Block: b.Body})
	})
}

func (f *folder) validators(dir string, height int64, set *chain.ValidatorSet, priorities []int64) {
	all := make([]*cmttypes.Validator, len(set.Members()))
	for i, v := range set.Members() {
		if all[i] = cmttypes.NewValidator(v.Key.Comet(), v.Power); priorities != nil {
			all[i].ProposerPriority = priorities[i]
		}
	}
	for i, page := range slices.Collect(slices.Chunk(all, perPage)) {
		f.write(fmt.Sprintf("%s/validators-%d-%d.json", dir, height, i+1), 0o644, func(w io.Writer) error {
			return writeReply(w, getID, &coretypes.ResultValidators{BlockHeight: height, Validators: page, Count: len(page), Total: len(all)})
		})
	}
}

// writeEvents writes the frames of a subscription to votes, one on each line.
func writeEvents(w io.Writer, e *sim.Execution, n *sim.Node) error {
	if err := writeReply(w, subscribeID, &coretypes.ResultSubscribe{}); err != nil {
		return err
	}
	for _, event := range n.Log {
		if !event.Counted {
			continue
		}
		vote, err := cmttypes.VoteFromProto(event.Vote.Proto(indexOf(e, event.Vote)))
		if err == nil {
			err = writeReply(w, subscribeID, &coretypes.ResultEvent{
				Query: "tm.event='Vote'", Data: cmttypes.EventDataVote{Vote: vote}, Events: map[string][]string{"tm.event": {"Vote"}},
			})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// indexOf returns the signer's place in the set of the vote's height, or 0 for a signer outside it.
func indexOf(e *sim.Execution, v *chain.Vote) int32 {
	i, _ := e.Listings[v.Height-1].Set.Index(v.Validator)
	return int32(i)
}

func writeGenesis(w io.Writer, e *sim.Execution) error {
	doc := cmttypes.GenesisDoc{
		GenesisTime: e.Genesis.Time, ChainID: e.Genesis.ChainID, InitialHeight: e.Genesis.InitialHeight,
		ConsensusParams: cmttypes.DefaultConsensusParams(),
	}
	for _, n := range e.Nodes {
		doc.Validators = append(doc.Validators, cmttypes.GenesisValidator{
			Address: n.Address[:], PubKey: n.Key.PubKey(), Power: e.Genesis.Validators.Power(n.Address), Name: n.Moniker,
		})
	}
	return writeIndented(w, doc)
}

// writeKey writes a priv_validator_key.json. CometBFT's own type for it is in a package that brings in libp2p.
func writeKey(w io.Writer, n *sim.Node) error {
	return writeIndented(w, struct {
		Address cmttypes.Address `json:"address"`
		PubKey  crypto.PubKey    `json:"pub_key"`
		PrivKey crypto.PrivKey   `json:"priv_key"`
	}{n.Address[:], n.Key.PubKey(), n.Key})
}

func writeIndented[T any](w io.Writer, document T) error {
	data, err := cmtjson.MarshalIndent(document, "", "  ")
	if err == nil {
		_, err = w.Write(append(data, '\n'))
	}
	return err
}
