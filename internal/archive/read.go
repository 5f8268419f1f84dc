package archive

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/textfile"
)

// Limits of a line, which allow for a height of 1,000 rounds of 180 validators.
const (
	maxLine    = 256 << 20
	maxEntries = 2_000_000
)

// Sniff reports whether head is the start of an uncompressed archive, of any version.
func Sniff(head []byte) bool { return bytes.HasPrefix(head, []byte(`{"type":"`+Type+`"`)) }

// FormatError says what is wrong with an archive's content.
type FormatError string

// Error returns the reason.
func (e FormatError) Error() string { return string(e) }

// Source reads an uncompressed archive. The sources that it names are put after its own Origin, as they are its word.
type Source struct {
	Origin string
	Lines  io.Reader
}

// Collect delivers the archive line by line. If the archive is damaged, what came before has been delivered.
func (s Source) Collect(deliver collector.Sink) error {
	lines := bufio.NewScanner(s.Lines)
	lines.Buffer(nil, maxLine)
	var m manifest
	if !lines.Scan() || json.Unmarshal(lines.Bytes(), &m) != nil || m.Type != Type || m.Format < 1 {
		return cmp.Or(lines.Err(), error(FormatError("the archive's first line is damaged; copy it again")))
	}
	if m.Format > format {
		return FormatError(fmt.Sprintf("the archive has format %d and this version reads format %d; upgrade Inquest", m.Format, format))
	}
	r := reader{origin: s.Origin}
	for number := 2; lines.Scan(); number++ {
		if err := textfile.CheckEntries(lines.Bytes(), maxEntries); err != nil {
			return FormatError(fmt.Sprintf("line %d of the archive: %v", number, err))
		}
		batches, err := r.decode(lines.Bytes())
		if err != nil {
			return cmp.Or(lines.Err(), error(FormatError(fmt.Sprintf("line %d of the archive is damaged (%v); copy it again", number, err))))
		}
		for _, batch := range batches {
			if err := deliver(batch); err != nil {
				return err
			}
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return FormatError(fmt.Sprintf("a line of the archive is past the limit of %d MiB", maxLine>>20))
	}
	if lines.Err() == nil && !r.ended {
		return FormatError("the archive is cut off; copy it again")
	}
	return lines.Err()
}

type reader struct {
	origin, chainID string
	recent          map[chain.Hash][]chain.Validator
	ended           bool
}

func (r *reader) decode(text []byte) ([]collector.Batch, error) {
	var l line
	err := json.Unmarshal(text, &l)
	switch {
	case err != nil:
		return nil, err
	case r.ended:
		return nil, errors.New("it follows the end mark")
	case l.End:
		r.ended = true
		return nil, nil
	case l.Chain != nil:
		return r.chain(l.Chain)
	case l.Height != nil && r.chainID != "":
		return r.height(l.Height)
	}
	return nil, errors.New("it is no chain, and no height of one")
}

func (r *reader) batch(source string) collector.Batch {
	if source != "" {
		source = ":" + source
	}
	return collector.Batch{Origin: r.origin + source, ChainID: r.chainID}
}

func (r *reader) chain(l *chainLine) ([]collector.Batch, error) {
	if l.ChainID == "" || len(l.ChainID) > cmttypes.MaxChainIDLen {
		return nil, fmt.Errorf("a chain ID has 1 to %d bytes", cmttypes.MaxChainIDLen)
	}
	r.chainID = l.ChainID
	b := r.batch("")
	b.Labels = lists.MapOrNil(l.Labels, func(l labelJSON) chain.Label { return chain.Label(l) })
	b.Evidence = lists.MapOrNil(l.Evidence, func(e evidenceJSON) collector.Evidence { return collector.Evidence(e) })
	if g := l.Genesis; g != nil {
		genesis := chain.Genesis{ChainID: l.ChainID, InitialHeight: max(g.InitialHeight, 1), Time: g.Time.UTC()}
		if len(g.Validators) > 0 {
			var err error
			if genesis.Validators, err = chain.NewValidatorSet(decodeSet(g.Validators)); err != nil {
				return nil, err
			}
		}
		b.Genesis = []chain.Genesis{genesis}
	}
	batches := []collector.Batch{b}
	for _, gap := range l.Gaps {
		b = r.batch(gap.Source)
		b.Gaps = []collector.Gap{{From: gap.From, To: gap.To, Reason: gap.Reason}}
		batches = append(batches, b)
	}
	for _, s := range l.States {
		if s.Height < 1 || s.Round < 0 || slices.ContainsFunc(s.Votes, func(v seenVoteJSON) bool { return v.Round < 0 }) {
			return nil, errors.New("a node's height or round is out of range")
		}
		b = r.batch(s.Source)
		b.States = []collector.RoundState{{
			Height: s.Height, Round: s.Round, Step: s.Step, Started: s.Started, Observed: s.Observed, Proposer: s.Proposer,
			Locked: s.Locked, Votes: lists.MapOrNil(s.Votes, func(v seenVoteJSON) collector.SeenVote { return collector.SeenVote(v) }),
		}}
		batches = append(batches, b)
	}
	return batches, nil
}

// height returns the headers and sets first, and then a batch for each source.
func (r *reader) height(l *heightLine) ([]collector.Batch, error) {
	batches := lists.MapOrNil(append([]string{""}, l.Sources...), r.batch)
	batches[0].Keys, batches[0].Testimony = lists.MapOrNil(l.Keys, keyJSON.key), l.Testimony
	if err := errors.Join(r.addSets(&batches[0], l.Sets), addHeaders(&batches[0], l.Headers)); err != nil {
		return nil, err
	}
	for _, v := range l.Votes {
		vote := chain.Vote{
			Type: v.Type, Height: l.Height, Round: v.Round, Block: v.blockID(), Time: v.Time.UTC(), Validator: v.Validator,
			Signature: v.Signature,
		}
		err := errors.Join(vote.Validate(), spread(batches, v.From, func(b *collector.Batch) { b.Votes = append(b.Votes, vote) }))
		if err != nil {
			return nil, err
		}
	}
	for _, p := range l.Proposals {
		proposal := chain.Proposal{
			Height: l.Height, Round: p.Round, POLRound: p.POLRound, Block: p.blockID(), Time: p.Time.UTC(), Signature: p.Signature,
		}
		err := errors.Join(proposal.Validate(), spread(batches, p.From, func(b *collector.Batch) { b.Proposals = append(b.Proposals, proposal) }))
		if err != nil {
			return nil, err
		}
	}
	return batches, nil
}

// spread adds a message to the batch of each of its sources, or to the archive's own if it has none.
func spread(batches []collector.Batch, from []int, add func(*collector.Batch)) error {
	if len(from) == 0 {
		add(&batches[0])
	}
	for _, place := range from[:min(len(from), maxSources)] {
		if place < 0 || place >= len(batches)-1 {
			return errors.New("a message names a source that is not listed")
		}
		add(&batches[place+1])
	}
	return nil
}

func addHeaders(b *collector.Batch, headers []headerJSON) error {
	for _, h := range headers {
		var raw cmtproto.Header
		if err := raw.Unmarshal(h.Proto); err != nil {
			return err
		}
		header, err := chain.NewHeader(raw)
		if err != nil {
			return err
		}
		if b.Headers = append(b.Headers, header); h.Decided {
			b.Decided = append(b.Decided, collector.DecisionOf(header))
		}
	}
	return nil
}

// maxSets bounds a line's references to sets, each of which stands for far more than it takes to write.
const maxSets = 256

func (r *reader) addSets(b *collector.Batch, sets []setJSON) error {
	if len(sets) > maxSets {
		return fmt.Errorf("it has more than %d validator sets", maxSets)
	}
	known := map[chain.Hash][]chain.Validator{}
	for _, set := range sets {
		if len(set.Validators) > 0 {
			known[set.Hash] = decodeSet(set.Validators)
		} else if known[set.Hash] == nil {
			known[set.Hash] = r.recent[set.Hash]
		}
		members := known[set.Hash]
		if len(members) == 0 || len(members) > chain.MaxValidators || set.ListedAt < 0 || set.Priorities != nil && len(set.Priorities) != len(members) {
			return errors.New("a validator set is missing or malformed")
		}
		b.Lists = append(b.Lists, collector.ValidatorList{
			Height: set.ListedAt, Total: len(members), Validators: slices.Clone(members), Priorities: set.Priorities,
		})
	}
	if len(sets) > 0 {
		r.recent = known
	}
	return nil
}

func decodeSet(members []validatorJSON) []chain.Validator {
	return lists.MapOrNil(members, func(v validatorJSON) chain.Validator {
		member := chain.Validator{Address: v.Address, Key: v.key(), Power: v.Power}
		if derived, supported := member.Key.Address(); supported {
			member.Address = derived
		}
		return member
	})
}
