package judge

import (
	"fmt"

	"github.com/bwaa-net/bwaa/netcache"
)

const (
	// Failures must come in leastSpells different quarters of a second, since one stall fails many at once.
	leastSpells = 3
	// Until a route has had fewAnswers, a single failure may be the first sign of a rare fault.
	fewAnswers = 1000
)

func (h *hearing) errors(r *Route) {
	if r.Graded {
		return
	}
	now, before := &r.Candidate, &r.Baseline
	n, m := len(now.Answers), len(before.Answers)
	only := tallyOf(now.Failed-r.BothFailed, n, before.Failed-r.BothFailed, m)
	more := share(now.Failed, n) - share(before.Failed, m)
	// A route that fails on both sides may do so in bursts, which only time evens out.
	plain := only.candidate >= 5*only.baseline || h.Candidate.Watched >= h.Soak
	sure := now.failedSpells >= leastSpells && only.beyondChance(errorsRisk, len(h.Routes))
	if sure && now.inBursts() {
		sure = tally{now.failedSpells, before.failedSpells, h.timeShare()}.beyondChance(errorsRisk, 1)
	}
	switch {
	case more > h.Errors && plain && sure:
		h.find(netcache.FindingErrors, r.Name, "%s", failures(now.Failed, n, before.Failed, m))
	case only.weight() > 1.1 && (more > h.Errors/2 || n < fewAnswers && before.Failed == 0):
		h.Doubts[r.Name] = true
	case -more > h.Errors && tallyOf(only.baseline, m, only.candidate, n).beyondChance(errorsRisk, len(h.Routes)):
		h.note(r.Name, "it fails less often: %s", failures(now.Failed, n, before.Failed, m))
	}
}

func failures(failed, of, failedBefore, ofBefore int) string {
	return fmt.Sprintf("%s of %s requests failed; the baseline, %s of %s",
		count(failed), count(of), count(failedBefore), count(ofBefore))
}

// gradedCheck finds a check that comes and goes. One that only warms up, or that fails for good, is
// left to its service's grade.
func (h *hearing) gradedCheck(r *Route) {
	if !r.Graded {
		return
	}
	now, before := laterPart(r.Candidate.Answers, 2), r.Baseline
	var failed, turns int
	for i, a := range now {
		if a.Failed {
			failed++
		}
		if i > 0 && a.Failed && !now[i-1].Failed {
			turns++
		}
	}
	t := tallyOf(failed, len(now), before.Failed, len(before.Answers))
	switch more := share(failed, len(now)) - share(before.Failed, len(before.Answers)); {
	case turns < leastSpells || more <= h.Errors:
	case t.beyondChance(responseRisk, len(h.Routes)):
		h.find(netcache.FindingResponse, r.Name, "the check comes and goes: %s",
			failures(failed, len(now), before.Failed, len(before.Answers)))
	case t.weight() > 1.1:
		h.Doubts[r.Name] = true
	}
}

// laterPart returns the last of so many equal parts of a list.
func laterPart[T any](list []T, parts int) []T { return list[len(list)-len(list)/parts:] }

// FailsMore reports whether one count of failures is surely above another, by more than a tolerance.
func FailsMore(failed, of, failedBefore, ofBefore int, tolerance float64) bool {
	more := share(failed, of) - share(failedBefore, ofBefore)
	return more > tolerance && tallyOf(failed, of, failedBefore, ofBefore).beyondChance(errorsRisk, 1)
}
