package p2p

import (
	"cmp"
	"errors"
	"time"

	cmtcons "github.com/cometbft/cometbft/proto/tendermint/consensus"
	cmtbits "github.com/cometbft/cometbft/proto/tendermint/libs/bits"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/chain"
)

const (
	// maxLag is how many rounds we stay behind the node at most. It bounds our memory, and the time to catch up with
	// a chain that has been stuck for hours.
	maxLag = 16
	// lull is the silence after which a round counts as sent. A node looks for votes to send every 100 ms.
	lull = 400 * time.Millisecond
	// patience is how long we wait for a vote that we know of, or for the first of a round.
	patience = 2 * time.Second
)

// walk decides which height and round to claim. A node sends the votes of the claimed round only, a claim can never go
// back, and the node forgets all but the commit once it has decided. So we follow it to a new height at once, and go
// through its rounds one by one, leaving each as soon as we have what it announced. It does no I/O.
type walk struct {
	// node is the furthest step that the node has announced, and joined the first.
	node, joined cmtcons.NewRoundStep
	// height and round are our claim.
	height int64
	round  int32
	// progress is when we entered the round or last got a new vote in it.
	progress time.Time
	// owed holds, by round, the votes that the node has announced and not sent.
	owed map[int32]map[seat]struct{}
	// got holds the block of each vote received in the claimed round.
	got    map[seat]chain.BlockID
	missed int64
}

// seat is the place of one vote in a round.
type seat struct {
	kind  chain.VoteType
	index int32
}

var errSeat = errors.New("its type or validator index is out of range")

func validType(t cmtproto.SignedMsgType) bool { return cmttypes.IsVoteTypeValid(t) }

func validIndex(index int32) bool { return index >= 0 && index < cmttypes.MaxVotesCount }

func (w *walk) at(height int64, round int32) bool { return height == w.height && round == w.round }

func (w *walk) behind() bool { return w.round < w.node.Round }

// askedFor reports whether any claim so far has invited messages of a height.
func (w *walk) askedFor(height int64) bool { return height <= w.height && height >= w.joined.Height-1 }

// heard notes the node's step. Steps can arrive out of order.
func (w *walk) heard(step *cmtcons.NewRoundStep) error {
	if step.Height < 1 || step.Round < 0 || step.LastCommitRound < -1 {
		return errors.New("its height or round is out of range")
	}
	if w.joined.Height == 0 {
		w.joined = *step
	}
	if cmp.Or(cmp.Compare(step.Height, w.node.Height), cmp.Compare(step.Round, w.node.Round)) > 0 {
		w.node = *step
	}
	return nil
}

// announced notes that the node has a vote.
func (w *walk) announced(has *cmtcons.HasVote) error {
	if !validType(has.Type) || !validIndex(has.Index) {
		return errSeat
	}
	s := seat{chain.VoteType(has.Type), has.Index}
	if w.height == 0 || has.Height != w.height {
		return nil
	}
	if has.Round < w.round || has.Round-w.round > maxLag {
		w.missed++
		return nil
	}
	if _, sent := w.got[s]; sent && has.Round == w.round {
		return nil
	}
	if w.owed[has.Round] == nil {
		w.owed[has.Round] = map[seat]struct{}{}
	}
	w.owed[has.Round][s] = struct{}{}
	return nil
}

// received notes that the node sent a vote.
func (w *walk) received(vote *chain.Vote, index int32, now time.Time) error {
	if !validIndex(index) {
		return errSeat
	}
	if w.at(vote.Height, vote.Round) {
		s := seat{vote.Type, index}
		if _, again := w.got[s]; !again {
			w.progress = now
		}
		w.got[s] = vote.Block
		delete(w.owed[w.round], s)
	}
	return nil
}

// advance moves the claim as far as is due, and reports whether it moved.
func (w *walk) advance(now time.Time) bool {
	height, round := w.height, w.round
	if w.node.Height > w.height {
		w.enterHeight(now)
	}
	if earliest := w.node.Round - maxLag; w.round < earliest {
		w.enterRound(earliest, now)
	}
	for w.behind() && w.roundDone(now) {
		w.enterRound(w.round+1, now)
	}
	return !w.at(height, round)
}

func (w *walk) roundDone(now time.Time) bool {
	quiet := now.Sub(w.progress)
	witnessed := w.height > w.joined.Height || w.round > w.joined.Round
	switch {
	case len(w.owed[w.round]) > 0:
		return quiet >= patience
	case witnessed:
		return true
	case len(w.got) == 0: // The round began before we came, so the node has not told us what it holds.
		return quiet >= patience
	}
	return quiet >= lull
}

func (w *walk) enterHeight(now time.Time) {
	if w.node.Height == w.height+1 { // The precommits that decided are still to be had, as the last commit.
		for s := range w.owed[w.node.LastCommitRound] {
			if s.kind == chain.Precommit {
				delete(w.owed[w.node.LastCommitRound], s)
			}
		}
	}
	for _, owed := range w.owed {
		w.missed += int64(len(owed))
	}
	w.height, w.owed = w.node.Height, map[int32]map[seat]struct{}{}
	w.enterRound(0, now)
}

func (w *walk) enterRound(round int32, now time.Time) {
	for earlier, owed := range w.owed {
		if earlier < round {
			w.missed += int64(len(owed))
			delete(w.owed, earlier)
		}
	}
	w.round, w.progress, w.got = round, now, map[seat]chain.BlockID{}
}

// takeMissed returns how many announced votes have been given up since the last call.
func (w *walk) takeMissed() int64 {
	missed := w.missed
	w.missed = 0
	return missed
}

// held returns which validators' votes for a block we have in the claimed round.
func (w *walk) held(kind chain.VoteType, block chain.BlockID) cmtbits.BitArray {
	held := cmtbits.BitArray{Bits: 1, Elems: []uint64{0}}
	for s, got := range w.got {
		if s.kind != kind || got != block {
			continue
		}
		for int(s.index/64) >= len(held.Elems) {
			held.Elems = append(held.Elems, 0)
		}
		held.Bits = max(held.Bits, int64(s.index)+1)
		held.Elems[s.index/64] |= 1 << (s.index % 64)
	}
	return held
}
