package evidence

import (
	"maps"
	"slices"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
)

// Missing is evidence that was not built, with the reason.
type Missing struct {
	Height int64
	// Findings are the IDs of the findings concerned.
	Findings []string
	// Reason says what data would let it be built, or why there is none to build.
	Reason string
}

// Build makes every piece of evidence of the findings that a node would accept, once for each branch where the
// branches need different evidence. For each height, the findings must be all or none.
func Build(record detect.Record, findings []detect.Finding) ([]*Evidence, []Missing) {
	byHeight := map[int64][]detect.Finding{}
	for _, f := range findings {
		byHeight[f.Height] = append(byHeight[f.Height], f)
	}
	var built []*Evidence
	var missing []Missing
	for _, height := range slices.Sorted(maps.Keys(byHeight)) {
		evidence, lacking := newBuilder(record, byHeight[height]).build(height)
		built, missing = append(built, evidence...), append(missing, lacking...)
	}
	return built, missing
}

// accusal is a validator at a height.
type accusal struct {
	height    int64
	validator chain.Address
}

// builder makes the evidence of one height.
type builder struct {
	record   detect.Record
	findings []detect.Finding
	// proven holds the proven findings of offences that chains punish.
	proven map[accusal][]detect.Finding
	// forged are the headers that break a rule by their own content, or contradict a trusted one.
	forged map[chain.Hash]bool
	// own are the blocks that the evidence is for, if the caller knows them. Otherwise ownBlocks works them out.
	own   map[int64][]*Block
	cache map[int64][]*Block
}

func newBuilder(record detect.Record, findings []detect.Finding) *builder {
	b := &builder{
		record: record, findings: findings,
		proven: map[accusal][]detect.Finding{}, forged: map[chain.Hash]bool{}, cache: map[int64][]*Block{},
	}
	for _, f := range findings {
		if f.Verdict == detect.Proven && punishable(f.Offence) {
			who := accusal{f.Height, f.Validators[0]}
			b.proven[who] = append(b.proven[who], f)
		}
		for _, a := range f.Acts {
			if a.Rule == detect.AnnouncedValidators || a.Rule == detect.TimeMovesForward || a.Rule == detect.TrustedState {
				b.forged[a.Headers[0].Hash()] = true
			}
		}
	}
	return b
}

func punishable(offence detect.Offence) bool {
	return offence == detect.DuplicateVote || offence == detect.Lunatic || offence == detect.Phantom
}

// whyNoEvidence says why an offence that is not punishable stays off the chain.
func whyNoEvidence(offence detect.Offence) string {
	if offence == detect.Amnesia {
		return amnesiaReason
	}
	return "CometBFT has no kind of evidence for " + string(offence) + "; the proof file is all there is to show"
}

const amnesiaReason = "amnesia evidence is never built or sent: it names nobody, and a node that accepts it over RPC " +
	"then gossips evidence that its peers refuse, and proposes blocks that they reject"

func (b *builder) build(height int64) ([]*Evidence, []Missing) {
	var built []*Evidence
	var missing []Missing
	lack := func(reason string, findings ...string) {
		i := slices.IndexFunc(missing, func(m Missing) bool { return m.Reason == reason })
		if i < 0 {
			i, missing = len(missing), append(missing, Missing{Height: height, Reason: reason})
		}
		missing[i].Findings = slices.Compact(append(missing[i].Findings, findings...))
	}
	var forgers []string
	for _, f := range b.findings {
		switch {
		case f.Verdict != detect.Proven:
		case f.Offence == detect.DuplicateVote:
			for _, a := range provenActs(f) {
				evidence, err := b.duplicates(a.Votes)
				if built = append(built, evidence...); err != nil {
					lack(err.Error(), f.ID)
				}
			}
		case punishable(f.Offence):
			forgers = append(forgers, f.ID)
		default:
			lack(whyNoEvidence(f.Offence), f.ID)
		}
	}
	attacks, err := b.attacks(height, anyBlock)
	if len(attacks) == 0 && err != nil && (len(forgers) > 0 || len(b.branches(height)) > 1) {
		lack(err.Error(), forgers...)
	}
	return append(built, attacks...), missing
}

// blocks returns every committed block of a height, forged or not.
func (b *builder) blocks(height int64) []*Block {
	if _, known := b.cache[height]; !known {
		b.cache[height] = committed(b.record, height)
	}
	return b.cache[height]
}

