package netcache

import (
	"maps"
	"slices"
)

// queueAll gives each open pull request, and an untried tip, the trial that it is due.
func (t *tx) queueAll() {
	history := map[PullRef][]*Trial{}
	for _, trial := range t.TrialList() {
		history[trial.Ref()] = append(history[trial.Ref()], trial)
	}
	n := t.Network
	tip := &Pull{PullRef: PullRef{0, n.Base.Tip}, Admitted: true}
	untried := n.Rollout.Target != n.Base.Tip && n.Home != "" && n.Home != n.Base.Tip && !t.barred(n.Base.Tip)
	outlook := t.outlook()
	t.queue(tip, history[tip.PullRef], untried, outlook)
	for _, pr := range slices.Sorted(maps.Keys(t.Pulls)) {
		p := t.Pulls[pr]
		t.queue(p, history[p.PullRef], !p.Stopped, outlook)
	}
	t.declineOffers()
	for _, pr := range slices.Sorted(maps.Keys(t.Pulls)) {
		t.offer(t.Pulls[pr])
	}
}

// queue keeps one trial of p pending on the home class for as long as it is due one.
func (t *tx) queue(p *Pull, history []*Trial, wanted bool, o outlook) {
	var pending, last *Trial
	for _, trial := range history {
		switch {
		case !trial.Home:
		case trial.State == Running:
			return
		case trial.State.Pending():
			pending = trial
		case trial.From == t.Network.Home || t.Network.Home == "" || trial.State == Cancelled && trial.Final:
			last = trial
		}
	}
	again := last != nil && triesAgain(t.State, last)
	due := wanted && (last == nil || again)
	switch {
	case pending != nil && !due && !pending.Asked:
		trials.put(t, pending.ID, nil)
		t.emit("trial", "%s needs no further trial", p.Name())
	case pending != nil:
		next := o.place(*pending, p)
		moved := next.State != pending.State || next.From != pending.From
		if moved || next.Reason != pending.Reason || next.Stranger != pending.Stranger {
			trials.put(t, next.ID, &next)
			t.emit("trial", "%s", next.Summary())
		}
	case due:
		trial := t.draft(p, history)
		if again && last.State == Inconclusive {
			trial.Final, trial.Avoid = true, last.Tester
		}
		t.enqueue(trial, p)
	}
}

// maxAttempts bounds the trials of a commit on a host whose trouble keeps coming back.
const maxAttempts = 10

// triesAgain reports whether a commit's last trial is to be followed by another, unasked.
func triesAgain(s *State, last *Trial) bool {
	if !last.Final {
		return last.State == Inconclusive || last.State == Cancelled
	}
	tester := s.Bots[last.Tester]
	return last.HostFault && last.Attempt < maxAttempts && tester != nil && tester.Condition.Trouble == ""
}

// draft starts the record of the next trial of p on the home class.
func (t *tx) draft(p *Pull, history []*Trial) Trial {
	trial := Trial{ID: t.newID(), PR: p.PR, PRHead: p.Head, Attempt: 1, Home: true, Seq: t.next.Seq + 1, Created: t.at}
	for _, earlier := range history {
		trial.Attempt = max(trial.Attempt, earlier.Attempt+1)
	}
	return trial
}

func (t *tx) enqueue(trial Trial, p *Pull) {
	trial = t.outlook().place(trial, p)
	trials.put(t, trial.ID, &trial)
	t.emit("trial", "%s", trial.Summary())
}

// An outlook is what the network can offer a pending trial.
type outlook struct {
	from      Head // empty if no class can test
	strangers bool // a host there takes strangers' code
}

func (t *tx) outlook() outlook {
	home := t.Network.Home
	if home == "" && t.converging() {
		// The last bots to arrive at the target will be its testers.
		return outlook{t.Network.Rollout.Target, true}
	}
	takesStrangers := func(b *Bot) bool { return b.Home == home && b.Strangers }
	return outlook{home, slices.ContainsFunc(t.spares(t.at), takesStrangers)}
}

// place says why a pending trial is pending.
func (o outlook) place(trial Trial, p *Pull) Trial {
	trial.From, trial.Stranger = o.from, p.Stranger
	switch {
	case !p.Admitted:
		trial.State, trial.Reason = Waiting, "it needs a writer's approval"
	case o.from == "":
		trial.State, trial.Reason = Skipped, "the network has no tester"
	case p.Stranger && !o.strangers:
		trial.State, trial.Reason = Skipped, "no tester has a sandbox for a stranger's code"
	default:
		trial.State, trial.Reason = Queued, ""
	}
	return trial
}

// offer sends a newly admitted commit, once, to the classes other than home that
// can take it at once.
func (t *tx) offer(p *Pull) {
	if p.Offered || p.Stopped || !p.Admitted || t.Network.Paused {
		return
	}
	pulls.edit(t, p.PR, func(row *Pull) { row.Offered = true })
	t.emit("pull", "%s goes to every dispatcher", p.Name())
	for _, class := range t.Classes() {
		trial := t.draft(p, t.history(p.PullRef))
		trial.From, trial.Home, trial.Stranger, trial.State = class.Head, false, p.Stranger, Queued
		if class.Head != t.Network.Home && canTakeOffer(t.State, &trial) {
			trials.put(t, trial.ID, &trial)
			t.emit("trial", "%s is offered to class %s", p.Name(), class.Head.Short())
		}
	}
}

// declineOffers drops the offers that their class can no longer take: only the
// home class queues.
func (t *tx) declineOffers() {
	for _, trial := range t.unfinished() {
		if !trial.Home && trial.State == Queued &&
			(trial.From == t.Network.Home || !t.Pulls[trial.PR].Admitted || !canTakeOffer(t.State, trial)) {
			trials.put(t, trial.ID, nil)
			t.emit("trial", "class %s declines %s", trial.From.Short(), trial.Ref().Name())
		}
	}
}

func canTakeOffer(s *State, trial *Trial) bool {
	able := func(b *Bot) bool { return mayRun(s, b, trial) && hasRoom(s, b, trial) }
	return s.Class(trial.From).Dispatcher != nil && !s.Network.Paused &&
		slices.ContainsFunc(s.testersOf(trial.From), able)
}
