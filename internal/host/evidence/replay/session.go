// Package replay gathers the evidence for a verdict. It sends the same requests to a baseline and to
// a candidate, watches their logs and their use of the host, and goes on until the judge has an answer.
package replay

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/evidence/judge"
	"github.com/bwaa-net/bwaa/internal/host/evidence/logscan"
	"github.com/bwaa-net/bwaa/internal/host/evidence/sample"
	"github.com/bwaa-net/bwaa/internal/host/supervisor"
	"github.com/bwaa-net/bwaa/netcache"
)

const (
	// MaxRoutes bounds the routes of one session.
	MaxRoutes = 64
	// enough is how many answers a route needs to show a fault that hits 2 in 100, with a soak of 4 s or more.
	enough = 400
	// leastExtra is the least time by which a trial in doubt may run past its soak.
	leastExtra = 30 * time.Second

	judgeEvery   = 100 * time.Millisecond
	measureEvery = 250 * time.Millisecond
)

// Options say how a session goes.
type Options struct {
	Requests  []Request
	Rate      int // a second
	Soak      time.Duration
	Longest   time.Duration // that the candidate may be watched for
	Tolerance config.Tolerance
	Known     *logscan.Tally  // the live release's error lines, or nil
	Blanker   *sample.Blanker // for what the report quotes
}

// A Subject is a bot that is up.
type Subject struct {
	Port   int
	Usage  func() supervisor.Usage
	Errors *logscan.Tally
	Ended  <-chan struct{}
}

// A Session compares one candidate with one baseline: with Compare, or with Before and then After.
type Session struct {
	opts Options

	mu       sync.Mutex
	routes   []*route
	evidence judge.Evidence
	opinion  judge.Opinion
	lateness []time.Duration
}

// New returns a session that has seen nothing yet.
func New(opts Options) *Session {
	s := &Session{opts: opts}
	for _, request := range opts.Requests {
		i := slices.IndexFunc(s.routes, func(r *route) bool { return r.Name == request.Route })
		if i < 0 && opts.Rate > 0 && len(s.routes) < MaxRoutes {
			i, s.routes = len(s.routes), append(s.routes,
				&route{Route: &judge.Route{Name: request.Route, Graded: request.Graded}})
			s.evidence.Routes = append(s.evidence.Routes, s.routes[i].Route)
		}
		if i >= 0 {
			s.routes[i].requests = append(s.routes[i].requests, request)
			s.routes[i].Graded = s.routes[i].Graded && request.Graded
		}
	}
	return s
}

// Compare watches both side by side, until there is a verdict or ctx ends.
func (s *Session) Compare(ctx context.Context, baseline, candidate *Subject) {
	s.evidence.Paired = true
	s.watch(ctx, netcache.Pair[*Subject]{Baseline: baseline, Candidate: candidate}, s.decided)
}

// Before watches the baseline alone, for the given time. Its error lines so far are known, and not counted.
func (s *Session) Before(ctx context.Context, baseline *Subject, length time.Duration) {
	earlier := baseline.Errors.Lines(time.Now())
	s.watch(ctx, netcache.Pair[*Subject]{Baseline: baseline}, func() bool {
		return s.evidence.Baseline.Watched >= length
	})
	for pattern, line := range s.evidence.Baseline.Errors {
		line.Count -= earlier[pattern].Count
		line.Spells -= earlier[pattern].Spells
		s.evidence.Baseline.Errors[pattern], s.evidence.Known[pattern] = line, true
	}
}

// After watches the candidate alone, until there is a verdict or ctx ends.
func (s *Session) After(ctx context.Context, candidate *Subject) {
	s.watch(ctx, netcache.Pair[*Subject]{Candidate: candidate}, s.decided)
}

