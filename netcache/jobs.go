package netcache

import (
	"fmt"
	"maps"
	"slices"
	"time"
)

// give hands a bot its next job.
func (t *tx) give(addr Addr, job Job) {
	job.ID, job.Given = t.newID(), t.at
	jobs.put(t, addr, &job)
}

// forward reports whether the job takes a host to code that it has not run.
func (j *Job) forward() bool { return j.Kind == JobUpgrade || j.Kind == JobAdopt }

// Begin is a bot's word that it is about to take a release. From then on its silence may be
// the release's doing. It is refused if the job no longer stands.
type Begin struct {
	Addr Addr
	Job  string
}

func (c Begin) apply(t *tx) error {
	job := t.Jobs[c.Addr]
	if job == nil || job.ID != c.Job || t.Withdrawn(*job) {
		return fmt.Errorf("job %.40q no longer stands", c.Job)
	}
	if !job.Begun {
		jobs.edit(t, c.Addr, func(row *Job) { row.Begun = true })
		t.emit("begin", "%s begins to take %s", c.Addr, job.To.Short())
	}
	return nil
}

// reviewJobs ends the jobs that cannot or must not be finished.
func (t *tx) reviewJobs() {
	for _, addr := range slices.Sorted(maps.Keys(t.Jobs)) {
		job := t.Jobs[addr]
		switch b := t.Bots[addr]; {
		case t.Withdrawn(*job):
			jobs.put(t, addr, nil)
			t.emit("free", "%s is not to take %s after all", addr, job.To.Short())
		case b == nil && job.forward():
			awaitHost(t, addr, job)
		case b == nil:
			giveUpOnSilent(t, addr, job)
		case overdue(t, b, job):
			giveUpOnOverdue(t, addr, job)
		}
	}
	endAwaiting(t)
}

// awaitHost halts the waves for a host that fell silent while it took a release.
func awaitHost(t *tx, addr Addr, job *Job) {
	r := t.Network.Rollout
	otherHalt := r.Halted != "" && len(r.Awaited) == 0
	if otherHalt || slices.Contains(r.Awaited, addr) {
		return
	}
	why := fmt.Sprintf("%s fell silent while it took %s", addr, job.To.Short())
	t.editNetwork(func(n *Network) {
		n.Rollout.halt(why)
		n.Rollout.Awaited = slices.Concat(r.Awaited, []Addr{addr})
	})
	t.emit("halt", "the waves halt: %s", why)
}

// endAwaiting lets the waves go on once every silent host is back, done and healthy.
func endAwaiting(t *tx) {
	awaited := t.Network.Rollout.Awaited
	stillOut := slices.ContainsFunc(awaited, func(addr Addr) bool {
		b, job := t.Bots[addr], t.Jobs[addr]
		if b == nil {
			return t.Former[addr] != nil // or else it was evicted
		}
		return !b.Healthy || job != nil && job.forward()
	})
	if len(awaited) > 0 && !stillOut {
		t.liftHalt()
		t.emit("resume", "the waves go on: no host is awaited any more")
	}
}

// liftHalt lets the waves go on, past the hosts that are still silent.
func (t *tx) liftHalt() {
	for addr, job := range t.Jobs {
		if t.Bots[addr] == nil && job.forward() {
			jobs.put(t, addr, nil)
		}
	}
	t.editNetwork(func(n *Network) { n.Rollout.Halted, n.Rollout.Awaited = "", nil })
}

// giveUpOnSilent guesses the verdict of a trial whose tester is gone for good.
func giveUpOnSilent(t *tx, addr Addr, job *Job) {
	trial := t.Trials[job.Trial]
	if trial == nil || trial.State != Running {
		jobs.put(t, addr, nil)
		t.emit("free", "%s has no trial left to report", addr)
		return
	}
	timeout := time.Duration(t.Network.Settings.Timeout)
	// Counting from the merge leaves out the sloth that the tester paid before it.
	if t.at.Sub(trial.Started) < timeout || t.at.Sub(trial.Merged) < timeout {
		return
	}
	if trial.To == "" {
		guess(t, trial, Inconclusive, "the tester was lost before the code ran")
	} else {
		guess(t, trial, Failed, fmt.Sprintf("the tester fell silent while it ran the code, for over %v", timeout))
	}
}

// overdue reports whether a bot that is still heard from has passed its job's deadline. A host
// gives trial.timeout each to its live bot's start, to fetching, and to the attempt itself.
func overdue(t *tx, b *Bot, job *Job) bool {
	const behaviors = 5 // that the bot and the clerk pay sloth for, between an order and its report
	n := t.Network
	limit := time.Duration(3*n.Settings.Timeout + n.Settings.Grace + behaviors*max(b.Sloth, t.Bots[n.Clerk].Sloth))
	return n.Settings.Timeout > 0 && t.at.Sub(job.Given) > limit && t.at.Sub(n.Since) > limit
}

func giveUpOnOverdue(t *tx, addr Addr, job *Job) {
	if trial := t.Trials[job.Trial]; job.Kind == JobTrial && trial != nil && trial.State == Running {
		guess(t, trial, Inconclusive, "the tester did not report in time")
		return
	}
	jobs.put(t, addr, nil)
	why := fmt.Sprintf("%s did not report in time on its move to %s", addr, job.To.Short())
	if !job.forward() {
		t.emit("free", "%s", why)
		return
	}
	t.editNetwork(func(n *Network) { n.Rollout.halt(why) })
	t.emit("halt", "the waves halt: %s", why)
}

// guess gives a running trial a verdict that the tester's own will replace, if it comes.
func guess(t *tx, trial *Trial, state TrialState, reason string) {
	jobs.put(t, trial.Tester, nil)
	trial = trials.edit(t, trial.ID, func(row *Trial) {
		row.State, row.Reason, row.Guessed, row.Finished = state, reason, true, t.at
	})
	t.emit("verdict", "%s", trial.Summary())
}
