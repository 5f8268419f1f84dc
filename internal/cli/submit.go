package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/evidence/submit"
	"github.com/inquest-bft/inquest/internal/backoff"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/rpcclient"
	"github.com/inquest-bft/inquest/internal/text"
)

type submitOptions struct {
	submit.Options
	rpc          string
	timeout      time.Duration
	noWait, json bool
}

func newSubmit() *cobra.Command {
	var o submitOptions
	cmd := &cobra.Command{
		Use:   "submit FILE --rpc URL",
		Short: "Send evidence to a node and follow it into a block",
		Long: `Takes a proof file, or evidence as protobuf or JSON. Checks it against the node's own chain, builds the evidence
afresh, sends it and waits for the block that carries it. It is safe to repeat, and never sends evidence that names a
validator who is not proven.

Exit status: 0 the evidence is in a block (with --dry-run: or could be sent), 1 the proof fails, 2 anything else.`,
		Example: `  inquest submit out/example-1-h5-duplicate_vote-7A....proof.json --rpc http://localhost:26657
  inquest submit evidence.pb --rpc http://localhost:26657 --dry-run`,
		Args: oneEvidenceFile,
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.StringVar(&o.rpc, "rpc", "", "the `URL` of a node's RPC")
	flags.BoolVar(&o.DryRun, "dry-run", false, "make every check and send nothing")
	flags.BoolVar(&o.Force, "force", false, "send even if the messages may come from two runs of a restarted network")
	flags.BoolVar(&o.noWait, "no-wait", false, "stop after the first attempt; run again later to see the block")
	flags.DurationVar(&o.timeout, "timeout", 0, "stop waiting after this long (default: wait until a block or expiry)")
	flags.BoolVar(&o.json, "json", false, "print the outcome as JSON")
	return cmd
}

func oneEvidenceFile(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return fmt.Errorf("name one proof file or piece of evidence, not %d; see '%s --help'", len(args), cmd.CommandPath())
	}
	return nil
}

// readCharge prints a proof that fails, which is something found.
func readCharge(cmd *cobra.Command, path string) (*evidence.Charge, error) {
	data, err := readEvidenceFile(cmd, path)
	if err != nil {
		return nil, err
	}
	charge, err := evidence.ReadCharge(data)
	if invalid, ok := errors.AsType[*evidence.InvalidError](err); ok {
		fmt.Fprint(cmd.ErrOrStderr(), verification{File: path, Reason: invalid.Reason, Detail: invalid.Detail}.text())
		return nil, errFound
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return charge, nil
}

func (o submitOptions) run(cmd *cobra.Command, path string) error {
	if o.rpc == "" {
		return errors.New("name a node of the chain with --rpc URL")
	}
	node, err := submit.NewNode(o.rpc)
	if err != nil {
		return err
	}
	defer node.Close()
	charge, err := readCharge(cmd, path)
	if err != nil {
		return err
	}
	state, err := o.follow(cmd, node, charge)
	if err != nil {
		return err
	}
	if o.json {
		if err := json.NewEncoder(cmd.OutOrStdout()).Encode(state); err != nil {
			return err
		}
	}
	outcome := describeSubmission(state)
	switch {
	case !state.Done():
		return fmt.Errorf("%s\nThe evidence is in no block yet. Run the same command again to follow it", outcome)
	case state.Stage != submit.Committed && state.Stage != submit.Ready:
		return errors.New(outcome)
	case !o.json:
		_, err = fmt.Fprintln(cmd.OutOrStdout(), outcome)
	}
	return err
}

// follow steps until the submission is done or the user stops waiting. It outlasts a node that goes away, unless the
// node never answered or now turns us away.
func (o submitOptions) follow(cmd *cobra.Command, node *submit.Node, charge *evidence.Charge) (submit.State, error) {
	ctx := cmd.Context()
	if o.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, o.timeout)
		defer cancel()
	}
	var state submit.State
	var troubled bool
	for {
		next, err := submit.Step(ctx, node, charge, state, o.Options)
		switch {
		case err != nil && (state.Stage == "" || rpcclient.KindOf(err) == rpcclient.Denied):
			if errors.Is(err, context.DeadlineExceeded) {
				err = fmt.Errorf("%s did not answer within --timeout; it is safe to try again", node.Name())
			}
			return state, err
		case next.Done() || o.noWait || o.DryRun || ctx.Err() != nil:
			return next, nil
		case err != nil && !troubled:
			fmt.Fprintln(cmd.ErrOrStderr(), text.Clean(err.Error())+"; trying again")
		case next.Stage != state.Stage:
			fmt.Fprintln(cmd.ErrOrStderr(), describeSubmission(next))
		}
		state, troubled = next, err != nil
		if backoff.Sleep(ctx, time.Second) != nil {
			return state, nil
		}
	}
}

func describeSubmission(state submit.State) string {
	lines := []string{text.Spoken(state.Stage) + ": " + text.Clean(state.Message)}
	if len(state.Validators) > 0 && state.Stage != submit.Refused && state.Stage != submit.Expired {
		lines = append(lines, "It names "+listAddresses(state.Validators)+".")
	}
	if state.Expiry != (submit.Expiry{}) && state.Stage != submit.Expired {
		lines = append(lines, "It "+state.Expiry.String()+".")
	}
	return strings.Join(lines, "\n  ")
}

func listAddresses(addresses []chain.Address) string {
	return text.List(lists.Map(addresses, chain.Address.String))
}
