package shapes

import (
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strconv"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/internal/sparse"
)

// addRoundState adds the round_state of /consensus_state or of /dump_consensus_state.
func (d *decoder) addRoundState(v sparse.Value) {
	var f fields
	state := collector.RoundState{Started: f.time(v.Get(kStartTime), kStartTime)}
	proposer, rounds := v.Get(kProposer), v.Get(kHeightVoteSet)
	if brief := v.Get(kHeightRoundStep); brief.Given() {
		if _, err := fmt.Sscanf(string(brief.Text()), "%d/%d/%d", &state.Height, &state.Round, &state.Step); err != nil {
			f.err = errors.New("field height/round/step: it is not three numbers")
		}
		if locked := f.hash(v, kLockedBlockHash); len(locked) == len(state.Locked) {
			state.Locked = chain.Hash(locked)
		}
	} else {
		proposer, rounds = v.Get(kValidators).Get(kProposer), v.Get(kVotes)
		state.Height, state.Round, state.Step = f.integer(v, kHeight), f.int32(v, kRound), uint8(f.int32(v, kStep))
		state.Locked = d.addDumped(v, max(state.Height, 1))
	}
	if proposer.Has(kAddress) {
		state.Proposer = f.address(proposer.Get(kAddress), kAddress)
	}
	if f.err == nil && (state.Height < 1 || state.Round < 0) {
		f.err = errors.New("its height or round is out of range")
	}
	if f.err != nil {
		d.problems.addAt("the consensus state", state.Height, f.err)
		return
	}
	for round := range rounds.All() {
		state.Votes = appendSeen(state.Votes, round.Get(kPrevotes), chain.Prevote)
		state.Votes = appendSeen(state.Votes, round.Get(kPrecommits), chain.Precommit)
	}
	d.batch.States = append(d.batch.States, state)
}

// addDumped adds the sets and the blocks of /dump_consensus_state, and returns the hash of the locked block.
func (d *decoder) addDumped(v sparse.Value, height int64) (locked chain.Hash) {
	for i, key := range []sparse.Key{kValidators, kLastValidators} {
		list, err := validators(v.Get(key).Get(kValidators))
		// The priorities are those of the node's latest round, not of round 0.
		list.Height, list.Priorities = height-int64(i), nil
		d.addList(list, err)
	}
	for _, key := range offeredBlocks {
		if !v.Has(key) {
			continue
		}
		if header := d.addBlock(v.Get(key), sparse.Value{}, false); header != nil && key == kLockedBlock {
			locked = header.Hash()
		}
	}
	return locked
}

// offeredBlocks are the fields of a state dump that hold blocks which the node has not decided.
var offeredBlocks = []sparse.Key{kProposalBlock, kValidBlock, kLockedBlock}

// displayedVote matches the start of "Vote{3:56DD1D112077 5/01/SIGNED_MSG_TYPE_PREVOTE(Prevote) 0B10DB26E9D1 …".
var displayedVote = regexp.MustCompile(`^(?i)Vote\{(\d{1,5}):([0-9A-F]{12}) \d+/(\d{1,9})/\S+ ([0-9A-F]{12}) `)

func appendSeen(seen []collector.SeenVote, displayed sparse.Value, voteType chain.VoteType) []collector.SeenVote {
	for entry := range displayed.All() {
		match := displayedVote.FindSubmatch(entry.Text())
		if match == nil {
			continue
		}
		// The pattern has checked the digits.
		index, _ := strconv.Atoi(string(match[1]))
		round, _ := strconv.Atoi(string(match[3]))
		vote := collector.SeenVote{Type: voteType, Round: int32(round), Index: index}
		_, _ = hex.Decode(vote.AddressPrefix[:], match[2])
		_, _ = hex.Decode(vote.BlockPrefix[:], match[4])
		seen = append(seen, vote)
	}
	return seen
}
