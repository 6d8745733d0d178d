package release

import (
	"fmt"

	"github.com/bwaa-net/bwaa/internal/base/durable"
	"github.com/bwaa-net/bwaa/netcache"
)

// A Hint is on disk for the length of a job, and tells the next start what happened
// if the node does not survive it.
type Hint struct {
	Job      netcache.Job  `json:"job"`
	Step     Step          `json:"step"`
	Trying   netcache.Head `json:"trying,omitempty"`
	Tree     netcache.Head `json:"tree,omitempty"`
	Work     string        `json:"work,omitempty"`
	ReturnTo netcache.Head `json:"return_to"`
}

// A Step is how far a job has come.
type Step string

// The steps, in order.
const (
	Merging   Step = "merging"
	Preparing Step = "preparing"
	Building  Step = "building"
	Starting  Step = "starting"
)

// CodeRan reports whether the new code has run by this step.
func (s Step) CodeRan() bool { return s == Building || s == Starting }

// WriteHint returns once the hint is on disk.
func (s *Store) WriteHint(hint Hint) error {
	if err := durable.WriteJSON(s.path(hintFile), hint); err != nil {
		return fmt.Errorf("writing the hint file: %w", err)
	}
	return nil
}

// RemoveHint ends a job whose outcome is in the record.
func (s *Store) RemoveHint() {
	s.health.Set("hint", "cannot delete hint.json in data_dir", durable.Remove(s.path(hintFile)))
}

// afterDeath returns the result of a job that the node did not survive.
func (h Hint) afterDeath() netcache.Result {
	result := netcache.Result{To: h.Trying, Tree: h.Tree, State: netcache.Inconclusive}
	switch {
	case h.Job.Kind != netcache.JobTrial:
		result.Reason = "the node died while " + string(h.Step)
	case h.Step.CodeRan():
		result.State = netcache.Failed
		result.Reason = "the node died once the code had started, while " + string(h.Step)
	default:
		result.Reason = "the node died before the code ran"
	}
	return result
}

// SecondTime starts the reason of a move that has been inconclusive twice.
const SecondTime = "for the second time, "

// Conclude notes how a job ended, and returns the result as it is to be reported.
func (r *Record) Conclude(h Hint, result netcache.Result) netcache.Result {
	if result.State == netcache.Failed && h.Trying != "" && !result.Acceptable() { // which is for a person to say
		r.Refuse(h.Trying, "it failed here: "+result.Reason)
	}
	ordered := h.Job.ID != ""
	if ordered && h.Job.Kind != netcache.JobTrial && result.State == netcache.Inconclusive && !result.HostFault {
		result = r.stumble(h.Job, result)
	}
	if h.Work != "" && h.Work != r.Live.Work && h.Work != r.Accepted().Work && h.Step.CodeRan() && !result.HostFault {
		r.Aside = h.Work
	}
	if ordered {
		r.Done, r.Owed, r.Reported = h.Job.ID, &netcache.Report{Job: h.Job, Result: result}, nil
	}
	return result
}

// stumble gives a move one more try. The second time it has failed, for a person to look at.
func (r *Record) stumble(job netcache.Job, result netcache.Result) netcache.Result {
	if r.Stumbled != job.To {
		r.Stumbled = job.To
		return result
	}
	result.State, result.Reason, r.Stumbled = netcache.Failed, SecondTime+result.Reason, ""
	if job.Kind == netcache.JobRevert { // no halt would keep the clerk from ordering it again
		r.Refuse(job.To, result.Reason)
	}
	return result
}
