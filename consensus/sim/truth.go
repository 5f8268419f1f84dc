package sim

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// Truth is what happened, by the script's own account and its list of all that was signed. No detector has a part in it.
type Truth struct {
	Description string          `json:"description"`
	Scenario    string          `json:"scenario"`
	Seed        uint64          `json:"seed"`
	Rules       consensus.Rules `json:"rules"`
	ChainID     string          `json:"chain_id"`
	// ForkHeight is the first height with commits for two blocks, or nil. ForkBlocks says who holds which.
	ForkHeight *int64                `json:"fork_height"`
	ForkBlocks map[string]chain.Hash `json:"fork_blocks,omitempty"`

	Faulty []chain.Address `json:"faulty"`
	Honest []chain.Address `json:"honest"`
	// Powers are those of PowersHeight.
	Powers       map[chain.Address]int64 `json:"powers"`
	PowersHeight int64                   `json:"powers_height"`

	// Provable lists the offences that the signatures held by the recorded nodes and the witness prove.
	// ProvableWithoutWAL leaves out what only a write-ahead log holds.
	Provable           map[chain.Address][]string `json:"provable"`
	ProvableWithoutWAL map[chain.Address][]string `json:"provable_without_wal"`
	// Unjustified prevoted against their lock with no polka to excuse them anywhere in the run, as LockChanges tells.
	Unjustified []chain.Address `json:"unjustified"`
	LockChanges []LockChange    `json:"lock_changes,omitempty"`
	// SpuriousPrecommits are the faulty of the scenario of that name.
	SpuriousPrecommits []chain.Address `json:"spurious_precommits,omitempty"`

	// WALOwner gives each recorded node's validator.
	WALOwner map[string]chain.Address `json:"wal_owner"`
	// Silent stopped, and the chain with them, at HaltHeight.
	Silent     []chain.Address `json:"silent,omitempty"`
	HaltHeight int64           `json:"halt_height,omitempty"`
	// Censored are the proposers whose blocks the faulty refused.
	Censored []chain.Address `json:"censored,omitempty"`
	// TrustedHeight is the last good height of the light client for which a header was forged.
	TrustedHeight int64 `json:"trusted_height,omitempty"`
}

// LockChange is a vote in Round against a lock of LockedRound.
type LockChange struct {
	Validator   chain.Address  `json:"validator"`
	Height      int64          `json:"height"`
	LockedRound int32          `json:"locked_round"`
	Round       int32          `json:"round"`
	Vote        chain.VoteType `json:"vote"`
}

func (w *world) describe(format string, a ...any) { w.Truth.Description = fmt.Sprintf(format, a...) }

func (w *world) share(g group) string {
	return fmt.Sprintf("%d/%d of the voting power", g.power(), w.nodes.power())
}

// prove notes an offence that the witness's header shows.
func (t *Truth) prove(g group, offence string) {
	for _, n := range g {
		addOffence(&t.Provable, n.Address, offence)
		addOffence(&t.ProvableWithoutWAL, n.Address, offence)
	}
}

func addOffence(offences *map[chain.Address][]string, validator chain.Address, offence string) {
	if *offences == nil {
		*offences = map[chain.Address][]string{}
	}
	list := append((*offences)[validator], offence)
	slices.Sort(list)
	(*offences)[validator] = slices.Compact(list)
}

func (w *world) conclude() *Execution {
	t := &w.Truth
	t.Scenario, t.Seed, t.Rules, t.ChainID = w.config.Scenario, w.config.Seed, w.config.Rules, w.Genesis.ChainID
	t.Faulty, t.Honest = w.faulty().addresses(), w.honest().addresses()
	t.PowersHeight, t.Powers = cmp.Or(t.PowersHeight, w.attack), map[chain.Address]int64{}
	for _, v := range w.rotation(t.PowersHeight).Set().Members() {
		t.Powers[v.Address] = v.Power
	}
	recorded := w.record()
	w.noteFork(recorded)
	w.noteDoubleSigning(&t.Provable, recorded, true)
	w.noteDoubleSigning(&t.ProvableWithoutWAL, recorded, false)
	w.noteLockChanges()
	highest := slices.MaxFunc(w.nodes, func(a, b *node) int { return cmp.Compare(a.height(), b.height()) }).height()
	for height := int64(1); height <= highest; height++ {
		r := w.rotation(height)
		w.Listings = append(w.Listings, chain.Listing{Height: height, Set: r.Set(), Priorities: r.Priorities()})
	}
	execution := w.Execution
	return &execution
}

// record chooses honest nodes that are up, from the two sides in turn.
func (w *world) record() (recorded group) {
	w.Truth.WALOwner = map[string]chain.Address{}
	for i := range w.nodes {
		for _, side := range []group{w.left, w.right} {
			if i < len(side) && !side[i].down && len(recorded) < w.config.Recorded {
				n := side[i]
				n.Recorded, w.Truth.WALOwner[n.Name], recorded = true, n.Address, append(recorded, n)
			}
		}
	}
	return recorded
}

