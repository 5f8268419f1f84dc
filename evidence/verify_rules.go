package evidence

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/text"
)

// Each method below checks one rule. The act has the shape that ruleChecks gives, its messages are the accused's, and
// its first vote and first proposal are of the proof's height.

func (v *verifier) oneVotePerStep(a *act) error {
	x, y := a.votes[0], a.votes[1]
	if err := conflict(x, y); err != nil {
		return err
	}
	v.state("It signed two %ss at height %d, round %d: one for %s and one for %s.", x.Type, x.Height, x.Round,
		nameBlock(x.Block, y.Block), nameBlock(y.Block, x.Block))
	v.state("They are dated %s and %s.", stamp(x.Time), stamp(y.Time))
	return nil
}

func conflict(x, y chain.Vote) error {
	return cmp.Or(
		need(x.Validator == y.Validator, "the two votes are not by one validator"),
		need(x.Height == y.Height && x.Round == y.Round && x.Type == y.Type, "the two votes are not of one step"),
		need(x.Block != y.Block, "the two votes are for the same block"),
	)
}

func (v *verifier) oneProposalPerRound(a *act) error {
	x, y := a.proposals[0], a.proposals[1]
	v.state("It signed two proposals at height %d, round %d: %s with POL round %d, and %s with POL round %d.",
		x.Height, x.Round, nameBlock(x.Block, y.Block), x.POLRound, nameBlock(y.Block, x.Block), y.POLRound)
	return cmp.Or(
		need(x.Height == y.Height && x.Round == y.Round, "the two proposals are not of one round"),
		need(x.Block != y.Block || x.POLRound != y.POLRound, "the two proposals say the same"),
	)
}

// proposeInTurn takes the headers from the block that the accused voted for down to the chain's first. Its own vote
// thus vouches for every set that the rotation passes through.
func (v *verifier) proposeInTurn(a *act) error {
	proposal, vote, first := a.proposals[0], a.votes[0], a.headers[len(a.headers)-1]
	if err := cmp.Or(
		need(vote.Block.Hash == a.headers[0].Hash() && a.headers[0].Height() == v.height, "the vote is not for the first header"),
		need(len(first.Proto().LastBlockId.Hash) == 0, "the headers do not reach the chain's first block"),
	); err != nil {
		return err
	}
	var rotation consensus.Rotation
	for i, header := range slices.Backward(a.headers) {
		named := header.Validators()
		if header != first {
			if err := childOf(header, a.headers[i+1]); err != nil {
				return err
			}
			named = a.headers[i+1].NextValidators()
		}
		switch set := v.set(named); {
		case set == nil:
			return invalid(NoOffence, "the file lacks the validator set of height %d", header.Height())
		case header == first:
			rotation = consensus.NewRotation(set)
		default:
			rotation = rotation.NextHeight(set)
		}
	}
	proposers, known := rotation.PossibleProposers(proposal.Round)
	v.state("It proposed block %s at height %d, round %d, which was the turn of %s.", proposal.Block.Hash.Short(),
		v.height, proposal.Round, strings.Join(lists.MapOrNil(proposers, chain.Address.String), " or "))
	v.state("That follows from the chain of block %s, for which it voted, back to its first block %s at height %d.",
		vote.Block.Hash.Short(), first.Hash().Short(), first.Height())
	v.assume("The chain chooses proposers as CometBFT does, starting from equal priorities at its first block.")
	return cmp.Or(
		need(known, "the round is too high to tell whose turn it was"),
		need(!slices.Contains(proposers, v.accused), "the round can have been the accused's turn"),
	)
}

func (v *verifier) oneStatePerHeight(a *act) error {
	x, y := a.headers[0], a.headers[1]
	v.state("It precommitted blocks %s and %s at height %d, which differ in their %s.", x.Hash().Short(),
		y.Hash().Short(), v.height, text.List(x.StateDiff(y)))
	return cmp.Or(
		precommits(a.votes[0], x),
		precommits(a.votes[1], y),
		need(x.Height() == y.Height(), "the two headers are not of one height"),
		need(len(x.StateDiff(y)) > 0, "the two headers have the same state"),
	)
}

