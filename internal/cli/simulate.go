package cli

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/internal/simfiles"
	"github.com/inquest-bft/inquest/internal/text"
)

func newSimulate() *cobra.Command {
	var (
		config sim.Config
		out    string
		keys   bool
	)
	cmd := &cobra.Command{
		Use:   "simulate --scenario NAME --out DIR",
		Short: "Write a simulated execution as files that analyze and replay read",
		Long: `Simulate runs a network of reference validators in virtual time, with real keys, signatures and blocks.

It writes DIR/data with what the honest nodes would have on hand (genesis, RPC replies, vote events and write-ahead
logs), and DIR/truth.json with what was really done. The same flags always give the same files.

Scenarios:
` + scenarioTable(),
		Example: `  inquest simulate --scenario amnesia --seed 7 --out sim && inquest analyze sim/data
  inquest simulate --scenario honest-lossy --validators 30 --rules paper --out lossy
  inquest simulate --scenario amnesia --keys --out drill   # to rehearse testimony`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case config.Scenario == "":
				return errors.New("name a scenario with --scenario; 'inquest simulate --help' lists them")
			case out == "":
				return errors.New("name a new or empty folder with --out")
			}
			if err := simfiles.CheckFree(out); err != nil {
				return err
			}
			execution, err := sim.Run(config)
			if err != nil {
				return err
			}
			if err := simfiles.Write(cmd.Context(), out, execution, keys); err != nil {
				return err
			}
			return describeSimulation(cmd.OutOrStdout(), execution, out, keys)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&config.Scenario, "scenario", "", "the `NAME` of what to play")
	flags.Uint64Var(&config.Seed, "seed", 1, "the number `N` that fixes keys, powers, delays and every choice")
	flags.StringVar(&out, "out", "", "a new or empty `DIR` to write to")
	flags.IntVar(&config.Validators, "validators", 0,
		fmt.Sprintf("`N` validators, from %d to %d (default 7)", sim.MinValidators, sim.MaxValidators))
	flags.StringVar((*string)(&config.Rules), "rules", "classic", "the `RULES` that honest validators run: classic, paper or spec")
	flags.IntVar(&config.Heights, "heights", 0, "`N` healthy heights before the attack, or in all where there is none (default by scenario)")
	flags.IntVar(&config.Recorded, "nodes", 10, "write the files of at most `N` honest nodes")
	flags.BoolVar(&keys, "keys", false, "also write every validator's private key and log to DIR/keys")
	return cmd
}

func scenarioTable() string {
	var rows []string
	for _, s := range sim.Scenarios() {
		rows = append(rows, fmt.Sprintf("  %-22s %s", s.Name, s.Description))
	}
	return strings.Join(rows, "\n")
}

func describeSimulation(w io.Writer, e *sim.Execution, dir string, keys bool) error {
	var faulty []string
	for _, n := range e.Nodes {
		if n.Faulty {
			faulty = append(faulty, n.Moniker)
		}
	}
	path := func(name string) string { return text.Clean(filepath.Join(dir, name)) }
	lines := []string{e.Truth.Description}
	if len(faulty) > 0 {
		lines = append(lines, "Faulty: "+text.List(faulty)+".")
	}
	lines = append(lines, fmt.Sprintf("Wrote the view of %s to %s, and the truth to %s.",
		text.Count(len(e.Truth.WALOwner), "honest node"), path("data"), path("truth.json")))
	if keys {
		lines = append(lines, fmt.Sprintf("Wrote every validator's key and log to %s. Anyone can derive these keys from the seed.", path("keys")))
	}
	lines = append(lines, fmt.Sprintf("Next: inquest analyze %s --rules %s", path("data"), e.Truth.Rules))
	_, err := fmt.Fprintln(w, strings.Join(lines, "\n"))
	return err
}
