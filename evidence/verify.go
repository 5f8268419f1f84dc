package evidence

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
)

// Statement is what a valid proof shows.
type Statement struct {
	ChainID   string         `json:"chain_id"`
	Offence   detect.Offence `json:"offence"`
	Rule      detect.Rule    `json:"rule"`
	Height    int64          `json:"height"`
	Validator chain.Address  `json:"validator"`
	// Facts are sentences that say what the validator signed.
	Facts []string `json:"facts"`
	// Trusted are the blocks that must be the chain's own for the proof to hold. Anyone can make such blocks up.
	Trusted []TrustedBlock `json:"trusted_blocks"`
	// Assumptions are sentences that say what the proof takes on trust, Trusted included.
	Assumptions []string `json:"assumptions"`
}

// TrustedBlock is a block that a proof takes on trust.
type TrustedBlock struct {
	Height int64      `json:"height"`
	Hash   chain.Hash `json:"hash"`
}

// Reason is the stable name of a way in which a proof fails.
type Reason string

// The reasons, in the order in which Verify looks for them.
const (
	// Malformed is a file that departs from the format, or holds a hash that its fields do not give.
	Malformed Reason = "malformed"
	// WrongKey is a key that is not the accused's, or a vote with no key to check it by.
	WrongKey Reason = "wrong_key"
	// BadSignature is a signature that does not verify.
	BadSignature Reason = "bad_signature"
	// NoOffence is messages that are well signed and do not show the offence that the file claims.
	NoOffence Reason = "no_offence"
)

// InvalidError is a proof that fails.
type InvalidError struct {
	Reason Reason
	Detail string
}

// Error returns the detail.
func (e *InvalidError) Error() string { return e.Detail }

func invalid(reason Reason, format string, args ...any) error {
	return &InvalidError{Reason: reason, Detail: fmt.Sprintf(format, args...)}
}

// Verify checks a proof file from its signatures alone. The rules matter only to a proof by testimony, and are
// consensus.Auto if empty. The error is an *InvalidError, ErrNotProof or ErrNewerFormat.
func Verify(data []byte, rules consensus.Rules) (*Statement, error) {
	p, err := decodeProof(data)
	if err != nil {
		return nil, err
	}
	return p.verify(rules)
}

// ruleCheck is how one rule is proven. The counts are exact, except that -1 stands for one or more.
type ruleCheck struct {
	offence                            detect.Offence
	votes, proposals, headers, trusted int
	testimony                          bool
	check                              func(*verifier, *act) error
}

var ruleChecks = map[detect.Rule]ruleCheck{
	detect.OneVotePerStep:      {detect.DuplicateVote, 2, 0, 0, 0, false, (*verifier).oneVotePerStep},
	detect.OneProposalPerRound: {detect.DoubleProposal, 0, 2, 0, 0, false, (*verifier).oneProposalPerRound},
	detect.ProposeInTurn:       {detect.WrongProposer, 1, 1, -1, 0, false, (*verifier).proposeInTurn},
	detect.KeepLock:            {detect.Amnesia, 2, 0, 1, 0, true, (*verifier).keepLock},
	detect.PrecommitNeedsPolka: {detect.SpuriousPrecommit, 1, 0, 1, 0, true, (*verifier).precommitNeedsPolka},
	detect.OneStatePerHeight:   {detect.Lunatic, 2, 0, 2, 0, false, (*verifier).oneStatePerHeight},
	detect.AnnouncedValidators: {detect.Lunatic, 1, 0, 2, 0, false, (*verifier).announcedValidators},
	detect.TimeMovesForward:    {detect.Lunatic, 2, 0, 3, 0, false, (*verifier).timeMovesForward},
	detect.TrustedState:        {detect.Lunatic, 1, 0, 1, 1, false, (*verifier).trustedState},
	detect.MembersOnly:         {detect.Phantom, 1, 0, 1, 2, false, (*verifier).membersOnly},
}

// verifier collects the statement as it checks a proof.
type verifier struct {
	*proof
	rules     consensus.Rules
	statement Statement
}

func (p *proof) verify(rules consensus.Rules) (*Statement, error) {
	v := &verifier{proof: p, rules: cmp.Or(rules, consensus.Auto), statement: Statement{
		ChainID: p.chainID, Offence: p.offence, Rule: p.act.rule, Height: p.height, Validator: p.accused,
		Trusted: []TrustedBlock{},
	}}
	v.assume("The chain ID names one chain. A network that was restarted under the same ID and keys can make " +
		"honest messages of two runs look like this.")
	v.assume("The key belonged to a validator of that chain. Look its address up in the chain's validator set.")
	for _, step := range []func() error{v.checkShape, v.checkSignatures, v.checkOffence} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	return &v.statement, nil
}

