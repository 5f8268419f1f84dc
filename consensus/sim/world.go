package sim

import (
	"cmp"
	"container/heap"
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// world is an execution in the making.
type world struct {
	Execution
	config Config
	rand   *rand.Rand
	err    error

	nodes group
	roles
	// attack is the height at which the faulty validators act.
	attack int64
	// changes gives the validator set from a height on. rotations[h-1] is at round 0 of height h.
	changes   map[int64]*chain.ValidatorSet
	rotations []consensus.Rotation

	blockByHash map[chain.Hash]*Block
	voteByAct   map[act]*chain.Vote

	now    time.Time
	agenda agenda
	tasks  int
	network
	// stage is the height from which nothing happens by itself: no timer fires and no message travels, unless a script
	// makes it.
	stage int64
	// overhear, if set, learns of each vote that a node signs by the rules.
	overhear func(*node, *chain.Vote)
}

// act is what a vote says, less its timestamp.
type act struct {
	validator chain.Address
	kind      chain.VoteType
	height    int64
	round     int32
	block     chain.BlockID
}

func newWorld(config Config, s scenario) (*world, error) {
	name := fnv.New64()
	name.Write([]byte(s.Name))
	w := &world{
		config: config, rand: rand.New(rand.NewPCG(config.Seed, name.Sum64())), now: config.Start.UTC(), stage: 1,
		changes: map[int64]*chain.ValidatorSet{}, blockByHash: map[chain.Hash]*Block{}, voteByAct: map[act]*chain.Vote{},
		network: healthy,
	}
	w.Genesis = chain.Genesis{ChainID: fmt.Sprintf("sim-%s-%d", s.Name, config.Seed), InitialHeight: 1, Time: w.now}
	w.attack = int64(config.Heights) + 1
	size := cmp.Or(config.Validators, 7)
	if s.prepare != nil {
		size = s.prepare(w, &s)
	}
	for i := range size {
		n, err := newNode(w, i)
		if err != nil {
			return nil, err
		}
		w.nodes, w.Nodes = append(w.nodes, n), append(w.Nodes, n.Node)
	}
	if err := w.castRoles(s); err != nil {
		return nil, err
	}
	for _, n := range w.nodes {
		n.begin()
		w.after(w.between(0, gossipInterval), n.gossip)
	}
	return w, nil
}

// rotation returns the validators and proposer of a height's round 0. They are the same on every branch.
func (w *world) rotation(height int64) consensus.Rotation {
	for h := int64(len(w.rotations)) + 1; h <= height; h++ {
		last := w.rotations[h-2]
		w.rotations = append(w.rotations, last.NextHeight(cmp.Or(w.changes[h], last.Set())))
	}
	return w.rotations[height-1]
}

// changeSet makes the group the validators from a height on, with their present powers. No block of the height before
// may have been made yet.
func (w *world) changeSet(height int64, members group) {
	w.changes[height] = members.set()
	w.rotations = w.rotations[:min(len(w.rotations), int(height)-1)]
}

// proposer returns who proposes a round of the attack's height.
func (w *world) proposer(round int32) *node {
	address := w.rotation(w.attack).Advance(round).Proposer()
	return w.nodes[slices.IndexFunc(w.nodes, func(n *node) bool { return n.Address == address })]
}

// playTo lets the network run by itself until every node that is up has decided the height, or no node has decided
// anything for as long as patience.
func (w *world) playTo(height int64, patience time.Duration) {
	w.stage = height + 1
	for _, n := range w.nodes {
		n.releaseTimers()
	}
	decided, deadline := -1, w.now
	for {
		count, done := 0, true
		for _, n := range w.nodes {
			count, done = count+len(n.Chain), done && (n.down || n.height() > height)
		}
		if count > decided {
			decided, deadline = count, w.now.Add(patience)
		}
		// This also brings the late precommits of the last height.
		w.pass(gossipInterval)
		if done || w.now.After(deadline) {
			return
		}
	}
}

// pass carries out what is due in the given time.
func (w *world) pass(d time.Duration) {
	end := w.now.Add(d)
	for len(w.agenda) > 0 && !w.agenda[0].at.After(end) {
		next := heap.Pop(&w.agenda).(*task)
		if next.at.After(w.now) {
			w.now = next.at
		}
		next.do()
	}
	w.now = end
}

func (w *world) after(d time.Duration, do func()) {
	w.tasks++
	heap.Push(&w.agenda, &task{w.now.Add(d), w.tasks, do})
}

func (w *world) between(least, most time.Duration) time.Duration {
	return least + time.Duration(w.rand.Int64N(int64(most-least)+1))
}

func (w *world) chance(p float64) bool { return w.rand.Float64() < p }

func pick[T any](w *world, from []T) T { return from[w.rand.IntN(len(from))] }

func shuffled[S ~[]T, T any](w *world, s S) S {
	s = slices.Clone(s)
	w.rand.Shuffle(len(s), func(i, j int) { s[i], s[j] = s[j], s[i] })
	return s
}

type task struct {
	at    time.Time
	order int
	do    func()
}

// agenda is a heap of tasks. Those of one instant keep the order in which they were added.
type agenda []*task

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a *agenda) Push(t any)   { *a = append(*a, t.(*task)) }

func (a agenda) Less(i, j int) bool {
	return cmp.Or(a[i].at.Compare(a[j].at), cmp.Compare(a[i].order, a[j].order)) < 0
}

func (a *agenda) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}