// watch sends requests and takes measurements until done, which is called with s.mu held.
func (s *Session) watch(ctx context.Context, sides netcache.Pair[*Subject], done func() bool) {
	ctx, stop := context.WithCancel(ctx)
	var sending sync.WaitGroup
	defer sending.Wait()
	defer stop()
	began := time.Now()
	for _, r := range s.routes {
		r.restart()
	}
	if len(s.routes) > 0 {
		sending.Go(func() { s.pace(ctx, sides, began, &sending) })
	}
	for measured := began.Add(-measureEvery); ; {
		measure := time.Since(measured) >= measureEvery
		if measure {
			measured = time.Now()
		}
		s.observe(&s.evidence.Baseline, sides.Baseline, began, measure)
		s.observe(&s.evidence.Candidate, sides.Candidate, began, measure)
		s.mu.Lock()
		s.noteKnown()
		over := done()
		s.mu.Unlock()
		if over || !retry.Sleep(ctx, judgeEvery) || ended(sides.Baseline) {
			return
		}
	}
}

func ended(bot *Subject) bool {
	if bot == nil {
		return false
	}
	select {
	case <-bot.Ended:
		return true
	default:
		return false
	}
}

func (s *Session) observe(p *judge.Process, bot *Subject, began time.Time, measure bool) {
	if bot == nil {
		return
	}
	if measure {
		usage := bot.Usage()
		p.Usage = append(p.Usage, judge.Usage{At: time.Since(began), Memory: usage.Memory, CPU: usage.CPU})
	}
	p.Watched, p.Errors = time.Since(began), bot.Errors.Lines(began)
	for pattern, line := range p.Errors {
		line.Example = s.opts.Blanker.String(line.Example)
		p.Errors[pattern] = line
	}
}

func (s *Session) noteKnown() {
	if s.evidence.Known == nil {
		s.evidence.Known = map[string]bool{}
	}
	if s.opts.Known != nil {
		for pattern := range s.opts.Known.Lines(time.Time{}) {
			s.evidence.Known[pattern] = true
		}
	}
}

// decided judges the evidence. A trial that finds nothing lasts its soak, up to twice that for routes
// that lack answers, and longer still while something is in doubt.
func (s *Session) decided() bool {
	watched, soak := s.evidence.Candidate.Watched, s.opts.Soak
	last := watched >= max(soak, min(soak+max(4*soak, leastExtra), s.opts.Longest))
	if watched >= soak && len(s.lateness) > 0 {
		slices.Sort(s.lateness)
		s.evidence.Noise = s.lateness[len(s.lateness)*95/100]
	}
	s.opinion = judge.Judge(&s.evidence, judge.Rules{Tolerance: s.opts.Tolerance, Soak: soak, Last: last})
	inDoubt, lacking, hanging := s.opinion.Doubts[""], false, false
	for _, r := range s.routes {
		hanging = hanging || !r.limited && r.hanging(time.Now())
		inDoubt = inDoubt || !r.limited && s.opinion.Doubts[r.Name]
		lacking = lacking || !r.limited && len(r.Candidate.Answers) < min(enough, int(100*soak.Seconds()))
	}
	found := len(s.opinion.Findings) > 0
	switch {
	case last || judge.Verdict(s.opinion.Findings) == netcache.Failed:
		return true
	case hanging:
		return false
	case found: // a failure may be about to show as well
		return !inDoubt || watched >= 2*soak
	}
	return watched >= soak && !inDoubt && (!lacking || watched >= 2*soak)
}

// A Result is what a session has found, and on what that rests.
type Result struct {
	Findings []netcache.Finding
	Evidence *netcache.Evidence
	Requests int
	Routes   int
}

// Result is for when the watching is over.
func (s *Session) Result() Result {
	result := Result{Evidence: judge.Report(&s.evidence, s.opinion)}
	for _, f := range s.opinion.Findings[:min(len(s.opinion.Findings), netcache.MaxFindings)] {
		f.Route, f.Summary = clip.Line(f.Route, netcache.MaxEvidenceText), clip.Line(f.Summary,
			netcache.MaxEvidenceText)
		result.Findings = append(result.Findings, f)
	}
	for _, r := range s.routes {
		if answers := len(r.Candidate.Answers); answers > 0 {
			result.Requests, result.Routes = result.Requests+answers, result.Routes+1
		}
	}
	return result
}
