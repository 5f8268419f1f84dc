package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/pipeline"
	"github.com/inquest-bft/inquest/internal/reorgs"
	"github.com/inquest-bft/inquest/internal/text"
	"github.com/inquest-bft/inquest/internal/textfile"
)

type verifyOptions struct {
	rules, chainID string
	trust          []string
	json           bool
}

// verification is one line of verify --json.
type verification struct {
	File   string          `json:"file"`
	Valid  bool            `json:"valid"`
	Reason evidence.Reason `json:"reason,omitempty"`
	Detail string          `json:"detail,omitempty"`
	*evidence.Statement
}

func newVerify() *cobra.Command {
	var o verifyOptions
	cmd := &cobra.Command{
		Use:   "verify FILE|DIR...",
		Short: "Check a proof file offline",
		Long: `Checks proof files from their signatures alone, and prints who did what and what each proof takes on trust.
Of a folder it checks each *.proof.json.

Exit status: 0 every proof holds, 1 one fails, 2 a file is no proof or could not be read.`,
		Example: `  inquest verify out/*.proof.json
  inquest verify lunatic.proof.json --chain-id example-1 --trust 1200:9F3C...
  inquest verify amnesia.proof.json --rules classic`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 {
				return errors.New("name a proof file; 'inquest analyze SOURCE --out DIR' writes them")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(cmd, args) },
	}
	flags := cmd.Flags()
	flags.StringVar(&o.rules, "rules", "auto", "lock rules for a proof by testimony: auto, classic, paper or spec")
	flags.StringVar(&o.chainID, "chain-id", "", "fail unless the proof is about this chain")
	flags.StringArrayVar(&o.trust, "trust", nil, "fail unless every block that the proof trusts is given as `HEIGHT:HASH` (repeatable)")
	flags.BoolVar(&o.json, "json", false, "print one JSON object for each file")
	return cmd
}

func (o verifyOptions) run(cmd *cobra.Command, paths []string) error {
	rules, err := consensus.ParseRules(o.rules)
	if err != nil {
		return err
	}
	trusted, err := parseTrustedBlocks(o.trust)
	if err != nil {
		return err
	}
	var unreadable []error
	var found error
	for _, path := range withProofsOfFolders(paths) {
		result, err := o.check(cmd, path, rules, trusted)
		if err != nil {
			unreadable = append(unreadable, err)
			continue
		}
		if !result.Valid {
			found = errFound
		}
		if o.json {
			err = json.NewEncoder(cmd.OutOrStdout()).Encode(result)
		} else {
			_, err = io.WriteString(cmd.OutOrStdout(), result.text())
		}
		if err != nil {
			return err
		}
	}
	if unreadable != nil {
		return errors.Join(unreadable...)
	}
	return found
}

// withProofsOfFolders leaves in place a folder that holds no proof, so that it is reported.
func withProofsOfFolders(paths []string) (files []string) {
	for _, path := range paths {
		if inside := filesIn(path, evidence.ProofSuffix); len(inside) > 0 {
			files = append(files, inside...)
		} else {
			files = append(files, path)
		}
	}
	return files
}

// filesIn returns a folder's files whose names have a suffix, or nothing if path is no folder.
func filesIn(path, suffix string) (files []string) {
	entries, _ := os.ReadDir(path)
	for _, entry := range entries {
		if strings.HasSuffix(entry.Name(), suffix) {
			files = append(files, filepath.Join(path, entry.Name()))
		}
	}
	return files
}

func parseTrustedBlocks(values []string) ([]evidence.TrustedBlock, error) {
	blocks := make([]evidence.TrustedBlock, len(values))
	for i, value := range values {
		anchor, isAnchor, err := pipeline.ParseAnchor(value)
		if err != nil || !isAnchor {
			return nil, fmt.Errorf("--trust takes HEIGHT:HASH with a hash of 64 hex digits, not %q", value)
		}
		blocks[i] = evidence.TrustedBlock{Height: anchor.Height, Hash: anchor.Block}
	}
	return blocks, nil
}

func (o verifyOptions) check(cmd *cobra.Command, path string, rules consensus.Rules, trusted []evidence.TrustedBlock) (verification, error) {
	data, err := readEvidenceFile(cmd, path)
	if err != nil {
		return verification{}, err
	}
	statement, err := evidence.Verify(textfile.Decode(data), rules)
	if invalid, ok := errors.AsType[*evidence.InvalidError](err); ok {
		return verification{File: path, Reason: invalid.Reason, Detail: invalid.Detail}, nil
	}
	if err != nil {
		if _, unread := evidence.ReadCharge(data); unread == nil {
			err = errors.New("this is chain evidence, which only a chain can check: use 'inquest submit FILE --rpc URL --dry-run'")
		}
		return verification{}, fmt.Errorf("%s: %w", path, err)
	}
	if o.chainID != "" && statement.ChainID != o.chainID {
		return verification{File: path, Reason: reorgs.NotTrusted, Detail: fmt.Sprintf("it is about chain %q, not %q", statement.ChainID, o.chainID)}, nil
	}
	for _, block := range statement.Trusted {
		if len(trusted) > 0 && !slices.Contains(trusted, block) {
			return verification{File: path, Reason: reorgs.NotTrusted, Detail: fmt.Sprintf("it rests on block %d:%s, which --trust does not give", block.Height, block.Hash)}, nil
		}
	}
	return verification{File: path, Valid: true, Statement: statement}, nil
}

func (v verification) text() string {
	if !v.Valid {
		return text.Clean(fmt.Sprintf("INVALID %s: %s (%s)", v.File, v.Detail, v.Reason)) + "\n"
	}
	var out strings.Builder
	line := func(format string, args ...any) { out.WriteString(text.Clean(fmt.Sprintf(format, args...)) + "\n") }
	line("VALID %s", v.File)
	line("  Validator  %s", v.Validator)
	line("  Offence    %s at height %d of %s", v.Offence, v.Height, v.ChainID)
	line("  Rule       %s", v.Rule.Text())
	if len(v.Trusted) > 0 {
		line("  This holds only if the trusted blocks below are the chain's own.")
	}
	line("  Its signatures show:")
	for _, fact := range v.Facts {
		line("    - %s", fact)
	}
	line("  Taken on trust:")
	for _, assumption := range v.Assumptions {
		line("    - %s", assumption)
	}
	return out.String()
}

// readEvidenceFile returns the bytes of a proof file or of evidence, from standard input if path is "-".
func readEvidenceFile(cmd *cobra.Command, path string) ([]byte, error) {
	const limit = 1 << 30
	in := cmd.InOrStdin()
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		if info, err := file.Stat(); err == nil && info.IsDir() {
			return nil, fmt.Errorf("%s is a folder; name a proof file or a piece of evidence", path)
		}
		in = file
	}
	data, err := io.ReadAll(io.LimitReader(in, limit+1))
	if len(data) > limit {
		return nil, fmt.Errorf("%s is larger than 1 GiB, which no proof or evidence is", path)
	}
	return data, err
}
