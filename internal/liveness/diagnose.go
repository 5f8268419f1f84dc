package liveness

import (
	"fmt"
	"slices"
	"strings"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/text"
)

const restartWarning = "Before restoring a validator from a snapshot, keep its priv_validator_state.json and its cs.wal and " +
	"put both back. Without the first it can sign again at or below the position shown, which is a double sign; without " +
	"the second it forgets its lock. It may have signed further than is shown here."

// diagnose fills in the cause, whether the chain has stalled, and the explanation. stalled is nil unless it is known.
func (s *scene) diagnose(h *Halt, stalled *bool) {
	frozen := stalled == nil && h.MissingPower > 0 && s.sourcesAgree()
	stragglers, behind, here := s.stragglers(h), s.nodesAt(s.height-1), s.nodesAt(s.height)
	noVotes := len(s.ballots.stages) == 0
	waiting := noVotes && len(here) > 0 && !slices.ContainsFunc(here, func(n pipeline.NodeState) bool { return n.Step > newRoundStep })
	h.Stalled = frozen || h.Round >= stuckRound || s.waitedLong() && !waiting || len(h.Camps) > 0 ||
		len(stragglers) > 0 && powerOf(stragglers) >= h.MissingPower
	if stalled != nil {
		h.Stalled = *stalled
	}
	var sentences []string
	switch {
	case waiting && (h.Stalled || s.waitedLong()):
		h.Cause, sentences = Idle, []string{fmt.Sprintf("The nodes have not begun to vote at height %d. A chain that makes no "+
			"empty blocks waits like this for a transaction, and so does a node that is syncing or waits for the genesis time.", h.Height)}
	case !h.Stalled && (stalled != nil || s.seenYoung() || noVotes && len(here) > 0 && !slices.ContainsFunc(here, pastPropose)):
		h.Cause, h.Explanation = InProgress, fmt.Sprintf("Height %d is in round %d, and nothing shows it to be held up.", h.Height, h.Round)
		return
	case len(h.Camps) > 0:
		h.Cause, sentences = StateSplit, explainSplit(h)
	case h.MissingPower > 0 && len(stragglers)+len(behind) > 0 && (h.Stalled || len(here) > 0 || slices.ContainsFunc(behind, committing)):
		h.Cause, sentences = DifferentHeights, s.explainHeights(h, stragglers, behind)
	case noVotes && len(here) == 0:
		h.Cause, sentences = Unobserved, []string{fmt.Sprintf("No source shows a vote of height %d, so it is not known who is "+
			"silent. Add a node's WAL or its /consensus_state reply.", h.Height)}
	case h.MissingPower > 0 && (frozen || h.Round < stuckRound || s.silentThroughout(h)):
		h.Cause, sentences = Silence, explainSilence(h)
	case h.Round >= stuckRound || h.Stalled && h.Round > 0:
		h.Cause, sentences = NoAgreement, []string{fmt.Sprintf("Height %d has reached round %d. Enough power votes for the "+
			"rounds to go on, but no block has been committed. Proposals may be late, invalid or missing: "+
			"look in the nodes' logs for why they prevote nil, and compare their app hashes.", h.Height, h.Round)}
		if h.MissingPower > 0 {
			sentences = append(sentences, shortfall(h))
		}
	default:
		h.Cause, sentences = InProgress, []string{fmt.Sprintf("Height %d is in round %d, and more than two thirds of the "+
			"power has sent its %ss.", h.Height, h.Round, h.Step)}
	}
	switch {
	case h.Cause == Unobserved || h.Cause == Idle:
		h.Silent, h.Restart, h.SilentPower, h.MissingPower = []chain.Address{}, []chain.Address{}, 0, 0
	case !h.Stalled:
		sentences = append(sentences, "This may be a halt, or only where the record ends: ask a running node, or add a second node's WAL.")
	case frozen:
		sentences = append(sentences, "Several sources end at this same step.")
	}
	if h.Unsigned {
		sentences = append(sentences, "Some of these votes are as nodes display them, and cannot be verified.")
	}
	if !h.PowersConfirmed {
		sentences = append(sentences, "No header confirms the powers.")
	}
	h.Explanation = strings.Join(sentences, " ")
}

// The steps of a node that tell causes apart.
const (
	newRoundStep = 2
	proposeStep  = 3
	commitStep   = 8
)

func pastPropose(n pipeline.NodeState) bool { return n.Step > proposeStep }

// committing is never seen of a healthy node, which holds its lock throughout that step unless it lacks the block.
func committing(n pipeline.NodeState) bool { return n.Step == commitStep }

func powerOf(validators []Progress) (power int64) {
	for _, v := range validators {
		power += v.Power
	}
	return power
}

