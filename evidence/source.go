package evidence

import (
	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
)

// Decoders returns, by type, what takes the messages out of a proof, a challenge or a reorg proposal, so that they can
// be judged again beside others. The messages are unverified, and what the file claims of them is left behind.
func Decoders() map[string]func(object []byte) (collector.Batch, error) {
	return map[string]func([]byte) (collector.Batch, error){
		proofFile.mark:     decoderOf(decodeProof, (*proof).addTo),
		challengeFile.mark: decoderOf(ReadChallenge, (*Challenge).addTo),
		reorgFile.mark:     decoderOf(ReadReorg, (*Reorg).addTo),
	}
}

func decoderOf[T any](read func([]byte) (T, error), add func(T, *collector.Batch)) func([]byte) (collector.Batch, error) {
	return func(object []byte) (collector.Batch, error) {
		var batch collector.Batch
		file, err := read(object)
		if err == nil {
			add(file, &batch)
		}
		return batch, err
	}
}

func addMessages(b *collector.Batch, chainID string, m messages, sets []*chain.ValidatorSet) {
	b.ChainID, b.Votes, b.Headers = chainID, append(b.Votes, m.votes...), append(b.Headers, m.headers...)
	for _, set := range sets {
		b.Lists = append(b.Lists, collector.ValidatorList{Total: len(set.Members()), Validators: set.Members()})
	}
}

func (p *proof) addTo(b *collector.Batch) {
	addMessages(b, p.chainID, p.all(), p.sets)
	b.Keys = append(b.Keys, p.key)
	for _, a := range p.acts() {
		if b.Proposals = append(b.Proposals, a.proposals...); a.testimony != nil && a.testimony.Validate() == nil {
			b.Testimony, b.Votes = append(b.Testimony, *a.testimony), append(b.Votes, a.testimony.Votes...)
		}
	}
}

func (c *Challenge) addTo(b *collector.Batch) { addMessages(b, c.ChainID, c.messages(), c.sets) }

func (r *Reorg) addTo(b *collector.Batch) {
	addMessages(b, r.chainID, r.fork, r.sets)
	for _, p := range r.proofs {
		if p.chainID == r.chainID {
			p.addTo(b)
		}
	}
}
