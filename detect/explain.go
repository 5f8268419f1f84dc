package detect

import (
	"fmt"
	"strings"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/text"
)

// Explanations state facts and never intent: a crash or a restored backup can cause any of these.

func explainAct(height int64, validator chain.Address, act Act, others int) string {
	sentence := fmt.Sprintf("At height %d validator %s %s.", height, validator, deed(act))
	if others > 0 && act.Verdict != Cleared && (act.Rule == OneVotePerStep || act.Rule == OneProposalPerRound) {
		sentence += fmt.Sprintf(" It signed twice in %s of that height too.", text.Count(others, "other step"))
	}
	return sentence
}

func deed(act Act) string {
	votes, headers := act.Votes, act.Headers
	switch act.Rule {
	case OneVotePerStep:
		return fmt.Sprintf("signed two %ss in round %d, one for %s and one for %s", votes[0].Type, votes[0].Round,
			blockName(votes[0].Block.Hash), otherBlockName(votes[0].Block, votes[1].Block))
	case OneProposalPerRound:
		a, b := act.Proposals[0], act.Proposals[1]
		if a.Block == b.Block {
			return fmt.Sprintf("signed two proposals of %s in round %d, with POL rounds %d and %d", blockName(a.Block.Hash), a.Round, a.POLRound, b.POLRound)
		}
		return fmt.Sprintf("signed two proposals in round %d, one of %s and one of %s", a.Round, blockName(a.Block.Hash), otherBlockName(a.Block, b.Block))
	case ProposeInTurn:
		return fmt.Sprintf("proposed %s in round %d, which was not its turn on the chain that it voted on",
			blockName(act.Proposals[0].Block.Hash), act.Proposals[0].Round)
	case KeepLock:
		return fmt.Sprintf("precommitted %s in round %d and %s %s in round %d%s", blockName(votes[0].Block.Hash), votes[0].Round,
			pastTense(votes[1].Type), blockName(votes[1].Block.Hash), votes[1].Round, polkaClause(act))
	case PrecommitNeedsPolka:
		return fmt.Sprintf("precommitted %s in round %d%s", blockName(votes[0].Block.Hash), votes[0].Round, polkaClause(act))
	case OneStatePerHeight:
		return fmt.Sprintf("precommitted both %s and %s, whose headers differ in their %s", blockName(headers[0].Hash()),
			blockName(headers[1].Hash()), text.List(headers[0].StateDiff(headers[1])))
	case AnnouncedValidators:
		return fmt.Sprintf("precommitted %s, whose validator set is not the one that its parent announced", blockName(headers[0].Hash()))
	case TimeMovesForward:
		return fmt.Sprintf("precommitted %s, dated %s, although it precommitted a block at height %d whose parent is dated %s",
			blockName(headers[0].Hash()), stamp(headers[0].Time()), headers[1].Height(), stamp(headers[2].Time()))
	case TrustedState:
		return contradiction(act)
	case MembersOnly:
		return fmt.Sprintf("precommitted %s although it had left the trusted validator set, in which it was at height %d%s",
			blockName(headers[0].Hash()), headers[1].Height(), owesBranch(act))
	}
	return "broke the rule " + string(act.Rule)
}

func contradiction(act Act) string {
	header, trusted := act.Headers[0], act.Trusted
	if trusted.Height() < header.Height() {
		return fmt.Sprintf("precommitted %s, which is not dated after the trusted block at height %d%s", blockName(header.Hash()),
			trusted.Height(), owesBranch(act))
	}
	return fmt.Sprintf("precommitted %s, whose header differs from that of the trusted %s in its %s%s", blockName(header.Hash()),
		blockName(trusted.Hash()), text.List(header.StateDiff(trusted)), owesBranch(act))
}

func owesBranch(act Act) string {
	if act.Verdict == Proven {
		return ""
	}
	return "; nobody has shown a branch that leads to that block, so this is a challenge and not proof"
}

func polkaClause(act Act) string {
	switch act.Verdict {
	case Cleared:
		return fmt.Sprintf("; the polka for %s in round %d allows that", blockName(act.Polka.Block), act.Polka.Round)
	case Proven:
		return "; by its own signed testimony it had seen no polka that allows that"
	}
	if act.Rule == PrecommitNeedsPolka {
		return "; the prevotes at hand leave no room for a polka for that block unless somebody signed twice, so this is a challenge and not proof"
	}
	return "; nobody has shown a polka that allows that, so this is a challenge and not proof"
}

func explainJoint(f Finding, set *chain.ValidatorSet) string {
	polka := f.Acts[0].Polka
	return fmt.Sprintf("At height %d, %d validators that were locked on another block prevoted %s in round %d. Each could have been "+
		"released by the others' prevotes, but not all: unless votes are hidden, at least %d of their power of %d broke the rule. "+
		"Honest validators may be in this group.",
		f.Height, len(f.Validators), blockName(polka.Block), polka.Round, f.MinFaultyPower, powerOf(set, f.Validators))
}

func explainFork(f Fork, tip *chain.Header) string {
	var sentence string
	if tip != nil {
		sentence = fmt.Sprintf("At height %d %s has a commit although it is not dated after the block at height %d.",
			f.Height, blockName(f.Branches[0].Block), tip.Height())
	} else {
		sides := make([]string, len(f.Branches))
		for i, b := range f.Branches {
			sides[i] = fmt.Sprintf("%s has a commit in round %d", blockName(b.Block), b.Round)
			if len(b.Signers) == 0 {
				sides[i] = blockName(b.Block) + " is trusted"
			}
		}
		sentence = fmt.Sprintf("At height %d %s.", f.Height, text.List(sides))
	}
	if f.TotalPower == 0 {
		return sentence + " No validator set is at hand to weigh the findings in."
	}
	line := "more than"
	if !f.Accounted() {
		line = "not more than"
	}
	return fmt.Sprintf("%s The findings account for %d of %d voting power (%s), which is %s one third.",
		sentence, f.AccountedPower, f.TotalPower, text.Share(f.AccountedPower, f.TotalPower), line)
}

// String describes the polkas that would do, as in "a polka for block 9F… in round 2".
func (w *Wanted) String() string {
	if len(w.Windows) == 0 {
		return "no polka, since no round lies between the two votes"
	}
	ways := make([]string, len(w.Windows))
	for i, window := range w.Windows {
		ways[i] = window.String()
	}
	return strings.Join(ways, ", or ")
}

// String describes the window in words.
func (w Window) String() string {
	value, rounds := blockName(w.Block), fmt.Sprintf("round %d", w.FromRound)
	if w.AnythingBut {
		value = "anything but " + value
	}
	if w.ToRound > w.FromRound {
		rounds = fmt.Sprintf("any round from %d to %d", w.FromRound, w.ToRound)
	}
	if w.WithoutVote {
		rounds += " that stands without the challenged prevote"
	}
	return fmt.Sprintf("a polka for %s in %s", value, rounds)
}

func blockName(hash chain.Hash) string {
	if hash.IsZero() {
		return "nil"
	}
	return "block " + hash.Short()
}

func otherBlockName(first, second chain.BlockID) string {
	if first.Hash == second.Hash {
		return "the same hash with other parts"
	}
	return blockName(second.Hash)
}

func pastTense(t chain.VoteType) string {
	if t == chain.Prevote {
		return "prevoted"
	}
	return "precommitted"
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }
