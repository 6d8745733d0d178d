package logscan

import (
	"bytes"
	"strings"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/host/evidence/judge"
)

const (
	maxLine     = 8 << 10 // bytes that are looked at
	maxPatterns = 256
	maxExample  = 200
)

// A Tally counts the error lines that are written to it. The zero Tally is ready, and safe for concurrent use.
type Tally struct {
	mu      sync.Mutex
	partial []byte
	lines   map[string]*seen
}

type seen struct {
	example       string
	count, spells int
	first, last   time.Time
}

func (t *Tally) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for piece := range bytes.Lines(p) {
		text, whole := bytes.CutSuffix(piece, []byte("\n"))
		t.partial = append(t.partial, text[:min(len(text), maxLine-len(t.partial))]...)
		if whole {
			if mayBeError(t.partial) {
				t.add(errorIn(string(t.partial)))
			}
			t.partial = t.partial[:0]
		}
	}
	return len(p), nil
}

func (t *Tally) add(message string) {
	if message == "" {
		return
	}
	pattern, now := patternOf(message), time.Now()
	if t.lines[pattern] == nil && len(t.lines) >= maxPatterns {
		pattern, _, _ = strings.Cut(pattern, " ") // lines that never repeat are counted by their first word
	}
	if t.lines[pattern] == nil && len(t.lines) < 2*maxPatterns {
		if t.lines == nil {
			t.lines = map[string]*seen{}
		}
		t.lines[strings.Clone(pattern)] = &seen{example: strings.Clone(clip.Line(message, maxExample)), first: now}
	}
	if line := t.lines[pattern]; line != nil {
		if !now.Truncate(judge.Spell).Equal(line.last.Truncate(judge.Spell)) {
			line.spells++
		}
		line.count, line.last = line.count+1, now
	}
}

// Lines returns the counts by pattern, with times that count from zero.
func (t *Tally) Lines(zero time.Time) map[string]judge.ErrorLine {
	t.mu.Lock()
	defer t.mu.Unlock()
	lines := make(map[string]judge.ErrorLine, len(t.lines))
	for pattern, l := range t.lines {
		lines[pattern] = judge.ErrorLine{
			Example: l.example, Count: l.count, Spells: l.spells, First: l.first.Sub(zero), Last: l.last.Sub(zero),
		}
	}
	return lines
}
