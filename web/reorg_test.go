package web_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/view"
)

func forkPath(backend view.Backend) string {
	c := backend.Chains()[0]
	return fmt.Sprintf("/chains/%s/forks/%d", view.KeyOf(c), c.Result().Forks[0].Height)
}

func (b *tab) fill(name, value string) {
	b.t.Helper()
	eval[string](b, `document.querySelector("input[name=%s]").value = %q`, name, value)
}

func TestAReorgIsProposedAndChecked(t *testing.T) {
	const newChain = `<marquee><img src=x onerror=hacked=1>`
	config := sim.Config{Scenario: "equivocation"}
	network, execution := simulated(t, config)
	for name, backend := range map[string]view.Backend{"finished": judged(t, network), "watched": watched(t, config)} {
		t.Run(name, func(t *testing.T) {
			url := serve(t, backend).URL + forkPath(backend)
			b, dir := newTab(t), t.TempDir()
			b.open(url)
			if eval[bool](b, `!!document.querySelector("[name=branch]:checked")`) {
				t.Error("the page has picked a branch")
			}
			chosen := backend.Chains()[0].Result().Forks[0].Branches[1].Block.Short()
			b.click("form.new-reorg label", chosen)
			b.fill("new_chain_id", backend.Chains()[0].ChainID())
			b.click("form.new-reorg button", "")
			b.see("form.new-reorg .is-bad", "is the old one")
			b.expectError("400")

			b.fill("new_chain_id", newChain)
			_, unsigned := b.downloadBy("form.new-reorg button", "form.new-reorg output a")
			submit := func(signers ...[]*sim.Node) {
				var paths []string
				for n, nodes := range signers {
					proposal := must(evidence.ReadReorg(unsigned))(t)
					for _, node := range nodes {
						check(t, proposal.Sign(node.Key))
					}
					paths = append(paths, filepath.Join(dir, fmt.Sprint(len(signers), "-", n, ".json")))
					check(t, os.WriteFile(paths[n], must(proposal.File())(t).Data, 0o600))
				}
				run(b, chromedp.SetUploadFiles(chromedp.CSS("form.check-reorg input[type=file]"), paths))
				if backend.Info().Live {
					b.fill("token", token)
				}
				b.click("form.check-reorg button", "Check")
			}
			submit(execution.Nodes[:1])
			b.see("form.check-reorg .is-warn", "not more than 1/2")
			submit(execution.Nodes[:1], execution.Nodes[1:])
			b.see("form.check-reorg .is-ok", "Accepted")
			b.see("form.check-reorg .is-ok dd", "100.0% of the power")
			b.see("form.check-reorg .is-ok dd", newChain)
			b.see("form.check-reorg .is-ok dd", chosen+" at height")
			proven := backend.Chains()[0].Result().Findings[0].Validators[0]
			b.see("form.check-reorg .is-ok dd a", backend.Chains()[0].Labels()[proven].Name)
		})
	}
}

func TestThePageSuggestsNoSetWhereABranchHasForgedOne(t *testing.T) {
	backend := scenario(t, "lunatic")
	branches := backend.Chains()[0].Result().Forks[0].Branches
	if branches[0].Header.Validators() == branches[1].Header.Validators() {
		t.Fatal("the scenario forges no validator set")
	}
	url := serve(t, backend).URL
	b := newTab(t)
	b.open(url + forkPath(backend))
	b.see("form.check-reorg", "do not agree")
	if suggested := eval[string](b, `document.querySelector("[name=validators]").value`); suggested != "" {
		t.Errorf("the page suggests %s", suggested)
	}
}
