package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/evidence/submit"
	"github.com/inquest-bft/inquest/internal/text"
)

type exportOptions struct {
	evidence.ExportOptions
	format, out, rpc, consumerID string
}

func newExport() *cobra.Command {
	var o exportOptions
	cmd := &cobra.Command{
		Use:   "export FILE --format F",
		Short: "Write evidence in the format that another tool or chain takes",
		Long: `Takes a proof file or evidence, writes it in a format, and prints the command that submits it.
Inquest holds no account key, so it sends no transaction itself.

  cometbft-json       the evidence parameter of /broadcast_evidence
  cometbft-proto      a tendermint.types.Evidence
  ibc-misbehaviour    freezes the chain's light client on another chain
  ics-double-voting   has a provider chain punish a duplicate vote on its consumer
  ics-misbehaviour    has a provider chain punish those who signed two conflicting headers`,
		Example: `  inquest export double.proof.json --format cometbft-json --out -
  inquest export lunatic.proof.json --format ibc-misbehaviour --client-id 07-tendermint-4 \
      --trusted-height 1180 --rpc http://localhost:26657
  inquest export double.proof.json --format ics-double-voting --consumer-id 2`,
		Args: oneEvidenceFile,
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.StringVar(&o.format, "format", "", "one of the formats above")
	flags.StringVar(&o.out, "out", ".", "the `DIR` to write to, or - for standard output")
	flags.StringVar(&o.rpc, "rpc", "", "take the chain's own blocks from the node at this `URL`, not from the file")
	flags.StringVar(&o.Branch, "branch", "", "at a fork, the start of the `HASH` of the block that the evidence is for")
	flags.BoolVar(&o.V1, "v1", false, "spell the keys of cometbft-json for CometBFT 1.x")
	flags.StringVar(&o.ClientID, "client-id", "", "the `ID` of the chain's IBC client on the receiving chain")
	flags.Int64Var(&o.TrustedHeight, "trusted-height", 0, "a `HEIGHT` whose consensus state that client holds")
	flags.StringVar(&o.consumerID, "consumer-id", "", "the chain's consumer `ID` on the provider")
	return cmd
}

var (
	ibcClientID   = regexp.MustCompile(`^([\w.+#\[\]<>-]{9,64})?$`)
	icsConsumerID = regexp.MustCompile(`^\d*$`)
)

func (o exportOptions) run(cmd *cobra.Command, path string) error {
	format, err := evidence.ParseFormat(o.format)
	switch {
	case err != nil:
		return fmt.Errorf("--format: %w", err)
	case !ibcClientID.MatchString(o.ClientID):
		return fmt.Errorf("--client-id %q is no IBC client ID, such as 07-tendermint-4", o.ClientID)
	case !icsConsumerID.MatchString(o.consumerID):
		return fmt.Errorf("--consumer-id is a number, not %q", o.consumerID)
	case o.TrustedHeight < 0:
		return errors.New("--trusted-height must be positive")
	case o.out == "-" && format == evidence.ICSDoubleVoting:
		return fmt.Errorf("%s is two files; name a folder with --out", format)
	}
	charge, err := readCharge(cmd, path)
	if err != nil {
		return err
	}
	if o.rpc == "" {
		supportFromFolder(charge, path)
	} else {
		node, err := submit.NewNode(o.rpc)
		if err != nil {
			return err
		}
		defer node.Close()
		if o.Node, err = node.Chain(cmd.Context()); err != nil {
			return err
		}
	}
	export, err := charge.Export(cmd.Context(), format, o.ExportOptions)
	if err != nil {
		return err
	}
	return o.deliver(cmd, format, export, path)
}

// supportFromFolder gives evidence the proof files that analyze --out wrote beside it, which hold the blocks it lacks.
func supportFromFolder(charge *evidence.Charge, path string) {
	if path == "-" || strings.HasSuffix(path, evidence.ProofSuffix) {
		return
	}
	entries, _ := os.ReadDir(filepath.Dir(path)) // without them the export says what is missing
	for _, entry := range entries {
		name := entry.Name()
		if entry.Type().IsRegular() && strings.HasSuffix(name, evidence.ProofSuffix) && strings.Contains(name, fmt.Sprintf("-h%d-", charge.Height())) {
			if data, err := os.ReadFile(filepath.Join(filepath.Dir(path), name)); err == nil {
				charge.Support(data)
			}
		}
	}
}

func (o exportOptions) deliver(cmd *cobra.Command, format evidence.Format, export *evidence.Export, input string) error {
	results, paths := cmd.OutOrStdout(), []string{"FILE"}
	if o.out == "-" {
		if _, err := results.Write(export.Files[0].Data); err != nil {
			return err
		}
		results = cmd.ErrOrStderr()
	} else {
		paths = nil
		for _, file := range export.Files {
			path, err := outDir{path: o.out, inputs: []string{input}}.write(file)
			if err != nil {
				return err
			}
			fmt.Fprintln(results, "Wrote", text.Clean(path))
			paths = append(paths, shellWord(path))
		}
	}
	if len(export.Validators) > 0 {
		fmt.Fprintf(results, "It names %s.\n", listAddresses(export.Validators))
	}
	if format == evidence.ICSMisbehaviour && o.ClientID == "" {
		export.Notes = append(export.Notes, "the file names client 07-tendermint-0, and a provider refuses any but the consumer's own; set it with --client-id")
	}
	for _, note := range export.Notes {
		fmt.Fprintf(results, "Note: %s.\n", text.Clean(note))
	}
	_, err := fmt.Fprintf(results, "To submit it:\n  %s\n", text.Clean(o.command(format, strings.Join(paths, " "))))
	return err
}

// command has a word in capitals for whatever only the user knows. The node's address may hold credentials.
func (o exportOptions) command(format evidence.Format, files string) string {
	consumer := cmp.Or(o.consumerID, "CONSUMER_ID")
	switch format {
	case evidence.IBCMisbehaviour:
		return fmt.Sprintf("CHAIN_BINARY tx ibc client update %s %s --from KEY", shellWord(cmp.Or(o.ClientID, "CLIENT_ID")), files)
	case evidence.ICSDoubleVoting:
		return fmt.Sprintf("PROVIDER_BINARY tx provider submit-consumer-double-voting %s %s --from KEY", consumer, files)
	case evidence.ICSMisbehaviour:
		return fmt.Sprintf("PROVIDER_BINARY tx provider submit-consumer-misbehaviour %s %s --from KEY", consumer, files)
	}
	return fmt.Sprintf("inquest submit %s --rpc URL", files)
}

var plainWord = regexp.MustCompile(`^[\w./+-]+$`)

// shellWord quotes a word for a POSIX shell if it needs it.
func shellWord(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
