package web

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"

	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/text"
)

// comparison lays messages side by side, a column for each.
type comparison struct {
	Columns []column
	Fields  []field
}

// column heads one message, and shows the block that it is about.
type column struct {
	Title string
	Value value
}

// field is a row of a comparison.
type field struct {
	Name  string
	Cells []string
	// Differs marks a field that matters and is not the same throughout.
	Differs bool
	// Clashes marks, by column, a cell that contradicts another.
	Clashes map[int]bool
}

// addField adds a row. Where differences are telling, one that has any is marked.
func addField[M report.Vote | report.Proposal | report.Header](
	c *comparison, name string, telling bool, messages []M, read func(M) string,
) {
	f := field{Name: name, Clashes: map[int]bool{}}
	for _, m := range messages {
		f.Cells = append(f.Cells, read(m))
	}
	f.Differs = telling && len(slices.Compact(slices.Clone(f.Cells))) > 1
	c.Fields = append(c.Fields, f)
}

func compareVotes(votes []report.Vote, colours palette) comparison {
	var c comparison
	for _, v := range votes {
		c.Columns = append(c.Columns, column{fmt.Sprintf("%s, round %d", capital(v.Type.String()), v.Round), colours.Value(v.Block)})
	}
	addField(&c, "Height", true, votes, func(v report.Vote) string { return fmt.Sprint(v.Height) })
	addField(&c, "Block", true, votes, func(v report.Vote) string { return cmp.Or(v.Block.String(), "nil") })
	addField(&c, "Dated", false, votes, func(v report.Vote) string { return stamp(v.Time) })
	addField(&c, "Signature", false, votes, func(v report.Vote) string { return base64.StdEncoding.EncodeToString(v.Signature) })
	addField(&c, "Sources", false, votes, func(v report.Vote) string { return lines(v.Sources) })
	return c
}

func compareProposals(proposals []report.Proposal, colours palette) comparison {
	var c comparison
	for _, p := range proposals {
		c.Columns = append(c.Columns, column{fmt.Sprint("Proposal, round ", p.Round), colours.Value(p.Block)})
	}
	addField(&c, "Block", true, proposals, func(p report.Proposal) string { return p.Block.String() })
	addField(&c, "POL round", true, proposals, func(p report.Proposal) string { return fmt.Sprint(p.POLRound) })
	addField(&c, "Dated", false, proposals, func(p report.Proposal) string { return stamp(p.Time) })
	addField(&c, "Signature", false, proposals, func(p report.Proposal) string { return base64.StdEncoding.EncodeToString(p.Signature) })
	addField(&c, "Sources", false, proposals, func(p report.Proposal) string { return lines(p.Sources) })
	return c
}

func compareHeaders(headers []report.Header, colours palette) comparison {
	var c comparison
	oneHeight := true
	for _, h := range headers {
		c.Columns = append(c.Columns, column{fmt.Sprint("Header, height ", h.Height), colours.Value(h.Hash)})
		oneHeight = oneHeight && h.Height == headers[0].Height
	}
	addField(&c, "Hash", false, headers, func(h report.Header) string { return h.Hash.String() })
	addField(&c, "Parent", oneHeight, headers, func(h report.Header) string { return h.Parent.String() })
	addField(&c, "Time", false, headers, func(h report.Header) string { return stamp(h.Time) })
	addField(&c, "Validators", oneHeight, headers, func(h report.Header) string { return h.Validators.String() })
	addField(&c, "Next validators", oneHeight, headers, func(h report.Header) string { return h.NextValidators.String() })
	addField(&c, "Consensus", oneHeight, headers, func(h report.Header) string { return h.ConsensusHash })
	addField(&c, "App", oneHeight, headers, func(h report.Header) string { return h.AppHash })
	addField(&c, "Last results", oneHeight, headers, func(h report.Header) string { return h.LastResultsHash })
	for i, child := range headers {
		for j, parent := range headers {
			if child.Parent == parent.Hash && child.Validators != parent.NextValidators {
				c.clash("Validators", i)
				c.clash("Next validators", j)
			}
			if child.Height > parent.Height && !child.Time.After(parent.Time) {
				c.clash("Time", i)
				c.clash("Time", j)
			}
		}
	}
	return c
}

func (c *comparison) clash(name string, column int) {
	c.Fields[slices.IndexFunc(c.Fields, func(f field) bool { return f.Name == name })].Clashes[column] = true
}

func lines(sources []string) string {
	const shown = 6
	var cleaned []string
	for _, source := range sources[:min(shown, len(sources))] {
		cleaned = append(cleaned, text.Clean(source))
	}
	if len(sources) > shown {
		cleaned = append(cleaned, fmt.Sprintf("and %d more", len(sources)-shown))
	}
	return strings.Join(cleaned, "\n")
}
