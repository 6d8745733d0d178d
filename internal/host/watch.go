package host

import (
	"cmp"
	"fmt"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/internal/host/runner"
	"github.com/bwaa-net/bwaa/netcache"
)

// longestProof bounds how long the release before a broken one must run to count as healthy.
const longestProof = time.Minute

// A watcher looks after a release once its job is over. Unmerged code is left at its first
// failure, and an accepted release if it crashes twice or stays down within upgrade.watch.
//
// What is left to do is in the record, so a restart of the node only delays it.
type watcher struct {
	host *Host
	due  retry.Bell
}

func newWatcher(h *Host) *watcher { return &watcher{host: h, due: retry.NewBell()} }

// botFailed is the runner's Failed.
func (w *watcher) botFailed(failure runner.Failure) (restart bool) {
	h := w.host
	h.store.Edit(func(r *release.Record) {
		restart = !r.Live.Parked()
		watched := r.Watch.Active() && r.Broken == nil && r.Previous != nil
		if restart && (!watched || failure.Exited && !r.Watch.CountExit(failure.Clean)) {
			return
		}
		late := w.report(r.Live, failure)
		r.AddLate(late)
		r.Refuse(r.Live.Head, "it broke here after its start: "+late.Result.Reason)
		if r.Broken == nil {
			r.Broken = &late
		}
	})
	h.status.refresh()
	w.due.Ring()
	return restart
}

// report says how an install broke.
func (w *watcher) report(in release.Install, failure runner.Failure) netcache.Report {
	h := w.host
	result := netcache.Result{
		To: in.Head, Tree: in.Tree, State: netcache.Failed,
		Reason: fmt.Sprintf("%v, %v after its start", failure.Err, failure.Lasted.Round(100*time.Millisecond)),
		Lasted: netcache.Duration(failure.Lasted),
		Log:    clip.Tail(h.botLog.Tail(), netcache.MaxLog),
	}
	if !in.Parked() {
		result.State = netcache.Inconclusive // until the release before has proved healthy
		if failure.Exited {
			result.Reason = "it crashed twice: " + result.Reason
		}
	}
	if result.Tree == "" { // the clone's own HEAD came without one
		result.To = ""
	}
	result.Reason = h.reason(result.Reason)
	job := netcache.Job{Kind: netcache.JobWatch, To: in.Head}
	if in.Parked() {
		job.Trial = cmp.Or(in.Trial, "unknown") // an older build did not note it
	}
	return netcache.Report{Job: job, Result: result}
}

// run leaves each broken release as soon as the host is free.
func (w *watcher) run() {
	h := w.host
	for h.life.Err() == nil {
		if h.store.Record().Broken != nil && h.begin(h.life) == nil {
			w.recover()
			h.finish()
			continue
		}
		retry.Await(h.life, w.due)
	}
}

func (w *watcher) recover() {
	h := w.host
	r := h.store.Record()
	broken := r.Broken
	switch {
	case broken == nil: // a new release has come meanwhile
	case h.runner == nil: // the node is stopping
		<-h.life.Done()
	case broken.Job.Trial != "":
		if r.Live.Head == broken.Job.To {
			h.opts.Log.Warn("the trial HEAD broke after its trial",
				"head", r.Live.Head.Short(), "reason", broken.Result.Reason)
			h.goHome(h.life, "")
			h.errorWatch.failed = nil
		}
		h.store.Edit(func(r *release.Record) { r.Broken = nil })
	default:
		if r.Accepted().Head == broken.Job.To && r.Previous != nil {
			w.retreat(*r.Previous, broken.Result.Reason)
		}
		w.judgePrevious(*broken)
	}
}

func (w *watcher) retreat(previous release.Install, reason string) {
	h := w.host
	h.opts.Log.Warn("rolling back", "to", previous.Head.Short(), "reason", reason)
	h.returnTo(h.life, (*release.Record).Retreat, false)
	h.settle()
}

// judgePrevious finds out whether the broken release was to blame. It was if the one before, which
// now runs, outlasts it.
func (w *watcher) judgePrevious(late netcache.Report) {
	h := w.host
	proof := max(h.config().Trial.Soak, min(time.Duration(late.Result.Lasted)*5/4, longestProof))
	err := cmp.Or(h.runner.Prove(proof), h.errorWatch.askAgain())
	if h.life.Err() != nil {
		return
	}
	broken, previous := late.Job.To, h.live().Head
	if err == nil {
		late.Result.State = netcache.Failed
	} else {
		const both = "%s. The release before it, %s, fails as well (%.120v), so the cause may lie outside the bot, " +
			"or in data that %s changed"
		first := clip.Line(late.Result.Reason, 200)
		late.Result.Reason = h.reason(fmt.Sprintf(both, first, previous.Short(), err, broken.Short()))
		h.opts.Health.Warn("rollback", "%s was rolled back: %s", broken.Short(), late.Result.Reason)
	}
	h.store.Edit(func(r *release.Record) {
		r.Broken = nil
		r.AddLate(late)
		if err != nil {
			r.Forgive(broken) // bwaa resume may bring it again
		}
	})
}