func (w *world) noteFork(recorded group) {
	holders, blocks := map[string]chain.Hash{}, map[*Block]bool{}
	for _, n := range w.honest().where(func(n *node) bool { return n.height() > w.attack }) {
		b := n.Chain[w.attack-1].Block
		if blocks[b] = blocks[b] || n.Recorded; recorded.has(n) {
			holders[n.Name] = b.ID.Hash
		}
	}
	w.Witness = slices.DeleteFunc(w.Witness, func(d Decided) bool { return blocks[d.Block] })
	for i, d := range w.Witness {
		holders[WitnessName(i)], blocks[d.Block] = d.Block.ID.Hash, true
	}
	if height := w.attack; len(blocks) > 1 {
		w.Truth.ForkHeight, w.Truth.ForkBlocks = &height, holders
	}
}

// WitnessName names the source that serves Execution.Witness[i].
func WitnessName(i int) string {
	if i == 0 {
		return "witness"
	}
	return fmt.Sprintf("witness%d", i+1)
}

// noteDoubleSigning looks for pairs among the faulty validators' messages that were collected.
func (w *world) noteDoubleSigning(offences *map[chain.Address][]string, recorded group, withWAL bool) {
	if *offences == nil {
		*offences = map[chain.Address][]string{}
	}
	votes, proposals := map[act]*chain.Vote{}, map[act]*chain.Proposal{}
	seeVotes := func(seen ...*chain.Vote) {
		for _, v := range seen {
			if v == nil || v.Height < w.attack {
				continue
			}
			step := act{validator: v.Validator, kind: v.Type, height: v.Height, round: v.Round}
			if votes[step] = cmp.Or(votes[step], v); votes[step].Block != v.Block {
				addOffence(offences, v.Validator, "duplicate_vote")
			}
		}
	}
	for _, d := range w.Witness {
		seeVotes(d.Commit.Precommits...)
	}
	for _, n := range recorded {
		for _, d := range n.Chain {
			seeVotes(d.Block.LastCommit.Precommits...)
		}
		seeVotes(n.tip().Commit.Precommits...)
		for _, e := range n.Log {
			if withWAL || e.Counted {
				seeVotes(e.Vote)
			}
			if p := e.Proposal; withWAL && p != nil {
				turn := act{validator: p.Proposer, height: p.Height, round: p.Round}
				if proposals[turn] = cmp.Or(proposals[turn], p); proposals[turn].Block != p.Block || proposals[turn].POLRound != p.POLRound {
					addOffence(offences, p.Proposer, "double_proposal")
				}
			}
		}
	}
}

// noteLockChanges finds the faulty prevotes at the attack's height that nothing signed in the whole run excuses.
func (w *world) noteLockChanges() {
	rules, set := w.config.Rules, w.rotation(w.attack).Set()
	valueOf := func(v *chain.Vote) consensus.Value { return consensus.Value{Round: v.Round, Block: v.Block.Hash} }
	prevoters := map[consensus.Value]map[chain.Address]bool{}
	signed := map[chain.Address][]*chain.Vote{}
	for _, v := range w.Votes {
		if v.Height != w.attack {
			continue
		}
		signed[v.Validator] = append(signed[v.Validator], v)
		if value := valueOf(v); v.Type == chain.Prevote {
			if prevoters[value] == nil {
				prevoters[value] = map[chain.Address]bool{}
			}
			prevoters[value][v.Validator] = true
		}
	}
	excused := func(lock, v *chain.Vote) bool {
		for polka, voters := range prevoters {
			var power int64
			for voter := range voters {
				if voter != v.Validator || polka != valueOf(v) {
					power += set.Power(voter)
				}
			}
			if consensus.HasQuorum(power, set.TotalPower()) && rules.Excuses(valueOf(lock), valueOf(v), polka) {
				return true
			}
		}
		return false
	}
	w.Truth.Unjustified = w.faulty().where(func(n *node) (broke bool) {
		for _, v := range signed[n.Address] {
			lock := lockBefore(signed[n.Address], v.Round)
			if v.Type == chain.Prevote && lock != nil && rules.NeedsExcuse(valueOf(lock), valueOf(v)) && !excused(lock, v) {
				broke = true
				w.Truth.LockChanges = append(w.Truth.LockChanges, LockChange{n.Address, w.attack, lock.Round, v.Round, v.Type})
			}
		}
		return broke
	}).addresses()
}

// lockBefore returns a validator's last precommit for a block before a round, or nil.
func lockBefore(votes []*chain.Vote, round int32) (lock *chain.Vote) {
	for _, v := range votes {
		if v.Type == chain.Precommit && !v.Block.IsNil() && v.Round < round && (lock == nil || v.Round > lock.Round) {
			lock = v
		}
	}
	return lock
}
