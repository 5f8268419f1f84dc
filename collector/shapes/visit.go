package shapes

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/collector/internal/sparse"
	"github.com/inquest-bft/inquest/collector/internal/wire"
	"github.com/inquest-bft/inquest/internal/spelling"
)

// visitDocument also takes the shapes that are too plain to mean anything deeper in a document.
func (d *decoder) visitDocument(v sparse.Value) {
	d.signs.documents++
	switch {
	case v.Has(kError) && v.Len() == 1:
		d.problems.add(0, errorReply(v.Get(kError)))
	case v.Has(kCode) && v.Has(kMessage) && !v.Get(kCode).Is("0") && v.Len() <= 3:
		d.problems.add(0, errorReply(v))
	case bytes.HasPrefix(v.Get(kType).Text(), []byte("inquest/")):
		d.batch = collector.Batch{} // Its parts may look like messages.
		d.problems.add(0, ownFile(v.Get(kType).Text()))
	case isValidator(v) && !v.Has(kPrivKey):
		d.addLooseValidator(v)
	default:
		if key, ok := publicKey(v); ok && key.Comet() != nil {
			d.batch.Keys = append(d.batch.Keys, key)
			return
		}
		d.document = v
		d.visit(v)
		d.document = sparse.Value{}
	}
}

// standsAlone reports whether a value is a whole document. Only then does its shape say that a header is the chain's own:
// deeper down, a damaged name or a lost line can leave the same shape of evidence or of a block that was only proposed.
func (d *decoder) standsAlone(v sparse.Value) bool {
	return v == d.document && v.Key() != sparse.Stray && !v.Has(kType)
}

// isReply reports whether a value may be a reply's result, which has no known name.
func isReply(v sparse.Value) bool { return v.Key() == 0 && !v.Has(kType) }

// visit takes the messages of a value and of all that it holds.
func (d *decoder) visit(v sparse.Value) {
	if v.Kind() < sparse.Array || d.take(v) {
		return
	}
	for inner := range v.All() {
		d.visit(inner)
	}
}

// take recognises a shape by its fields, and reports whether that settles all that the object holds.
func (d *decoder) take(v sparse.Value) bool {
	var has [256]bool
	for field := range v.All() {
		has[field.Key()] = field.Given()
	}
	switch {
	case has[kPrivKey]:
		d.signs.privateKey = true
	case isMessage(&has):
		d.addMessage(v)
	case has[kVoteA] && has[kVoteB], has[kConflictingBlock]:
		d.addEvidence(v, 0)
	case has[kSignatures] && (has[kBlockID] || has[kHeight]):
		d.addCommit(v)
	case has[kValidatorsHash] && isHeader(v):
		d.addBareHeader(v, d.standsAlone(v))
	case has[kSignedHeader], has[kHeader] && has[kCommit]:
		// Evidence and IBC messages have the set beside the header, and a /commit reply does not.
		d.addLightBlock(v, d.standsAlone(v) || isReply(v) && has[kSignedHeader] && !has[kValidatorSet])
	case has[kBlock] && isBlock(v.Get(kBlock)):
		d.addBlock(v.Get(kBlock), v.Get(kBlockID), true)
	case has[kHeader] && (isBlock(v) || slices.Contains(offeredBlocks, v.Key())):
		d.addBlock(v, sparse.Value{}, d.standsAlone(v) || v.Key() == kSDKBlock)
	case has[kHeader] && isReply(v) && v.Len() == 1 && isHeader(v.Get(kHeader)):
		d.addBareHeader(v.Get(kHeader), true)
	case has[kChainID] && (has[kGenesisTime] || has[kAppState] || has[kInitialHeight]):
		d.addGenesis(v)
	case has[kHeightRoundStep], has[kStep] && has[kVotes] && has[kValidators]:
		d.addRoundState(v)
	case has[kValidators] && isList(v.Get(kValidators)):
		d.addReplyList(v)
	case has[kConsensusPubKey], has[kPubKey] && has[kDescription]:
		d.addStakingValidator(v)
	case has[kPubKey] && has[kPower]:
		d.addKey(v)
	default:
		d.takeHints(v, &has)
		return false
	}
	return true
}

// isMessage lets one field of a vote be missing, so that the vote is reported and not passed over.
func isMessage(has *[256]bool) bool {
	n := 0
	for _, key := range [...]sparse.Key{kType, kHeight, kTimestamp, kValidatorAddress, kSignature} {
		if has[key] {
			n++
		}
	}
	return n >= 4
}

// takeHints notes what an object says besides the messages in it.
func (d *decoder) takeHints(v sparse.Value, has *[256]bool) {
	switch {
	case has[kNodeInfo] && v.Get(kNodeInfo).Has(kNetwork):
		d.nameChain(string(v.Get(kNodeInfo).Get(kNetwork).Text()))
	case has[kChunk] && has[kData]:
		d.signs.genesisChunk = true
	case has[kBytes] && has[kProof]:
		d.addBlockPart(v)
	case has[kType] && has[kValue]:
		d.followLog(v.Get(kType), v.Get(kValue))
	}
}

// followLog reads the records of wal2json that show which block the node decided.
func (d *decoder) followLog(name, record sparse.Value) {
	var f fields
	switch string(name.Text()) {
	case "tendermint/event/RoundState":
		d.decisions.Step(f.integer(record, kHeight), string(record.Get(kStep).Text()))
	case "tendermint/wal/EndHeightMessage":
		if decision, certain := d.decisions.End(f.integer(record, kHeight)); certain {
			d.batch.Decided = append(d.batch.Decided, decision)
		}
	case "tendermint/wal/TimeoutInfo", "tendermint/Proposal", "tendermint/BlockPart":
		d.decisions.Other()
	}
}

func (d *decoder) addBlockPart(part sparse.Value) {
	if index := part.Get(kIndex); index.Given() && !index.Is("0") {
		return
	}
	raw, _ := spelling.AppendBytes(nil, part.Get(kBytes).Text()) // A peer may have sent anything.
	if header := wire.FirstPartHeader(raw); header != nil {
		d.batch.Headers = append(d.batch.Headers, header)
	}
}

func errorReply(v sparse.Value) error {
	const longest = 200
	said := string(v.Text()) + string(v.Get(kMessage).Text())
	if data := v.Get(kData).Text(); len(data) > 0 {
		said += ": " + string(data)
	}
	return fmt.Errorf("a saved error reply, which says %.*q", longest, said)
}

// ownFile says why one of Inquest's own files is not read here. They have their own decoders, which take them whole.
func ownFile(kind []byte) error {
	advice := "give it by itself, as it was written"
	if string(kind) == "inquest/proof" {
		advice += ", or check it with 'inquest verify'"
	}
	return fmt.Errorf("an %.40q file that was reformatted, joined with other text or written by a later release; %s", kind, advice)
}
