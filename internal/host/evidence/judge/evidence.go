// Package judge compares what a candidate and a baseline have done, and finds the differences that are
// beyond both chance and a tolerance. It does no I/O, and may be asked after every answer.
package judge

import (
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

// Evidence is all that has been seen of the two sides so far.
type Evidence struct {
	// Paired says that both got the same requests at the same time. Otherwise the baseline ran first.
	Paired bool
	Routes []*Route
	netcache.Pair[Process]
	// Known are the patterns of error lines that the live release has printed.
	Known map[string]bool
	// Noise is how late the host runs a program that is due, in the worst twentieth of cases.
	Noise time.Duration
}

// A Process is what one side's processes have done apart from answering.
type Process struct {
	Watched time.Duration // since it was up
	Usage   []Usage
	Errors  map[string]ErrorLine // by pattern
}

// Usage is one measurement of a process tree.
type Usage struct {
	At     time.Duration
	Memory uint64
	CPU    time.Duration // in all
}

// An ErrorLine counts the lines of one pattern. Its times are negative before the bot was up.
type ErrorLine struct {
	Example     string
	Count       int
	Spells      int // quarters of a second in which one came
	First, Last time.Duration
}

// A Route is the answers to requests of one kind.
type Route struct {
	Name string
	// Graded marks a check that may fail for good, or at first, with no more than a lower grade.
	Graded bool
	netcache.Pair[Side]
	// FailedEarly says that the candidate failed a request before any of its answers counted.
	FailedEarly bool
	BothFailed  int // pairs, which say nothing of the change
}

// A Side is the answers of the baseline or of the candidate on one route.
type Side struct {
	Answers  []Answer
	Failed   int
	Statuses map[int]int   // of the others
	Fields   map[Field]int // in how many answers each was seen

	failedSpells int // quarters of a second in which one failed
	lastSpell    time.Duration
	runs         int // of failures in a row
}

// An Answer is the outcome of one request.
type Answer struct {
	At, Took time.Duration
	Status   int  // 0 if there was none
	Failed   bool // a status from 500 up, or no whole answer in time
}

// A Field is a place in an answer, such as "items[].id", and the type of what is there. The whole
// answer has the path "".
type Field struct{ Path, Type string }

// Spell is the time within which failures or error lines may all have one cause.
const Spell = 250 * time.Millisecond

// Add counts an answer, with the fields that it has.
func (s *Side) Add(a Answer, fields []Field) {
	if s.Statuses == nil {
		s.Statuses, s.Fields = map[int]int{}, map[Field]int{}
	}
	if n := len(s.Answers); a.Failed && (n == 0 || !s.Answers[n-1].Failed) {
		s.runs++
	}
	s.Answers = append(s.Answers, a)
	if !a.Failed {
		s.Statuses[a.Status]++
	} else if s.Failed++; s.Failed == 1 || a.At-s.lastSpell >= Spell {
		s.failedSpells, s.lastSpell = s.failedSpells+1, a.At
	}
	for _, f := range fields {
		if s.Fields[f] > 0 || len(s.Fields) < maxFields {
			s.Fields[f]++
		}
	}
}

// inBursts reports whether failures follow each other far more than they would by chance.
func (s *Side) inBursts() bool {
	return float64(s.Failed)*(1-share(s.Failed, len(s.Answers))) > 1.5*float64(s.runs)
}

// maxFields bounds the fields that are counted on one side of a route.
const maxFields = 512
