package netcache

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
)

// Limits on the evidence in a result.
const (
	MaxFindings     = 12  // and as many notes
	MaxShownRoutes  = 12  // rows of Evidence.Routes
	MaxEvidenceText = 300 // bytes of a route, a summary or a note
	MaxSeries       = 48  // points of a distribution, or of the memory over time
)

// A FindingKind says in what the candidate is worse than the code that it would replace.
type FindingKind string

// The kinds of finding. The first two fail a trial, and the others degrade it.
const (
	FindingCrash    FindingKind = "crash"
	FindingErrors   FindingKind = "errors"
	FindingLatency  FindingKind = "latency"
	FindingLog      FindingKind = "log"
	FindingMemory   FindingKind = "memory"
	FindingCPU      FindingKind = "cpu"
	FindingResponse FindingKind = "response"
)

// A Finding is a difference that is beyond both chance and its tolerance.
type Finding struct {
	Kind    FindingKind `json:"kind"`
	Route   string      `json:"route,omitempty"` // such as "GET /items/:id"
	Summary string      `json:"summary"`
}

func (f Finding) String() string {
	if f.Route == "" {
		return f.Summary
	}
	return f.Route + ": " + f.Summary
}

// Checked says what a verdict rests on.
type Checked struct {
	Requests int    `json:"requests"` // that the candidate was sent
	Routes   int    `json:"routes"`
	Summary  string `json:"summary"`          // such as "1,840 requests on 6 routes, 30 s of log"
	Advice   string `json:"advice,omitempty"` // the one setting that would prove more
}

// A Pair is one measure of the baseline, which is the code that runs now, and of the candidate.
type Pair[T any] struct {
	Baseline  T `json:"baseline"`
	Candidate T `json:"candidate"`
}

// Evidence is what was measured, in the detail that a report shows.
type Evidence struct {
	Routes []RouteEvidence `json:"routes,omitempty"` // those with findings first
	Notes  []string        `json:"notes,omitempty"`  // differences that are no fault, such as a new field
	// Latency has the answers' times in milliseconds, at evenly spaced quantiles from the least to the most.
	Latency Pair[[]float64] `json:"latency"`
	// Memory has the resident MiB, at even steps through the time in Watched.
	Memory  Pair[[]float64] `json:"memory"`
	Watched Pair[Duration]  `json:"watched"`
}

// RouteEvidence is how one route has answered.
type RouteEvidence struct {
	Route string `json:"route"`
	Pair[Answers]
}

// Answers sums up what one side was asked.
type Answers struct {
	Requests int      `json:"requests"`
	Failed   int      `json:"failed"`
	Median   Duration `json:"median"`
	P95      Duration `json:"p95"`
}

// Acceptable reports whether the verdict rests on findings that a person may accept: a change can be
// meant, but not a crash, nor a service that is down.
func (r Result) Acceptable() bool {
	crashed := slices.ContainsFunc(r.Findings, func(f Finding) bool { return f.Kind == FindingCrash })
	down := r.State == Failed && slices.Contains(slices.Collect(maps.Values(r.Services)), Down)
	judged := r.State == Failed || r.State.Good()
	return judged && len(r.Findings) > 0 && !crashed && !down && r.Lasted == 0
}

func (r Result) validateEvidence() error {
	e, checked := cmp.Or(r.Evidence, &Evidence{}), cmp.Or(r.Checked, &Checked{})
	texts := append([]string{checked.Summary, checked.Advice}, e.Notes...)
	for _, f := range r.Findings {
		texts = append(texts, string(f.Kind), f.Route, f.Summary)
	}
	for _, route := range e.Routes {
		texts = append(texts, route.Route)
	}
	points := max(len(e.Latency.Baseline), len(e.Latency.Candidate), len(e.Memory.Baseline), len(e.Memory.Candidate))
	switch {
	case len(r.Findings) > MaxFindings || len(e.Notes) > MaxFindings || len(e.Routes) > MaxShownRoutes:
		return fmt.Errorf("a result has at most %d findings, notes and routes", MaxFindings)
	case points > MaxSeries:
		return fmt.Errorf("a series has at most %d points", MaxSeries)
	case slices.ContainsFunc(texts, func(text string) bool { return len(text) > MaxEvidenceText }):
		return fmt.Errorf("a text of the evidence has at most %d bytes", MaxEvidenceText)
	}
	return nil
}
