package netcache

import (
	"slices"
	"time"
)

// approveTip makes the tip the rollout's target once it has earned that.
func (t *tx) approveTip() {
	n := t.Network
	tip, home := n.Base.Tip, n.Home
	if behind, _ := t.Behind(n.Rollout.Target); n.Rollout.Target != "" && behind == Unrelated {
		setRollout(t, Rollout{}, "%s is no longer on the base branch", n.Rollout.Target.Short())
	}
	t.dropBrokenTarget()
	if t.Setback(tip).Kind.Final() {
		return
	}
	judged := t.verdictOnTip()
	var trying, unrun bool
	for _, trial := range t.history(PullRef{0, tip}) {
		trying, unrun = trying || trial.State == Running, unrun || trial.Unrun
	}
	current := t.Network.Rollout
	approved := current.Target == tip
	switch {
	case judged != nil && judged.cleared():
		// A later pull request that changes nothing has the same tree, and adds nothing.
		if !approved || current.Trial == "" || judged.PR == 0 && judged.ID != current.Trial {
			setRollout(t, Rollout{Target: tip, Tree: n.Base.Tree, Trial: judged.ID, Services: judged.Services},
				"%s is approved: the verdict on its tree is %s", tip.Short(), judged.State)
		}
	case judged == nil && !trying && unrun:
		if !approved {
			setRollout(t, Rollout{Target: tip, Tree: n.Base.Tree},
				"%s is approved untried: it builds, but its tester cannot run it", tip.Short())
		}
	case judged != nil || trying || home != "" && home != tip:
		if approved && (judged != nil || current.Trial == "") {
			setRollout(t, Rollout{}, "%s is not approved until it passes a trial", tip.Short())
		}
	case approved:
	case home == tip && slices.ContainsFunc(t.Class(tip).Bots(), func(b *Bot) bool { return b.Healthy }):
		setRollout(t, Rollout{Target: tip, Tree: n.Base.Tree}, "%s is approved: the home class runs it", tip.Short())
	case home == "" && t.at.Sub(n.Since) >= time.Duration(n.Settings.Grace):
		setRollout(t, Rollout{Target: tip, Tree: n.Base.Tree},
			"%s is approved untried: there is no tester", tip.Short())
	}
}

// dropBrokenTarget withdraws the approval of an earlier tip whose verdict has been revised since. A rollout that is
// halted or barred moves nobody, and keeps its target so that the reason stays known.
func (t *tx) dropBrokenTarget() {
	r := t.Network.Rollout
	if r.Target == "" || r.Target == t.Network.Base.Tip || r.Halted != "" || t.barred(r.Target) {
		return
	}
	if t.brokeLate(r.Target) {
		setRollout(t, Rollout{}, "%s is no longer approved: it broke after its trial", r.Target.Short())
	}
}

// verdictOnTip returns the trial that has the latest word on the tip's tree, or nil.
func (s *State) verdictOnTip() (judged *Trial) {
	base := s.Network.Base
	ofTip := func(t *Trial) bool { return t.Tree == base.Tree || t.Ref() == PullRef{0, base.Tip} }
	for _, trial := range s.trialsWhere(ofTip) {
		switch {
		case trial.PR == 0:
			if trial.State.Good() || trial.State.Bad() {
				judged = trial
			}
		case trial.From == base.Tip:
			// It changes nothing, so it was compared with itself, and neither raises findings nor clears them.
			if trial.cleared() && (judged == nil || !judged.Held()) {
				judged = trial
			}
		case trial.State.Good() || trial.revised() || trial.Held():
			judged = trial
		}
	}
	return judged
}

func setRollout(t *tx, r Rollout, format string, args ...any) {
	t.editNetwork(func(n *Network) {
		if old := n.Rollout; r.Target == "" || old.Target == "" || r.Target == old.Target {
			r.Halted, r.Awaited = old.Halted, old.Awaited // only a new tip or a person lifts a halt
		}
		n.Rollout = r
	})
	t.emit("rollout", format, args...)
}

// Trails reports whether the rollout's target is news to a bot on this release,
// so that it owes a decision.
func (s *State) Trails(r Release) bool {
	target := s.Network.Rollout.Target
	if target == "" || r.Home == target {
		return false
	}
	own, known := s.Behind(r.Home)
	goal, _ := s.Behind(target)
	return known && (own == Unrelated || own > goal)
}

// dueUpgrade reports whether the waves will come for b, unless it says no first.
func (s *State) dueUpgrade(b *Bot) bool {
	if r := s.Network.Rollout; r.Halted != "" || s.barred(r.Target) || !s.Trails(b.Release) {
		return false
	}
	d, decided := decisionOnTarget(s, b)
	return !decided || d.Willing
}

func decisionOnTarget(s *State, b *Bot) (Decision, bool) {
	r := s.Network.Rollout
	d, ok := s.Decision(b.Addr, r.Target, true)
	return d, ok && d.Trial == r.Trial
}

// converging reports whether some bot is still on its way to the target.
func (s *State) converging() bool {
	for _, b := range s.Bots {
		if s.dueUpgrade(b) {
			return len(s.Bots) > 1
		}
	}
	return false
}

// Settled reports whether the network has finished with the tip: it is not being
// tried, and no bot is on its way there.
func (s *State) Settled() bool {
	trying := func(t *Trial) bool { return t.PR == 0 && (t.State == Queued || t.State == Running) }
	return len(s.trialsWhere(trying)) == 0 && !s.converging()
}

