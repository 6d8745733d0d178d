package host

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/folder"
	"github.com/bwaa-net/bwaa/internal/base/logfile"
	"github.com/bwaa-net/bwaa/internal/host/check"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/netcache"
)

// A Task is a job with what a host needs to do it. trial.Task explains the fields.
type Task struct {
	Job      netcache.Job
	Branch   string
	Ref      netcache.PullRef
	From     netcache.Head
	Soak     time.Duration
	Stranger bool
	Announce func(ctx context.Context, to, tree netcache.Head)
}

// Do carries out a job. Its report is on disk, and in Status, when Do returns. To
// cancel a job, end ctx with ErrCancelled or ErrPostponed; any other end means that the node is stopping.
func (h *Host) Do(ctx context.Context, t Task) netcache.Result {
	h.busy <- struct{}{} // even a job that is already cancelled gets its report
	defer h.finish()
	h.awaitBot(ctx)
	forward := t.Job.Kind == netcache.JobUpgrade || t.Job.Kind == netcache.JobAdopt
	if why := h.store.Record().Refused()[t.Job.To]; forward && why != "" {
		// The clerk has acted on what this bot decided before, as just after bwaa rollback.
		result := netcache.Result{State: netcache.Cancelled, Reason: h.reason(why)}
		h.store.Edit(func(r *release.Record) { r.Conclude(release.Hint{Job: t.Job}, result) })
		return result
	}
	switch t.Job.Kind {
	case netcache.JobTrial, netcache.JobAdopt:
		log := logfile.Create(release.LogPath(h.store.Dir(), t.Ref.PR))
		return h.attempt(ctx, t.Job, log, func(ctx context.Context, a *attempt) error { return a.planTrial(ctx, t) })
	case netcache.JobUpgrade:
		return h.upgrade(ctx, t.Job, t.Branch)
	case netcache.JobRevert:
		return h.revert(ctx, t.Job)
	case netcache.JobRecall:
		h.goHome(ctx, "this bot was recalled from it")
	default:
		h.goHome(ctx, "")
	}
	return h.arrived(ctx, t.Job)
}

func (h *Host) upgrade(ctx context.Context, job netcache.Job, branch string) netcache.Result {
	live, cfg := h.live(), h.config()
	if live.Head == job.To && (!live.Tried || len(cfg.Trial.Env) == 0) && h.store.Record().Broken == nil {
		// The tip passed its trial here, and has only to be called home.
		h.store.Edit(func(r *release.Record) {
			live := r.Live
			live.Release, live.Tried, live.Trial = release.Accepted(job.To), false, ""
			r.Advance(live, cfg.Upgrade.Watch)
		})
		return h.arrived(ctx, job)
	}
	return h.attempt(ctx, job, h.botLog, func(ctx context.Context, a *attempt) error {
		if a.ownRules = true; job.Untried {
			a.comparison = &comparison{attempt: a}
		}
		if err := a.fetch(ctx, netcache.PullRef{Head: job.To}, branch); err != nil {
			return err
		}
		return a.planAccepted(ctx, job.To)
	})
}

// revert goes back to the previous release, which has had its soak.
func (h *Host) revert(ctx context.Context, job netcache.Job) netcache.Result {
	if previous := h.store.Record().Previous; previous == nil || previous.Head != job.To {
		return h.arrived(ctx, job) // it has moved by itself meanwhile
	}
	return h.goBack(ctx, job, 0)
}

func (h *Host) goBack(ctx context.Context, job netcache.Job, soak time.Duration) netcache.Result {
	return h.attempt(ctx, job, h.botLog, func(ctx context.Context, a *attempt) error {
		a.soak, a.backward = soak, true
		return a.planAccepted(ctx, job.To)
	})
}

// arrived ends a move that cannot fail.
func (h *Host) arrived(ctx context.Context, job netcache.Job) netcache.Result {
	live := h.live()
	result := netcache.Result{State: netcache.Passed, To: live.Head, Tree: live.Tree}
	if result.Tree == "" {
		var err error
		if result.Tree, err = h.opts.Repo.Tree(context.WithoutCancel(ctx), result.To); err != nil {
			result = netcache.Result{State: netcache.Inconclusive, Reason: "the commit's tree cannot be read"}
		}
	}
	h.store.Edit(func(r *release.Record) { r.Conclude(release.Hint{Job: job}, result) })
	return result
}