func (v *verifier) announcedValidators(a *act) error {
	header, parent := a.headers[0], a.headers[1]
	named, announced := header.Proto().ValidatorsHash, parent.Proto().NextValidatorsHash
	v.state("It precommitted block %s at height %d, which names validator set %.6X although its parent %s announced %.6X.",
		header.Hash().Short(), v.height, named, parent.Hash().Short(), announced)
	return cmp.Or(
		precommits(a.votes[0], header),
		childOf(header, parent),
		need(!slices.Equal(named, announced), "the header names the set that its parent announced"),
	)
}

func (v *verifier) timeMovesForward(a *act) error {
	higher, lower, parent := a.headers[0], a.headers[1], a.headers[2]
	v.state("It precommitted block %s at height %d, dated %s.", higher.Hash().Short(), v.height, stamp(higher.Time()))
	v.state("It also precommitted block %s at height %d, whose parent is dated %s, which is no earlier.",
		lower.Hash().Short(), lower.Height(), stamp(parent.Time()))
	return cmp.Or(
		precommits(a.votes[0], higher),
		precommits(a.votes[1], lower),
		childOf(lower, parent),
		need(higher.Height() > lower.Height(), "the first header is not the higher"),
		need(!higher.Time().After(parent.Time()), "the higher header is dated after the lower one's parent"),
	)
}

func (v *verifier) trustedState(a *act) error {
	header, trusted := a.headers[0], a.trusted[0]
	v.state("It precommitted block %s at height %d, which has the parent of the trusted block %s and differs from it in its %s.",
		header.Hash().Short(), v.height, trusted.Hash().Short(), text.List(header.StateDiff(trusted)))
	return cmp.Or(
		precommits(a.votes[0], header),
		need(header.Height() == trusted.Height() && header.Parent() == trusted.Parent() && !header.Parent().IsZero(),
			"the two headers do not have one parent"),
		need(len(header.StateDiff(trusted)) > 0, "the header has the trusted header's state"),
	)
}

// membersOnly trusts two headers: one that names the set of the proof's height, and a lower one.
func (v *verifier) membersOnly(a *act) error {
	header, current, earlier := a.headers[0], a.trusted[0], a.trusted[1]
	named := current.Validators()
	if current.Height() == v.height-1 {
		named = current.NextValidators()
	}
	now, before := v.set(named), v.set(earlier.Validators())
	v.state("It was in the validator set at height %d. When it precommitted block %s, it was not in the trusted set.",
		earlier.Height(), header.Hash().Short())
	return cmp.Or(
		precommits(a.votes[0], header),
		need(slices.ContainsFunc(v.lunatic.votes, func(vote chain.Vote) bool { return vote.Block == a.votes[0].Block }),
			"the lunatic act is about another precommit"),
		need(current.Height() <= v.height && earlier.Height() < v.height, "a trusted header is too high"),
		need(before != nil && before.Has(v.accused), "the file does not show the accused in the earlier set"),
		need(now != nil && !now.Has(v.accused), "the file does not show that the trusted set lacks the accused"),
		need(current.Height() >= v.height-1, "the trusted header does not name the set of that height"),
	)
}

func need(holds bool, otherwise string) error {
	if holds {
		return nil
	}
	return invalid(NoOffence, "%s", otherwise)
}

func precommits(vote chain.Vote, header *chain.Header) error {
	return need(vote.Type == chain.Precommit && vote.Block.Hash == header.Hash() && vote.Height == header.Height(),
		"the "+describe(vote)+" is not a precommit for its header")
}

func childOf(header, parent *chain.Header) error {
	return need(header.Parent() == parent.Hash() && header.Height()-1 == parent.Height(),
		"header "+parent.Hash().Short()+" is not the parent of "+header.Hash().Short())
}

// nameBlock names a block so that it can be told from other, which may differ in its parts alone.
func nameBlock(id, other chain.BlockID) string {
	if id.Hash == other.Hash && id != other {
		return id.Hash.Short() + " (" + text.Count(int64(id.Parts), "part") + ", " + id.PartsHash.Short() + ")"
	}
	return id.Hash.Short()
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }
