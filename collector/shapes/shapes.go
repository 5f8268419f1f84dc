// Package shapes finds consensus messages in JSON, wherever they are nested: in RPC replies and events, proto JSON,
// Cosmos SDK REST replies, the output of wal2json and genesis files, from Tendermint 0.34 to CometBFT 1.x.
//
// The input is UTF-8 text with any number of documents in it. Text between them, such as HTTP headers or a shell
// prompt, is passed over. What is found shares no memory with the input.
package shapes

import (
	"bytes"
	"errors"
	"io"
	"sync"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/internal/decided"
	"github.com/inquest-bft/inquest/collector/internal/sparse"
)

const batchSize = 4096

// UnusableError says why nothing could be taken from an input.
type UnusableError struct {
	Reason string
	// Unrelated is true if the input is whole and about something else, as against damaged or a failed reply.
	Unrelated bool
}

// Error returns the reason.
func (e *UnusableError) Error() string { return e.Reason }

// Decode returns all that data holds as one batch with no origin. Parts that could not be used are a Gap in it. If
// nothing could, the error is an *UnusableError.
func Decode(data []byte) (collector.Batch, error) {
	var all collector.Batch
	err := Read(bytes.NewReader(data), func(b collector.Batch) error {
		if size(&b) > 0 && b.ChainID != all.ChainID {
			all.ChainID = ""
		}
		merge(&all, &b)
		return nil
	})
	return all, err
}

var parsers = sync.Pool{New: func() any { return new(sparse.Parser) }}

// Read is Decode for a stream of any length, which it delivers in batches of a few thousand messages. A batch has a
// chain ID if the documents in it each name that one chain. Errors of r and of deliver are returned as they are, after
// what came before has been delivered.
func Read(r io.Reader, deliver collector.Sink) error {
	parser := parsers.Get().(*sparse.Parser)
	defer parsers.Put(parser)
	d := decoder{deliver: deliver}
	in := opening{in: r}
	err := parser.Parse(&in, &d)
	if d.failed != nil {
		return d.failed
	}
	var limit *sparse.LimitError
	if errors.As(err, &limit) {
		d.problems.add(0, limit)
		err = nil
	}
	d.addLooseValidators()
	d.endDocument()
	if !d.found {
		if err != nil {
			return err
		}
		reason := d.diagnose(in.head[:in.size])
		return &UnusableError{Reason: reason, Unrelated: reason == keyFile || reason == otherJSON || reason == otherText}
	}
	if d.problems.count == 0 && closesFirst.Match(in.head[:in.size]) {
		d.problems.add(0, errLostStart)
	}
	d.ready.Gaps = d.problems.gaps()
	if d.flush(); d.failed != nil {
		return d.failed
	}
	return err
}

// decoder gathers the messages of one input.
type decoder struct {
	deliver collector.Sink
	failed  error
	// batch holds what the document at hand has given, and ready what earlier ones of one chain have.
	batch, ready collector.Batch
	// document is the one that is being visited, if it is all at hand.
	document sparse.Value
	// chainID is the chain that the document at hand names, unless it names several.
	chainID       string
	severalChains bool

	// loose are validators that stand alone as documents, as jq prints the members of a list.
	loose     collector.ValidatorList
	decisions decided.Tracker
	// signatures is the unused end of an allocation that many votes share.
	signatures []byte
	precision  precision

	found    bool
	problems problems
	signs    signs
}

// Visit implements sparse.Handler.
func (d *decoder) Visit(object sparse.Value, top bool) error {
	if top {
		d.visitDocument(object)
		d.endDocument()
	} else if d.visit(object); size(&d.batch) >= batchSize {
		d.setAside()
	}
	return d.failed
}

// Broken implements sparse.Handler.
func (d *decoder) Broken(line func() int, why string) {
	d.problems.addSyntax(line, why)
	d.decisions.Lost()
	d.endDocument()
}

func (d *decoder) nameChain(id string) {
	d.severalChains = d.severalChains || d.chainID != "" && d.chainID != id
	d.chainID = id
}

func (d *decoder) endDocument() {
	d.setAside()
	d.chainID, d.severalChains = "", false
}

// setAside moves the document's messages to those that are ready, and delivers these when there are enough.
func (d *decoder) setAside() {
	if size(&d.batch) == 0 {
		return
	}
	if !d.severalChains {
		d.batch.ChainID = d.chainID
	}
	if d.batch.ChainID != d.ready.ChainID || size(&d.ready) >= batchSize {
		d.flush()
	}
	merge(&d.ready, &d.batch)
	d.batch, d.found = collector.Batch{}, true
}

func (d *decoder) flush() {
	if d.failed == nil && size(&d.ready) > 0 {
		d.failed = d.deliver(d.ready)
	}
	d.ready = collector.Batch{}
}

func size(b *collector.Batch) int {
	n := len(b.Votes) + len(b.Proposals) + len(b.Headers) + len(b.Decided) + len(b.Keys) + len(b.Genesis) +
		len(b.Evidence) + len(b.Labels) + len(b.States)
	for i := range b.Lists {
		n += len(b.Lists[i].Validators)
	}
	for i := range b.States {
		n += len(b.States[i].Votes)
	}
	return n
}

func merge(into, b *collector.Batch) {
	if size(into) == 0 {
		*into = *b
		return
	}
	into.Votes = append(into.Votes, b.Votes...)
	into.Proposals = append(into.Proposals, b.Proposals...)
	into.Headers = append(into.Headers, b.Headers...)
	into.Canonical = append(into.Canonical, b.Canonical...)
	into.Decided = append(into.Decided, b.Decided...)
	into.Lists = append(into.Lists, b.Lists...)
	into.Keys = append(into.Keys, b.Keys...)
	into.Genesis = append(into.Genesis, b.Genesis...)
	into.Evidence = append(into.Evidence, b.Evidence...)
	into.Labels = append(into.Labels, b.Labels...)
	into.States = append(into.States, b.States...)
	into.Gaps = append(into.Gaps, b.Gaps...)
}
