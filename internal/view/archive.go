package view

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/archive"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/text"
)

// ArchiveOf offers all that is held of a chain. Writing it takes time in proportion to that.
func ArchiveOf(c Chain) Download {
	return Download{Kind: ArchiveDownload, URL: chainURL(c) + "/archive", File: File{
		Name: KeyOf(c) + ".inquest.gz", Type: "application/gzip",
		Write: func(w io.Writer) error { return WriteArchive(w, []pipeline.Case{c}) },
	}}
}

// WriteArchive writes cases as one compressed archive, from which analyze gives the same findings.
func WriteArchive(w io.Writer, cases []pipeline.Case) error {
	packed := gzip.NewWriter(w)
	out, err := archive.NewWriter(packed)
	if err != nil {
		return err
	}
	for _, c := range cases {
		if err := out.Chain(archivedChain(c)); err != nil {
			return err
		}
		a := archivist{c: c, listed: map[int64]bool{}}
		for _, height := range archivedHeights(c) {
			if err := out.Height(a.height(height)); err != nil {
				return err
			}
		}
	}
	if err := out.Close(); err != nil {
		return err
	}
	return packed.Close()
}

func archivedChain(c pipeline.Case) archive.Chain {
	a := archive.Chain{ChainID: c.ChainID(), Genesis: c.Genesis(), Evidence: c.ChainEvidence()}
	a.Labels = slices.SortedFunc(maps.Values(c.Labels()), func(a, b chain.Label) int { return a.Validator.Compare(b.Validator) })
	for _, state := range c.RoundStates() {
		a.Accounts = append(a.Accounts, collector.Batch{Origin: state.Origin, States: []collector.RoundState{state.RoundState}})
	}
	addGap := func(source string, gap collector.Gap) {
		a.Accounts = append(a.Accounts, collector.Batch{Origin: source, Gaps: []collector.Gap{gap}})
	}
	// The judge's own gaps are found again. Those of a source would be lost.
	for _, gap := range c.Result().Gaps {
		if gap.Kind == pipeline.SourceGap {
			addGap(gap.Source, collector.Gap{From: gap.From, To: gap.To, Reason: gap.Message})
		}
	}
	// It has room for one genesis file, and the warning that there were several must not be lost with the rest.
	for _, notice := range c.Result().Notices {
		if notice.Kind == detect.ReusedChainID && notice.From == 0 {
			addGap("", collector.Gap{Reason: notice.Message})
		}
	}
	if n := c.Counts().Unverifiable; n > 0 {
		addGap("", collector.Gap{Reason: fmt.Sprintf("the archive leaves out %s that could not be verified", text.Count(n, "vote"))})
	}
	// An archive must not choose what its reader trusts, or its maker could frame a validator.
	if flags := flagsOf(c.Options()); flags != "" {
		addGap("", collector.Gap{Reason: fmt.Sprintf("the archive's maker judged it with %s. An archive sets no options: "+
			"if you agree with these, give them to get the same findings", flags)})
	}
	return a
}

func flagsOf(options detect.Options) string {
	var flags []string
	if rules := cmp.Or(options.Rules, consensus.Auto); rules != consensus.Auto {
		flags = append(flags, "--rules "+string(rules))
	}
	for _, anchor := range options.Trust {
		flags = append(flags, fmt.Sprintf("--trust %d:%s", anchor.Height, anchor.Block))
	}
	return strings.Join(flags, " ")
}

// archivedHeights adds to the heights that were judged those outside a chosen range whose headers gave them context.
func archivedHeights(c pipeline.Case) []int64 {
	lowest, highest := c.Span()
	heights := slices.Collect(c.Heights(lowest, highest))
	for height := lowest - 1; height > 0 && len(c.Headers(height)) > 0; height-- {
		heights = append(heights, height)
	}
	for _, anchor := range c.Options().Trust {
		heights = append(heights, anchor.Height)
		for height := anchor.Height - 1; height > highest && len(c.Headers(height)) > 0; height-- {
			heights = append(heights, height)
		}
	}
	result := c.Result()
	for _, fork := range result.Forks {
		heights = append(heights, max(fork.SetHeight, 1))
	}
	for _, f := range result.Findings {
		for _, act := range f.Acts {
			heights = append(heights, lists.Map(act.Headers, (*chain.Header).Height)...)
		}
	}
	slices.Sort(heights)
	return slices.Compact(heights)
}

// archivist gathers the heights of a case, from the lowest up.
type archivist struct {
	c pipeline.Case
	// listed are the heights whose listings have been written.
	listed map[int64]bool
	// named are the sets that the last headers named, which have been written too.
	named []chain.Hash
}

func (a *archivist) height(height int64) archive.Height {
	messages := a.c.Messages(height)
	h := archive.Height{
		Height: height, Votes: messages.Votes(), Proposals: messages.Proposals(), Origins: a.c.Origins(height),
		Headers: a.c.Headers(height), Testimony: a.c.Testimony(height), Listings: a.listings(height),
	}
	var named []chain.Hash
	var sets []*chain.ValidatorSet
	for _, header := range h.Headers {
		if a.c.Decided(height, header.Hash()) {
			h.Decided = append(h.Decided, header.Hash())
		}
		for _, hash := range []chain.Hash{header.Validators(), header.NextValidators()} {
			set := a.c.Set(hash)
			if set == nil || slices.Contains(named, hash) {
				continue
			}
			named, sets = append(named, hash), append(sets, set)
			if !slices.Contains(a.named, hash) && !slices.ContainsFunc(h.Listings, func(l chain.Listing) bool { return l.Set.Hash() == hash }) {
				h.Listings = append(h.Listings, chain.Listing{Set: set})
			}
		}
	}
	a.named, h.Keys = named, a.strayKeys(h, sets)
	return h
}

// listings returns those that the judge may consult for a height and that have not been written.
func (a *archivist) listings(height int64) (fresh []chain.Listing) {
	for near := height - 1; near <= height+1; near++ {
		if listings := a.c.Listings(near); len(listings) > 0 && !a.listed[listings[0].Height] {
			a.listed[listings[0].Height], fresh = true, append(fresh, listings...)
		}
	}
	return fresh
}

// strayKeys returns the keys of the signers that are in none of sets.
func (a *archivist) strayKeys(h archive.Height, sets []*chain.ValidatorSet) (keys []chain.PublicKey) {
	signers := slices.Concat(
		lists.Map(h.Votes, func(v chain.Vote) chain.Address { return v.Validator }),
		lists.Map(h.Proposals, func(p chain.Proposal) chain.Address { return p.Proposer }),
		lists.Map(h.Testimony, func(t chain.Testimony) chain.Address { return t.Validator }),
	)
	for _, signer := range distinct(signers) {
		if slices.ContainsFunc(sets, func(set *chain.ValidatorSet) bool { return set.Has(signer) }) {
			continue
		}
		if key, known := a.c.Key(signer); known {
			keys = append(keys, key)
		}
	}
	return keys
}
