package evidence

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
)

// Prove writes the proof file of a proven finding, and verifies it. The findings must include all those of the same
// height: the file carries what chain evidence needs, and that can name several validators.
func Prove(record detect.Record, finding detect.Finding, findings []detect.Finding) (File, error) {
	if finding.Verdict != detect.Proven || len(finding.Validators) != 1 {
		return File{}, fmt.Errorf("finding %s is %s, and only a proven one has a proof", finding.ID, finding.Verdict)
	}
	accused := finding.Validators[0]
	key, known := record.Key(accused)
	if !known {
		return File{}, fmt.Errorf("the key of %s is not at hand", accused)
	}
	var peers []detect.Finding
	for _, f := range findings {
		if f.Height == finding.Height {
			peers = append(peers, f)
		}
	}
	b := newBuilder(record, peers)
	var failure error
	// A proof that holds under auto is worth most, since that is what verify assumes.
	for _, rules := range []consensus.Rules{consensus.Auto, consensus.Classic, consensus.Paper, consensus.Spec} {
		for _, a := range provenActs(finding) {
			p := &proof{chainID: record.ChainID(), offence: finding.Offence, height: finding.Height, accused: accused, key: key}
			data, err := b.prove(p, a, rules)
			if err == nil {
				name := fmt.Sprintf("%s-%s-%s%s", fileStem(p.chainID, p.height), p.offence, accused, ProofSuffix)
				return File{Name: name, Data: data}, nil
			}
			failure = cmp.Or(failure, err)
		}
	}
	return File{}, fmt.Errorf("no proof of finding %s verifies: %w", finding.ID, cmp.Or(failure, errors.New("it cites no proven act")))
}

// ProofSuffix ends the name of every proof file.
const ProofSuffix = ".proof.json"

// provenActs puts the acts that take no header on trust first.
func provenActs(finding detect.Finding) []detect.Act {
	var plain, trusting []detect.Act
	for _, a := range finding.Acts {
		if a.Verdict == detect.Proven && a.Trusted == nil {
			plain = append(plain, a)
		} else if a.Verdict == detect.Proven {
			trusting = append(trusting, a)
		}
	}
	return append(plain, trusting...)
}

func (b *builder) prove(p *proof, a detect.Act, rules consensus.Rules) ([]byte, error) {
	p.act = b.actOf(a)
	if a.Rule == detect.MembersOnly {
		p.lunatic = b.lunaticAct(a.Votes[0])
	}
	b.addContext(p)
	named := slices.SortedFunc(maps.Keys(namedSets(p.all().headers)), chain.Hash.Compare)
	for _, hash := range named {
		if set := b.record.Set(hash); set != nil {
			p.sets = append(p.sets, set)
		}
	}
	data, err := p.encode()
	if err == nil {
		_, err = Verify(data, rules)
	}
	return data, err
}

func (b *builder) actOf(a detect.Act) act {
	out := act{rule: a.Rule, votes: a.Votes, proposals: a.Proposals, headers: slices.Clone(a.Headers), testimony: a.Testimony}
	switch a.Rule {
	case detect.ProposeInTurn:
		for h := detect.ParentOf(b.record, a.Headers[len(a.Headers)-1]); h != nil; h = detect.ParentOf(b.record, h) {
			out.headers = append(out.headers, h)
		}
	case detect.TrustedState:
		out.trusted = []*chain.Header{a.Trusted}
	case detect.MembersOnly:
		out.headers, out.trusted = a.Headers[:1], []*chain.Header{a.Trusted, a.Headers[1]}
	}
	return out
}

// lunaticAct finds the proven lunatic act about a precommit.
func (b *builder) lunaticAct(precommit chain.Vote) *act {
	for _, f := range b.proven[accusal{precommit.Height, precommit.Validator}] {
		for _, a := range provenActs(f) {
			if f.Offence == detect.Lunatic && slices.ContainsFunc(a.Votes, func(v chain.Vote) bool { return v.Block == precommit.Block }) {
				return new(b.actOf(a))
			}
		}
	}
	return nil
}

// addContext adds the blocks from which evidence is built, and the acts of the others whom that evidence names.
func (b *builder) addContext(p *proof) {
	if !punishable(p.offence) {
		return
	}
	own := slices.Clone(b.ownBlocks(p.height))
	var extra messages
	if p.offence != detect.DuplicateVote {
		attacks, _ := b.attacks(p.height, anyBlock)
		for _, e := range attacks {
			own = append(own, e.target, e.common)
			for _, validator := range e.Validators {
				a := provenActs(b.proven[accusal{p.height, validator}][0])[0]
				extra.votes, extra.headers = append(extra.votes, a.Votes...), append(extra.headers, a.Headers...)
			}
		}
	}
	for _, block := range slices.Concat(own, b.blocks(p.height)) {
		extra.votes, extra.headers = append(extra.votes, block.Votes...), append(extra.headers, block.Header)
	}
	cited := p.all()
	seen := hashesOf(cited.headers)
	for _, h := range extra.headers {
		if !seen[h.Hash()] {
			seen[h.Hash()], p.context.headers = true, append(p.context.headers, h)
		}
	}
	slices.SortFunc(extra.votes, func(x, y chain.Vote) int { return x.Compare(&y) })
	p.context.votes = slices.DeleteFunc(slices.CompactFunc(extra.votes, sameVote), func(v chain.Vote) bool {
		return slices.ContainsFunc(cited.votes, func(c chain.Vote) bool { return sameVote(v, c) })
	})
	p.chainBlocks = slices.SortedFunc(maps.Keys(hashesOf(lists.MapOrNil(own, (*Block).header))), chain.Hash.Compare)
}

func sameVote(x, y chain.Vote) bool { return x.Compare(&y) == 0 }
