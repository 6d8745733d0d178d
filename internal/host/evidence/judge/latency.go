package judge

import (
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

// The places at which latency is compared, and the answers that each needs to mean anything.
var places = []struct {
	name  string
	q     float64
	least int
}{{"the median", 0.5, 10}, {"the 95th percentile", 0.95, 40}}

// noiseTimes the host's noise is added to the margin, where that noise may fall on one side only.
const noiseTimes = 3

func (h *hearing) latency(r *Route) {
	now, before := laterPart(r.Candidate.Answers, 2), r.Baseline.Answers
	if h.Paired {
		before = laterPart(before, 2)
	}
	took, tookBefore := times(now), times(before)
	for _, place := range places {
		if min(len(took), len(tookBefore)) < place.least {
			return
		}
		margin := h.LatencyMargin
		if !h.Paired || place.q > 0.5 {
			margin += noiseTimes * h.Noise
		}
		is, was := quantile(took, place.q), quantile(tookBefore, place.q)
		var waited time.Duration
		if h.Paired && place.q == 0.5 {
			// A busy host makes both sides wait alike, which must not hide that one has become slower.
			waited = min(noiseTimes*h.Noise, was-quantile(tookBefore, 0.1))
		}
		limit := func(usual time.Duration) time.Duration {
			return usual + max(time.Duration((h.Latency-1)*float64(usual-waited)), margin)
		}
		if was > limit(is) && place.q == 0.5 {
			h.note(r.Name, "it is faster: %s is %v; the baseline's, %v", place.name, rounded(is), rounded(was))
		}
		slow := tallyOf(above(took, limit(was)), len(took), above(tookBefore, limit(was)), len(tookBefore))
		if is <= limit(was) {
			// Few answers decide the tail, so one that is near the line gets more.
			if place.q > 0.5 && share(slow.candidate, len(took)) > 0.7*(1-place.q) && slow.weight() > 20 {
				h.Doubts[r.Name] = true
			}
			continue
		}
		lasts := quantile(times(now[:len(now)/2]), place.q) > limit(was) &&
			quantile(times(laterPart(now, 2)), place.q) > limit(was)
		if lasts && h.isSettled() && slow.beyondChance(latencyRisk, len(places)*len(h.Routes)) {
			h.find(netcache.FindingLatency, r.Name, "%s of its latency is %v; the baseline's, %v",
				place.name, rounded(is), rounded(was))
			return
		}
		h.Doubts[r.Name] = true
	}
}

// times returns how long the answers took that did not fail, in order.
func times(answers []Answer) []time.Duration {
	list := make([]time.Duration, 0, len(answers))
	for _, a := range answers {
		if !a.Failed {
			list = append(list, a.Took)
		}
	}
	slices.Sort(list)
	return list
}

func above(sorted []time.Duration, limit time.Duration) int {
	i, _ := slices.BinarySearch(sorted, limit+1)
	return len(sorted) - i
}

// rounded keeps two or three digits.
func rounded(d time.Duration) time.Duration {
	unit := time.Microsecond
	for d >= 300*unit {
		unit *= 10
	}
	return d.Round(unit)
}
