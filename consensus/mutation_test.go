package consensus_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/inquest-bft/inquest/consensus"
)

// mutant breaks one lock rule. It puts a wrong condition in the place of the first right one after a landmark in a file,
// or leaves out a statement.
type mutant struct {
	name, file, after, right, wrong string
	// shownUnder is a rule set under which random executions must show the fault as well. The others only make a
	// validator more cautious than it need be, or need a case that the adversary seldom builds.
	shownUnder consensus.Rules
}

const leftOut = ""

var mutants = []mutant{
	{"a lock binds nobody", "rules.go", ") NeedsExcuse(", "lock.Block.IsZero()", "true", consensus.Classic},
	{"the locked block needs an excuse", "rules.go", ") NeedsExcuse(", "prevote.Block == lock.Block", "false", consensus.Paper},
	{"a lock binds its own round", "rules.go", ") NeedsExcuse(", "prevote.Round <= lock.Round", "prevote.Round < lock.Round", ""},
	{"spec lets nil pass", "rules.go", ") NeedsExcuse(", "r == Spec", "false", consensus.Spec},
	{"classic lets nil pass", "rules.go", ") NeedsExcuse(", "r == Classic", "false", consensus.Classic},
	{"paper challenges nil", "rules.go", ") NeedsExcuse(", "r == Classic", "r != Auto", consensus.Paper},
	{"auto challenges nil", "rules.go", ") NeedsExcuse(", "r == Classic", "r != Paper", consensus.Paper},
	{"paper takes a polka for any block", "rules.go", ") Excuses(", "polka.Block == prevote.Block", "true", consensus.Paper},
	{"paper takes a polka from before the lock", "rules.go", ") Excuses(", "lock.Round <= polka.Round", "true", consensus.Paper},
	{"paper refuses a polka of the lock's round", "rules.go", ") Excuses(", "lock.Round <= polka.Round", "lock.Round < polka.Round", consensus.Paper},
	{"paper takes a polka of the prevote's round", "rules.go", ") Excuses(", "polka.Round < prevote.Round", "polka.Round <= prevote.Round", consensus.Paper},
	{"auto forgets classic", "rules.go", ") Excuses(", "Classic.Excuses(lock, prevote, polka)", "false", consensus.Classic},
	{"auto forgets paper", "rules.go", ") Excuses(", "Paper.Excuses(lock, prevote, polka)", "false", ""},
	{"a polka for the locked block unlocks", "rules.go", ") Unlocks(", "polka.Block == lock.Block", "false", consensus.Classic},
	{"a polka of the lock's round unlocks", "rules.go", ") Unlocks(", "polka.Round <= lock.Round", "polka.Round < lock.Round", consensus.Classic},
	{"an older polka unlocks", "rules.go", ") Unlocks(", "polka.Round <= lock.Round", "polka.Round == lock.Round", consensus.Spec},
	{"spec unlocks in the same round", "rules.go", ") Unlocks(", "polka.Round < round", "polka.Round <= round", consensus.Spec},
	{"spec never unlocks", "rules.go", ") Unlocks(", "polka.Round < round", "false", consensus.Spec},
	{"paper unlocks", "rules.go", "return polka.Round < round", "false", "true", consensus.Paper},
	{"classic does not unlock in the same round", "rules.go", ") Unlocks(", "polka.Round <= round", "polka.Round < round", consensus.Classic},
	{"classic unlocks on a later round", "rules.go", ") Unlocks(", "polka.Round <= round", "true", ""},
	{"a precommit takes a polka of any round", "rules.go", "func JustifiesPrecommit", "precommit == polka", "precommit.Block == polka.Block", consensus.Spec},
	{"a precommit takes a polka for any block", "rules.go", "func JustifiesPrecommit", "precommit == polka", "precommit.Round == polka.Round", consensus.Spec},
	{"a precommit does not lock", "steps.go", ") enterPrecommit(", "m.locked = held{m.round.block, m.at.Round}", leftOut, consensus.Paper},
	{"a precommit does not renew the lock", "steps.go", ") enterPrecommit(", "m.locked.round = m.at.Round", leftOut, ""},
	{"a polka for nil does not unlock", "steps.go", ") enterPrecommit(", "m.unlockOn(seen, m.at.Round+1)", leftOut, ""},
	{"a polka for a missing block does not unlock", "steps.go", "case !justified", "m.unlockOn(seen, m.at.Round+1)", leftOut, ""},
	{"paper leaves its lock for any proposal", "steps.go", ") obeyLock(", "m.rules.Excuses(lock, prevote, m.citedPolka())", "true", consensus.Paper},
	{"spec does not look back", "steps.go", ") enterPrevote(", "m.unlockOnEarlierPolkas()", leftOut, ""},
	{"a prevote never unlocks", "machine.go", ") onPolka(", "m.unlockOn(Value{Round: round, Block: polka.Hash}, m.at.Round)", leftOut, ""},
}

