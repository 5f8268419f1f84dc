package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/internal/config"
)

func newConfig() *cobra.Command {
	return &cobra.Command{
		Use:   "config",
		Short: "Print a commented example of the watcher's configuration",
		Long: `Config prints a TOML file that has every setting of watch, commented out.

Watch reads the file that --config or INQUEST_CONFIG names, or else inquest.toml in its home.
Environment variables override the file, and flags override both.`,
		Example: `  inquest config > inquest.toml
  inquest watch --config inquest.toml --check`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprint(cmd.OutOrStdout(), config.Example())
			return err
		},
	}
}
