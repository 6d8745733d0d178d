package netcache

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"
)

// keptSetbacks bounds Network.Setbacks.
const keptSetbacks = 16

// A Setback is a merged commit that some host has gone back from.
type Setback struct {
	Head   Head        `json:"head"`
	Kind   SetbackKind `json:"kind"`
	Reason string      `json:"reason"`
	Host   Addr        `json:"host,omitempty"` // where it broke
	PR     int         `json:"pr,omitempty"`   // whose trial had the same tree, if one had
	At     time.Time   `json:"at"`
}

// SetbackKind says what is known of a setback, and so what the other hosts do.
type SetbackKind string

// The kinds of setback.
const (
	SetbackSuspect SetbackKind = "suspect" // the cause may lie outside the commit; the waves halt
	SetbackResumed SetbackKind = "resumed" // it was suspect, and a person has let the waves go on
	SetbackBad     SetbackKind = "bad"     // the release before it is healthy; hosts that still watch it go back
	SetbackOrdered SetbackKind = "ordered" // a person has ordered every host back
)

// Final reports whether the waves will never take the commit anywhere again.
func (k SetbackKind) Final() bool { return k == SetbackBad || k == SetbackOrdered }

// Summary says in one line what happened.
func (b Setback) Summary() string {
	if b.Kind == SetbackOrdered {
		return b.Head.Short() + " is rolled back by bwaa rollback --all"
	}
	return fmt.Sprintf("%s failed on %s: %s", b.Head.Short(), b.Host, b.Reason)
}

// Setback returns the commit's setback. Its Kind is empty if there has been none.
func (s *State) Setback(head Head) Setback {
	for _, b := range s.Network.Setbacks {
		if b.Head == head {
			return b
		}
	}
	return Setback{}
}

// barred reports whether a setback keeps a commit from further hosts.
func (s *State) barred(head Head) bool {
	kind := s.Setback(head).Kind
	return kind != "" && kind != SetbackResumed
}

// Withdrawn reports whether a move must not go on, because its commit has since been
// found at fault.
func (s *State) Withdrawn(job Job) bool {
	switch job.Kind {
	case JobUpgrade:
		return s.barred(job.To) || s.brokeLate(job.To) || job.To == s.Network.Base.Tip && s.TipHeldBy() != nil
	case JobAdopt:
		trial := s.Trials[job.Trial]
		return s.brokeLate(job.To) || trial != nil && s.treeHeld(trial.Tree)
	}
	return false
}

// brokeLate reports whether the last verdict on a trial HEAD is a revised one. The rollout's target also
// shares the fate of the verdict that it has inherited.
func (s *State) brokeLate(head Head) bool {
	if r := s.Network.Rollout; head == r.Target && s.Trials[r.Trial] != nil && s.Trials[r.Trial].revised() {
		return true
	}
	verdicts := s.trialsWhere(func(t *Trial) bool { return t.To == head && (t.State.Good() || t.revised()) })
	return len(verdicts) > 0 && verdicts[len(verdicts)-1].revised()
}

// lateReport takes a bot's word that a release broke after the job that brought it.
func (t *tx) lateReport(addr Addr, r Report) {
	if r.Job.Kind != JobWatch || !r.Job.To.Valid() || r.Result.validate() != nil {
		return
	}
	if r.Job.Trial != "" {
		reviseTried(t, r)
		return
	}
	setback := Setback{Head: r.Job.To, Kind: SetbackSuspect, Reason: r.Result.Reason, Host: addr}
	if r.Result.State == Failed {
		setback.Kind = SetbackBad
	}
	t.setBack(setback)
	if setback.Kind == SetbackBad {
		revise(t, r.Result, func(trial *Trial) bool { return trial.Tree == r.Result.Tree })
	}
}

// reviseTried fails the trial of unmerged code that broke, and the earlier ones of that HEAD.
func reviseTried(t *tx, r Report) {
	if tried := t.Trials[r.Job.Trial]; tried != nil && tried.To == r.Job.To {
		revise(t, r.Result, func(trial *Trial) bool { return trial.To == tried.To && trial.Seq <= tried.Seq })
	}
}

