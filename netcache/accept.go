package netcache

import (
	"fmt"
	"slices"
)

// byResume stands in Trial.AcceptedBy for whoever ran bwaa resume, which asks for no name.
const byResume = "an operator"

// Held reports whether the trial has findings that nobody has accepted. Its code reaches no further user.
func (t *Trial) Held() bool { return len(t.Findings) > 0 && t.AcceptedBy == "" }

// cleared reports whether the verdict lets a bot move.
func (t *Trial) cleared() bool { return t.State.Good() && !t.Held() }

// accept gives the trial the verdict that it would have had without its findings.
func (t *Trial) accept(by string) {
	t.State, t.AcceptedBy = Passed, by
	for _, grade := range t.Services {
		if grade != Operational {
			t.State = Degraded
		}
	}
}

// covers reports whether whoever accepted f has accepted other too. Requests that fail are usually logged.
func (f Finding) covers(other Finding) bool {
	return f.Kind == other.Kind && f.Route == other.Route || f.Kind == FindingErrors && other.Kind == FindingLog
}

// Accept is a writer's word that the findings on a pull request's present commit are meant.
type Accept struct {
	PR   int
	Head Head
	By   string
}

func (c Accept) apply(t *tx) error {
	ref := PullRef{c.PR, c.Head}
	switch trial := t.Standing(ref); {
	case c.By == "" || len(c.By) > maxName:
		return fmt.Errorf("an acceptance needs a name of at most %d bytes", maxName)
	case c.PR == 0 || !t.Current(ref):
		return fmt.Errorf("%s is not the present commit of an open pull request %d", c.Head.Short(), c.PR)
	case trial == nil || !trial.State.Done():
		return fmt.Errorf("%s has no verdict yet", ref.Name())
	case trial.AcceptedBy != "" && trial.State.Good():
		return nil // a repeat
	case !trial.Acceptable() && trial.State.Bad():
		return fmt.Errorf("%s does not merge, build or keep running, which cannot be accepted", ref.Name())
	case !trial.Acceptable():
		return fmt.Errorf("%s has no findings to accept", ref.Name())
	default:
		t.acceptFindings(trial, c.By, "")
		return nil
	}
}

func (t *tx) acceptFindings(trial *Trial, by string, landed Head) {
	trial = trials.edit(t, trial.ID, func(row *Trial) {
		row.accept(by)
		row.Landed = landed
	})
	t.emit("verdict", "%s", trial.Summary())
}

// acceptTip accepts the findings that keep the tip from the waves, if there are any that can be.
func (t *tx) acceptTip() {
	if trial := t.TipHeldBy(); trial != nil && trial.Acceptable() {
		t.acceptFindings(trial, byResume, t.Network.Base.Tip)
	}
}

// TipHeldBy returns the trial whose findings keep the tip from the waves, or nil.
func (s *State) TipHeldBy() *Trial {
	if trial := s.verdictOnTip(); trial != nil && trial.Held() {
		return trial
	}
	return nil
}

// treeHeld reports whether the latest word on a tree is findings that nobody has accepted.
func (s *State) treeHeld(tree Head) bool {
	verdicts := s.trialsWhere(func(t *Trial) bool { return t.Tree == tree && (t.State.Good() || t.Held()) })
	return len(verdicts) > 0 && verdicts[len(verdicts)-1].Held()
}

// acceptedBefore returns who has already accepted all that a trial has found, or "". For a pull request
// that is on the same commit. For the tip it may also be on the same tree, or on what the tip has merged.
func (s *State) acceptedBefore(trial *Trial) (by string) {
	if !trial.Held() || !trial.Acceptable() {
		return ""
	}
	open := slices.Clone(trial.Findings)
	for _, earlier := range s.trialsWhere(func(t *Trial) bool { return t.AcceptedBy != "" }) {
		inTip := earlier.Landed != "" || earlier.Tree == trial.Tree
		if earlier.Ref() != trial.Ref() && (trial.PR != 0 || !inTip) {
			continue
		}
		for _, accepted := range earlier.Findings {
			open = slices.DeleteFunc(open, accepted.covers)
		}
		if len(open) == 0 {
			return earlier.AcceptedBy
		}
	}
	return ""
}

// land notes that the accepted findings of a pull request are on the base branch, from that tip on.
func (t *tx) land(ref PullRef, tip Head) {
	for _, trial := range t.history(ref) {
		if trial.AcceptedBy != "" {
			trials.edit(t, trial.ID, func(row *Trial) { row.Landed = tip })
		}
	}
}

// reviewAcceptances ends those that the home class has caught up with: its baseline has the change, so the
// same finding would now be a new one. It applies the others to a tip that was judged before its merge was seen.
func (t *tx) reviewAcceptances() {
	home, hasHome := t.Behind(t.Network.Home)
	for _, trial := range t.trialsWhere(func(trial *Trial) bool { return trial.Landed != "" }) {
		if behind, _ := t.Behind(trial.Landed); behind == Unrelated || hasHome && home <= behind {
			trials.edit(t, trial.ID, func(row *Trial) { row.Landed = "" })
			t.emit("prune", "what was accepted of %s covers no further tip", trial.Ref().Name())
		}
	}
	if trial := t.TipHeldBy(); trial != nil {
		if by := t.acceptedBefore(trial); by != "" {
			t.acceptFindings(trial, by, "")
		}
	}
}
