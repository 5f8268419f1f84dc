package evidence

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/lists"
)

// decodeProof reads a proof file, and refuses it unless writing it again gives the same members with the same values.
// So no file says one thing to this decoder and another to a reader: there is no room for a repeated, unknown or
// miscased key, nor for a hash or an address that does not follow from the fields beside it.
func decodeProof(data []byte) (*proof, error) {
	if err := proofFile.check(data); err != nil {
		return nil, err
	}
	var file proofJSON
	if err := json.Unmarshal(data, &file); err != nil {
		return nil, misspelt(err)
	}
	d := decoder{file: file}
	p := d.proof()
	if d.err != nil {
		return nil, invalid(Malformed, "%v", d.err)
	}
	again, err := p.encode()
	if err == nil {
		err = sameJSON(data, again)
	}
	if err != nil {
		return nil, misspelt(err)
	}
	return p, nil
}

// decoder converts the JSON types and keeps the first error.
type decoder struct {
	file proofJSON
	err  error
}

func (d *decoder) check(err error) { d.err = cmp.Or(d.err, err) }

func (d *decoder) proof() *proof {
	f := d.file
	p := &proof{
		chainID: f.ChainID, offence: f.Offence, height: f.Height, accused: f.Validator, key: decodeKey(f.Key),
		act: d.act(f.Act), sets: lists.MapOrNil(f.Sets, d.set),
		context:     messages{votes: lists.MapOrNil(f.Context.Votes, d.vote), headers: lists.MapOrNil(f.Context.Headers, d.header)},
		chainBlocks: f.Context.ChainBlocks,
	}
	if f.LunaticAct != nil {
		p.lunatic = new(d.act(*f.LunaticAct))
	}
	return p
}

func (d *decoder) act(a actJSON) act {
	out := act{
		rule: a.Rule, votes: lists.MapOrNil(a.Votes, d.vote), proposals: lists.MapOrNil(a.Proposals, d.proposal),
		headers: lists.MapOrNil(a.Headers, d.header), trusted: lists.MapOrNil(a.Trusted, d.header),
	}
	if a.Testimony != nil {
		out.testimony = &chain.Testimony{
			ChainID: d.file.ChainID, Height: d.file.Height, Validator: d.file.Validator,
			Votes: lists.MapOrNil(a.Testimony.Votes, d.vote), Signature: a.Testimony.Signature,
		}
	}
	return out
}

func decodeKey(key keyJSON) chain.PublicKey {
	return chain.PublicKey{Type: key.Type, Bytes: string(key.Value)}
}

func (d *decoder) set(s setJSON) *chain.ValidatorSet {
	set, err := chain.NewValidatorSetInOrder(lists.MapOrNil(s.Validators, func(m memberJSON) chain.Validator {
		return chain.Validator{Address: m.Address, Key: decodeKey(m.Key), Power: m.Power}
	}))
	d.check(err)
	return set
}

func (d *decoder) blockID(id blockIDJSON) chain.BlockID {
	block, err := chain.BlockIDFromProto(id.proto())
	d.check(err)
	return block
}

func (d *decoder) vote(v voteJSON) chain.Vote {
	vote := chain.Vote{
		Type: v.Type, Height: v.Height, Round: v.Round, Block: d.blockID(v.Block), Time: v.Time.UTC(),
		Validator: v.Validator, Signature: v.Signature,
	}
	d.check(vote.Validate())
	return vote
}

func (d *decoder) proposal(p proposalJSON) chain.Proposal {
	proposal := chain.Proposal{
		Height: p.Height, Round: p.Round, POLRound: p.POLRound, Block: d.blockID(p.Block), Time: p.Time.UTC(),
		Proposer: d.file.Validator, Signature: p.Signature,
	}
	d.check(proposal.Validate())
	return proposal
}

func (d *decoder) header(h headerJSON) *chain.Header {
	header, err := chain.NewHeader(h.proto(d.file.ChainID))
	d.check(err)
	return header
}

// sameJSON compares two documents, whatever their white space and the order of their keys.
func sameJSON(given, wanted []byte) error {
	if bytes.Equal(given, wanted) {
		return nil
	}
	has, err := flatten(given)
	if err != nil {
		return err
	}
	wants, err := flatten(wanted)
	if err != nil {
		return err
	}
	for _, path := range slices.Sorted(maps.Keys(has)) {
		if want, known := wants[path]; !known {
			return fmt.Errorf("%s does not belong in the file", path)
		} else if has[path] != want {
			return fmt.Errorf("%s is %.80s, where the rest of the file calls for %.80s", path, has[path], want)
		}
	}
	for _, path := range slices.Sorted(maps.Keys(wants)) {
		if _, present := has[path]; !present {
			return fmt.Errorf("%s is missing", path)
		}
	}
	return nil
}

// flatten maps the path of each value in a document to its first token.
func flatten(data []byte) (map[string]string, error) {
	const longestPath = 100
	tokens, values := json.NewDecoder(bytes.NewReader(data)), map[string]string{}
	tokens.UseNumber()
	var walk func(path string) error
	walk = func(path string) error {
		token, err := tokens.Token()
		switch _, twice := values[path]; {
		case err != nil:
			return err
		case twice:
			return fmt.Errorf("%s is given twice", path)
		case len(path) > longestPath:
			return fmt.Errorf("%.100s does not belong in the file", path)
		}
		if values[path] = fmt.Sprint(token); token != json.Delim('{') && token != json.Delim('[') {
			if text, ok := token.(string); ok {
				values[path] = fmt.Sprintf("%q", text)
			}
			return nil
		}
		for i := 0; tokens.More(); i++ {
			step := fmt.Sprintf("/%d", i)
			if token == json.Delim('{') {
				key, err := tokens.Token()
				if err != nil {
					return err
				}
				step = "/" + url.PathEscape(fmt.Sprint(key))
			}
			if err := walk(path + step); err != nil {
				return err
			}
		}
		_, err = tokens.Token()
		return err
	}
	return values, walk("")
}
