package cli

import (
	"context"
	"fmt"
	"io"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/consensus/sim"
	"github.com/inquest-bft/inquest/internal/demo"
)

func newDemo() *cobra.Command {
	var (
		scenario, listen string
		seed             uint64
		validators       int
	)
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch a simulated network fork, in the dashboard",
		Long: `Demo plays a simulated network to the same watcher, store and server that 'inquest watch' runs. It prints the
dashboard's address, and what the watcher finds as it goes. It needs no node, and leaves nothing behind.

Scenarios:
` + scenarioTable(),
		Example: `  inquest demo
  inquest demo --scenario amnesia --validators 30
  inquest demo --scenario halt --listen 127.0.0.1:9000`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			door, err := openDoor(listen, dashboardAddress)
			if err != nil {
				return err
			}
			defer door.Close()
			execution, err := demo.Simulate(scenario, seed, validators)
			if err != nil {
				return err
			}
			ctx, end := context.WithCancel(cmd.Context())
			defer end()
			out := untilClosed{cmd.OutOrStdout(), end}
			show := demo.Show{Network: demo.NewNetwork(execution), Listener: door.Listener, URL: door.url, Hosts: door.hosts, Out: out}
			// Neither a closed terminal nor a closed pipe may end the process before it has removed its store.
			signal.Ignore(syscall.SIGPIPE)
			if !signal.Ignored(syscall.SIGHUP) {
				var stop context.CancelFunc
				ctx, stop = signal.NotifyContext(ctx, syscall.SIGHUP)
				defer stop()
			}
			return show.Run(ctx)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&scenario, "scenario", "equivocation", "the `NAME` of what to play")
	flags.StringVar(&listen, "listen", "", listenUsage)
	flags.Uint64Var(&seed, "seed", 1, "the number `N` that fixes keys, powers, delays and every choice")
	flags.IntVar(&validators, "validators", 0, fmt.Sprintf("`N` validators, from %d to %d (default 7)", sim.MinValidators, sim.MaxValidators))
	var names []string
	for _, s := range sim.Scenarios() {
		names = append(names, s.Name)
	}
	_ = cmd.RegisterFlagCompletionFunc("scenario", cobra.FixedCompletions(names, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

// untilClosed ends a command once nobody reads its output.
type untilClosed struct {
	io.Writer
	end func()
}

func (w untilClosed) Write(data []byte) (int, error) {
	n, err := w.Writer.Write(data)
	if err != nil {
		w.end()
	}
	return n, err
}