// revise turns the good verdicts that match into failures.
func revise(t *tx, late Result, match func(*Trial) bool) {
	for _, trial := range t.trialsWhere(func(trial *Trial) bool { return trial.State.Good() && match(trial) }) {
		trial = trials.edit(t, trial.ID, func(row *Trial) {
			row.State, row.Reason, row.Log = Failed, late.Reason, late.Log
			if len(late.Findings) > 0 {
				row.Findings, row.AcceptedBy, row.Landed = late.Findings, "", ""
			}
			row.Lasted = max(late.Lasted, Duration(time.Millisecond))
		})
		t.emit("verdict", "%s", trial.Summary())
	}
}

// setBack records a setback, and halts the waves if they are about its commit.
func (t *tx) setBack(b Setback) {
	old, n := t.Setback(b.Head), t.Network
	if old.Kind == SetbackOrdered || old.Kind == SetbackBad && b.Kind != SetbackOrdered {
		return
	}
	b.At, b.PR = t.at, old.PR
	if approving := t.Trials[n.Rollout.Trial]; approving != nil && n.Rollout.Target == b.Head {
		b.PR = cmp.Or(b.PR, approving.PR)
	}
	halts := b.Head == n.Rollout.Target || b.Head == n.Base.Tip
	t.editNetwork(func(n *Network) {
		others := slices.DeleteFunc(slices.Clone(n.Setbacks), func(o Setback) bool { return o.Head == b.Head })
		n.Setbacks = slices.Concat(others[max(0, len(others)+1-keptSetbacks):], []Setback{b})
		if halts {
			n.Rollout.halt(b.Summary())
		}
	})
	if halts {
		t.emit("halt", "the waves halt: %s", b.Summary())
	} else {
		t.emit("setback", "%s", b.Summary())
	}
}

// RollBack orders every willing host back from the tip.
type RollBack struct{}

func (RollBack) apply(t *tx) error {
	tip := t.Network.Base.Tip
	if tip == "" {
		return errors.New("the clerk has not seen the base branch yet")
	}
	onTip := func(b *Bot) bool { return b.Home == tip }
	if !slices.ContainsFunc(t.BotList(), onTip) && t.Network.Rollout.Target != tip {
		return fmt.Errorf("no host is on the tip, %s, or on its way there", tip.Short())
	}
	t.setBack(Setback{Head: tip, Kind: SetbackOrdered})
	return nil
}

// dueRevert reports whether b is to go back from its accepted release.
func (s *State) dueRevert(b *Bot) bool {
	setback, c := s.Setback(b.Home), b.Condition
	insisted := c.ByHand && b.Since.After(setback.At)
	return c.Fallback != "" && !insisted && (setback.Kind == SetbackOrdered || setback.Kind == SetbackBad && c.Watching)
}

// startReverts takes the next hosts back from a withdrawn release. It reports whether
// any is going back, in which case the other waves wait.
func (t *tx) startReverts() bool {
	for _, job := range t.Jobs {
		if job.Kind == JobRevert {
			return true
		}
	}
	due := slices.DeleteFunc(t.BotList(), func(b *Bot) bool { return t.Jobs[b.Addr] != nil || !t.dueRevert(b) })
	last := map[Role]int{Dispatcher: 1, Clerk: 2}
	slices.SortStableFunc(due, func(a, b *Bot) int { return last[a.Role] - last[b.Role] })
	if active := take(&due, func(b *Bot) bool { return b.Condition.Active }); active != nil {
		due = slices.Insert(due, 0, active) // it is the one that users meet
	}
	var moves []move
	for _, b := range due {
		moves = append(moves, move{b.Addr, Job{Kind: JobRevert, To: b.Condition.Fallback}})
	}
	t.sendWave(moves)
	return len(moves) > 0
}
