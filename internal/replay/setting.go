package replay

import (
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector/wal"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
)

// setting is a stretch with what the node knew and the log does not say: its validators, and which signatures hold.
type setting struct {
	*stretch
	rotation consensus.Rotation
	// turnsKnown says that the rotation is derived from genesis. Otherwise only its set means anything.
	turnsKnown bool
	// verified goes with the records, and is true for a vote or proposal of this height that a member signed.
	verified []bool
	// quorate holds the steps in which all the votes logged, conflicting ones too, make a quorum for something.
	quorate map[step]bool
	// doubt is a reason why no mismatch at this height is certain, or "".
	doubt    string
	restarts bool
	// signed is the distinct votes and proposals that the node signed, by their places among the records.
	signed []int
}

type step struct {
	round int32
	kind  chain.VoteType
}

// namedSet returns the hash of the node's validator set at a stretch's height, by the header of a block that it voted
// for or decided, or else by that of the block before. next is the set that its decided block announces. Either may be
// zero.
func namedSet(s *stretch, record detect.Record) (set, next chain.Hash) {
	headers := map[chain.Hash]*chain.Header{}
	for _, header := range record.Headers(s.height) {
		headers[header.Hash()] = header
	}
	precommits := map[chain.Hash]map[chain.Address]bool{}
	var prevoted, favourite chain.Hash
	for i := range s.records {
		switch r, block := &s.records[i], s.records[i].Vote.Block.Hash; {
		case r.Height != s.height:
		case r.Kind == wal.BlockPart && r.Part.Header != nil:
			headers[r.Part.Header.Hash()] = r.Part.Header
		case r.Kind != wal.Vote || block.IsZero():
		case r.Vote.Type == chain.Precommit:
			if precommits[block] == nil {
				precommits[block] = map[chain.Address]bool{}
			}
			if precommits[block][r.Vote.Validator] = true; len(precommits[block]) >= len(precommits[favourite]) {
				favourite = block
			}
		case isOwn(r) && headers[block] != nil && prevoted.IsZero():
			prevoted = block
		}
	}
	if header := headers[prevoted]; header != nil {
		set = header.Validators()
	}
	if header := headers[favourite]; header != nil && s.decided && (set.IsZero() || set == header.Validators()) {
		return header.Validators(), header.NextValidators()
	}
	return set, chain.Hash{}
}

func newSetting(s *stretch, record detect.Record, rotation consensus.Rotation) *setting {
	g := &setting{stretch: s, rotation: rotation, verified: make([]bool, len(s.records)), quorate: map[step]bool{}}
	g.verifyVotes(record)
	g.attributeProposals(record.ChainID())
	g.findSigned()
	g.findQuorums()
	g.findDoubts()
	return g
}

// verifyVotes checks each distinct vote once, though every peer may have sent it.
func (g *setting) verifyVotes(record detect.Record) {
	var places []int
	for i := range g.records {
		if r := &g.records[i]; r.Kind == wal.Vote && r.Height == g.height {
			if at, member := g.rotation.Set().Index(r.Vote.Validator); member && (at == int(r.Index) || isOwn(r)) {
				places = append(places, i)
			}
		}
	}
	slices.SortFunc(places, func(a, b int) int { return g.records[a].Vote.Compare(&g.records[b].Vote) })
	var distinct []*chain.Vote
	copyOf := make([]int, len(places))
	for i, place := range places {
		if v := &g.records[place].Vote; len(distinct) == 0 || distinct[len(distinct)-1].Compare(v) != 0 {
			distinct = append(distinct, v)
		}
		copyOf[i] = len(distinct) - 1
	}
	statuses := pipeline.VerifyVotes(record, record.ChainID(), distinct)
	for i, place := range places {
		g.verified[place] = statuses[copyOf[i]] == pipeline.Verified
	}
}

func (g *setting) attributeProposals(chainID string) {
	members, signers := g.rotation.Set().Members(), map[string]int{}
	for i := range g.records {
		r := &g.records[i]
		if r.Kind != wal.Proposal || r.Height != g.height {
			continue
		}
		message := r.Proposal.SignBytes(chainID)
		key := string(message) + string(r.Proposal.Signature)
		if _, tried := signers[key]; !tried {
			signers[key] = slices.IndexFunc(members, func(v chain.Validator) bool { return v.Key.Verify(message, r.Proposal.Signature) })
		}
		if at := signers[key]; at >= 0 {
			r.Proposal.Proposer, g.verified[i] = members[at].Address, true
		}
	}
}

// findSigned leaves out what a restart made the node sign and log again.
func (g *setting) findSigned() {
	type content struct {
		step
		block    chain.BlockID
		polRound int32
	}
	seen := map[content]bool{}
	for i := range g.records {
		r := &g.records[i]
		if !isOwn(r) || !g.verified[i] {
			continue
		}
		c := content{step{r.Round, r.Vote.Type}, r.Vote.Block, 0}
		if r.Kind == wal.Proposal {
			c.block, c.polRound = r.Proposal.Block, r.Proposal.POLRound
		}
		if !seen[c] {
			seen[c], g.signed = true, append(g.signed, i)
		}
	}
}

func (g *setting) findQuorums() {
	type choice struct {
		step
		block chain.BlockID
	}
	type ballot struct {
		choice
		voter chain.Address
	}
	set, seen, powers := g.rotation.Set(), map[ballot]bool{}, map[choice]int64{}
	for i := range g.records {
		v := &g.records[i].Vote
		b := ballot{choice{step{v.Round, v.Type}, v.Block}, v.Validator}
		if g.records[i].Kind != wal.Vote || !g.verified[i] || seen[b] {
			continue
		}
		seen[b] = true
		if powers[b.choice] += set.Power(v.Validator); consensus.HasQuorum(powers[b.choice], set.TotalPower()) {
			g.quorate[b.step] = true
		}
	}
}

func (g *setting) findDoubts() {
	var last consensus.Position
	starts, damaged, heard, holed := 0, false, false, false
	for i := range g.records {
		switch r := &g.records[i]; r.Kind {
		case wal.Damaged:
			damaged = damaged || r.Damage.Cause != wal.CutOff
		case wal.EndHeight:
			g.restarts = true
		case wal.Timeout:
			if r.Height == g.height && r.Step == wal.StepNewHeight {
				starts++
			}
		case wal.RoundStep:
			at := positionOf(r)
			g.restarts = g.restarts || at.Round < last.Round || at.Round == last.Round && at.Step < last.Step
			last = at
		case wal.Vote:
			signedAt := steps[wal.SigningStep(r.Vote.Type)]
			holed = holed || isOwn(r) && r.Height == g.height && (r.Round > last.Round || r.Round == last.Round && last.Step < signedAt)
		}
		heard = heard || g.records[i].Peer != ""
	}
	g.restarts = g.restarts || starts > 1
	switch {
	case damaged:
		g.doubt = "the log is damaged at this height"
	case g.opening == cut:
		g.doubt = fmt.Sprintf("the log begins in the middle of this height; add the older files, or pass --from %d", g.height+1)
	case g.opening == jumped:
		g.doubt = "the node came to this height by block sync or a restart, and the log does not show when"
	case holed:
		g.doubt = "the log lacks a step at which the node signed, so a part of it is missing, such as a rotated file"
	case !heard && len(g.rotation.Set().Members()) > 1:
		g.doubt = "the log holds no message from a peer at this height; some chains log only the node's own"
	}
}

func positionOf(r *wal.Record) consensus.Position {
	return consensus.Position{Height: r.Height, Round: r.Round, Step: steps[r.Step]}
}
