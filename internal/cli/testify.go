package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/consensus"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/evidence"
	"github.com/inquest-bft/inquest/internal/keyfile"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/testify"
	"github.com/inquest-bft/inquest/internal/text"
)

type testifyOptions struct {
	challenge, chainID, key, rules, out string
	height                              int64
	with                                []string
	yes                                 bool
}

func newTestify() *cobra.Command {
	var o testifyOptions
	cmd := &cobra.Command{
		Use:   "testify NODE_HOME|WAL (--challenge FILE | --height H)",
		Short: "Answer a challenge from a validator's own consensus log",
		Long: `Testify runs on the validator's own machine, offline. It writes the votes that its node logged at one height.

Without a key that is all: the votes can clear the validator, and are no statement of its own.

With --key it signs that these votes are all that the validator saw. That can prove an offence against it, so testify
first shows what, and asks. It does not sign from a log that is cut, or that omits peers' messages.

Exit status: 0 the file was written, 2 it was not.`,
		Example: `  inquest testify ~/.gaia --challenge example-1-h1204-amnesia-7A....challenge.json
  inquest testify ~/.gaia --challenge challenges/ --key ~/.gaia/config/priv_validator_key.json
  inquest testify backup/cs.wal --height 1204 --with validators.json --key priv_validator_key.json`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("name the node's home, or its consensus log (data/cs.wal)")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.StringVar(&o.challenge, "challenge", "", "the challenge `FILE` to answer, or a folder of them")
	flags.Int64Var(&o.height, "height", 0, "the `height` to testify about (default: the challenge's)")
	flags.StringVar(&o.chainID, "chain-id", "", "the chain's `ID` (default: the challenge's, or else the log's)")
	flags.StringArrayVar(&o.with, "with", nil, "a `SOURCE` of the height's validators and headers, as for analyze (may be repeated)")
	flags.StringVar(&o.key, "key", "", "sign with the consensus key in `FILE`, the node's priv_validator_key.json")
	flags.BoolVar(&o.yes, "yes", false, "sign without asking, whatever the testimony proves")
	flags.StringVar(&o.rules, "rules", "auto", "the chain's locking `rules`, by which an answer is foretold: auto, classic, paper or spec")
	flags.StringVar(&o.out, "out", ".", "the `DIR` to write to")
	return cmd
}

func (o testifyOptions) run(cmd *cobra.Command, path string) error {
	rules, err := consensus.ParseRules(o.rules)
	if err != nil {
		return fmt.Errorf("--rules: %w", err)
	}
	if o.key == "" && (o.yes || cmd.Flags().Changed("key")) {
		return errors.New("name the key to sign with in --key FILE, or leave out --key and --yes to write the votes unsigned")
	}
	challenges, err := o.readChallenges()
	if err != nil {
		return err
	}
	log, err := testify.Read(cmd.Context(), path, o.height)
	if err != nil {
		return err
	}
	out := outDir{path: o.out, inputs: slices.Concat([]string{path}, log.Files, o.with, []string{o.key})}
	if err := out.check(); err != nil {
		return err
	}
	if o.chainID = cmp.Or(o.chainID, log.ChainID()); o.chainID == "" {
		return errors.New("the log does not show which chain it is of; pass --chain-id or --challenge")
	}
	known, release, err := o.records(cmd, log, challenges)
	if err != nil {
		return err
	}
	defer release()

	draft, results := testify.NewDraft(log, o.chainID, known...), cmd.OutOrStdout()
	testimony := draft.Unsigned()
	fmt.Fprintln(results, text.Clean(fmt.Sprintf("The log holds %s of height %d of %s.", text.Count(len(log.Votes), "vote"), o.height, o.chainID)))
	foretell(results, draft, rules, log.Owner(), challenges)
	if o.key != "" {
		if testimony, err = o.sign(cmd, draft); errors.Is(err, testify.ErrUnfit) {
			return fmt.Errorf("%w\nSigned, it could convict an honest validator. Leave out --key: the votes can still clear it", err)
		} else if err != nil {
			return err
		}
	} else {
		warnOfVotes(results, draft, log, known)
	}
	return writeTestimony(results, out, testimony)
}

// readChallenges settles the height and the chain ID.
func (o *testifyOptions) readChallenges() ([]*evidence.Challenge, error) {
	if o.height < 0 || o.height == 0 && o.challenge == "" {
		return nil, errors.New("say what to testify about: --challenge FILE, or --height with a height of 1 or more")
	} else if o.challenge == "" {
		return nil, nil
	}
	challenges, err := readChallenges(o.challenge)
	if err != nil {
		return nil, fmt.Errorf("--challenge: %w", err)
	}
	challenges = slices.DeleteFunc(challenges, func(c *evidence.Challenge) bool {
		return o.height != 0 && c.Height != o.height || o.chainID != "" && c.ChainID != o.chainID
	})
	if len(challenges) == 0 {
		return nil, fmt.Errorf("%s holds no challenge, or none that fits --height and --chain-id", o.challenge)
	}
	o.height, o.chainID = challenges[0].Height, challenges[0].ChainID
	if slices.ContainsFunc(challenges, func(c *evidence.Challenge) bool { return c.Height != o.height || c.ChainID != o.chainID }) {
		return nil, fmt.Errorf("%s holds challenges of several heights or chains; name one file, or pass --height", o.challenge)
	}
	return challenges, nil
}

// records returns what is known of the chain besides the log.
func (o testifyOptions) records(cmd *cobra.Command, log *testify.Log, challenges []*evidence.Challenge) (known []detect.Record, release func(), err error) {
	for _, c := range challenges {
		known = append(known, c.Record())
	}
	if len(o.with) == 0 {
		return known, func() {}, nil
	}
	// The log's headers say which of the validator sets are wanted.
	investigation, err := investigate(cmd, slices.Concat(o.with, log.Files), &inquiryFlags{chainID: o.chainID, from: o.height, to: o.height})
	if err != nil {
		return nil, nil, err
	}
	for _, c := range investigation.Cases() {
		if c.ChainID() == o.chainID {
			known = append(known, c)
		}
	}
	return known, func() { _ = investigation.Close() }, nil
}

// foretell says which of the questions to the log's validator its votes answer.
func foretell(w io.Writer, draft *testify.Draft, rules consensus.Rules, owner chain.Address, challenges []*evidence.Challenge) {
	asked := false
	for _, c := range challenges {
		for _, q := range c.Questions {
			if q.Vote.Validator != owner {
				continue
			}
			asked = true
			what := fmt.Sprintf("the %s for %s in round %d", q.Vote.Type, q.Vote.Block.Hash.Short(), q.Vote.Round)
			if q.Rule != detect.KeepLock && q.Rule != detect.PrecommitNeedsPolka {
				fmt.Fprintf(w, "Votes do not answer for %s: the challenge asks for the commits that lead to that block.\n", what)
			} else if polka := draft.Answer(rules, &q.Vote, q.Lock); polka != nil {
				fmt.Fprintf(w, "They answer for %s: they hold a polka for %s in round %d.\n", what, polka.Block.Short(), polka.Round)
			} else {
				fmt.Fprintf(w, "They do NOT answer for %s: they hold no polka that allows it.\n", what)
			}
		}
	}
	if !asked && len(challenges) > 0 {
		fmt.Fprintln(w, "This log's validator is not challenged. Its votes may still clear another.")
	}
}

// warnOfVotes says what else unsigned votes show, as far as that can be told.
func warnOfVotes(w io.Writer, draft *testify.Draft, log *testify.Log, known []detect.Record) {
	if log.Flaw != "" {
		fmt.Fprintln(w, text.Clean("The log may lack votes: "+log.Flaw+". Any other node's log can clear the validator as well."))
	}
	var admissions []testify.Admission
	for _, record := range known {
		if key, found := record.Key(log.Owner()); found {
			admissions, _ = draft.Preview(key)
			break
		}
	}
	for _, a := range admissions {
		if a.Offence == detect.DuplicateVote {
			fmt.Fprintln(w, describeAdmission(a))
		} else if a.Only == nil {
			fmt.Fprintf(w, "They leave open a %s for %s in round %d: they hold no polka that allows it.\n", a.Vote.Type, a.Vote.Block.Hash.Short(), a.Vote.Round)
		}
	}
}

func (o testifyOptions) sign(cmd *cobra.Command, draft *testify.Draft) (chain.Testimony, error) {
	key, err := keyfile.Read(o.key)
	if err != nil {
		return chain.Testimony{}, fmt.Errorf("--key: %w", err)
	}
	admissions, err := draft.Preview(chain.KeyOf(key.PubKey()))
	if err != nil {
		return chain.Testimony{}, err
	}
	w := shownBeforeSigning(cmd)
	fmt.Fprintf(w, "To sign is to state, as %s, that these votes are all that it saw at height %d.\n", key.PubKey().Address(), o.height)
	if len(admissions) == 0 {
		fmt.Fprintln(w, "That would prove no offence, under any rule set.")
	}
	for _, a := range admissions {
		fmt.Fprintln(w, describeAdmission(a))
	}
	if !o.yes {
		if err := confirm(cmd, "Testimony cannot be taken back."); err != nil {
			return chain.Testimony{}, err
		}
	}
	return draft.Sign(key)
}

func describeAdmission(a testify.Admission) string {
	deed := fmt.Sprintf("a %s for %s in round %d", a.Vote.Type, a.Vote.Block.Hash.Short(), a.Vote.Round)
	switch a.Offence {
	case detect.DuplicateVote:
		return fmt.Sprintf("The votes PROVE a duplicate vote, signed or not: %s, and another for %s.", deed, a.Other.Block.Hash.Short())
	case detect.SpuriousPrecommit:
		return fmt.Sprintf("That would PROVE %s with no polka for that block.", deed)
	}
	deed += fmt.Sprintf(", against the lock on %s of round %d, with no polka that allows it", a.Other.Block.Hash.Short(), a.Other.Round)
	if a.Only == nil {
		return fmt.Sprintf("That would PROVE amnesia: %s.", deed)
	}
	names := lists.Map(a.Only, func(rules consensus.Rules) string { return string(rules) })
	return fmt.Sprintf("That would PROVE amnesia under the %s rules only: %s.", text.List(names), deed)
}

func writeTestimony(w io.Writer, out outDir, testimony chain.Testimony) error {
	file, err := evidence.TestimonyFile(testimony)
	if err != nil {
		return err
	}
	path, err := out.write(file)
	if err != nil {
		return err
	}
	what := "signed testimony"
	if testimony.Signature == nil {
		what = "the votes, unsigned,"
	}
	_, err = fmt.Fprintf(w, "Wrote %s to %s\nSend it to whoever asked, for 'inquest analyze' or the dashboard's upload.\n", what, text.Clean(path))
	return err
}
