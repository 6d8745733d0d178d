package judge

import (
	"math"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/netcache"
)

// Report returns the evidence in the detail that a result holds.
func Report(e *Evidence, o Opinion) *netcache.Evidence {
	report := &netcache.Evidence{}
	for _, note := range o.Notes[:min(len(o.Notes), netcache.MaxFindings)] {
		report.Notes = append(report.Notes, clip.Line(note, netcache.MaxEvidenceText))
	}
	var all netcache.Pair[[]Answer]
	var found, others []netcache.RouteEvidence
	for _, r := range e.Routes {
		row := netcache.RouteEvidence{Route: clip.Line(r.Name, netcache.MaxEvidenceText)}
		row.Baseline, row.Candidate = r.Baseline.summary(), r.Candidate.summary()
		all.Baseline = append(all.Baseline, r.Baseline.Answers...)
		all.Candidate = append(all.Candidate, r.Candidate.Answers...)
		if slices.ContainsFunc(o.Findings, func(f netcache.Finding) bool { return f.Route == r.Name }) {
			found = append(found, row)
		} else if row.Candidate.Requests > 0 {
			others = append(others, row)
		}
	}
	report.Routes = slices.Concat(found, others)
	report.Routes = report.Routes[:min(len(report.Routes), netcache.MaxShownRoutes)]

	millis := func(d time.Duration) float64 { return float64(rounded(d)) / float64(time.Millisecond) }
	mebibytes := func(u Usage) float64 { return math.Round(10*float64(u.Memory)/mib) / 10 }
	report.Latency.Baseline, report.Latency.Candidate = series(times(all.Baseline), millis), series(
		times(all.Candidate), millis)
	report.Memory.Baseline = series(e.Baseline.Usage, mebibytes)
	report.Memory.Candidate = series(e.Candidate.Usage, mebibytes)
	report.Watched.Baseline = netcache.Duration(rounded(e.Baseline.Watched))
	report.Watched.Candidate = netcache.Duration(rounded(e.Candidate.Watched))
	return report
}

func (s *Side) summary() netcache.Answers {
	took := times(s.Answers)
	return netcache.Answers{
		Requests: len(s.Answers), Failed: s.Failed,
		Median: netcache.Duration(rounded(quantile(took, 0.5))), P95: netcache.Duration(rounded(quantile(took, 0.95))),
	}
}

// series picks points at even steps, from the first to the last.
func series[T any](list []T, value func(T) float64) []float64 {
	points := make([]float64, min(len(list), 41))
	for i := range points {
		points[i] = value(quantile(list, share(i, len(points)-1)))
	}
	return points
}