// outdated reports whether b runs a trial HEAD that it has no reason to keep.
func (s *State) outdated(b *Bot) bool {
	// A tip that passed its trial is accepted by an upgrade, or else left.
	unwanted := slices.ContainsFunc(b.Carries, func(ref PullRef) bool {
		return ref.PR == 0 || !runnable(s, ref) || s.Trusted(b.Addr)
	})
	return unwanted || b.Parked() && s.brokeLate(b.Head)
}

// runnable reports whether hosts may run that commit of a pull request.
func runnable(s *State, ref PullRef) bool {
	return s.Current(ref) && s.Pulls[ref.PR].Admitted && !s.Pulls[ref.PR].Stopped
}

// Adoptable lists the home class's results that a bot on this release could move to.
func (s *State) Adoptable(r Release) []*Trial {
	return s.trialsWhere(func(t *Trial) bool {
		return t.Home && t.PR != 0 && t.From == r.Head && t.State.Done() && t.To != "" && s.Current(t.Ref())
	})
}

// startWave moves the next bots once the last wave is over.
func (t *tx) startWave() {
	for addr, job := range t.Jobs {
		if job.Kind != JobTrial && job.Kind != JobRecall && t.Bots[addr] != nil {
			return
		}
	}
	moves := nextMoves(t)
	if len(moves) == 0 && t.Network.Rollout.Wave != 0 && !t.converging() {
		t.editNetwork(func(n *Network) { n.Rollout.Wave = 0 })
		t.emit("wave", "the waves are done")
	}
	if unsteady(t.State) {
		moves = slices.DeleteFunc(moves, func(m move) bool { return m.job.forward() })
	}
	t.sendWave(moves)
}

// unsteady reports whether some host has just had trouble with the target.
func unsteady(s *State) bool {
	for _, b := range s.Bots {
		if b.Condition.Unsteady && b.Home == s.Network.Rollout.Target {
			return true
		}
	}
	return false
}

// sendWave orders as many of the moves as the next wave holds.
func (t *tx) sendWave(moves []move) {
	if len(moves) == 0 {
		return
	}
	size := min(max(1, 2*t.Network.Rollout.Wave), max(1, len(t.Bots)/4))
	t.editNetwork(func(n *Network) { n.Rollout.Wave = size })
	for _, m := range moves[:min(size, len(moves))] {
		t.give(m.addr, m.job)
		t.emit("wave", "%s is to %s, for %s", m.addr, m.job.Kind, m.job.To.Short())
	}
}

type move struct {
	addr Addr
	job  Job
}

// nextMoves lists the moves of the earliest stage that has any: bots on trial
// HEADs, then testers, dispatchers and the clerk, and adoptions after all those.
func nextMoves(t *tx) []move {
	var parked, testers, dispatchers, clerk []move
	othersDue := false
	approving := t.Trials[t.Network.Rollout.Trial]
	accepted := approving != nil && approving.AcceptedBy != ""
	list := t.BotList()
	if active := t.activeFirst(); active != nil {
		list = []*Bot{active}
	}
	for _, b := range list {
		due := t.dueUpgrade(b)
		othersDue = othersDue || due && b.Role != Clerk
		_, decided := decisionOnTarget(t.State, b)
		upgrade := move{b.Addr, Job{Kind: JobUpgrade, To: t.Network.Rollout.Target, Accepted: accepted}}
		upgrade.job.Untried = b.Addr == t.Network.Active && t.Network.Rollout.Trial == "" &&
			t.Setback(upgrade.job.To).Kind != SetbackResumed
		switch {
		case due && !decided && b.Head == upgrade.job.To:
			// The bot that tried the tip goes first, or a halt could send it back from what it has passed.
			return nil
		case t.Jobs[b.Addr] != nil, due && !decided:
		case !due && t.outdated(b):
			parked = append(parked, move{b.Addr, Job{Kind: JobLeave, To: b.Home}})
		case !due:
		case b.Parked():
			parked = append(parked, upgrade)
		case b.Role == Tester:
			testers = append(testers, upgrade)
		case b.Role == Dispatcher:
			dispatchers = append(dispatchers, upgrade)
		default:
			clerk = append(clerk, upgrade)
		}
	}
	switch {
	case len(parked)+len(testers) > 0:
		return append(parked, testers...)
	case len(dispatchers) > 0 || othersDue:
		return dispatchers
	case len(clerk) > 0:
		return clerk
	}
	return adoptions(t)
}

// adoptions lists the bots that want a trial HEAD, as far as the queue leaves room.
func adoptions(t *tx) []move {
	home, room := t.Network.Home, t.room()
	if t.Network.Rollout.Halted != "" || len(t.Queue(home)) > 0 {
		return nil
	}
	var moves []move
	results, class := t.Adoptable(Release{Head: home}), t.Class(home)
	for _, b := range append(slices.Clone(class.Testers), class.Dispatcher) {
		if b == nil || len(moves) >= room || t.Jobs[b.Addr] != nil || t.Trusted(b.Addr) || t.standsBy(b) {
			continue
		}
		for _, trial := range results {
			d, _ := t.Decision(b.Addr, trial.To, false)
			job := Job{Kind: JobAdopt, Trial: trial.ID, To: trial.To, Accepted: trial.AcceptedBy != ""}
			if d.Willing && trial.cleared() && runnable(t.State, trial.Ref()) && !t.Withdrawn(job) {
				moves = append(moves, move{b.Addr, job})
				break
			}
		}
	}
	return moves
}