// branches returns the hashes of blocks.
func (b *builder) branches(height int64) map[chain.Hash]bool {
	return hashesOf(lists.MapOrNil(b.blocks(height), (*Block).header))
}

// ownBlocks returns the blocks of a height that full nodes hold, or could.
func (b *builder) ownBlocks(height int64) []*Block {
	if b.own != nil {
		return b.own[height]
	}
	all := b.blocks(height)
	decided := func(block *Block) bool { return b.record.Decided(height, block.hash()) }
	return slices.DeleteFunc(slices.Clone(all), func(block *Block) bool {
		// Nodes with one parent compute one state, so none takes a sibling of a decided block that has another.
		refuted := slices.ContainsFunc(all, func(rival *Block) bool {
			sibling := rival.Header.Parent() == block.Header.Parent() || detect.ParentOf(b.record, block.Header) == nil
			return decided(rival) && sibling && len(rival.Header.StateDiff(block.Header)) > 0
		})
		return !decided(block) && (refuted || b.forged[block.hash()])
	})
}

// duplicates returns the evidence of two conflicting votes on each branch where it differs.
func (b *builder) duplicates(votes []chain.Vote) ([]*Evidence, error) {
	height, validator := votes[0].Height, votes[0].Validator
	failure := blocked(ErrNoEvidence, "evidence of a duplicate vote needs the time and the powers of block %d: "+
		"add its /commit and /validators replies once the chain has it, or hand the proof file to submit", height)
	var built []*Evidence
	for _, block := range b.ownBlocks(height) {
		index, member := block.Set.Index(validator)
		if !member {
			failure = blocked(ErrNoEvidence, "%s is not in the validator set of height %d, so nodes take no evidence "+
				"of its votes there", validator, height)
			continue
		}
		e, err := duplicate(votes, duplicateDetails{
			index: int32(index), power: block.Set.Power(validator), total: block.Set.TotalPower(), time: block.Header.Time(),
		})
		if err != nil {
			return nil, err
		}
		e.ChainID, e.Branch, e.target = b.record.ChainID(), block.hash(), block
		e.Findings = b.findingIDs(height, e.Validators, func(o detect.Offence) bool { return o == detect.DuplicateVote })
		built = appendNew(built, e)
	}
	if len(built) == 0 {
		return nil, failure
	}
	return built, nil
}

// duplicateDetails is what evidence of a duplicate vote holds besides the votes.
type duplicateDetails struct {
	index        int32
	power, total int64
	time         time.Time
}

func duplicate(votes []chain.Vote, d duplicateDetails) (*Evidence, error) {
	// Nodes order the votes by the block's hash and then by the encoded part-set header.
	votes = slices.SortedFunc(slices.Values(votes), func(x, y chain.Vote) int {
		return slices.Compare(blockKey(x.Block), blockKey(y.Block))
	})
	e := &Evidence{
		Type: collector.DuplicateVote, Height: votes[0].Height, Validators: []chain.Address{votes[0].Validator},
		BaseHeight: votes[0].Height, BaseTime: d.time, votes: votes,
	}
	return e, e.addForm(&cmtproto.Evidence{Sum: &cmtproto.Evidence_DuplicateVoteEvidence{
		DuplicateVoteEvidence: &cmtproto.DuplicateVoteEvidence{
			VoteA: votes[0].Proto(d.index), VoteB: votes[1].Proto(d.index),
			TotalVotingPower: d.total, ValidatorPower: d.power, Timestamp: d.time,
		},
	}})
}

func blockKey(id chain.BlockID) []byte {
	wire := id.Proto()
	parts, _ := wire.PartSetHeader.Marshal() // a number and bytes always encode
	return slices.Concat(wire.Hash, parts)
}

func (b *builder) findingIDs(height int64, validators []chain.Address, about func(detect.Offence) bool) []string {
	var ids []string
	for _, validator := range validators {
		for _, f := range b.proven[accusal{height, validator}] {
			if about(f.Offence) {
				ids = append(ids, f.ID)
			}
		}
	}
	return ids
}

func appendNew(built []*Evidence, e *Evidence) []*Evidence {
	if slices.ContainsFunc(built, func(old *Evidence) bool { return slices.Equal(old.encoded, e.encoded) }) {
		return built
	}
	return append(built, e)
}
