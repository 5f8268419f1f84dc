package evidence

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/cometbft/cometbft/crypto"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
)

// Reorg is a proposal to carry on from one branch of a fork, with the signatures that it has gathered. Nothing in it
// is checked until Verify.
type Reorg struct {
	chainID, newChainID string
	height              int64
	block               chain.Hash
	// set is the hash of the validator set at the fork, whose members sign.
	set     chain.Hash
	carryOn []chain.Address
	// fork and sets hold the branches' first blocks with their commits.
	fork   messages
	sets   []*chain.ValidatorSet
	proofs []*proof
	// signatures has at most one for each validator.
	signatures map[chain.Address][]byte
}

// ReorgTerms are the choices that people make after a fork.
type ReorgTerms struct {
	// Height is that of the fork, and Block the first block of the branch that carries on.
	Height int64
	Block  chain.Hash
	// NewChainID must differ from the old, or those who change branch would sign against their earlier votes.
	NewChainID string
	// All validators at the fork carry on but the proven. Drop and Keep make exceptions.
	Drop, Keep []chain.Address
	// Rules are those under which the findings were made.
	Rules consensus.Rules
}

// NewReorg makes an unsigned proposal that holds a proof of each proven finding at the fork's height.
func NewReorg(record detect.Record, findings []detect.Finding, terms ReorgTerms) (*Reorg, error) {
	r := &Reorg{
		chainID: record.ChainID(), newChainID: terms.NewChainID, height: terms.Height, block: terms.Block,
		signatures: map[chain.Address][]byte{},
	}
	chosen := r.addBranches(record)
	if chosen == nil {
		return nil, fmt.Errorf("block %s is not at hand with its header, its commit and its validators; add the /commit and "+
			"/validators replies of height %d from a node on that branch", r.block.Short(), r.height)
	}
	if err := r.addProofs(record, findings, chosen.Header, terms.Rules); err != nil {
		return nil, err
	}
	for _, named := range slices.Concat(terms.Drop, terms.Keep) {
		if !chosen.Set.Has(named) {
			return nil, fmt.Errorf("%s is not in the validator set at the fork", named)
		} else if slices.Contains(terms.Drop, named) && slices.Contains(terms.Keep, named) {
			return nil, fmt.Errorf("%s cannot be both dropped and kept", named)
		}
	}
	for _, v := range chosen.Set.Members() {
		if slices.Contains(terms.Keep, v.Address) || !r.proves(v.Address) && !slices.Contains(terms.Drop, v.Address) {
			r.carryOn = append(r.carryOn, v.Address)
		}
	}
	slices.SortFunc(r.carryOn, chain.Address.Compare)
	if _, err := r.Verify(terms.Rules); err != nil {
		return nil, err
	}
	return r, nil
}

// addBranches adds one commit of each block of the fork, and returns the chosen block or nil.
func (r *Reorg) addBranches(record detect.Record) (chosen *Block) {
	sets := map[chain.Hash]*chain.ValidatorSet{}
	for _, b := range slices.CompactFunc(committed(record, r.height), func(x, y *Block) bool { return x.hash() == y.hash() }) {
		r.fork.headers, r.fork.votes, sets[b.Set.Hash()] = append(r.fork.headers, b.Header), append(r.fork.votes, b.Votes...), b.Set
		if b.hash() == r.block {
			chosen, r.set = b, b.Set.Hash()
		}
	}
	for _, hash := range slices.SortedFunc(maps.Keys(sets), chain.Hash.Compare) {
		r.sets = append(r.sets, sets[hash])
	}
	return chosen
}

// addProofs leaves out those that take another branch on trust. It strips the rest of what only chain evidence needs.
func (r *Reorg) addProofs(record detect.Record, findings []detect.Finding, chosen *chain.Header, rules consensus.Rules) error {
	for _, f := range findings {
		if f.Height != r.height || f.Verdict != detect.Proven {
			continue
		}
		file, err := Prove(record, f, findings)
		if err != nil {
			return err
		}
		p, err := decodeProof(file.Data)
		if err != nil {
			return err
		}
		p.context, p.chainBlocks = messages{}, nil
		named := namedSets(p.all().headers)
		p.sets = slices.DeleteFunc(p.sets, func(set *chain.ValidatorSet) bool { return !named[set.Hash()] })
		if statement, err := p.verify(rules); err != nil {
			return fmt.Errorf("the proof of finding %s: %w", f.ID, err)
		} else if !trustsAnotherBranch(statement, chosen) {
			r.proofs = append(r.proofs, p)
		}
	}
	slices.SortFunc(r.proofs, compareClaims)
	return nil
}

func compareClaims(x, y *proof) int {
	return cmp.Or(x.accused.Compare(y.accused), cmp.Compare(x.offence, y.offence))
}

func (r *Reorg) proves(validator chain.Address) bool {
	return slices.ContainsFunc(r.proofs, func(p *proof) bool { return p.accused == validator })
}