func (v *verifier) checkShape() error {
	for _, a := range v.acts() {
		want, known := ruleChecks[a.rule]
		if !known {
			return invalid(Malformed, "there is no rule %q", a.rule)
		}
		headersFit := len(a.headers) == want.headers || want.headers < 0 && len(a.headers) > 0
		if !headersFit || len(a.votes) != want.votes || len(a.proposals) != want.proposals ||
			len(a.trusted) != want.trusted || (a.testimony != nil) != want.testimony {
			return invalid(Malformed, "the act does not hold the messages that rule %s calls for", a.rule)
		}
	}
	if (v.lunatic != nil) != (v.act.rule == detect.MembersOnly) {
		return invalid(Malformed, "a lunatic act goes with rule %s, and with no other", detect.MembersOnly)
	}
	headers := v.all().headers
	held := hashesOf(headers)
	if slices.ContainsFunc(v.chainBlocks, func(hash chain.Hash) bool { return !held[hash] }) {
		return invalid(Malformed, "chain_blocks names a header that is not in the file")
	}
	named := namedSets(headers)
	for i, set := range v.sets {
		if !named[set.Hash()] {
			return invalid(Malformed, "validator set %d is repeated, or no header in the file names it", i)
		}
		delete(named, set.Hash())
	}
	return nil
}

func hashesOf(headers []*chain.Header) map[chain.Hash]bool {
	hashes := map[chain.Hash]bool{}
	for _, h := range headers {
		hashes[h.Hash()] = true
	}
	return hashes
}

func namedSets(headers []*chain.Header) map[chain.Hash]bool {
	named := map[chain.Hash]bool{}
	for _, h := range headers {
		named[h.Validators()], named[h.NextValidators()] = true, true
	}
	return named
}

func (v *verifier) checkSignatures() error {
	if address, supported := v.key.Address(); !supported {
		return invalid(WrongKey, "the key is not a %s key whose signatures can be checked", v.key.Type)
	} else if address != v.accused {
		return invalid(WrongKey, "the key belongs to %s, not to the accused %s", address, v.accused)
	}
	for _, a := range v.acts() {
		if slices.ContainsFunc(a.votes, func(vote chain.Vote) bool { return vote.Validator != v.accused }) {
			return invalid(WrongKey, "a vote of the act is not the accused's")
		}
		for _, p := range a.proposals {
			if !v.key.Verify(p.SignBytes(v.chainID), p.Signature) {
				return invalid(BadSignature, "the signature on the proposal of block %s does not verify", p.Block.Hash.Short())
			}
		}
		if a.testimony != nil && !v.key.Verify(a.testimony.SignBytes(), a.testimony.Signature) {
			return invalid(BadSignature, "the signature on the testimony does not verify")
		}
	}
	keys := keysOf(v.sets)
	keys[v.accused] = v.key
	for _, vote := range v.all().votes {
		if key, known := keys[vote.Validator]; !known {
			return invalid(WrongKey, "the file has no key for the vote of %s", vote.Validator)
		} else if !key.Verify(vote.SignBytes(v.chainID), vote.Signature) {
			return invalid(BadSignature, "the signature of %s on its %s does not verify", vote.Validator, describe(vote))
		}
	}
	return nil
}

// keysOf returns the members' keys whose signatures can be checked.
func keysOf(sets []*chain.ValidatorSet) map[chain.Address]chain.PublicKey {
	keys := map[chain.Address]chain.PublicKey{}
	for _, set := range sets {
		for _, member := range set.Members() {
			if member.Key.Comet() != nil {
				keys[member.Address] = member.Key
			}
		}
	}
	return keys
}

func (v *verifier) checkOffence() error {
	if offence := ruleChecks[v.act.rule].offence; offence != v.offence {
		return invalid(NoOffence, "to break rule %s is %s, not %q", v.act.rule, offence, v.offence)
	}
	if v.lunatic != nil && ruleChecks[v.lunatic.rule].offence != detect.Lunatic {
		return invalid(NoOffence, "to break rule %s is not %s", v.lunatic.rule, detect.Lunatic)
	}
	for _, a := range v.acts() {
		if len(a.votes) > 0 && a.votes[0].Height != v.height || len(a.proposals) > 0 && a.proposals[0].Height != v.height {
			return invalid(NoOffence, "the messages are not of height %d", v.height)
		}
		if err := ruleChecks[a.rule].check(v, a); err != nil {
			return err
		}
		for _, h := range a.trusted {
			v.trust(h)
		}
	}
	return nil
}

func (v *verifier) state(format string, args ...any) {
	v.statement.Facts = append(v.statement.Facts, fmt.Sprintf(format, args...))
}

func (v *verifier) assume(format string, args ...any) {
	v.statement.Assumptions = append(v.statement.Assumptions, fmt.Sprintf(format, args...))
}

func (v *verifier) trust(h *chain.Header) {
	block := TrustedBlock{Height: h.Height(), Hash: h.Hash()}
	if !slices.Contains(v.statement.Trusted, block) {
		v.statement.Trusted = append(v.statement.Trusted, block)
		v.assume("Block %s is the chain's own at height %d. Anyone can make up a header, so compare this hash with "+
			"a node that you trust.", h.Hash(), h.Height())
	}
}

func describe(vote chain.Vote) string {
	return fmt.Sprintf("%s for %s at height %d, round %d", vote.Type, vote.Block.Hash.Short(), vote.Height, vote.Round)
}
