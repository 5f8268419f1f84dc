// Package cli is the command line. Each command has a file that parses its flags, calls the packages that do the work
// and prints the outcome: results on standard output, progress and logs on standard error.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/internal/text"
)

// Exit statuses, as diff has them.
const (
	exitClean  = 0
	exitFound  = 1
	exitFailed = 2
)

// version is set by the release build.
var version = "0.1.0"

// errFound is what a command returns once it has printed something wrong that it found. Any other error means that it
// could not do its job.
var errFound = errors.New("something was found")

// Main runs the command in os.Args and returns its exit status.
func Main() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// After the first Ctrl-C has asked for a clean stop, a second one ends the process.
	context.AfterFunc(ctx, stop)

	err := newRoot().ExecuteContext(ctx)
	switch {
	case err == nil:
		return exitClean
	case errors.Is(err, errFound):
		return exitFound
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		err = errors.New("interrupted")
	}
	lines := strings.Split(strings.TrimSpace(err.Error()), "\n")
	for i, line := range lines {
		lines[i] = text.Clean(strings.TrimSpace(line))
	}
	fmt.Fprintln(os.Stderr, "inquest:", strings.Join(lines, "\n  "))
	return exitFailed
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "inquest",
		Short: "Fork accountability and evidence forensics for Tendermint and CometBFT chains",
		Long: `Inquest says whether a chain has forked, who is to blame, on what proof, and what it could not check.

Exit status: 0 nothing wrong, 1 something found, 2 could not do the job.`,
		Example: `  inquest analyze incident/                      # a folder of saved replies and WALs
  inquest analyze http://node-a:26657 http://node-b:26657 --from 1200 --to 1300`,
		Version:       version,
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see '%s --help'", err, cmd.CommandPath())
	})
	root.AddCommand(
		// One command on each line, in alphabetical order.
		newAnalyze(),
		newConfig(),
		newDemo(),
		newExport(),
		newReplay(),
		newReorg(),
		newSimulate(),
		newSubmit(),
		newTestify(),
		newVerify(),
		newWatch(),
	)
	return root
}
