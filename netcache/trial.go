package netcache

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"time"
)

// Limits on a trial's result.
const (
	MaxServices = 32
	MaxReason   = 500  // bytes
	MaxLog      = 4096 // bytes of a failing log

	MaxLateReports = 8 // in one check-in
)

// A PullRef is one commit of a pull request. PR 0 is the base branch's tip.
type PullRef struct {
	PR   int  `json:"pr"`
	Head Head `json:"head"`
}

// Name returns "PR 7", or "the tip" for PR 0.
func (r PullRef) Name() string {
	if r.PR == 0 {
		return "the tip"
	}
	return "PR " + strconv.Itoa(r.PR)
}

// A Pull is an open pull request to the base branch.
type Pull struct {
	PullRef
	Title    string    `json:"title"`
	Author   string    `json:"author"`
	Admitted bool      `json:"admitted"`           // this commit may run
	Stranger bool      `json:"stranger,omitempty"` // someone without write permission made it
	Seen     time.Time `json:"seen"`               // when the clerk first saw this commit
	Offered  bool      `json:"offered,omitempty"`  // the other classes have had their chance
	Stopped  bool      `json:"stopped,omitempty"`  // a writer has cancelled this commit, so no host runs it
}

// TrialState is where a trial stands.
type TrialState string

// A trial is waiting, queued or skipped, then running, and ends in a verdict.
const (
	Waiting      TrialState = "waiting"
	Queued       TrialState = "queued"
	Skipped      TrialState = "skipped"
	Running      TrialState = "running"
	Passed       TrialState = "passed"
	Degraded     TrialState = "degraded"
	Failed       TrialState = "failed"
	Conflict     TrialState = "conflict"
	Cancelled    TrialState = "cancelled"
	Inconclusive TrialState = "inconclusive"
)

// TrialStates lists every state.
func TrialStates() []TrialState {
	return []TrialState{Waiting, Queued, Skipped, Running, Passed, Degraded, Failed, Conflict, Cancelled, Inconclusive}
}

// Pending reports whether the trial has yet to start.
func (s TrialState) Pending() bool { return s == Waiting || s == Queued || s == Skipped }

// Good reports whether the verdict lets a bot move.
func (s TrialState) Good() bool { return s == Passed || s == Degraded }

// Bad reports whether the verdict blames the code.
func (s TrialState) Bad() bool { return s == Failed || s == Conflict }

// Done reports whether s is a verdict.
func (s TrialState) Done() bool { return s.Good() || s.Bad() || s == Cancelled || s == Inconclusive }

// A Grade says how much of a service works.
type Grade string

// The grades, best first.
const (
	Operational Grade = "operational"
	Core        Grade = "core"
	Down        Grade = "down"
)

// AtLeast reports whether g is as good as want.
func (g Grade) AtLeast(want Grade) bool {
	return g == want || g == Operational || want == Down
}

// Vitals are the measurements of a running bot.
type Vitals struct {
	Services map[string]Reading `json:"services"`
	Memory   uint64             `json:"memory"` // resident bytes, all its processes together
	CPU      float64            `json:"cpu"`    // cores
}

// A Reading is one service's grade, and the time that its checks took.
type Reading struct {
	Grade   Grade    `json:"grade"`
	Latency Duration `json:"latency"`
}

// A Result is what a tester found.
type Result struct {
	To       Head             `json:"to"`
	Tree     Head             `json:"tree"`
	State    TrialState       `json:"state"`
	Services map[string]Grade `json:"services"`
	Reason   string           `json:"reason"`
	Before   *Vitals          `json:"before,omitempty"`
	After    *Vitals          `json:"after,omitempty"`
	// Log is the end of a failing build's or bot's output. It is kept only while
	// the pull request is open, and no page shows it.
	Log string `json:"log,omitempty"`
	// Lasted is how long the bot had run, if it broke only after a good verdict.
	Lasted Duration `json:"lasted,omitempty"`
	// HostFault marks a result that is inconclusive because the host lacked something.
	HostFault bool `json:"host_fault,omitempty"`

	Findings []Finding `json:"findings,omitzero"`
	Checked  *Checked  `json:"checked,omitempty"`
	Evidence *Evidence `json:"evidence,omitempty"`
	// Unrun marks a result that is inconclusive because the code could only be built. It is shown as skipped.
	Unrun bool `json:"unrun,omitempty"`
}

// Shown returns the state as people are told it.
func (r Result) Shown() TrialState {
	if r.Unrun {
		return Skipped
	}
	return r.State
}

func (r Result) validate() error {
	switch {
	case !r.State.Done():
		return fmt.Errorf("%.20q is not a verdict", r.State)
	case (r.State.Good() || r.To != "" || r.Tree != "") && (!r.To.Valid() || !r.Tree.Valid()):
		return errors.New("a result's commit and tree must be 40 hex digits")
	case r.Unrun && r.State != Inconclusive:
		return errors.New("code that was not run has no verdict")
	case len(r.Reason) > MaxReason || len(r.Log) > MaxLog:
		return fmt.Errorf("a result has at most %d bytes of reason and %d of log", MaxReason, MaxLog)
	}
	for _, v := range []*Vitals{r.Before, r.After} {
		if v == nil {
			continue
		}
		if err := validGrades(v.Grades()); err != nil {
			return err
		}
	}
	return cmp.Or(validGrades(r.Services), r.validateEvidence())
}

// Grades returns each service's grade.
func (v *Vitals) Grades() map[string]Grade {
	grades := make(map[string]Grade, len(v.Services))
	for name, reading := range v.Services {
		grades[name] = reading.Grade
	}
	return grades
}

func validGrades(grades map[string]Grade) error {
	if len(grades) > MaxServices {
		return fmt.Errorf("a result has at most %d services", MaxServices)
	}
	for name, g := range grades {
		if len(name) > maxName || g != Operational && g != Core && g != Down {
			return fmt.Errorf("service %.20q has no valid name and grade", name)
		}
	}
	return nil
}

// A Trial is the clerk's record of one attempt to run one commit of a pull
// request on one class.
type Trial struct {
	ID      string `json:"id"`
	PR      int    `json:"pr"`
	PRHead  Head   `json:"pr_head"`
	From    Head   `json:"from"`
	Attempt int    `json:"attempt"`
	Tester  Addr   `json:"tester"`
	Result

	Home     bool `json:"home"`               // its verdict is the pull request's
	Stranger bool `json:"stranger,omitempty"` // only hosts that take strangers' code may run it
	Asked    bool `json:"asked,omitempty"`    // a person asked for it
	Final    bool `json:"final,omitempty"`    // no attempt follows it unasked
	Guessed  bool `json:"guessed,omitempty"`  // the clerk gave up on a silent tester
	Avoid    Addr `json:"avoid,omitempty"`    // where the last attempt was inconclusive

	AcceptedBy string `json:"accepted_by,omitempty"` // who has accepted its findings
	// Landed is the first tip known to have the accepted code. It is cleared once the home class has that too.
	Landed Head `json:"landed,omitempty"`

	Seq      uint64    `json:"seq"` // orders trials by age
	Created  time.Time `json:"created"`
	Started  time.Time `json:"started,omitzero"`
	Merged   time.Time `json:"merged,omitzero"`
	Finished time.Time `json:"finished,omitzero"`
}

// Ref returns the commit that the trial is about.
func (t *Trial) Ref() PullRef { return PullRef{t.PR, t.PRHead} }

// revised reports whether the trial was good at first, and has failed since.
func (t *Trial) revised() bool { return t.State == Failed && t.Lasted > 0 }

// Public returns the record as anyone may see it.
func (t *Trial) Public() Trial {
	public := *t
	public.Log, public.State = "", t.Shown()
	if public.Services == nil {
		public.Services = map[string]Grade{}
	}
	if public.Findings == nil {
		public.Findings = []Finding{}
	}
	return public
}

// transition returns the trial's key in PRaction.
func (t *Trial) transition() string { return string(t.From) + "+" + strconv.Itoa(t.PR) }
