package evidence

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/lists"
)

var reorgFile = fileKind{mark: "inquest/reorg", format: 1, otherwise: errors.New("not a reorg proposal")}

// The types below are the file's JSON. A change to them needs a new format.

type reorgJSON struct {
	Type       string          `json:"type"`
	Format     int             `json:"format"`
	ID         chain.Hash      `json:"id"`
	ChainID    string          `json:"chain_id"`
	Height     int64           `json:"height"`
	Block      chain.Hash      `json:"block"`
	Set        chain.Hash      `json:"validators_hash"`
	NewChainID string          `json:"new_chain_id"`
	CarryOn    []chain.Address `json:"carry_on"`
	Signatures []signatureJSON `json:"signatures,omitempty"`
	Headers    []headerJSON    `json:"headers"`
	Votes      []voteJSON      `json:"votes"`
	Sets       []setJSON       `json:"validator_sets"`
	Proofs     []proofJSON     `json:"proofs,omitempty"`
}

type signatureJSON struct {
	Validator chain.Address `json:"validator"`
	Signature []byte        `json:"signature"`
}

// File returns the proposal with its signatures. Copies that hold the same signatures are the same bytes.
func (r *Reorg) File() (File, error) {
	return jsonFile(fmt.Sprintf("%s-%s.reorg.json", fileStem(r.chainID, r.height), r.ID().Short()), reorgJSON{
		Type: reorgFile.mark, Format: reorgFile.format, ID: r.ID(), ChainID: r.chainID, Height: r.height, Block: r.block,
		Set: r.set, NewChainID: r.newChainID, CarryOn: r.carryOn,
		Signatures: lists.MapOrNil(slices.SortedFunc(maps.Keys(r.signatures), chain.Address.Compare), func(a chain.Address) signatureJSON {
			return signatureJSON{Validator: a, Signature: r.signatures[a]}
		}),
		Headers: lists.MapOrNil(r.fork.headers, encodeHeader), Votes: lists.MapOrNil(r.fork.votes, encodeVote),
		Sets: lists.MapOrNil(r.sets, encodeSet), Proofs: lists.MapOrNil(r.proofs, encodeProof),
	})
}

// ReadReorg reads a reorg proposal as strictly as Verify reads a proof. A file that departs from the format gives an
// *InvalidError.
func ReadReorg(data []byte) (*Reorg, error) {
	if err := reorgFile.check(data); err != nil {
		return nil, err
	}
	var f reorgJSON
	d := decoder{}
	d.check(json.Unmarshal(data, &f))
	d.file.ChainID = f.ChainID
	r := &Reorg{
		chainID: f.ChainID, newChainID: f.NewChainID, height: f.Height, block: f.Block, set: f.Set, carryOn: f.CarryOn,
		fork:       messages{votes: lists.MapOrNil(f.Votes, d.vote), headers: lists.MapOrNil(f.Headers, d.header)},
		sets:       lists.MapOrNil(f.Sets, d.set),
		signatures: map[chain.Address][]byte{},
	}
	for _, s := range f.Signatures {
		r.signatures[s.Validator] = s.Signature
	}
	for _, d.file = range f.Proofs {
		r.proofs = append(r.proofs, d.proof())
	}
	if d.err == nil {
		again, err := r.File()
		d.check(err)
		d.check(sameJSON(data, again.Data))
	}
	if d.err != nil {
		return nil, misspelt(d.err)
	}
	return r, nil
}