// SignBytes returns what validators sign: a statement whose body is the protobuf message {1 chain ID, 2 height, 3 block,
// 4 set, 5 new chain ID, 6 those who carry on, 7 claims {1 accused, 2 offence}}. The commits and proofs are checked by
// their own signatures, so two people who propose the same from different sources make the same proposal.
func (r *Reorg) SignBytes() []byte {
	field := func(b []byte, number protowire.Number, content []byte) []byte {
		return protowire.AppendBytes(protowire.AppendTag(b, number, protowire.BytesType), content)
	}
	body := field(nil, 1, []byte(r.chainID))
	body = protowire.AppendFixed64(protowire.AppendTag(body, 2, protowire.Fixed64Type), uint64(r.height))
	body = field(field(field(body, 3, r.block[:]), 4, r.set[:]), 5, []byte(r.newChainID))
	for _, validator := range r.carryOn {
		body = field(body, 6, validator[:])
	}
	for _, p := range r.proofs {
		body = field(body, 7, field(field(nil, 1, p.accused[:]), 2, []byte(p.offence)))
	}
	return chain.StatementBytes(reorgFile.mark, reorgFile.format, body)
}

// ID is the SHA-256 of SignBytes. Copies of a proposal share it, whatever signatures they hold.
func (r *Reorg) ID() chain.Hash { return sha256.Sum256(r.SignBytes()) }

// Sign adds the signature of a validator at the fork. Verify the proposal first.
func (r *Reorg) Sign(key crypto.PrivKey) error {
	address := chain.Address(key.PubKey().Address())
	if set := r.forkSet(); set == nil || !set.Has(address) {
		return fmt.Errorf("%s was no validator at the fork, so its signature would not count", address)
	}
	signature, err := key.Sign(r.SignBytes())
	if err != nil || !r.signedBy(address, signature, r.SignBytes()) {
		return errors.New("the key does not make valid signatures")
	}
	r.signatures[address] = signature
	return nil
}

// Merge adds the valid signatures of another copy of the same proposal.
func (r *Reorg) Merge(other *Reorg) error {
	if r.ID() != other.ID() {
		return fmt.Errorf("proposal %s is not proposal %s, and a signature holds for one alone", other.ID().Short(), r.ID().Short())
	}
	signed := r.SignBytes()
	for address, signature := range other.signatures {
		if r.signedBy(address, signature, signed) && !r.signedBy(address, r.signatures[address], signed) {
			r.signatures[address] = signature
		}
	}
	return nil
}

// Signers returns the validators at the fork whose signatures verify, and the names on those that do not.
func (r *Reorg) Signers() (valid, rejected []chain.Address) {
	signed := r.SignBytes()
	valid, rejected = []chain.Address{}, []chain.Address{}
	for _, address := range slices.SortedFunc(maps.Keys(r.signatures), chain.Address.Compare) {
		if r.signedBy(address, r.signatures[address], signed) {
			valid = append(valid, address)
		} else {
			rejected = append(rejected, address)
		}
	}
	return valid, rejected
}

func (r *Reorg) signedBy(validator chain.Address, signature, signed []byte) bool {
	set := r.forkSet()
	if set == nil {
		return false
	}
	i, member := set.Index(validator)
	return member && set.Members()[i].Key.Verify(signed, signature)
}

func (r *Reorg) forkSet() *chain.ValidatorSet { return (&proof{sets: r.sets}).set(r.set) }

// DoubleSigner is a validator that signed different proposals for one fork.
type DoubleSigner struct {
	Validator chain.Address `json:"validator"`
	ChainID   string        `json:"chain_id"`
	Height    int64         `json:"height"`
	Proposals []chain.Hash  `json:"proposals"`
}

// DoubleSigners compares proposals, valid or not. That is no offence that a chain punishes, but it lets two both pass.
func DoubleSigners(proposals []*Reorg) []DoubleSigner {
	type signerAtFork struct {
		chainID string
		accusal
	}
	signed := map[signerAtFork]map[chain.Hash]bool{}
	for _, r := range proposals {
		signers, _ := r.Signers()
		id := r.ID()
		for _, validator := range signers {
			who := signerAtFork{r.chainID, accusal{r.height, validator}}
			if signed[who] == nil {
				signed[who] = map[chain.Hash]bool{}
			}
			signed[who][id] = true
		}
	}
	doubles := []DoubleSigner{}
	for who, ids := range signed {
		if len(ids) > 1 {
			doubles = append(doubles, DoubleSigner{who.validator, who.chainID, who.height, slices.SortedFunc(maps.Keys(ids), chain.Hash.Compare)})
		}
	}
	slices.SortFunc(doubles, func(x, y DoubleSigner) int {
		return cmp.Or(cmp.Compare(x.ChainID, y.ChainID), cmp.Compare(x.Height, y.Height), x.Validator.Compare(y.Validator))
	})
	return doubles
}
