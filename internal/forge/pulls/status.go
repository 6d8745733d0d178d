package pulls

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

// wantedStatus returns the status that the commit of a report should have.
func (v *view) wantedStatus(pr int, sent report) forge.Status {
	if v.failures.index(sent.Head) >= 0 {
		return sent.Status // its failure sets it
	}
	return v.linkedStatus(v.standing(netcache.PullRef{PR: pr, Head: sent.Head}), sent.Status)
}

func (v *view) statusOfFailure(f failure) forge.Status {
	switch b := v.Setback(f.Head); {
	case b.Kind == "" && f.SetBack:
		return f.Status
	case b.Kind == "":
		return v.linkedStatus(v.standing(f.PullRef), f.Status)
	case b.Kind == netcache.SetbackResumed:
		why := describe("resumed by an operator, after " + b.Summary())
		resumed := forge.Status{State: forge.Success, Description: why}
		return cmp.Or(v.linkedStatus(v.standing(f.PullRef), forge.Status{}), resumed)
	case b.Kind == netcache.SetbackOrdered:
		return forge.Status{State: forge.Failure, Description: "rolled back by bwaa rollback --all"}
	default:
		why := describe(fmt.Sprintf("rolled back on %s: %s", b.Host, b.Reason))
		return forge.Status{State: forge.Failure, Description: why}
	}
}

// linkedStatus is statusOf with a link to the trial's page. A link alone is not worth a write.
func (v *view) linkedStatus(t *netcache.Trial, has forge.Status) forge.Status {
	s := statusOf(t, has)
	if s != has && t != nil && v.publicURL != "" {
		s.URL = v.publicURL + "/trials/" + t.ID
	}
	return s
}

// statusOf returns the status for a commit's standing trial, given the one that it has.
func statusOf(t *netcache.Trial, has forge.Status) forge.Status {
	if t == nil && has.State == forge.Pending {
		return forge.Status{State: forge.Errored, Description: "the trial was dropped"}
	}
	if t == nil {
		return has
	}
	// Queued and running share a status, so that one write serves both.
	s := forge.Status{State: forge.Pending, Description: "the trial is under way"}
	if t.State != netcache.Queued && t.State != netcache.Running {
		verdict := string(t.Shown())
		if t.AcceptedBy != "" && t.State.Good() {
			verdict += ", as accepted by " + t.AcceptedBy
		}
		s.Description = describe(strings.TrimSuffix(verdict+": "+t.Reason, ": "))
		if t.PR != 0 && t.From != "" && (t.State.Good() || t.State.Bad()) { // it outlives its base
			base := " (base " + t.From.Short() + ")"
			s.Description = clip.Line(s.Description, maxDescription-len(base)) + base
		}
	}
	switch {
	case t.State == netcache.Passed:
		s.State = forge.Success
	case t.State == netcache.Degraded || t.State.Bad():
		s.State = forge.Failure
	case t.State == netcache.Inconclusive || t.State == netcache.Cancelled && t.Final:
		s.State = forge.Errored
	case t.State == netcache.Cancelled || t.State == netcache.Skipped:
		if has.State != forge.Pending {
			return has // a status cannot be taken back, so only one that would hang is replaced
		}
		s.State = forge.Errored
	}
	return s
}

const maxDescription = 140

// describe fits text into a status, where GitHub refuses characters outside the basic plane.
func describe(text string) string {
	return strings.Map(func(r rune) rune { return min(r, '\ufffd') }, clip.Line(text, maxDescription))
}
