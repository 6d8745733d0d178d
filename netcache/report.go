package netcache

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A Report ends a job. For a move, the result is passed if the bot got there,
// failed if it rolled back, and inconclusive if it is worth another try.
//
// A late report is on a JobWatch, and tells of a release that broke after its job. Its job names
// the trial if the code is unaccepted. Otherwise its result is failed once the release before
// has proved healthy, and inconclusive until then.
type Report struct {
	Job    Job    `json:"job"`
	Result Result `json:"result"`
}

// report takes a bot's word on its own job. Hearing it twice changes nothing. It refuses
// nothing, since the bot would offer the same report for ever, and never be listed.
func (t *tx) report(b *Bot, r Report) {
	if err := r.Result.validate(); err != nil {
		r.Result = Result{State: Inconclusive, Reason: "its report was not valid: " + err.Error()}
	}
	addr := b.Addr
	if trial := t.Trials[r.Job.Trial]; r.Job.Kind == JobTrial && trial != nil {
		if trial.Tester != addr && !t.Knows(trial.Tester, b.Key) {
			return
		}
		addr = trial.Tester // the same host may have come back at another address
	}
	job := t.Jobs[addr]
	held := job != nil && job.ID == r.Job.ID
	if held && (job.Kind != r.Job.Kind || job.Trial != r.Job.Trial) {
		r.Job = *job
	}
	if held {
		jobs.put(t, addr, nil)
	}
	if r.Job.Kind == JobTrial {
		t.verdict(addr, r, held)
	} else {
		t.moved(addr, r, held)
	}
}

func (t *tx) moved(addr Addr, r Report, held bool) {
	// A bot that was passed over while it tried the target still has a say.
	counts := held || r.Job.Kind == JobUpgrade && r.Job.To == t.Network.Rollout.Target
	failed := counts && r.Result.State.Bad()
	rollout := t.Network.Rollout
	switch {
	case failed && r.Job.Kind == JobUpgrade && !t.barred(r.Job.To):
		t.setBack(Setback{Head: r.Job.To, Kind: SetbackSuspect, Reason: r.Result.Reason, Host: addr})
	case failed && r.Job.Kind == JobAdopt && (rollout.Halted == "" || len(rollout.Awaited) > 0):
		why := fmt.Sprintf("%s failed on %s: %s", r.Job.To.Short(), addr, r.Result.Reason)
		t.editNetwork(func(n *Network) { n.Rollout.halt(why) })
		t.emit("halt", "the waves halt: %s", why)
	case held:
		t.emit("move", "%s: %s to %s %s", addr, r.Job.Kind, r.Job.To.Short(), r.Result.State)
	}
}

func (t *tx) verdict(addr Addr, r Report, held bool) {
	switch trial := t.Trials[r.Job.Trial]; {
	case trial != nil && (trial.State == Running || trial.Guessed):
		trial = trials.edit(t, trial.ID, func(row *Trial) {
			row.Result, row.Guessed, row.Finished = r.Result, false, t.at
			row.Final = row.Final || row.Unrun // the class could do no more a second time
			if by := t.acceptedBefore(row); by != "" {
				row.accept(by)
			}
		})
		t.relay(trial)
		t.emit("verdict", "%s", trial.Summary())
	case held:
		t.emit("free", "%s is free again", addr)
	}
}

// Summary says in one line where a trial stands.
func (t *Trial) Summary() string {
	s := fmt.Sprintf("%s at %s is %s", t.Ref().Name(), t.PRHead.Short(), t.Shown())
	if t.State == Passed || t.State == Failed {
		s = strings.Replace(s, " is ", " has ", 1)
	}
	if t.Tester != "" {
		s += " on " + string(t.Tester)
	}
	if t.AcceptedBy != "" && t.State.Good() {
		s += ", with findings that " + t.AcceptedBy + " has accepted"
	}
	if t.Reason != "" {
		s += ": " + t.Reason
	}
	return s
}

// Transition records the HEAD that a running trial will have.
type Transition struct {
	Trial string `json:"trial"`
	To    Head   `json:"to"`
	Tree  Head   `json:"tree"`
	By    Addr   `json:"-"` // the tester, or its dispatcher on its behalf
}

func (c Transition) apply(t *tx) error {
	trial := t.Trials[c.Trial]
	if trial == nil || !c.To.Valid() || !c.Tree.Valid() {
		return errors.New("a transition needs a known trial, a commit and a tree")
	}
	if d := t.Class(trial.From).Dispatcher; c.By != trial.Tester && (d == nil || d.Addr != c.By) {
		return fmt.Errorf("trial %s is not %s's to report", trial.ID, c.By)
	}
	if trial.State != Running || trial.To != "" {
		return nil
	}
	t.relay(trials.edit(t, trial.ID, func(row *Trial) { row.To, row.Tree, row.Merged = c.To, c.Tree, t.at }))
	t.emit("praction", "%s+%d is %s", trial.From.Short(), trial.PR, c.To.Short())
	return nil
}

// relay enters a trial's head transition in PRaction, where the pull request's
// newest commit has the last word.
func (t *tx) relay(trial *Trial) {
	old := t.PRaction[trial.transition()]
	if trial.To != "" && (old == nil || *old != trial.To && t.Current(trial.Ref())) {
		praction.put(t, trial.transition(), new(trial.To))
	}
}

// Judge records a bot's decisions on commits that it could move to.
type Judge struct {
	Addr      Addr
	Decisions []Decision
}

func (c Judge) apply(t *tx) error {
	if err := t.listed(c.Addr); err != nil {
		return err
	}
	if len(c.Decisions) > MaxDecisions {
		return fmt.Errorf("a bot sends at most %d decisions at once", MaxDecisions)
	}
	for _, d := range c.Decisions {
		if !d.Head.Valid() || len(d.Reason) > 2*MaxReason || len(d.Trial) > maxName {
			return errors.New("a decision needs a commit and a short reason")
		}
		if t.Decided(c.Addr, d) {
			continue
		}
		var kept Decisions
		if old := t.Decisions[c.Addr]; old != nil {
			replaced := func(o Decision) bool { return o.Head == d.Head && o.Merged == d.Merged }
			kept = slices.DeleteFunc(slices.Clone(*old), replaced)
		}
		d.At = t.at
		kept = append(kept[max(0, len(kept)+1-MaxDecisions):], d)
		decisions.put(t, c.Addr, &kept)
		verb := "sits out"
		if d.Willing {
			verb = "accepts"
		}
		t.emit("decision", "%s %s %s: %s", c.Addr, verb, d.Head.Short(), d.Reason)
	}
	return nil
}

// Decision returns a bot's decision on head as a merged commit or as a trial HEAD.
func (s *State) Decision(addr Addr, head Head, merged bool) (Decision, bool) {
	if list := s.Decisions[addr]; list != nil {
		for _, d := range *list {
			if d.Head == head && d.Merged == merged {
				return d, true
			}
		}
	}
	return Decision{}, false
}

// Decided reports whether d is already on record for the bot.
func (s *State) Decided(addr Addr, d Decision) bool {
	old, ok := s.Decision(addr, d.Head, d.Merged)
	old.At = d.At
	return ok && old == d
}
