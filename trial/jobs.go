package trial

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/logfile"
	"github.com/bwaa-net/bwaa/internal/retry"
	"github.com/bwaa-net/bwaa/netcache"
)

// A Task is a job with what a host needs to do it.
type Task struct {
	Job    netcache.Job
	Branch string // the base branch

	// For a trial or an adoption: the commit to merge, and the HEAD to merge it into.
	Ref  netcache.PullRef
	From netcache.Head
	// Announce is called in a trial once the new HEAD is known, before any of its code runs.
	Announce func(ctx context.Context, to, tree netcache.Head)
}

// Do carries out a job. Its report is on disk, and in Status, when Do returns. To
// cancel a trial, end ctx with ErrCancelled; any other end means that the node is stopping.
func (h *Host) Do(ctx context.Context, t Task) netcache.Result {
	h.busy <- struct{}{} // even a job that is already cancelled gets its report
	defer h.finish()
	h.awaitBot(ctx)
	switch t.Job.Kind {
	case netcache.JobTrial, netcache.JobAdopt:
		return h.attempt(ctx, t.Job, logfile.Create(LogPath(h.dir, t.Ref.PR)), func(ctx context.Context, a *attempt) error {
			return a.planTrial(ctx, t)
		})
	case netcache.JobUpgrade:
		return h.upgrade(ctx, t.Job, t.Branch)
	case netcache.JobRecall:
		return h.goHome(ctx, t.Job, "this bot was recalled from it")
	default:
		return h.goHome(ctx, t.Job, "")
	}
}

// planTrial merges a pull request into the live commit. The tip needs no merge.
func (a *attempt) planTrial(ctx context.Context, t Task) error {
	h := a.h
	if a.old.Head != t.From {
		return fmt.Errorf("this host has left %s", t.From.Short())
	}
	if err := h.fetch(ctx, t.Ref, t.Branch); err != nil {
		return err
	}
	if err := a.merge(ctx, t.Ref, t.Ref.PR != 0); err != nil {
		return err
	}
	if t.Job.Kind == netcache.JobAdopt {
		a.in.Tried, a.ownRules = false, true
		if a.in.Head != t.Job.To {
			return faultf("this host's git merges it to %s, not %s", a.in.Head.Short(), t.Job.To.Short())
		}
		return nil
	}
	if err := a.reach(preparing); err != nil {
		return err
	}
	t.Announce(ctx, a.in.Head, a.in.Tree)
	return nil
}

// merge names the install for a trial of ref, which works on a copy of the live state.
func (a *attempt) merge(ctx context.Context, ref netcache.PullRef, unmerged bool) (err error) {
	h := a.h
	head := ref.Head
	var tree netcache.Head
	if unmerged {
		head, tree, err = h.opts.Repo.Merge(ctx, a.old.Head, ref.Head)
	} else {
		tree, err = h.opts.Repo.Tree(ctx, head)
	}
	if err != nil {
		return err
	}
	a.draft(netcache.Release{Head: head, Home: a.old.Home, Carries: append(slices.Clone(a.old.Carries), ref)}, tree, "")
	a.in.Tried, a.parent = true, a.old
	if unmerged {
		a.in.PR = &ref.PR
	}
	return nil
}

func (a *attempt) draft(release netcache.Release, tree netcache.Head, work string) {
	a.h.edit(func(r *record) { a.in = r.draft(release, work) })
	a.in.Tree, a.result.To, a.result.Tree = tree, release.Head, tree
}

// fetch keeps asking until ctx ends. Giving up sooner would let a short outage use up the
// attempts of every pull request in the queue.
func (h *Host) fetch(ctx context.Context, ref netcache.PullRef, branch string) error {
	defer h.opts.Health.Clear("fetch")
	for backoff := (retry.Backoff{Min: 500 * time.Millisecond, Max: 30 * time.Second}); ; {
		err := h.opts.Repo.Fetch(ctx, ref, branch)
		if err == nil || ctx.Err() != nil {
			return errors.Join(context.Cause(ctx), err)
		}
		h.opts.Health.Warn("fetch", "cannot fetch %s: %v", ref.Name(), err)
		if !backoff.Wait(ctx) {
			return errors.Join(context.Cause(ctx), err)
		}
	}
}

func (h *Host) upgrade(ctx context.Context, job netcache.Job, branch string) netcache.Result {
	live := h.record().Live
	if live.Head == job.To && (!live.Tried || len(h.cfg.Trial.Env) == 0) {
		// The tip passed its trial here, and has only to be called home.
		live.Release, live.Tried = accepted(job.To), false
		return h.arrived(ctx, job, func(r *record) { r.arrive(live) })
	}
	return h.attempt(ctx, job, h.botLog, func(ctx context.Context, a *attempt) error {
		a.ownRules = true
		if err := h.fetch(ctx, netcache.PullRef{Head: job.To}, branch); err != nil {
			return err
		}
		return a.planAccepted(ctx, job.To)
	})
}

// planAccepted names the install for an accepted commit, which works on the bot's own state.
func (a *attempt) planAccepted(ctx context.Context, head netcache.Head) error {
	h, rec := a.h, a.h.record()
	tree, err := h.opts.Repo.Tree(ctx, head)
	if err != nil {
		return err
	}
	if a.parent = rec.home(); a.old.Parked() && a.old.Tree == tree {
		a.parent = a.old // this very tree was merged, so what it did to its copy stands
	}
	a.draft(accepted(head), tree, a.parent.Work)
	if p := rec.Previous; p != nil && p.Head == head && h.built(*p) {
		a.in.Dir, a.in.Cache, a.in.Built = p.Dir, p.Cache, p.Built
	}
	return nil
}

// arrived ends a move that cannot fail.
func (h *Host) arrived(ctx context.Context, job netcache.Job, change func(*record)) netcache.Result {
	result := netcache.Result{State: netcache.Passed}
	h.edit(change)
	result.To = h.record().Live.Head
	var err error
	if result.Tree, err = h.opts.Repo.Tree(context.WithoutCancel(ctx), result.To); err != nil {
		result = netcache.Result{State: netcache.Inconclusive, Reason: "the commit's tree cannot be read"}
	}
	h.edit(func(r *record) { r.conclude(hint{Job: job}, result) })
	return result
}

// goHome leaves a trial HEAD. With a reason, the host will not go back to it unasked.
func (h *Host) goHome(ctx context.Context, job netcache.Job, reason string) netcache.Result {
	rec := h.record()
	if rec.Home != nil {
		h.opts.Log.Info("leaving the trial HEAD", "from", rec.Live.Head.Short(), "to", rec.Home.Head.Short())
		h.stopBot()
		h.setTrialSloth("")
		h.serve(*rec.Home, nil, h.built(*rec.Home))
		defer h.awaitBot(ctx)
	}
	return h.arrived(ctx, job, func(r *record) {
		if r.Home == nil {
			return
		}
		if reason != "" {
			r.refuse(r.Live.Head, reason)
		}
		r.arrive(*r.Home)
	})
}

// abandon leaves a trial HEAD whose bot has crashed or passed a limit since its trial.
func (h *Host) abandon(r *runner, cause error) {
	if h.begin(h.life) != nil {
		return
	}
	defer h.finish()
	switch {
	case h.runner != r:
	case h.isAccepted(r.in):
		h.serve(h.record().Live, nil, false)
	default:
		h.opts.Log.Warn("the trial HEAD broke after its trial", "head", r.in.Head.Short(), "reason", cause)
		h.goHome(h.life, netcache.Job{}, "it broke here after its trial: "+cause.Error())
	}
}

// ownPolicy is the part of the upgrade policy that this host's own checks can answer.
func (h *Host) ownPolicy() config.Upgrade {
	known := func(names []string) []string {
		return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
			_, ok := h.cfg.Bot.Services[name]
			return !ok
		})
	}
	return config.Upgrade{Operational: known(h.cfg.Upgrade.Operational), Core: known(h.cfg.Upgrade.Core)}
}

const byOperator = "the operator moved this bot off it"

// Upgrade moves the host to any commit on the operator's word, rolling back if it
// fails. Target is where the waves would take the host, and now will not.
func (h *Host) Upgrade(ctx context.Context, rev string, target netcache.Head) (netcache.Result, error) {
	head, err := h.opts.Repo.Find(ctx, rev)
	if err != nil {
		return netcache.Result{}, err
	}
	return h.byHand(ctx, target, func(record) (netcache.Head, error) { return head, nil })
}

// Rollback moves the host to the release before the live one.
func (h *Host) Rollback(ctx context.Context, target netcache.Head) (netcache.Result, error) {
	return h.byHand(ctx, target, func(rec record) (netcache.Head, error) {
		switch {
		case rec.Home != nil:
			return rec.Home.Head, nil
		case rec.Previous != nil:
			return rec.Previous.Head, nil
		}
		return "", errors.New("this host has no earlier release to go back to")
	})
}

func (h *Host) byHand(ctx context.Context, target netcache.Head, choose func(record) (netcache.Head, error)) (netcache.Result, error) {
	if err := h.begin(ctx); err != nil {
		return netcache.Result{}, err
	}
	defer h.finish()
	rec := h.record()
	head, err := choose(rec)
	if err != nil {
		return netcache.Result{}, err
	}
	job := netcache.Job{Kind: netcache.JobUpgrade, To: head}
	var result netcache.Result
	if head == rec.home().Head {
		result = h.goHome(ctx, job, byOperator)
	} else {
		result = h.attempt(ctx, job, h.botLog, func(ctx context.Context, a *attempt) error { return a.planAccepted(ctx, head) })
	}
	if result.State.Good() && target != "" && target != head {
		h.edit(func(r *record) { r.refuse(target, byOperator) })
	}
	return result, nil
}
