package acceptance

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/testkit"
)

// TestPublicData reads files that other projects recorded, and compares with what CometBFT's own code measured of them.
func TestPublicData(t *testing.T) {
	root := testkit.Shared(t, "public")
	proven := map[string]int{"interchain-security/double-vote": 1, "interchain-security/misbehaviour": 4}
	for _, path := range filesUnder(t, root) {
		if filepath.Base(path) != "facts.json" {
			continue
		}
		name, _ := filepath.Rel(root, filepath.Dir(path))
		t.Run(name, func(t *testing.T) {
			var facts struct {
				Chains []struct {
					ChainID     string  `json:"chain_id"`
					Valid       int64   `json:"valid_signatures"`
					Keyless     int64   `json:"signatures_without_key"`
					Invalid     int64   `json:"invalid_signatures"`
					Conflicting []int64 `json:"conflicting_heights"`
				}
			}
			data, err := os.ReadFile(path)
			check(t, err)
			check(t, json.Unmarshal(data, &facts))
			r := analyze(t, pipeline.Options{}, []string{filepath.Join(filepath.Dir(path), "data")})
			if len(r.Chains) != 1 || len(facts.Chains) != 1 {
				t.Fatalf("%d chains", len(r.Chains))
			}
			c, want := r.Chains[0], facts.Chains[0]
			if c.ChainID != want.ChainID || c.Votes != (pipeline.Counts{Verified: want.Valid, Rejected: want.Invalid, Unverifiable: want.Keyless}) {
				t.Errorf("%s has %+v, want %+v", c.ChainID, c.Votes, want)
			}
			var forks []int64
			for _, f := range c.Forks {
				forks = append(forks, f.Height)
			}
			if !slices.Equal(forks, want.Conflicting) {
				t.Errorf("forks %+v, want %v", c.Forks, want.Conflicting)
			}
			for _, f := range c.Findings {
				if f.Verdict != detect.Proven || f.Offence != detect.DuplicateVote {
					t.Errorf("unexpected: %s", f.Explanation)
				}
			}
			if len(c.Findings) != proven[filepath.ToSlash(name)] {
				t.Errorf("%d findings", len(c.Findings))
			}
		})
	}
}
