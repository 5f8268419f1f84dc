package pipeline

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
	"github.com/inquest-bft/inquest/detect"
	"github.com/inquest-bft/inquest/internal/text"
)

// maxSourcesNamed bounds the notices about single sources. A wrong chain ID would give one for every file.
const maxSourcesNamed = 50

// failures sums up the signatures that did not verify.
type failures struct {
	rejected     map[string]*tally
	unattributed tally
	keyless      tally
	unsupported  map[chain.KeyType]*tally
	// coarse counts the votes that verified although their times look rounded, as they do where clocks are coarse.
	coarse int64
}

type tally struct {
	count    int64
	from, to int64
	signers  map[chain.Address]bool
	times    precision
}

// add takes heights in rising order.
func (t *tally) add(height int64) {
	t.count, t.from, t.to = t.count+1, cmp.Or(t.from, height), height
}

func (t *tally) addSigner(height int64, signer chain.Address) {
	if t.add(height); t.signers == nil {
		t.signers = map[chain.Address]bool{}
	}
	if len(t.signers) < chain.MaxValidators {
		t.signers[signer] = true
	}
}

func tallyOf[K comparable](tallies *map[K]*tally, key K) *tally {
	if *tallies == nil {
		*tallies = map[K]*tally{}
	}
	if (*tallies)[key] == nil {
		(*tallies)[key] = &tally{}
	}
	return (*tallies)[key]
}

// count adds a height's outcomes to their chains.
func (v *Investigation) count(s *sifted) {
	rejected := map[uint64]*dossier{}
	for i, o := range s.outcomes {
		vote, d := &s.votes[i], o.chain
		switch o.status {
		case Verified:
			d.counts.Verified++
			if isCoarse(vote.Time) {
				d.failures.coarse++
			}
		case Rejected:
			d.counts.Rejected++
			rejected[fingerprint(vote)] = d
		case Unverifiable:
			d.counts.Unverifiable++
			if kind, listed := v.keys.unsupported[vote.Validator]; listed {
				tallyOf(&d.failures.unsupported, kind).add(s.height)
			} else {
				d.failures.keyless.addSigner(s.height, vote.Validator)
			}
		}
	}
	if len(rejected) > 0 {
		type copyFrom struct {
			vote   uint64
			origin int32
		}
		counted := map[copyFrom]bool{}
		for p, vote := range v.spooledVotes(s.height) {
			if key := (copyFrom{fingerprint(vote), p.origin}); rejected[key.vote] != nil && !counted[key] {
				counted[key] = true
				t := tallyOf(&rejected[key.vote].failures.rejected, v.origins[p.origin])
				t.add(s.height)
				t.times.add(vote.Time)
			}
		}
	}
	if len(rejected) > 0 && len(v.ranking) > maxChainsTried {
		v.unnamed.addGap("", collector.Gap{From: s.height, To: s.height, Reason: fmt.Sprintf("the sources name more than %d chains, and "+
			"the votes that failed were not tried under all of them; pass --chain-id", maxChainsTried)})
	}
	if len(s.unattributed) > 0 {
		s.candidates[0].failures.unattributed.add(s.height)
	}
	if s.overflow {
		s.candidates[0].addGap("", collector.Gap{From: s.height, To: s.height,
			Reason: fmt.Sprintf("there are more than %d different votes, and the rest were not read; leave out the source that floods", maxVotesPerHeight)})
	}
}

func (t *tally) note(kind detect.NoteKind, source, message string) detect.Note {
	return detect.Note{Kind: kind, From: t.from, To: t.to, Source: source, Message: message}
}

// notes describes the failures of a chain with the given counts.
func (f *failures) notes(chainID string, counts Counts) (notices, gaps []detect.Note) {
	if chainID == "" {
		if counts.Unverifiable > 0 {
			gaps = append(gaps, detect.Note{Kind: ChainIDMissing, Message: "WALs and vote events name no chain, and a signature cannot be " +
				"checked without one; add the genesis file or a /commit reply, or pass --chain-id"})
		}
		return nil, gaps
	}
	if counts.Rejected > 0 && counts.Verified == 0 {
		causes := fmt.Sprintf("Either the ID is wrong (pass --chain-id), or %v", chain.ErrUnsupported)
		if slices.ContainsFunc(slices.Collect(maps.Values(f.rejected)), f.looksRounded) {
			causes = fmt.Sprintf("%s. If not, the ID is wrong (pass --chain-id), or %v", roundedTimes, chain.ErrUnsupported)
		}
		gaps = append(gaps, detect.Note{Kind: NothingVerifies, Message: fmt.Sprintf("none of the %s with a key at hand verifies under "+
			"this chain ID. %s", text.Count(counts.Rejected, "vote"), causes)})
	} else {
		notices = f.rejections()
	}
	if t := &f.keyless; t.count > 0 {
		gaps = append(gaps, t.note(KeyMissing, "", fmt.Sprintf("no key is at hand for %s by %s; add every page of /validators, "+
			"or the genesis file", text.Count(t.count, "vote"), text.Count(len(t.signers), "signer"))))
	}
	for _, kind := range slices.Sorted(maps.Keys(f.unsupported)) {
		t := f.unsupported[kind]
		gaps = append(gaps, t.note(KeyUnsupported, "", fmt.Sprintf("%v: %s by keys of type %.60q could not be checked",
			chain.ErrUnsupported, text.Count(t.count, "vote"), kind)))
	}
	if t := &f.unattributed; t.count > 0 && counts.Verified > 0 {
		gaps = append(gaps, t.note(UnknownProposer, "", fmt.Sprintf("at %s no key at hand verifies a proposal, so it was not judged. "+
			"A node that restarts can log such a one itself", text.Count(t.count, "height"))))
	}
	return notices, gaps
}

func (f *failures) rejections() []detect.Note {
	var notices []detect.Note
	sources := slices.Sorted(maps.Keys(f.rejected))
	for _, source := range sources[:min(len(sources), maxSourcesNamed)] {
		t := f.rejected[source]
		meaning := "That counts against this source or a peer of it, never against the validator named"
		if f.looksRounded(t) {
			meaning = roundedTimes
		}
		notices = append(notices, t.note(RejectedVotes, source, fmt.Sprintf("the signature fails on %s. %s", text.Count(t.count, "vote"), meaning)))
	}
	if more := len(sources) - maxSourcesNamed; more > 0 {
		notices = append(notices, detect.Note{Kind: RejectedVotes, Message: fmt.Sprintf("signatures fail in %s too", text.Count(more, "other source"))})
	}
	return notices
}
