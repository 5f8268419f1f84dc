package cli

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
)

// shownBeforeSigning is standard output, and also the terminal if that has been sent elsewhere.
func shownBeforeSigning(cmd *cobra.Command) io.Writer {
	if !isTerminal(cmd.OutOrStdout()) && isTerminal(cmd.ErrOrStderr()) {
		return io.MultiWriter(cmd.OutOrStdout(), cmd.ErrOrStderr())
	}
	return cmd.OutOrStdout()
}

// confirm asks before a consensus key signs. Anything but yes is no, and so is the end of the input.
func confirm(cmd *cobra.Command, question string) error {
	fmt.Fprintf(cmd.ErrOrStderr(), "%s Type yes to sign: ", question)
	answer := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(cmd.InOrStdin()).ReadString('\n')
		answer <- line
	}()
	select {
	case line := <-answer:
		if !strings.HasSuffix(line, "\n") || !isTerminal(cmd.ErrOrStderr()) {
			fmt.Fprintln(cmd.ErrOrStderr())
		}
		if !strings.EqualFold(strings.TrimSpace(line), "yes") {
			return errors.New("nothing was signed; type yes at the question, or pass --yes")
		}
		return nil
	case <-cmd.Context().Done():
		return cmd.Context().Err()
	}
}
