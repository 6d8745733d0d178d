package launch

import (
	"bytes"
	"regexp"
	"sync"
	"sync/atomic"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/supervisor"
)

// keptOutput is how much of a bot's first output is kept, for the checks that a reload adds.
const keptOutput = 128 << 10

// A Trace is what checks can know of one start of the bot: its processes, and what it has printed.
// The zero Trace is ready for Launcher.Bot. It is safe for concurrent use.
type Trace struct {
	process atomic.Pointer[supervisor.Process]

	mu       sync.Mutex
	first    []byte
	lines    lines
	searches map[[2]config.Pattern]*search
}

// A Sighting says how near a bot has come to printing the line of a log check.
type Sighting int

// The sightings, from the worst to the best.
const (
	Silent     Sighting = iota // it has printed nothing at all
	Unseen                     // no line matches log
	Unexpected                 // some do, but none of them matches expect
	Seen
)

type search struct {
	log, expect *regexp.Regexp
	best        Sighting
}

func (s *search) rate(line []byte) Sighting {
	if s.best == Seen || len(line) == 0 {
		return s.best
	}
	switch line = bare(line); {
	case !s.log.Match(line):
		return max(s.best, Unseen)
	case !s.expect.Match(line):
		return Unexpected
	}
	return Seen
}

// Process returns the bot, or nil if it was never started.
func (t *Trace) Process() *supervisor.Process {
	if t == nil {
		return nil
	}
	return t.process.Load()
}

// Look answers a log check. From then on, every line is searched for that check.
func (t *Trace) Look(check *config.Check) Sighting {
	t.mu.Lock()
	defer t.mu.Unlock()
	key := [2]config.Pattern{check.Log, check.Expect}
	s := t.searches[key]
	if s == nil {
		s = &search{log: config.Compile(check.Log), expect: config.Compile(check.Expect)}
		for line := range bytes.Lines(t.first[:bytes.LastIndexByte(t.first, '\n')+1]) {
			s.best = s.rate(line)
		}
		if t.searches == nil {
			t.searches = map[[2]config.Pattern]*search{}
		}
		t.searches[key] = s
	}
	return s.rate(t.lines.unfinished)
}

// lookFor starts the searches of a bot's log checks.
func (t *Trace) lookFor(services map[string]config.Service) {
	for _, service := range services {
		for _, check := range []*config.Check{service.Core, service.Full} {
			if check != nil && check.Log != "" {
				t.Look(check)
			}
		}
	}
}

func (t *Trace) record(p []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.first = append(t.first, p[:min(len(p), keptOutput-len(t.first))]...)
	t.lines.feed(p, func(line []byte) {
		for _, s := range t.searches {
			s.best = s.rate(line)
		}
	})
}
