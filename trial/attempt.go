package trial

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/bwaa-net/bwaa/internal/clip"
	"github.com/bwaa-net/bwaa/internal/folder"
	"github.com/bwaa-net/bwaa/internal/logfile"
	"github.com/bwaa-net/bwaa/internal/supervisor"
	"github.com/bwaa-net/bwaa/netcache"
)

// An attempt puts new code in place of the live release. Trials, upgrades and
// adoptions are all attempts, and differ in how they come by their install.
type attempt struct {
	h      *Host
	hint   hint
	old    install
	in     install
	log    *logfile.File
	out    io.Writer
	result netcache.Result

	parent   install // whose caches the install starts with, and whose state unless they share it
	copied   uint64  // the stamp of that state when it was copied
	ownRules bool    // the host's upgrade policy applies to the grades

	stopped bool // the old bot was stopped
	wasUp   bool // and had been working
	bot     *supervisor.Process
}

// attempt runs plan, which names the install, and then tries that install. It ends with
// either the new release or the old one running, and the outcome on disk. The caller
// holds h.busy.
func (h *Host) attempt(ctx context.Context, job netcache.Job, log *logfile.File, plan func(context.Context, *attempt) error) netcache.Result {
	a := &attempt{h: h, old: h.record().Live, log: log, out: log}
	if log != h.botLog {
		a.out = io.MultiWriter(log, h.botLog)
	}
	a.hint = hint{Job: job, ReturnTo: a.old.Head}
	err := errors.Join(context.Cause(ctx), h.roomToStart())
	if err == nil {
		err = a.reach(merging)
	}
	// Each has its own time, so that a wait for origin does not make a build seem to hang.
	if err == nil {
		err = h.timed(ctx, func(ctx context.Context) error { return plan(ctx, a) })
	}
	if err == nil {
		err = h.timed(ctx, a.try)
	}
	if err != nil {
		a.result.State, a.result.Reason = verdictOf(err), err.Error()
		if errors.Is(err, context.Canceled) {
			a.result.Reason = "the node was stopped"
		}
	}
	a.result.Reason = clip.Line(h.opts.Redact.String(a.result.Reason), netcache.MaxReason-len("for the second time, "))
	if a.result.State.Good() {
		a.keep()
	} else {
		a.rollBack(ctx)
	}
	return a.result
}

// timed runs a step within trial.timeout.
func (h *Host) timed(ctx context.Context, step func(context.Context) error) error {
	ctx, cancel := context.WithTimeoutCause(ctx, h.cfg.Trial.Timeout, errTimeout{h.cfg.Trial.Timeout})
	defer cancel()
	return step(ctx)
}

func (a *attempt) reach(s step) error {
	a.hint.Step, a.hint.Trying, a.hint.Tree, a.hint.Work = s, a.in.Head, a.in.Tree, a.in.Work
	return a.h.writeHint(a.hint)
}

// try builds the install beside the old release, swaps the two and grades the new one.
func (a *attempt) try(ctx context.Context) error {
	h := a.h
	if err := a.reach(preparing); err != nil {
		return err
	}
	if err := a.copyWork(ctx); err != nil {
		return fmt.Errorf("copying the bot's state: %w", err)
	}
	var limits *guard
	if a.in.Parked() {
		var stop context.CancelFunc
		ctx, limits, stop = h.guard(ctx, a.in, 100*time.Millisecond)
		defer stop()
	}
	before := a.measureOld(ctx)
	if !h.built(a.in) {
		if err := h.checkOut(ctx, a.in); err != nil {
			return err
		}
		if err := a.reach(building); err != nil {
			return err
		}
		if a.in.Tried {
			h.setTrialSloth(a.in.Dir)
		}
		h.opts.Log.Info("building", "head", a.in.Head.Short())
		if err := h.build(ctx, &a.in, a.out, limits); err != nil {
			return err
		}
	}
	a.result.Before = before()
	if err := a.swap(ctx); err != nil {
		return err
	}
	limits.follow(a.bot)
	return a.watch(ctx)
}

// copyWork gives a new install its own copy of the caches, and unaccepted code one of the state.
func (a *attempt) copyWork(ctx context.Context) (err error) {
	h := a.h
	if a.parent.Work == "" || h.built(a.in) {
		return nil
	}
	// Caches that have outgrown trial.max_disk start afresh, which is their bound.
	caches := h.workPath(a.parent, homeDir)
	if size, limit := folder.Size(ctx, caches), uint64(h.cfg.Trial.MaxDisk); size > 0 && (limit == 0 || size <= limit) {
		err = folder.Copy(ctx, h.workPath(a.in, homeDir), caches)
	}
	if err != nil || a.in.Work == a.parent.Work {
		return err
	}
	if err := os.MkdirAll(h.workPath(a.parent, stateDir), 0o700); err != nil {
		return err
	}
	if a.copied, err = folder.Stamp(ctx, h.workPath(a.parent, stateDir)); err != nil {
		return err
	}
	return folder.Copy(ctx, h.workPath(a.in, stateDir), h.workPath(a.parent, stateDir))
}

// refreshState copies the state again if the old bot wrote to it during the build.
// That bot has stopped by now, so this copy is consistent.
func (a *attempt) refreshState(ctx context.Context) error {
	if a.parent.Work == "" || a.in.Work == a.parent.Work {
		return nil
	}
	from, to := a.h.workPath(a.parent, stateDir), a.h.workPath(a.in, stateDir)
	if stamp, err := folder.Stamp(ctx, from); err != nil || stamp == a.copied {
		return err
	}
	if err := folder.Remove(to); err != nil {
		return err
	}
	return folder.Copy(ctx, to, from)
}

// measureOld grades the old release while the host is quiet. The function that it
// returns completes the vitals, with the CPU used since.
func (a *attempt) measureOld(ctx context.Context) func() *netcache.Vitals {
	h := a.h
	if h.runner == nil {
		return func() *netcache.Vitals { return nil }
	}
	r, m := h.allDown(), meter{}
	if bot := h.runner.process.Load(); bot != nil {
		m, r = startMeter(bot), h.grade(ctx, a.old, thorough, io.Discard)
	}
	return func() *netcache.Vitals { return m.vitals(r) }
}

func (a *attempt) swap(ctx context.Context) (err error) {
	h := a.h
	if err := errors.Join(context.Cause(ctx), a.reach(starting)); err != nil {
		return blame("the build", err)
	}
	h.opts.Log.Info("restarting the bot", "head", a.in.Head.Short())
	a.stopped = h.runner != nil
	a.wasUp = h.stopBot()
	if err := h.vacant(ctx); err != nil {
		return err
	}
	if err := a.refreshState(ctx); err != nil {
		return fmt.Errorf("copying the bot's state: %w", err)
	}
	a.bot, err = h.startBot(a.in, a.out)
	return err
}

// watch waits for the new bot to start, soaks it and gives the verdict.
func (a *attempt) watch(ctx context.Context) error {
	h := a.h
	ctx, cancel := whileRunning(ctx, a.bot)
	defer cancel()
	r, err := h.awaitStart(ctx, a.in)
	m := startMeter(a.bot)
	slow := r.down(h.cfg.Bot.Services) != nil
	if err == nil && slow {
		r = h.grade(ctx, a.in, thorough, a.out) // for the other services, and the checks' own words
		err = context.Cause(ctx)
	} else if err == nil {
		h.opts.Log.Info("soaking", "head", a.in.Head.Short(), "for", h.cfg.Trial.Soak)
		r, err = h.soak(ctx, a.in, a.out)
	}
	if err != nil {
		if err = blame("the bot", err); verdictOf(err) == netcache.Failed {
			a.result.After = meter{}.vitals(h.allDown())
			a.result.Services = a.result.After.Grades()
		}
		return err
	}
	a.result.After = m.vitals(r)
	a.result.Services = a.result.After.Grades()
	var before map[string]netcache.Grade
	if a.result.Before != nil {
		before = a.result.Before.Grades()
	}
	a.result.State, a.result.Reason = judge(h.cfg.Bot.Services, before, a.result.Services, r.symptoms)
	if slow && !a.result.State.Good() {
		a.result.Reason = fmt.Sprintf("after trial.start_timeout (%v), %s", h.cfg.Trial.StartTimeout, a.result.Reason)
	}
	if short := shortfall(h.ownPolicy(), a.result.Services); a.ownRules && a.result.State.Good() && short != "" {
		return fault{short}
	}
	return nil
}

// keep makes the new release the live one.
func (a *attempt) keep() {
	h := a.h
	if a.result.State == netcache.Degraded {
		a.result.Log = clip.Tail(a.log.Tail(), netcache.MaxLog)
	}
	h.edit(func(r *record) {
		r.arrive(a.in)
		r.conclude(a.hint, a.result)
	})
	h.removeHint()
	if !a.in.Tried {
		h.setTrialSloth("")
	}
	h.serve(a.in, a.bot, false)
	h.awaitBot(h.life)
}

// rollBack puts the old release back, before anything else that can wait.
func (a *attempt) rollBack(ctx context.Context) {
	h := a.h
	if a.bot != nil {
		a.bot.Stop()
	}
	if a.hint.Step == building || a.hint.Step == starting {
		a.result.Log = clip.Tail(a.log.Tail(), netcache.MaxLog)
		h.setTrialSloth("")
	}
	restart := a.stopped && !errors.Is(context.Cause(ctx), context.Canceled) // not if the node is stopping
	if restart {
		h.serve(h.record().Live, nil, a.wasUp)
		h.opts.Log.Warn("rolling back", "to", a.old.Head.Short(), "reason", a.result.Reason)
	}
	h.edit(func(r *record) { a.result = r.conclude(a.hint, a.result) })
	h.removeHint()
	if restart && a.wasUp {
		h.awaitBot(untilStopped(ctx))
	}
}

// untilStopped returns a context that outlives a trial's cancellation, but not the node.
func untilStopped(ctx context.Context) context.Context {
	if errors.Is(context.Cause(ctx), ErrCancelled) {
		return context.WithoutCancel(ctx)
	}
	return ctx
}
