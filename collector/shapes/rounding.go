package shapes

import (
	"errors"
	"time"

	"github.com/inquest-bft/inquest/chain"
	"github.com/inquest-bft/inquest/collector"
)

// Times are signed to the nanosecond. JavaScript keeps milliseconds, Python and most databases microseconds, and
// PowerShell ticks. Votes that went through them would all look forged, so they are left out where the header beside
// them gives the cause away.

const tick = 100 * time.Nanosecond

// precision is what is known of an input's times that are whole ticks. Finding out is slow, so it is done once.
type precision uint8

const (
	untried precision = iota
	native
	cut
)

var errRoundedTimes = errors.New("a tool has rounded its times, which are signed to the nanosecond; " + saveAgain)

var errOtherHash = errors.New("it lacks the hash that is given beside it, so it was changed or its chain hashes headers in another way")

// checkHeader reports a header that lacks the hash named beside it, and returns whether the header is kept. If rounded
// times are the cause, it takes back the header and the votes added since before.
func (d *decoder) checkHeader(before *collector.Batch, header *chain.Header, named chain.Hash) bool {
	const firstSupportedVersion = 11
	if named.IsZero() || header.Hash() == named || header.Proto().Version.Block < firstSupportedVersion {
		return true
	}
	votes := d.batch.Votes[len(before.Votes):]
	switch {
	case allWhole(time.Millisecond, header, votes):
	case allWhole(tick, header, votes) && d.wasCut(header, named):
	default:
		d.problems.addAt("the header", header.Height(), errOtherHash)
		return true
	}
	d.batch.Votes, d.batch.Headers = d.batch.Votes[:len(before.Votes)], d.batch.Headers[:len(before.Headers)]
	d.problems.addAt("the block", header.Height(), errRoundedTimes)
	return false
}

func allWhole(unit time.Duration, header *chain.Header, votes []chain.Vote) bool {
	for i := range votes {
		if votes[i].Time.Nanosecond()%int(unit) != 0 {
			return false
		}
	}
	return header.Time().Nanosecond()%int(unit) == 0
}

// wasCut looks for the lost digits, since some nodes' clocks really are that coarse.
func (d *decoder) wasCut(header *chain.Header, named chain.Hash) bool {
	if d.precision == untried {
		d.precision = native
		p := header.Proto()
		for lost := -time.Microsecond / 2; lost < time.Microsecond && d.precision == native; lost++ {
			p.Time = header.Time().Add(lost)
			if restored, err := chain.NewHeader(p); err == nil && restored.Hash() == named {
				d.precision = cut
			}
		}
	}
	return d.precision == cut
}
