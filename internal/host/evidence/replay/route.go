package replay

import (
	"net/http"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/host/evidence/judge"
)

const (
	// warmUp is how many of a route's first answers do not count.
	warmUp = 3
	// A route has atOnce requests under way, and twice as many while it is in doubt. Those that are
	// stalled do not count, up to maxAtOnce, so a route that hangs is soon found out and holds up no other.
	atOnce, maxAtOnce = 2, 16
	stalled           = 250 * time.Millisecond
	// doubtWeight is how many times the others' requests a route in doubt gets.
	doubtWeight = 8
	// A request has ten times as long as the baseline's slowest answer took, within these bounds.
	leastPatience, mostPatience = 2 * time.Second, 10 * time.Second
)

// A route is the requests of one kind, and how far the sending of them is. Session.mu guards it.
type route struct {
	*judge.Route
	requests []Request

	sent     int
	spent    float64 // its requests so far, each by its weight then
	underWay []time.Time
	slowest  time.Duration // of the baseline's good answers
	limited  bool          // the bot has asked for fewer requests
	served   bool          // the candidate has given another answer than that
}

// note is for every answer, also one that does not count.
func (r *route) note(a judge.Answer, fromCandidate bool) {
	tooMany := a.Status == http.StatusTooManyRequests
	// A candidate that refuses from its very first answer has no rate limit, but a fault.
	r.limited = r.limited || tooMany && (!fromCandidate || r.served)
	if fromCandidate {
		r.served = r.served || !tooMany
		r.FailedEarly = r.FailedEarly || a.Failed && len(r.Candidate.Answers) == 0
	}
}

func (r *route) restart() { r.sent, r.spent = 0, 0 }

func (r *route) ready(now time.Time, inDoubt bool) bool {
	room := atOnce
	if inDoubt {
		room *= 2
	}
	for _, began := range r.underWay {
		if now.Sub(began) > stalled {
			room++
		}
	}
	return !r.limited && len(r.underWay) < min(room, maxAtOnce)
}

// take returns the next request, and whether its answer counts.
func (r *route) take(now time.Time, inDoubt bool) (_ *Request, counts bool) {
	cost := 1.0
	if inDoubt {
		cost /= doubtWeight
	}
	r.sent, r.spent, r.underWay = r.sent+1, r.spent+cost, append(r.underWay, now)
	return &r.requests[r.sent%len(r.requests)], r.sent > warmUp
}

func (r *route) finish(began time.Time) {
	i := slices.Index(r.underWay, began)
	r.underWay = slices.Delete(r.underWay, i, i+1)
}

func (r *route) patience() time.Duration {
	if r.slowest == 0 {
		return mostPatience
	}
	return min(max(10*r.slowest, leastPatience), mostPatience)
}

// hanging reports whether a request has been under way for far longer than the baseline ever took.
func (r *route) hanging(now time.Time) bool {
	return r.slowest > 0 && len(r.underWay) > 0 && now.Sub(r.underWay[0]) > 2*stalled+5*r.slowest
}
