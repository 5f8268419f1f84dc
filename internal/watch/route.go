package watch

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/store"
	"github.com/inquest-bft/inquest/internal/view"
)

// maxChainIDLen is CometBFT's limit.
const maxChainIDLen = 50

func (e *Engine) run(id store.RunID) *run { return e.runs[id-1] }

// runsOf returns the runs of a chain, oldest first.
func (e *Engine) runsOf(chainID string) []*run {
	return slices.DeleteFunc(slices.Clone(e.runs), func(r *run) bool { return r.state.ChainID != chainID })
}

// current returns the run that a chain's ID stands for, or nil: the one that most nodes are on, and of equals the older.
// So one node's word cannot replace the record that another still follows.
func (e *Engine) current(chainID string) *run { return likeliest(e.runsOf(chainID)) }

func likeliest(runs []*run) *run {
	switch len(runs) {
	case 0:
		return nil
	case 1:
		return runs[0]
	}
	return slices.MaxFunc(runs, compareSupport)
}

func compareSupport(a, b *run) int {
	return cmp.Or(cmp.Compare(a.connectedNodes(), b.connectedNodes()), cmp.Compare(a.nodes(), b.nodes()))
}

// nodes counts the sources on the run that follow a node's headers.
func (r *run) nodes() (count int) {
	for _, link := range r.links() {
		if link.Resume != nil {
			count++
		}
	}
	return count
}

func (r *run) connectedNodes() (count int) {
	if r.sight == nil {
		return 0
	}
	for _, s := range r.sight.Sources {
		if s.Connected && s.Kind != string(Peer) {
			count++
		}
	}
	return count
}

// name is the chain's ID for its current run. The others have their place among its runs added.
func (r *run) name() string {
	runs := r.engine.runsOf(r.state.ChainID)
	if likeliest(runs) == r {
		return r.state.ChainID
	}
	return fmt.Sprintf("%s~%d", r.state.ChainID, slices.Index(runs, r)+1)
}

// openRun begins a record, or returns nil.
func (e *Engine) openRun(s *source, chainID string, resets int) *run {
	if chainID == "" || len(chainID) > maxChainIDLen || !s.mayOpen(e.opts.Now()) {
		return nil
	}
	r, err := e.loadRun(store.Run{ID: store.RunID(len(e.runs) + 1), ChainID: chainID, Resets: resets, JudgedUnder: e.judgedUnder})
	if e.failOn(err) {
		return nil
	}
	r.changed, e.runs = true, append(e.runs, r)
	e.log.Info("new chain", "chain", r.name(), "source", s.Name)
	e.events.send(view.Event{Kind: view.StatusEvent, Chain: r.name()})
	return r
}

// route returns the run that a followed source's batch belongs to, or nil.
func (e *Engine) route(s *source, batch *collector.Batch) *run {
	chainID, link := batch.ChainID, e.link(s, batch.ChainID)
	var r *run
	if link != nil {
		r = e.run(link.Run)
		chainID = r.state.ChainID
	}
	switch {
	case s.kind == Peer && r != nil:
		return e.routePeer(s, link, batch)
	case s.kind == Peer:
		r = e.current(chainID)
	case r == nil || r.state.Resets != batch.Run:
		link = nil
		r = likeliest(slices.DeleteFunc(e.runsOf(chainID), func(r *run) bool { return r.state.Resets != batch.Run }))
	}
	if r == nil {
		return e.openRun(s, chainID, batch.Run)
	}
	if s.kind != RPC || link != nil && link.Belongs || r.knowsAVoter(batch) {
		return r
	}
	knows := func(o *run) bool { return o.state.Resets == batch.Run && o.knowsAVoter(batch) }
	if r.foreign(batch) || slices.ContainsFunc(e.runsOf(chainID), knows) {
		return e.setApart(s, r, batch)
	}
	return r
}

// foreign reports whether a batch lists validators who are mostly unknown to the run, and has no vote by a known one.
func (r *run) foreign(batch *collector.Batch) bool {
	var known, total int64
	for _, list := range batch.Lists {
		for _, v := range list.Validators {
			// Scaling down keeps made-up powers from overflowing the sums.
			power := max(1, v.Power/(2*chain.MaxValidators))
			if total += power; r.established(v.Address) {
				known += power
			}
		}
	}
	return r.state.Rooted && total > 0 && !consensus.OverOneThird(known, total) && !r.knowsAVoter(batch)
}

func (r *run) knowsAVoter(batch *collector.Batch) bool {
	return slices.ContainsFunc(batch.Votes, func(v chain.Vote) bool { return r.established(v.Validator) })
}

// setApart gives a node whose first validators are strangers to a run another one. Either that node or the first one
// lies or is on another network, and nothing tells which. Apart, neither can crowd the other out.
func (e *Engine) setApart(s *source, from *run, batch *collector.Batch) *run {
	others := slices.DeleteFunc(e.runsOf(from.state.ChainID), func(r *run) bool {
		return r == from || r.state.Resets != batch.Run || r.foreign(batch)
	})
	r := likeliest(others)
	if i := slices.IndexFunc(others, func(r *run) bool { return r.knowsAVoter(batch) }); i >= 0 {
		r = others[i]
	}
	if r == nil {
		r = e.openRun(s, from.state.ChainID, batch.Run)
	}
	if w := from.waiting[s]; r != nil && w != nil {
		batch.Votes = append(batch.Votes, w.votes...)
		delete(from.waiting, s)
	}
	return r
}

// routePeer keeps a peer on its run until it is seen to have left it. A peer gives no headers, so it cannot say so.
func (e *Engine) routePeer(s *source, link *store.Link, batch *collector.Batch) *run {
	r := e.run(link.Run)
	if len(batch.Votes) == 0 || len(batch.Evidence) > 0 {
		return r
	}
	if slices.ContainsFunc(batch.Votes, func(v chain.Vote) bool { return r.signedAnew(&v, link.Head) }) {
		later := likeliest(slices.DeleteFunc(e.runsOf(r.state.ChainID), func(o *run) bool { return o.state.Resets <= r.state.Resets }))
		if later == nil {
			later = e.openRun(s, r.state.ChainID, r.state.Resets+1)
		}
		return later
	}
	height := batch.Votes[0].Height
	if current := e.current(r.state.ChainID); current != r && height > plus(r.state.Tip.Height, neighbourhood) && current.held.has(height-1) {
		return current
	}
	return r
}

// signedAnew reports whether a peer that has been at head has gone back to a height and gives a validator's vote there
// that is dated after later blocks. A node does that only when its chain has begun again.
func (r *run) signedAnew(vote *chain.Vote, head int64) bool {
	if plus(vote.Height, 2) > head {
		return false
	}
	later, _ := r.held.atOrAbove(vote.Height + 2)
	summary := r.height(later).summary
	return summary.Flags&store.HasHeaders != 0 && vote.Time.After(summary.Dated) && vote.Validate() == nil &&
		pipeline.VerifyVotes(establishedOnly{r}, r.state.ChainID, []*chain.Vote{vote})[0] == pipeline.Verified
}
