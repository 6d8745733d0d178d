package judge

import "math"

// The chance of a false finding in a whole trial, 1 in 500, is shared out among the kinds of test. Each
// kind divides its share among the routes, fields or patterns that it looks at. CPU and memory have
// none: they are measured, and their guard is that a difference must last.
const (
	errorsRisk   = 0.001
	logRisk      = 0.0004
	latencyRisk  = 0.0003
	responseRisk = 0.0003
)

// odds are how many times as likely an event may be on the candidate, if the two differ.
var odds = [...]float64{1.5, 2, 4, 10, 100}

// A tally counts some event on both sides, and the chances that each side had for it.
type tally struct {
	candidate, baseline int
	share               float64 // of all the chances that were the candidate's
}

func tallyOf(candidate, ofCandidate, baseline, ofBaseline int) tally {
	return tally{candidate, baseline, float64(ofCandidate) / float64(max(1, ofCandidate+ofBaseline))}
}

// weight returns how many times better the counts are explained by a worse candidate than by an
// equal one. It is a mixture of likelihood ratios, so with equal code the chance that it ever reaches
// 1/p is at most p, however often it is looked at (Ville's inequality).
func (t tally) weight() (sum float64) {
	if t.share <= 0 || t.share >= 1 {
		return 1
	}
	for _, times := range odds {
		scale := times*t.share + 1 - t.share
		sum += math.Exp(float64(t.candidate)*math.Log(times) - float64(t.candidate+t.baseline)*math.Log(scale))
	}
	return sum / float64(len(odds))
}

// beyondChance reports whether the candidate has more, for one of so many tests that share a risk.
func (t tally) beyondChance(risk float64, tests int) bool {
	return t.weight() >= float64(max(1, tests))/risk
}

func share(part, whole int) float64 { return float64(part) / float64(max(1, whole)) }

// quantile returns the value below which the share q of a sorted list lies.
func quantile[T any](sorted []T, q float64) (value T) {
	if len(sorted) == 0 {
		return value
	}
	return sorted[int(q*float64(len(sorted)-1)+0.5)]
}
