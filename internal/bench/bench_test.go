package bench

import (
	"testing"
)

// TestCountsAreExact runs every kind of job once on a small input.
func TestCountsAreExact(t *testing.T) {
	inquest, clean, forged := buildInquest(t), commits(t, 120, 80, 0), commits(t, 120, 80, 3)
	for _, j := range []*job{
		analyzing(inquest, clean, 0), analyzing(inquest, forged, 0), analyzing(inquest, log(t, 7, 3, 100_000), 0),
		comparing("baseline", clean), comparing("alone", forged),
	} {
		j.cores = 0
		j.run(t)
	}
}

func BenchmarkAgainstBaseline(b *testing.B) {
	inquest, clean := buildInquest(b), commits(b, 180, 2000, 0)
	base, one, two := comparing("baseline", clean), analyzing(inquest, clean, 1), analyzing(inquest, clean, 2)
	inTurn(b, base, one, two)
	b.ReportMetric(base.median(), "s-baseline")
	b.ReportMetric(one.median(), "s-1-core")
	b.ReportMetric(two.median(), "s-2-cores")
	b.ReportMetric(base.median()/one.median(), "x-1-core")
	b.ReportMetric(base.median()/two.median(), "x-2-cores")
}

func BenchmarkForged(b *testing.B) {
	inquest, everyCommit := buildInquest(b), commits(b, 180, 2000, 1)
	clean, some := analyzing(inquest, commits(b, 180, 2000, 0), 1), analyzing(inquest, commits(b, 180, 2000, 100), 1)
	every, alone := analyzing(inquest, everyCommit, 1), comparing("alone", everyCommit)
	inTurn(b, clean, some, every, alone)
	b.ReportMetric(some.median()/clean.median(), "x-clean-every-100th")
	b.ReportMetric(every.median(), "s-every-commit")
	b.ReportMetric(alone.median(), "s-each-alone")
}

func BenchmarkTenTimes(b *testing.B) {
	inquest := buildInquest(b)
	for _, more := range []struct {
		of   string
		make func(b *testing.B, times int) input
	}{
		{"heights", func(b *testing.B, times int) input { return commits(b, 180, 1000*int64(times), 0) }},
		{"validators", func(b *testing.B, times int) input { return commits(b, 100*times, 1000, 0) }},
		{"rounds", func(b *testing.B, times int) input { return log(b, 180, 200*int32(times), 0) }},
	} {
		b.Run(more.of, func(b *testing.B) {
			small, large := analyzing(inquest, more.make(b, 1), 2), analyzing(inquest, more.make(b, 10), 2)
			inTurn(b, small, large)
			b.ReportMetric(large.median()/small.median(), "x-time")
			b.ReportMetric(large.median(), "s-large")
			b.ReportMetric(small.peakMB, "MB-small")
			b.ReportMetric(large.peakMB, "MB-large")
		})
	}
}

func BenchmarkGigabyteWAL(b *testing.B) {
	j := analyzing(buildInquest(b), log(b, 180, 1, 1e9), 2)
	inTurn(b, j)
	b.ReportMetric(j.median(), "s")
	b.ReportMetric(float64(j.verified), "votes")
	b.ReportMetric(j.peakMB, "MB")
}
