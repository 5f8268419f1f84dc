package archive

import (
	"encoding/json"
	"io"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/lists"
)

// Chain is what an archive holds of a chain apart from its heights.
type Chain struct {
	ChainID  string
	Genesis  *chain.Genesis
	Labels   []chain.Label
	Evidence []collector.Evidence
	// Accounts are batches of which only the Origin, States and Gaps are kept.
	Accounts []collector.Batch
}

// Height is what an archive holds of one height.
type Height struct {
	Height    int64
	Votes     []chain.Vote
	Proposals []chain.Proposal
	// Origins are the sources of each vote and proposal, by its signature.
	Origins map[string][]string
	Headers []*chain.Header
	Decided []chain.Hash
	// Listings may be of other heights. One of height 0 is a set that only a header names.
	Listings  []chain.Listing
	Keys      []chain.PublicKey
	Testimony []chain.Testimony
}

// Writer writes an archive, uncompressed: for each chain call Chain and then Height, and at the end Close.
type Writer struct {
	out *json.Encoder
	// recent are the sets of the latest line that had any.
	recent []chain.Hash
}

// NewWriter writes the manifest.
func NewWriter(w io.Writer) (*Writer, error) {
	out := json.NewEncoder(w)
	return &Writer{out: out}, out.Encode(manifest{Type: Type, Format: format})
}

// Close writes the mark without which a reader takes the archive to be cut off.
func (w *Writer) Close() error { return w.out.Encode(line{End: true}) }

// Chain starts a chain.
func (w *Writer) Chain(c Chain) error {
	l := chainLine{
		ChainID: c.ChainID, Labels: lists.MapOrNil(c.Labels, func(l chain.Label) labelJSON { return labelJSON(l) }),
		Evidence: lists.MapOrNil(c.Evidence, func(e collector.Evidence) evidenceJSON { return evidenceJSON(e) }),
	}
	if g := c.Genesis; g != nil {
		l.Genesis = &genesisJSON{InitialHeight: g.InitialHeight, Time: g.Time, Validators: encodeSet(g.Validators)}
	}
	for _, b := range c.Accounts {
		for _, gap := range b.Gaps {
			l.Gaps = append(l.Gaps, gapJSON{Source: b.Origin, From: gap.From, To: gap.To, Reason: gap.Reason})
		}
		for _, s := range b.States {
			l.States = append(l.States, stateJSON{
				Source: b.Origin, Height: s.Height, Round: s.Round, Step: s.Step, Started: s.Started, Observed: s.Observed,
				Proposer: s.Proposer, Locked: s.Locked,
				Votes: lists.MapOrNil(s.Votes, func(v collector.SeenVote) seenVoteJSON { return seenVoteJSON(v) }),
			})
		}
	}
	return w.out.Encode(line{Chain: &l})
}

// Height adds a height to the latest chain.
func (w *Writer) Height(h Height) error {
	l := heightLine{Height: h.Height, Keys: lists.MapOrNil(h.Keys, encodeKey), Testimony: h.Testimony, Sets: w.sets(h.Listings)}
	for _, v := range h.Votes {
		signed := l.cite(signedJSON{Round: v.Round, Time: v.Time, Signature: v.Signature}, v.Block, h.Origins)
		l.Votes = append(l.Votes, voteJSON{Type: v.Type, Validator: v.Validator, signedJSON: signed})
	}
	for _, p := range h.Proposals {
		signed := l.cite(signedJSON{Round: p.Round, Time: p.Time, Signature: p.Signature}, p.Block, h.Origins)
		l.Proposals = append(l.Proposals, proposalJSON{POLRound: p.POLRound, signedJSON: signed})
	}
	for _, header := range h.Headers {
		raw := header.Proto()
		encoded, err := raw.Marshal()
		if err != nil {
			return err
		}
		l.Headers = append(l.Headers, headerJSON{Proto: encoded, Decided: slices.Contains(h.Decided, header.Hash())})
	}
	return w.out.Encode(line{Height: &l})
}

// cite completes a message with its block and its sources.
func (l *heightLine) cite(s signedJSON, block chain.BlockID, origins map[string][]string) signedJSON {
	s.Block, s.Parts, s.PartsHash = block.Hash, block.Parts, block.PartsHash
	sources := origins[string(s.Signature)]
	for _, source := range sources[:min(len(sources), maxSources)] {
		place := slices.Index(l.Sources, source)
		if place < 0 {
			place, l.Sources = len(l.Sources), append(l.Sources, source)
		}
		s.From = append(s.From, place)
	}
	return s
}

func (w *Writer) sets(listings []chain.Listing) (sets []setJSON) {
	var hashes []chain.Hash
	for _, listing := range listings {
		set := setJSON{Hash: listing.Set.Hash(), ListedAt: listing.Height, Priorities: listing.Priorities}
		if !slices.Contains(w.recent, set.Hash) && !slices.Contains(hashes, set.Hash) {
			set.Validators = encodeSet(listing.Set)
		}
		sets, hashes = append(sets, set), append(hashes, set.Hash)
	}
	if hashes != nil {
		w.recent = hashes
	}
	return sets
}

func encodeSet(set *chain.ValidatorSet) []validatorJSON {
	if set == nil {
		return nil
	}
	return lists.MapOrNil(set.Members(), func(v chain.Validator) validatorJSON {
		return validatorJSON{Address: v.Address, Power: v.Power, keyJSON: encodeKey(v.Key)}
	})
}

func encodeKey(key chain.PublicKey) keyJSON {
	return keyJSON{KeyType: key.Type, Key: []byte(key.Bytes)}
}