// TestEachBrokenLockRuleFailsATest compiles all the mutants into the tests at once, and switches on one at a time.
func TestEachBrokenLockRuleFailsATest(t *testing.T) {
	dir := t.TempDir()
	build := exec.Command("go", "test", "-c", "-vet=off", "-ldflags=-s -w", "-overlay", writeMutants(t, dir), "-o", dir, ".", "./sim")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	// fails takes only a failed test for a failure, and not a crash.
	fails := func(t *testing.T, name, binary, tests string, env ...string) bool {
		cmd := exec.Command(filepath.Join(dir, binary), "-test.run", tests)
		cmd.Env = append(append(os.Environ(), "MUTANT="+name, "INQUEST_SEED=0"), env...)
		out, err := cmd.CombinedOutput()
		if err != nil && (!strings.Contains(string(out), "--- FAIL") || strings.Contains(string(out), "panic:")) {
			t.Fatalf("%v\n%s", err, out)
		}
		return err != nil
	}
	const ruleTests = "TestTranscripts|TestWhich|TestPrecommitNeeds"
	if fails(t, "none", "consensus.test", ruleTests) || fails(t, "none", "sim.test", "TestProperties$", "INQUEST_EXECUTIONS=60") {
		t.Fatal("the tests fail with no rule broken")
	}
	for _, m := range mutants {
		t.Run(m.name, func(t *testing.T) {
			t.Parallel()
			if !fails(t, m.name, "consensus.test", ruleTests) {
				t.Error("no transcript or table notices")
			}
			if m.shownUnder != "" && !fails(t, m.name, "sim.test", "TestProperties$/"+string(m.shownUnder), "INQUEST_EXECUTIONS=3000") {
				t.Error("no random execution notices")
			}
		})
	}
}

// writeMutants returns the path of an overlay for the go command.
func writeMutants(t *testing.T, dir string) string {
	t.Helper()
	sources := map[string]string{"mutant.go": `package consensus; import "os"; var mutant = os.Getenv("MUTANT")`}
	place := map[mutant]int{}
	for _, m := range mutants {
		data, err := os.ReadFile(m.file)
		before, rest, _ := strings.Cut(string(data), m.after)
		if body, _, _ := strings.Cut(rest, "\nfunc "); err != nil || !strings.Contains(body, m.right) {
			t.Fatalf("%s: %s has no %q after %q; update the mutant (%v)", m.name, m.file, m.right, m.after, err)
		}
		sources[m.file], place[m] = string(data), len(before)+len(m.after)+strings.Index(rest, m.right)
	}
	// From the end, so that the places before stay as they are.
	for _, m := range slices.SortedFunc(maps.Keys(place), func(a, b mutant) int { return place[b] - place[a] }) {
		switched := fmt.Sprintf("(mutant != %q && %s || mutant == %[1]q && %[3]s)", m.name, m.right, m.wrong)
		if m.wrong == leftOut {
			switched = fmt.Sprintf("if mutant != %q { %s }", m.name, m.right)
		}
		source := sources[m.file]
		sources[m.file] = source[:place[m]] + strings.Replace(source[place[m]:], m.right, switched, 1)
	}
	overlay := struct{ Replace map[string]string }{map[string]string{}}
	for name := range sources {
		overlay.Replace[name] = filepath.Join(dir, name)
	}
	encoded, err := json.Marshal(overlay)
	if err != nil {
		t.Fatal(err)
	}
	sources["overlay.json"] = string(encoded)
	for name, source := range sources {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(source), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(dir, "overlay.json")
}
