package judge

import (
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
)

// settled is the least time after which latency, CPU and memory are judged. They are judged on the later
// half of the time, so that a cost which comes once, at the start, does not count.
const settled = 8 * time.Second

// Rules say how strictly, and how soon, the evidence is judged.
type Rules struct {
	config.Tolerance
	Soak time.Duration // only errors end a trial sooner
	Last bool          // no more evidence will come
}

// An Opinion is what the evidence shows so far.
type Opinion struct {
	Findings []netcache.Finding
	Notes    []string
	// Doubts holds the routes on which more requests could settle a question. The name "" stands for
	// a question that only needs more time.
	Doubts map[string]bool
}

// A hearing is one look at the evidence.
type hearing struct {
	*Evidence
	Rules
	Opinion
}

// Judge returns what the evidence shows.
func Judge(e *Evidence, rules Rules) Opinion {
	h := &hearing{Evidence: e, Rules: rules, Opinion: Opinion{Doubts: map[string]bool{}}}
	for _, r := range e.Routes {
		h.errors(r)
	}
	if len(h.Findings) == 0 && e.Candidate.Watched < h.Soak {
		return h.Opinion
	}
	for _, r := range e.Routes {
		h.gradedCheck(r)
		h.status(r)
		h.shape(r)
		h.latency(r)
	}
	h.log()
	h.memory()
	h.cpu()
	return h.Opinion
}

func (h *hearing) find(kind netcache.FindingKind, route, format string, args ...any) {
	h.Findings = append(h.Findings, netcache.Finding{Kind: kind, Route: route, Summary: fmt.Sprintf(format, args...)})
}

func (h *hearing) note(route, format string, args ...any) {
	h.Notes = append(h.Notes, route+": "+fmt.Sprintf(format, args...))
}

func (h *hearing) isSettled() bool { return h.Candidate.Watched >= max(h.Soak, settled) }

// Verdict returns the state that findings give a trial, which is passed if there are none.
func Verdict(findings []netcache.Finding) netcache.TrialState {
	state := netcache.Passed
	for _, f := range findings {
		if f.Kind == netcache.FindingCrash || f.Kind == netcache.FindingErrors {
			return netcache.Failed
		}
		state = netcache.Degraded
	}
	return state
}

func count(n int) string { return humanize.Comma(int64(n)) }
