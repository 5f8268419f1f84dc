package evidence

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/lists"
	"github.com/inquest-bft/inquest/internal/text"
)

// Format is a form in which some chain takes evidence.
type Format string

// The formats. The last three are proto JSON, as the command lines of ibc-go and interchain-security read it.
const (
	CometJSON       Format = "cometbft-json"
	CometProto      Format = "cometbft-proto"
	IBCMisbehaviour Format = "ibc-misbehaviour"
	ICSDoubleVoting Format = "ics-double-voting"
	ICSMisbehaviour Format = "ics-misbehaviour"
)

// ParseFormat reads the name of a format.
func ParseFormat(name string) (Format, error) {
	formats := []Format{CometJSON, CometProto, IBCMisbehaviour, ICSDoubleVoting, ICSMisbehaviour}
	if !slices.Contains(formats, Format(name)) {
		names := lists.Map(formats, func(f Format) string { return string(f) })
		return "", fmt.Errorf("there is no format %q; choose from %s", name, text.List(names))
	}
	return Format(name), nil
}

// ExportOptions are what a charge does not say. All are optional.
type ExportOptions struct {
	// Node supplies the chain's blocks. Without one they come from proof files.
	Node Chain
	// Branch is the start of a block's hash in hex. It chooses where the branches of a fork need different evidence.
	Branch string
	// V1 spells the keys of CometJSON as CometBFT 1.x reads them.
	V1 bool
	// ClientID is the IBC client of the chain on the one that receives the files. It defaults to 07-tendermint-0.
	ClientID string
	// TrustedHeight is a height whose consensus state that client holds. It defaults to the latest that would do.
	TrustedHeight int64
}

// Export is a charge in another format.
type Export struct {
	// Files are in the order in which the command that submits them takes them.
	Files []File
	// Validators are those who will be punished. IBC misbehaviour punishes nobody: it freezes the client.
	Validators []chain.Address
	// Notes are sentences for whoever submits the files.
	Notes []string
}

// Export writes the charge in a format. Like Against, it judges the messages again first.
func (c *Charge) Export(ctx context.Context, format Format, options ExportOptions) (*Export, error) {
	if _, err := ParseFormat(string(format)); err != nil {
		return nil, err
	}
	if options.Node == nil && len(c.proofs) == 0 {
		return c.convert(format, options)
	}
	h, err := c.hear(options.Node)
	if err != nil {
		return nil, err
	}
	if format == IBCMisbehaviour || format == ICSMisbehaviour {
		return h.misbehaviour(ctx, format, options)
	}
	if format == ICSDoubleVoting && c.pair == nil {
		return nil, fmt.Errorf("%s is for a duplicate vote, and this is about a forged header; use %s", format, ICSMisbehaviour)
	}
	built, err := h.evidence(ctx)
	if err != nil {
		return nil, err
	}
	var out *Export
	e := built[0] // A provider checks neither the time nor the powers, so for it any branch will do.
	if format == ICSDoubleVoting {
		out, err = doubleVoting(e)
	} else if e, err = chooseBranch(built, options.Branch); err == nil {
		out, err = cometExport(e, format, options)
	}
	if err != nil {
		return nil, err
	}
	return out, h.warn(ctx, out, e)
}

// warn adds what submit would have held the evidence for, or checked against a node.
func (h *hearing) warn(ctx context.Context, out *Export, e *Evidence) error {
	doubt, err := h.doubt(ctx, e)
	if doubt != "" {
		out.Notes = append(out.Notes, doubt+". The messages may come from two runs of a network that reused its chain ID, and "+
			"then nobody cheated; submit this only if you know that the chain was never restarted")
	}
	if h.node != nil {
		return err
	}
	untrusting := newBuilder(h.record, detect.NewJudge(h.record, detect.Options{}).Height(h.height, nil).Findings)
	if open := untrusting.unproven(h.height, out.Validators); len(open) > 0 {
		out.Notes = append(out.Notes, fmt.Sprintf("the case against %s rests on the file's word that block %d:%s is the chain's own; "+
			"compare it with your node's before you submit this, or pass --rpc",
			text.List(lists.Map(open, chain.Address.String)), e.target.height(), e.target.hash()))
	}
	return err
}

// convert handles evidence with nothing to check it by. A duplicate vote can be written out again, as no node takes
// one without verifying both signatures. An attack cannot: nodes accept some that name honest validators.
func (c *Charge) convert(format Format, options ExportOptions) (*Export, error) {
	if c.pair == nil || format != CometJSON && format != CometProto || c.given.details.power <= 0 {
		return nil, errors.New("evidence alone does not hold the chain's own blocks, by which it must be checked and " +
			"completed; export its proof file, keep that in the same folder, or pass --rpc with a node of the chain")
	}
	e, err := duplicate(c.pair, c.given.details)
	if err != nil {
		return nil, err
	}
	e.ChainID, e.Caveat = "unchecked", "the evidence holds no key, so its signatures, powers and time were not checked; --rpc checks them"
	return cometExport(e, format, options)
}

func chooseBranch(built []*Evidence, prefix string) (*Evidence, error) {
	chosen := slices.DeleteFunc(slices.Clone(built), func(e *Evidence) bool {
		return len(built) > 1 && !strings.HasPrefix(e.Branch.String(), strings.ToUpper(prefix))
	})
	if len(chosen) != 1 {
		return nil, fmt.Errorf("each branch of the fork needs its own evidence; pass --rpc with a node on the branch, or "+
			"--branch with one of %s", text.List(lists.MapOrNil(built, func(e *Evidence) string { return e.Branch.Short() })))
	}
	return chosen[0], nil
}

func cometExport(e *Evidence, format Format, options ExportOptions) (*Export, error) {
	out := &Export{Files: []File{e.File()}, Validators: e.Validators}
	if e.Caveat != "" {
		out.Notes = []string{e.Caveat}
	}
	if format == CometProto {
		return out, nil
	}
	spelled, err := spell(e.forms[0], !options.V1, options.V1)
	if err != nil {
		return nil, err
	}
	out.Files[0], err = jsonFile(e.stem()+".evidence.json", spelled)
	return out, err
}
