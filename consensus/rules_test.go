package consensus_test

import (
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
)

// at returns a block, or nil for '-', at a round.
func at(round int32, name byte) consensus.Value {
	if name == '-' {
		return consensus.Value{Round: round}
	}
	return consensus.Value{Round: round, Block: chain.Hash{name}}
}

// The validator precommitted A in round 1 and prevotes B in round 3. Each row is a value with a polka in rounds 0 to 4.
func TestWhichPolkasExcuse(t *testing.T) {
	for rules, want := range map[consensus.Rules]string{
		consensus.Spec:    "A ..... B ..x.. C ..x.. - ..x..",
		consensus.Classic: "A ..... B ..xx. C ..xx. - ..xx.",
		consensus.Paper:   "A ..... B .xx.. C ..... - .....",
		consensus.Auto:    "A ..... B .xxx. C ..xx. - ..xx.",
	} {
		var rows []string
		for _, name := range []byte("ABC-") {
			row := string(name) + " "
			for round := range int32(5) {
				row += map[bool]string{true: "x", false: "."}[rules.Excuses(at(1, 'A'), at(3, 'B'), at(round, name))]
			}
			rows = append(rows, row)
		}
		if got := strings.Join(rows, " "); got != want {
			t.Errorf("%s:\n got %s\nwant %s", rules, got, want)
		}
	}
}

func TestWhichPrevotesNeedAnExcuse(t *testing.T) {
	for _, c := range []struct {
		lock, prevote consensus.Value
		under         string
	}{
		{at(1, 'A'), at(2, 'B'), "spec classic paper auto"},
		{at(1, 'A'), at(2, '-'), "spec classic"},
		{at(1, 'A'), at(2, 'A'), ""},
		{at(1, 'A'), at(1, 'B'), ""},
		{at(1, 'A'), at(0, 'B'), ""},
		{at(1, '-'), at(2, 'B'), ""},
	} {
		for _, name := range []string{"spec", "classic", "paper", "auto"} {
			rules, err := consensus.ParseRules(name)
			if got := rules.NeedsExcuse(c.lock, c.prevote); err != nil || got != strings.Contains(c.under, name) {
				t.Errorf("%s: lock %v, prevote %v: %t (%v)", name, c.lock, c.prevote, got, err)
			}
		}
	}
}

func TestPrecommitNeedsItsOwnPolka(t *testing.T) {
	for polka, want := range map[consensus.Value]bool{at(1, 'A'): true, at(0, 'A'): false, at(2, 'A'): false, at(1, 'B'): false, at(1, '-'): false} {
		if got := consensus.JustifiesPrecommit(at(1, 'A'), polka); got != want {
			t.Errorf("polka %v: %t", polka, got)
		}
	}
}
