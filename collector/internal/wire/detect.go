package wire

import (
	"github.com/inquest-bft/inquest/collector"
)

// Decode recognises a file that holds one message: evidence, a list of evidence, a block, a light block or a validator
// set. Protobuf does not name its types, so the message is the first that decodes without any fault.
func Decode(encoded []byte) (collector.Batch, bool) {
	for _, add := range []func(*collector.Batch) error{
		func(b *collector.Batch) error { return AddEvidence(b, encoded, 0) },
		func(b *collector.Batch) error { return AddEvidenceList(b, encoded, 0) },
		func(b *collector.Batch) error { return addDuplicateVote(b, encoded, 0) },
		func(b *collector.Batch) error { return addAttack(b, encoded, 0) },
		func(b *collector.Batch) error { return AddBlock(b, encoded) },
		func(b *collector.Batch) error { return addCanonical(b, encoded) },
		func(b *collector.Batch) error { return AddValidatorSet(b, encoded, 0) },
	} {
		var b collector.Batch
		if add(&b) == nil && len(b.Votes)+len(b.Headers)+len(b.Lists) > 0 {
			b.ChainID = onlyChain(&b)
			return b, true
		}
	}
	return collector.Batch{}, false
}

// addCanonical adds a light block that stands by itself, as against one in evidence.
func addCanonical(b *collector.Batch, encoded []byte) error {
	header, err := addLightBlock(b, encoded)
	if err == nil {
		b.Canonical = append(b.Canonical, collector.DecisionOf(header))
	}
	return err
}

func onlyChain(b *collector.Batch) string {
	id := ""
	for _, header := range b.Headers {
		if id != "" && header.ChainID() != id {
			return ""
		}
		id = header.ChainID()
	}
	return id
}
