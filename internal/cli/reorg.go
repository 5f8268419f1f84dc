package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/reorgs"
	"github.com/inquest-bft/inquest/internal/text"
	"github.com/inquest-bft/inquest/internal/textfile"
)

func newReorg() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reorg",
		Short: "Agree on the branch that carries on after a fork",
		Long: `A reorg proposal is one file that names a branch, the evidence, the validators who carry on and a new chain ID.
Validators sign it offline and in any order. Each client checks it by a validator set that it trusts, and applies its
own threshold. Inquest never picks a branch.`,
		Example: `  inquest reorg new incident/ --branch 9F3C21 --new-chain-id example-2 --out proposal.json
  inquest reorg sign proposal.json --key priv_validator_key.json --out ours.json
  inquest reorg merge ours.json theirs.json --out signed.json
  inquest reorg verify signed.json --validators validators-1204.json`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return errors.New("say what to do: new, sign, merge or verify; see 'inquest reorg --help'")
		},
	}
	cmd.AddCommand(newReorgNew(), newReorgSign(), newReorgMerge(), newReorgVerify())
	return cmd
}

func reorgFiles(_ *cobra.Command, args []string) error {
	if len(args) == 0 {
		return errors.New("name a reorg proposal; 'inquest reorg new' writes one")
	}
	return nil
}

func reorgAt(path string) reorgs.Copy {
	return reorgs.Copy{Name: path, Read: func() ([]byte, error) { return textfile.Read(path, maxDocument) }}
}

func readReorg(path string) (*evidence.Reorg, error) { return reorgAt(path).Proposal() }

// writeReorg keeps the signatures of a copy that is at path already, and replaces no other file.
func writeReorg(w io.Writer, proposal *evidence.Reorg, path string, inputs []string) error {
	out := outDir{path: filepath.Dir(path), inputs: inputs}
	if err := out.check(); err != nil {
		return err
	}
	if old, err := readReorg(path); !errors.Is(err, fs.ErrNotExist) && (err != nil || proposal.Merge(old) != nil) {
		return fmt.Errorf("%s is there already and is no copy of this proposal; name a new file with --out", path)
	}
	file, err := proposal.File()
	if err != nil {
		return err
	}
	file.Name = filepath.Base(path)
	if _, err := out.write(file); err != nil {
		return err
	}
	signers, _ := proposal.Signers()
	_, err = fmt.Fprintf(w, "Wrote %s with %s.\n", text.Clean(path), text.Count(len(signers), "signature"))
	return err
}

// describeReorg lists whom a proposal leaves out, since that is what a signer must not overlook.
func describeReorg(s *evidence.ReorgStatement) string {
	var out strings.Builder
	line := func(format string, args ...any) { out.WriteString(text.Clean(fmt.Sprintf(format, args...)) + "\n") }
	size := func(p evidence.Party) string {
		return fmt.Sprintf("%s with %d of %d voting power (%s)", text.Count(len(p.Validators), "validator"), p.Power, s.TotalPower, text.Share(p.Power, s.TotalPower))
	}
	list := func(words string, validators []chain.Address) {
		if len(validators) > 0 {
			line("    %s: %s", words, listAddresses(validators))
		}
	}
	line("  Fork       height %d of %s", s.Height, s.ChainID)
	line("  Keeps      block %s", s.Block)
	for _, block := range s.Abandoned {
		line("  Abandons   block %s", block)
	}
	line("  New chain  %s", s.NewChainID)
	line("  Set        %s", s.Set)
	line("  Proven     %s", size(s.Proven))
	for _, proof := range s.Proofs {
		line("    %s: %s", proof.Validator, proof.Offence)
		for _, block := range proof.Trusted {
			line("      if block %d:%s is the chain's own", block.Height, block.Hash)
		}
	}
	line("  Carry on   %s", size(s.CarryOn))
	list("although proven", s.ProvenCarryOn.Validators)
	list("left out although nothing is proven", s.Dropped.Validators)
	line("  Signed by  %s", size(s.Signers))
	list(fmt.Sprintf("of which %d by the proven", s.ProvenSigners.Power), s.ProvenSigners.Validators)
	list("not counted, since the signature does not verify", s.Rejected)
	return out.String()
}
