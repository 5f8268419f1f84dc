package view

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/liveness"
	"github.com/inquest-bft/inquest/internal/pipeline"
)

const (
	// hitsPerKind is how many results of one kind a chain gives.
	hitsPerKind = 20
	// searchedHeights is how many of the latest heights are searched for a block's hash, which has no index.
	searchedHeights = 1000
	// shortestHex is the fewest digits that are taken for the start of an address, hash or ID.
	shortestHex = 4
)

// Search looks for a height, a validator's address or name, a block's hash, a finding's ID or a chain's name.
func Search(b Backend, query string) Results {
	results := Results{Hits: []Hit{}}
	if query = strings.TrimSpace(query); query == "" {
		return results
	}
	for _, c := range b.Chains() {
		s := search{c: c, names: namerOf(c), query: query, lower: strings.ToLower(query)}
		if digits := strings.ToUpper(strings.TrimPrefix(s.lower, "0x")); len(digits) >= shortestHex && strings.Trim(digits, "0123456789ABCDEF") == "" {
			s.digits = digits
		}
		blocks, cut := s.blocks()
		for _, hits := range [][]Hit{s.height(), s.validators(), s.findings(), blocks, s.chain()} {
			for _, hit := range hits[:min(len(hits), hitsPerKind)] {
				hit.Chain, hit.ChainName = KeyOf(c), c.Name()
				results.Hits = append(results.Hits, hit)
			}
		}
		if cut {
			results.Note = fmt.Sprintf("Block hashes were looked for at forks and in the latest %d heights.", searchedHeights)
		}
	}
	return results
}

type search struct {
	c            Chain
	names        namer
	query, lower string
	// digits is the query in upper-case hex, or "" if it is not hex.
	digits string
}

func (s search) starts(hex string) bool { return s.digits != "" && strings.HasPrefix(hex, s.digits) }

func (s search) chain() []Hit {
	if !strings.Contains(strings.ToLower(s.c.Name()), s.lower) {
		return nil
	}
	return []Hit{{Kind: ChainHit, Title: s.c.Name()}}
}

func (s search) height() []Hit {
	height, err := strconv.ParseInt(strings.NewReplacer(",", "", "#", "").Replace(s.query), 10, 64)
	if err != nil || mustHold(s.c, height) != nil {
		return nil
	}
	return []Hit{{Kind: HeightHit, Title: fmt.Sprintf("Height %d", height), Height: height}}
}

func (s search) validators() (hits []Hit) {
	candidates := slices.Collect(maps.Keys(s.names.labels))
	_, highest := s.c.Span()
	for _, height := range []int64{liveness.LastCommit(s.c), highest} {
		if set := pipeline.JudgeNear(s.c, height).View(height).Set; set != nil {
			candidates = append(candidates, lists.Map(set.Members(), func(v chain.Validator) chain.Address { return v.Address })...)
		}
	}
	accused := map[chain.Address]bool{}
	for _, f := range s.c.Result().Findings {
		accused[f.Validators[0]] = true
	}
	exact, err := ParseAddress(s.query)
	if _, known := s.c.Key(exact); err == nil && known {
		candidates = append(candidates, exact)
	}
	for _, address := range distinct(slices.AppendSeq(candidates, maps.Keys(accused))) {
		id := s.names.identity(address)
		if err == nil && address == exact || s.starts(address.String()) || strings.Contains(strings.ToLower(id.Name), s.lower) ||
			s.startsBech32(id.Bech32) || s.startsBech32(id.Operator) {
			title := id.Name
			if title == "" {
				title = address.String()
			}
			hits = append(hits, Hit{Kind: ValidatorHit, Title: title, Validator: &id})
		}
	}
	return hits
}

// startsBech32 asks for more than the prefix that all of a chain's addresses share.
func (s search) startsBech32(address string) bool {
	return len(s.lower) > strings.LastIndexByte(address, '1')+1 && strings.HasPrefix(address, s.lower)
}

func (s search) findings() (hits []Hit) {
	findings := s.c.Result().Findings
	for i := range findings {
		if f := &findings[i]; s.starts(f.ID) {
			hits = append(hits, Hit{Kind: FindingHit, Title: findingTitle(f), Height: f.Height, Finding: f.ID})
		}
	}
	return hits
}

// blocks also reports whether some heights were left out.
func (s search) blocks() (hits []Hit, cut bool) {
	if s.digits == "" {
		return nil, false
	}
	seen := map[chain.Hash]bool{}
	try := func(height int64, block chain.Hash) {
		if s.starts(block.String()) && !seen[block] {
			seen[block] = true
			hits = append(hits, Hit{Kind: HeightHit, Title: fmt.Sprintf("Block %s at height %d", block.Short(), height), Height: height})
		}
	}
	for _, fork := range s.c.Result().Forks {
		for _, branch := range fork.Branches {
			try(fork.Height, branch.Block)
		}
	}
	heights := heightsFrom(s.c, math.MaxInt64, searchedHeights+1)
	for i, height := range heights[:min(len(heights), searchedHeights)] {
		for _, header := range s.c.Headers(height) {
			try(height, header.Hash())
		}
		// A block that was only voted for has no header, and finding it means reading the votes.
		if i < recentHeights {
			for _, signer := range s.c.Messages(height).Signers() {
				for _, vote := range signer.Votes {
					if !seen[vote.Block.Hash] {
						try(height, vote.Block.Hash)
						seen[vote.Block.Hash] = true
					}
				}
			}
		}
	}
	return hits, len(heights) > searchedHeights
}
