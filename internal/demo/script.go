package demo

import (
	"fmt"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/consensus/sim"
)

// witness is the source that serves the blocks which faulty validators make for light clients.
const witness = "witness"

// tick is the span of virtual time whose messages a node delivers as one batch.
const tick = 100 * time.Millisecond

// cue is a batch with the virtual time at which it is delivered.
type cue struct {
	at time.Time
	// height is the highest that its node has decided by then.
	height int64
	batch  collector.Batch
}

// script turns what the recorded nodes saw into what their RPC servers and logs would give. It holds nothing of the
// simulator's truth, so the watcher has to find that out.
func script(e *sim.Execution) []*cue {
	var cues []*cue
	latest := map[*sim.Node]*cue{}
	for _, seen := range e.Timeline() {
		c := latest[seen.Node]
		if c == nil || seen.At.After(c.at) {
			next := &cue{at: seen.At.Add(tick), batch: collector.Batch{Origin: seen.Node.Name, ChainID: e.Genesis.ChainID}}
			if c == nil {
				introduce(&next.batch, e)
			} else {
				next.height = c.height
			}
			c, latest[seen.Node], cues = next, next, append(cues, next)
		}
		switch {
		case seen.Vote != nil:
			c.batch.Votes = append(c.batch.Votes, *seen.Vote)
		case seen.Proposal != nil:
			c.batch.Proposals = append(c.batch.Proposals, *seen.Proposal)
		case seen.Block != nil:
			c.batch.Headers = append(c.batch.Headers, seen.Block.Header)
		case seen.Decided != nil:
			c.height = seen.Decided.Commit.Height
			addBlock(&c.batch, *seen.Decided)
			c.batch.Decided = append(c.batch.Decided, collector.Decision{Height: c.height, Block: seen.Decided.Block.ID.Hash})
			c.batch.Lists = append(c.batch.Lists, listOf(e.Listings[c.height]))
		}
	}
	for _, shown := range e.Witness {
		c := &cue{at: cues[len(cues)-1].at.Add(tick), height: shown.Commit.Height}
		c.batch = collector.Batch{Origin: witness, ChainID: e.Genesis.ChainID}
		addBlock(&c.batch, shown)
		c.batch.Lists = append(c.batch.Lists, listOf(chain.Listing{Height: c.height, Set: shown.Block.Set}))
		cues = append(cues, c)
	}
	return cues
}

func introduce(batch *collector.Batch, e *sim.Execution) {
	batch.Genesis = []chain.Genesis{e.Genesis}
	batch.Lists = []collector.ValidatorList{listOf(e.Listings[0])}
	for i, n := range e.Nodes {
		batch.Labels = append(batch.Labels, chain.Label{Validator: n.Address, Name: name(i)})
	}
}

func addBlock(batch *collector.Batch, d sim.Decided) {
	batch.Headers = append(batch.Headers, d.Block.Header)
	for _, vote := range d.Commit.Precommits {
		if vote != nil {
			batch.Votes = append(batch.Votes, *vote)
		}
	}
}

func listOf(l chain.Listing) collector.ValidatorList {
	members := l.Set.Members()
	return collector.ValidatorList{Height: l.Height, Total: len(members), Validators: members, Priorities: l.Priorities}
}

// Trees are easier to tell apart than numbers, and nobody will take them for real validators.
var trees = []string{
	"Alder", "Birch", "Cedar", "Dogwood", "Elm", "Fir", "Ginkgo", "Hazel", "Ironwood", "Juniper", "Kauri", "Larch", "Maple",
	"Nutmeg", "Oak", "Poplar", "Quince", "Rowan", "Spruce", "Teak",
}

func name(index int) string {
	if index < len(trees) {
		return trees[index]
	}
	return fmt.Sprintf("%s %d", trees[index%len(trees)], index/len(trees)+1)
}
