// Package sim runs a network of reference validators in virtual time, with faulty ones among them. An execution has
// real keys, signatures and blocks, depends on nothing but its Config, and comes with the truth of what was done.
package sim

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// The sizes of network that a Config may ask for.
const (
	MinValidators = 4
	MaxValidators = 180
)

// maxHeights keeps the logs, in which every node holds every vote, within about a gigabyte.
func maxHeights(validators int) int { return min(1000, 1_500_000/max(validators*validators, 1)) }

// Config chooses an execution. Every field but Scenario may be zero.
type Config struct {
	Scenario string
	Seed     uint64
	// Validators is 7 by default. The random scenario draws 4 to 7.
	Validators int
	// Rules is what the honest validators run, consensus.Classic by default.
	Rules consensus.Rules
	// Heights is the number of healthy heights before the attack, or the whole length of a scenario that has no one
	// height of attack. Each scenario has its default.
	Heights int
	// Recorded is the most honest nodes whose view counts as collected, 10 by default.
	Recorded int
	// Start is the genesis time, by default the start of 2026.
	Start time.Time
	// Unsigned puts digests in the place of signatures, for callers that verify none and want many executions.
	Unsigned bool
}

// Execution is everything that happened in a run.
type Execution struct {
	Genesis chain.Genesis
	// Nodes has one node for each validator, faulty or not.
	Nodes []*Node
	// Witness holds the committed blocks that faulty validators show to light clients and no recorded node decided.
	Witness []Decided
	// Votes, Proposals and Blocks are all that were signed or made, in that order, whoever saw them.
	Votes     []*chain.Vote
	Proposals []*chain.Proposal
	Blocks    []*Block
	// Listings[h-1] is the validator set of height h with its priorities, up to one past the highest block.
	Listings []chain.Listing
	Truth    Truth
}

// Node is a validator and what its node saw.
type Node struct {
	// Name is the node's, such as "node2", and Moniker the validator's in the genesis file.
	Name, Moniker string
	Address       chain.Address
	Key           ed25519.PrivKey
	Faulty        bool
	// Recorded marks the honest nodes on whose view the Truth about what is provable rests.
	Recorded bool
	// Log is in order of time, and holds what a write-ahead log would.
	Log []Event
	// Chain[h-1] is the block that the node decided at height h.
	Chain []Decided
}

// Decided is a block with a commit for it. A node's commit is its subjective one.
type Decided struct {
	Block  *Block
	Commit consensus.Commit
}

// Event is one thing that a node saw or did. Exactly one of its pointers is set.
type Event struct {
	At time.Time
	// Peer sent the vote, proposal or block. It is "" for the node's own.
	Peer string

	Vote     *chain.Vote
	Proposal *chain.Proposal
	Block    *Block
	Timeout  *consensus.Timeout
	Entered  *consensus.Entered
	Decided  *Decided

	// Counted says that Vote went into a tally. A real node announces only such votes to its subscribers.
	Counted bool
	// Synced says that Decided was fetched by block sync, which leaves no record in a write-ahead log.
	Synced bool
}

// Sighting is an event with the node that saw it.
type Sighting struct {
	Node *Node
	Event
}

// Timeline returns the votes, proposals, blocks and decisions that the recorded nodes saw, in order of time.
func (e *Execution) Timeline() []Sighting {
	var all []Sighting
	for _, n := range e.Nodes {
		for _, event := range n.Log {
			if n.Recorded && event.Timeout == nil && event.Entered == nil {
				all = append(all, Sighting{n, event})
			}
		}
	}
	slices.SortStableFunc(all, func(a, b Sighting) int { return a.At.Compare(b.At) })
	return all
}

// Run plays a scenario to its end.
func Run(config Config) (*Execution, error) {
	s, err := findScenario(config.Scenario)
	if err != nil {
		return nil, err
	}
	if err := config.check(); err != nil {
		return nil, err
	}
	config.Rules = cmp.Or(config.Rules, consensus.Classic)
	config.Recorded = cmp.Or(config.Recorded, 10)
	config.Heights = cmp.Or(config.Heights, s.heights)
	if config.Start.IsZero() {
		config.Start = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)
	}
	w, err := newWorld(config, s)
	if err != nil {
		return nil, err
	}
	s.play(w)
	if w.err != nil {
		return nil, fmt.Errorf("simulating %s with seed %d: %w", s.Name, config.Seed, w.err)
	}
	return w.conclude(), nil
}

func (c Config) check() error {
	switch {
	case c.Validators != 0 && (c.Validators < MinValidators || c.Validators > MaxValidators):
		return fmt.Errorf("a simulation has %d to %d validators, not %d", MinValidators, MaxValidators, c.Validators)
	case c.Heights < 0 || c.Heights > maxHeights(c.Validators):
		return fmt.Errorf("a simulation of this size has 1 to %d heights, not %d", maxHeights(c.Validators), c.Heights)
	case c.Recorded < 0:
		return fmt.Errorf("a simulation records at least 1 node, not %d", c.Recorded)
	}
	return nil
}
