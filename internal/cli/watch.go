package cli

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/internal/alert"
	"github.com/inquest-bft/inquest/internal/config"
	"github.com/inquest-bft/inquest/internal/text"
)

// watchFlags are the flags that are no key of the configuration.
type watchFlags struct {
	config            string
	imports           []string
	check, testAlerts bool
}

// watchKeys has the key of each flag whose name differs by more than its hyphens.
var watchKeys = map[string]string{"peer": "peers", "token": "api.token", "max-size": "store.max_size", "log-level": "log.level"}

func newWatch() *cobra.Command {
	var own watchFlags
	cmd := &cobra.Command{
		Use:   "watch",
		Short: "Follow nodes, judge what they sign, and serve a dashboard, an API and alerts",
		Long: `Watch follows nodes for as long as it runs. It verifies and judges every vote as analyze does,
keeps what it sees in its home folder, and serves a dashboard, a REST API and metrics. The
chain and its validators come from the nodes. With no source it serves what its home holds.

Flags override environment variables, and those override the file. 'inquest config' prints
every setting, alerts and retention among them.

Exit status: 0 when it is told to stop, 2 if it cannot start or its store fails.`,
		Example: `  inquest watch --rpc http://127.0.0.1:26657
  inquest watch --rpc https://node-a.example.org --rpc https://node-b.example.org --from 1200 --submit
  inquest watch --config inquest.toml --test-alerts
  inquest watch --home old-watcher/`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return errors.New("watch takes only flags: give a node with --rpc or --peer, and files with --import")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error { return runWatch(cmd, own) },
	}
	flags := cmd.Flags()
	flags.StringArray("rpc", nil, "follow the node at `URL` (may be repeated)")
	flags.StringArray("peer", nil, "listen to the gossip of the node at `ID@HOST:PORT` (may be repeated)")
	flags.String("home", config.DefaultHome, "the `folder` for the store, the token and the node key")
	flags.String("listen", config.DefaultListen, "serve the dashboard, the API and metrics at `HOST:PORT`")
	flags.Bool("submit", false, "send proven findings to the chain")
	flags.Int64("from", 0, "the lowest `height` to fetch (default: a new node's last 20)")
	flags.Float64("rate", 0, "the most `requests` a second to one node (default 50, or no limit on this machine)")
	flags.Bool("no-subscribe", false, "poll for commits, and leave the nodes' WebSockets alone")
	flags.String("rules", string(consensus.Auto), "the chain's locking `rules`: auto, classic (CometBFT 0.34 to 0.40), paper (1.x) or spec")
	flags.StringArray("trust", nil, "trust the headers in `PATH|HEIGHT:HASH` and their ancestors (may be repeated)")
	flags.StringArray("names", nil, "a CSV or JSON `file` of validators' names (may be repeated)")
	flags.String("token", "", "the `token` for uploads; others on this machine can read a flag (default: HOME/token)")
	flags.String("max-size", "20 GiB", "prune the oldest heights past this `size`")
	flags.String("log-level", "info", "debug, info, warn or error")
	flags.StringVar(&own.config, "config", "", "the TOML `file` of settings (default: HOME/"+config.FileName+", if it is there)")
	flags.StringArrayVar(&own.imports, "import", nil, "first take in the file, folder or archive at `PATH` (may be repeated)")
	flags.BoolVar(&own.check, "check", false, "check the settings and stop, without touching the home or the network")
	flags.BoolVar(&own.testAlerts, "test-alerts", false, "send a test alert on each channel and stop")
	_ = cmd.RegisterFlagCompletionFunc("rules", cobra.FixedCompletions([]string{"auto", "classic", "paper", "spec"}, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

func runWatch(cmd *cobra.Command, own watchFlags) error {
	settings, path, err := config.Load(own.config, os.Getenv, givenFlags(cmd))
	if err != nil {
		return err
	}
	if own.testAlerts {
		return testAlerts(cmd, settings.Alerts)
	}
	for _, path := range own.imports {
		if _, err := os.Stat(path); err != nil {
			return fmt.Errorf("cannot import: %w", err)
		}
	}
	w, err := newWatcher(cmd, settings)
	if err != nil {
		return err
	}
	if len(settings.Peers) > 0 && len(settings.RPC) == 0 {
		w.log.Warn("peers give no validators or headers, so their votes cannot be verified unless the home has those; add a node with --rpc")
	}
	switch {
	case own.check:
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "The settings are valid: %s and %s, with the home %s.\n",
			text.Count(len(settings.RPC), "node"), text.Count(len(settings.Peers), "peer"), text.Clean(settings.Home))
		return err
	case path != "":
		w.log.Info("read the settings", "file", path)
	}
	return w.run(cmd.Context(), own.imports)
}

func givenFlags(cmd *cobra.Command) config.Flags {
	given := config.Flags{}
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		key, renamed := watchKeys[flag.Name]
		if !renamed {
			key = strings.ReplaceAll(flag.Name, "-", "_")
		}
		given[key] = []string{flag.Value.String()}
		if list, isList := flag.Value.(pflag.SliceValue); isList {
			given[key] = list.GetSlice()
		}
	})
	return given
}

func testAlerts(cmd *cobra.Command, channels alert.Config) error {
	answered, err := alert.Test(cmd.Context(), channels)
	if len(answered) > 0 {
		fmt.Fprintf(cmd.OutOrStdout(), "The test reached %s.\n", text.List(answered))
	} else if err == nil {
		return errors.New("no channel is set; 'inquest config' shows the [alerts] table")
	}
	return err
}