// sourcesAgree reports whether two sources each end with all of the latest step's votes. A single log often ends in
// the middle of a healthy step, since a node flushes it just before it signs.
func (s *scene) sourcesAgree() bool {
	step := s.view.Tally.Step(s.latest.round, s.latest.step)
	held, signed := map[string]int{}, 0
	if step != nil {
		origins := s.c.Origins(s.height)
		for _, group := range step.Groups {
			for _, vote := range group.Votes {
				signed++
				for _, origin := range origins[string(vote.Signature)] {
					held[origin]++
				}
			}
		}
	}
	voters, complete := len(s.ballots.polls[s.latest]), map[string]bool{}
	for origin, n := range held {
		if n == signed && signed >= voters {
			complete[origin] = true
		}
	}
	for _, state := range s.states {
		shown := 0
		for _, v := range state.Votes {
			shown += count(stage{v.Round, v.Type} == s.latest)
		}
		if state.Height == s.height && shown == voters && shown > 0 && state.Observed.IsZero() {
			complete[state.Origin] = true
		}
	}
	return len(complete) > 1 && !s.seenYoung()
}

// waitedLong reports whether a node had been at the height, or the one before, for long when it was asked.
func (s *scene) waitedLong() bool {
	return slices.ContainsFunc(s.states, func(n pipeline.NodeState) bool {
		return s.near(n) && !n.Started.IsZero() && n.Observed.Sub(n.Started) >= stuckFor
	})
}

// seenYoung reports whether a node was asked live and had only just begun its height.
func (s *scene) seenYoung() bool {
	return !s.waitedLong() && slices.ContainsFunc(s.states, func(n pipeline.NodeState) bool { return s.near(n) && !n.Observed.IsZero() })
}

// near leaves out a node that is further back: it is syncing, or its account is stale.
func (s *scene) near(n pipeline.NodeState) bool {
	return n.Height == s.height || n.Height == s.height-1
}

func (s *scene) nodesAt(height int64) []pipeline.NodeState {
	return slices.DeleteFunc(slices.Clone(s.states), func(n pipeline.NodeState) bool { return n.Height != height })
}

// silentThroughout reports whether the latest step is short even with all who voted in the round before.
func (s *scene) silentThroughout(h *Halt) bool {
	var active int64
	for _, v := range h.Validators {
		if v.Last != nil && v.Last.Height == h.Height && v.Last.Round >= h.Round-1 {
			active += v.Power
		}
	}
	return active < h.Quorum
}

// stragglers returns those who went on to later rounds of the height before, and so had not seen its commit.
func (s *scene) stragglers(h *Halt) []Progress {
	if len(s.below.Committed) != 1 {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(h.Validators), func(v Progress) bool {
		return v.Last == nil || v.Last.Height == h.Height || v.Last.Round <= s.below.Committed[0].Round || h.MissingPower == 0
	})
}

func shortfall(h *Halt) string {
	return fmt.Sprintf("The %ss of round %d have %d of %d voting power and need %d, so %d is missing.",
		h.Step, h.Round, h.Quorum-h.MissingPower, h.TotalPower, h.Quorum, h.MissingPower)
}

func explainSilence(h *Halt) []string {
	return []string{
		fmt.Sprintf("%s of the power (%s) is silent at height %d.",
			text.Share(h.SilentPower, h.TotalPower), text.Count(len(h.Silent), "validator"), h.Height),
		shortfall(h),
		fmt.Sprintf("The return of %s would make it up.", text.Count(len(h.Restart), "validator")),
		"Silence is no offence, and a partition looks the same.",
	}
}

func explainSplit(h *Halt) []string {
	var shares, hashes []string
	for _, camp := range h.Camps {
		shares = append(shares, text.Share(camp.Power, h.TotalPower))
		if camp.AppHash != "" && !slices.Contains(hashes, camp.AppHash) {
			hashes = append(hashes, camp.AppHash)
		}
	}
	reason := "Compare the nodes' app hashes: an application that is not deterministic does this, and so does a link " +
		"between the groups that carries votes and no blocks."
	if len(hashes) > 1 {
		reason = "Their blocks name different app hashes, as happens when the application is not deterministic or the " +
			"nodes run different versions of it."
	}
	return []string{
		fmt.Sprintf("At height %d the validators are split into groups with %s of the power that reject each other's "+
			"blocks, and none has a quorum.", h.Height, text.List(shares)),
		reason, "This accuses nobody.",
	}
}

func (s *scene) explainHeights(h *Halt, stragglers []Progress, nodes []pipeline.NodeState) []string {
	var behind []string
	if len(stragglers) > 0 {
		behind = append(behind, fmt.Sprintf("%s with %s of the power", text.Count(len(stragglers), "validator"),
			text.Share(powerOf(stragglers), h.TotalPower)))
	}
	if len(nodes) > 0 {
		behind = append(behind, text.Count(len(nodes), "node"))
	}
	held := "some nodes say that they have committed a block"
	if len(s.below.Committed) > 0 {
		held = fmt.Sprintf("block %s was committed in round %d", s.below.Committed[0].Block.Hash.Short(), s.below.Committed[0].Round)
	}
	advice := "Connect those behind to a node that holds the commit, and do not roll that block back."
	if slices.ContainsFunc(nodes, committing) {
		advice = "A node that stays in the commit step lacks the block, or its application has stopped at it, as for an " +
			"upgrade: read its log, and do not roll that block back."
	}
	return []string{
		fmt.Sprintf("At height %d %s, but %s had not moved on.", h.Height-1, held, text.List(behind)),
		fmt.Sprintf("At height %d %s", h.Height, strings.Replace(shortfall(h), "The", "the", 1)),
		advice,
	}
}