// goHome leaves a trial HEAD, if the host is on one. With a reason, it will not go back unasked.
func (h *Host) goHome(ctx context.Context, reason string) {
	r := h.store.Record()
	if r.Home == nil {
		return
	}
	h.opts.Log.Info("leaving the trial HEAD", "from", r.Live.Head.Short(), "to", r.Home.Head.Short())
	if r.Live.Work != r.Home.Work && !folder.Empty(h.store.Folders(r.Live).State) {
		h.opts.Log.Warn("what was written to the state during the trial is set aside",
			"in", h.store.Folders(r.Live).State)
	}
	h.returnTo(ctx, func(r *release.Record) {
		if reason != "" {
			r.Refuse(r.Live.Head, reason)
		}
		r.Arrive(*r.Home)
	}, h.kit.Load().Builder.Unfit(*r.Home) == "")
	h.runner.AwaitStart(ctx)
}

const byOperator = "the operator moved this bot off it"

// Upgrade moves the host to any commit on the operator's word, rolling back if it
// fails. Target is where the waves would take the host, and now will not.
func (h *Host) Upgrade(ctx context.Context, rev string, target netcache.Head) (netcache.Result, error) {
	head, err := h.opts.Repo.Find(ctx, rev)
	if err != nil {
		return netcache.Result{}, err
	}
	return h.byHand(ctx, target, func(job *netcache.Job) (netcache.Result, error) {
		if job.To = head; head == h.store.Record().Accepted().Head {
			if result := h.homeByHand(ctx, *job); result.State.Good() {
				return result, nil
			}
			// The bot is down on that very commit, so it is built afresh.
		}
		return h.attempt(ctx, *job, h.botLog, func(ctx context.Context, a *attempt) error {
			return a.planAccepted(ctx, head)
		}), nil
	})
}

// Rollback moves the host to the release before the live one.
func (h *Host) Rollback(ctx context.Context, target netcache.Head) (netcache.Result, error) {
	return h.byHand(ctx, target, func(job *netcache.Job) (netcache.Result, error) {
		switch r := h.store.Record(); {
		case r.Home != nil:
			job.To = r.Home.Head
			return h.homeByHand(ctx, *job), nil
		case r.Previous != nil:
			job.To = r.Previous.Head
			return h.goBack(ctx, *job, h.config().Trial.Soak), nil
		}
		return netcache.Result{}, errors.New("this host has no earlier release to go back to")
	})
}

// byHand runs a move of the operator's, which names its commit in the job.
func (h *Host) byHand(
	ctx context.Context, target netcache.Head, move func(*netcache.Job) (netcache.Result, error),
) (netcache.Result, error) {
	if err := h.begin(ctx); err != nil {
		return netcache.Result{}, err
	}
	defer h.finish()
	job := netcache.Job{Kind: netcache.JobUpgrade}
	result, err := move(&job)
	if err == nil && result.State.Good() {
		h.store.Edit(func(r *release.Record) {
			if r.ByHand = job.To; target != "" && target != job.To {
				r.Refuse(target, byOperator)
			}
		})
	}
	return result, err
}

// homeByHand goes home, and says how the bot is doing there.
func (h *Host) homeByHand(ctx context.Context, job netcache.Job) netcache.Result {
	h.goHome(ctx, byOperator)
	result, bot := h.arrived(ctx, job), h.runner.Bot()
	status, _ := h.Status()
	if status.Healthy && h.singleton.standsBy() {
		return result
	}
	if bot == nil || !status.Healthy {
		result.State, result.Reason = netcache.Failed, "the bot is down on "+job.To.Short()+"; bwaa status says why"
		return result
	}
	meter, round := check.StartMeter(bot.Process), h.kit.Load().Checker.Of(bot.Instance).Grade(ctx, io.Discard)
	result.After = meter.Vitals(round)
	result.Services = result.After.Grades()
	result.State, result.Reason = round.Verdict(nil)
	result.Reason = h.reason(result.Reason)
	return result
}
