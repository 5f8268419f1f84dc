package pipeline

import "time"

const roundedTimes = "Times are signed to the nanosecond, and a tool has probably rounded these; save the original again, unchanged"

// isCoarse reports whether a time has at most the seven decimals that PowerShell keeps. Other tools keep fewer.
func isCoarse(t time.Time) bool { return t.Nanosecond()%100 == 0 }

// precision sums up the times of votes whose signatures failed.
type precision struct {
	fine bool
	// zeros counts trailing zeros. Each is ten times less likely to be chance.
	zeros int64
}

func (p *precision) add(t time.Time) {
	p.fine = p.fine || !isCoarse(t)
	for unit := 10; unit <= int(time.Second) && t.Nanosecond()%unit == 0; unit *= 10 {
		p.zeros++
	}
}

// looksRounded reports whether rounded times are the likeliest cause of a source's rejected votes.
func (f *failures) looksRounded(t *tally) bool {
	const beyondChance = 6
	return !t.times.fine && t.times.zeros >= beyondChance && f.coarse < t.count
}
