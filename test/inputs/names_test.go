package inputs_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/btcutil/bech32"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/internal/report"
	"github.com/inquest-bft/inquest/internal/testkit"
)

func TestNamesLabelTheReportAndChangeNothingElse(t *testing.T) {
	fork := testkit.Root(t, "examples", "amnesia-fork")
	plain := analyze(t, "--json", fork).report(t).Chains[0]
	accused, provider := plain.Findings[0].Validators[0], chain.Address{1}
	valcons := func(a chain.Address) string { return must(bech32.EncodeFromBase256("cosmosvalcons", a[:])) }
	sheet := saveFile(t, "hub.csv", powerShell(fmt.Sprintf("Moniker\tOperator\tAddress\nZoë\x1b[2J\tcosmosvaloper1z\t%s\n", provider)))
	pairs := saveFile(t, "pairs.json", fmt.Sprintf(`{"pair_val_con_addr":[{"provider_address":%q,"consumer_address":%q}]}`, valcons(provider), valcons(accused)))

	got := analyze(t, fork, "--names", sheet, "--names", pairs)
	got.expect(t, 1, accused.String()+` (Zoë\x1b[2J)`, "operator cosmosvaloper1z", provider.String()+" of the provider chain")
	if strings.Contains(got.stdout, "\x1b") || got.stderr != "" {
		t.Errorf("a name reached the terminal raw, or a warning: %s", got.stderr)
	}
	named := analyze(t, "--json", fork, "--names", sheet, "--names", pairs).report(t).Chains[0]
	n := named.Names[slices.IndexFunc(named.Names, func(n report.Name) bool { return n.Validator == accused })]
	if n.Name != "Zoë\x1b[2J" || n.Operator != "cosmosvaloper1z" || *n.Provider != provider || len(named.Names) != len(plain.Names) {
		t.Errorf("names %+v", named.Names)
	}
	if named.Findings[0].ID != plain.Findings[0].ID || len(named.Findings) != len(plain.Findings) || named.Votes != plain.Votes {
		t.Error("names changed the findings")
	}

	analyze(t, fork, "--names", sheet).expect(t, 1, "--names matches no validator")
	analyze(t, fork, "--names", saveFile(t, "a.csv", "address,name\n1.2E+39,x\n")).expect(t, 2, "a.csv: line 2", "a spreadsheet has rounded it")
	analyze(t, fork, "--names", sheet, "--names", saveFile(t, "b.csv", provider.String()+",Other\n")).expect(t, 2, "b.csv: line 2 of", "hub.csv and line 1 say different things")
}
