package host

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/logfile"
	"github.com/bwaa-net/bwaa/internal/host/build"
	"github.com/bwaa-net/bwaa/internal/host/check"
	"github.com/bwaa-net/bwaa/internal/host/fault"
	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/internal/host/resource"
	"github.com/bwaa-net/bwaa/internal/host/runner"
	"github.com/bwaa-net/bwaa/netcache"
)

// ErrCancelled is the cause with which to cancel a job that is no longer wanted.
var ErrCancelled = errors.New("the trial was cancelled")

// ErrPostponed is the cause with which to end a job while the node goes on, and will ask for it again.
// Such a job gets no report, so it costs no trial or upgrade an attempt.
var ErrPostponed = errors.New("the node's config was reloaded meanwhile")

// guardEvery is how often new code's memory and disk are looked at.
const guardEvery = 100 * time.Millisecond

// An attempt puts new code in place of the live release. Trials, upgrades, adoptions and
// reverts are all attempts, and differ in their plan, which names the install.
type attempt struct {
	host   *Host
	kit    *runner.Kit // for the new release
	hint   release.Hint
	old    release.Install
	log    *logfile.File
	out    io.Writer
	result netcache.Result

	// The plan sets these.
	install  release.Install
	parent   release.Install // whose caches the install starts with, and whose state unless they share it
	drafted  func()          // lets the store prune the install, if it was not kept
	soak     time.Duration
	ownRules bool // the host's upgrade policy applies to the grades
	backward bool // it returns to an earlier release, which is not put under watch

	again bool // it restarts the live release, which is therefore not to blame

	// These are for a trial.
	comparison *comparison
	shadowOnly bool // the code does not go live, however well it does

	swap swap
}

// A plan names an attempt's install.
type plan func(context.Context, *attempt) error

// attempt tries the install of a plan. It ends with either the new release or the old one
// running, and the outcome on disk. The caller holds h.busy.
func (h *Host) attempt(ctx context.Context, job netcache.Job, log *logfile.File, plan plan) netcache.Result {
	a := &attempt{host: h, kit: h.kit.Load(), old: h.live(), log: log, out: log, drafted: func() {}}
	a.soak, a.swap.host = a.kit.Config.Trial.Soak, h
	defer func() { a.drafted() }()
	if log != h.botLog {
		a.out = io.MultiWriter(log, h.botLog)
	}
	a.hint = release.Hint{Job: job, ReturnTo: a.old.Head}
	if err := a.run(ctx, plan); err != nil {
		a.fail(err)
	}
	a.result.Reason = h.reason(a.result.Reason)
	if a.result.State.Good() && len(a.result.Findings) == 0 && !a.shadowOnly {
		a.keep()
	} else {
		a.rollBack(ctx)
	}
	return a.result
}

// reason makes a text fit for a report.
func (h *Host) reason(text string) string {
	return clip.Line(h.opts.Redact.String(text), netcache.MaxReason-len(release.SecondTime))
}

func (a *attempt) run(ctx context.Context, plan plan) error {
	if err := context.Cause(ctx); err != nil {
		return err
	}
	_ = a.reach(release.Merging) // if the disk refuses, the next step finds out why
	// Each has its own time, so that a wait for origin does not make a build seem to hang.
	if err := a.kit.Builder.Timed(ctx, func(ctx context.Context) error { return plan(ctx, a) }); err != nil {
		return err
	}
	return a.kit.Builder.Timed(ctx, a.try)
}

// fail gives the verdict for an attempt that ended with an error.
func (a *attempt) fail(err error) {
	h := a.host
	switch {
	case errors.Is(err, context.Canceled):
		a.result.State, a.result.Reason = netcache.Inconclusive, "the node was stopped"
		return
	case errors.Is(err, ErrPostponed):
		a.result.State, a.result.Reason = netcache.Inconclusive, ErrPostponed.Error()
		a.hint.Job.ID = "" // as if nobody had ordered it
		return
	case errors.Is(err, ErrCancelled):
		a.result.State = netcache.Cancelled
	case errors.Is(err, errUnrun):
		a.result.State = netcache.Inconclusive
	case errors.Is(err, git.ErrConflict):
		a.result.State = netcache.Conflict
	default:
		if err = a.excuse(err); fault.IsCode(err) {
			a.result.State = netcache.Failed
		} else {
			a.result.State = netcache.Inconclusive
		}
	}
	a.result.Reason, a.result.Unrun = err.Error(), errors.Is(err, errUnrun)
	if a.result.State != netcache.Failed {
		a.result.Findings = nil
	}
	if trouble := fault.OfHost(err); trouble != nil {
		a.result.HostFault = true
		h.status.setTrouble(trouble)
	}
}

// excuse returns what went wrong with the host in place of err, if anything did.
func (a *attempt) excuse(err error) error {
	store := a.host.store
	if missing := store.Folders(a.install).Missing(); fault.IsCode(err) && missing != "" && a.hint.Step.CodeRan() {
		//nolint:errorlint // not the code's doing
		return fmt.Errorf("a folder of the release was deleted meanwhile, and then %v", err)
	}
	return resource.Excuse(store.Dir(), err)
}

func (a *attempt) reach(step release.Step) error {
	a.hint.Step, a.hint.Trying, a.hint.Tree, a.hint.Work = step, a.install.Head, a.install.Tree, a.install.Work
	if a.shadowOnly {
		a.hint.Work = "" // a shadow's state is not set aside for anyone to look at
	}
	if a.again {
		a.hint.Trying, a.hint.Tree = "", ""
	}
	err := a.host.store.WriteHint(a.hint)
	if a.backward {
		return nil // a full disk must not keep a host on a bad release
	}
	return err
}

// try builds the install beside the old release, swaps the two and grades the new one.
func (a *attempt) try(ctx context.Context) (err error) {
	if err := a.reach(release.Preparing); err != nil {
		return err
	}
	unbuilt := a.kit.Builder.Unfit(a.install) != ""
	var state *build.StateCopy
	var guard *resource.Guard
	if unbuilt {
		if state, err = a.inherit(ctx); err != nil {
			return err
		}
		var stop context.CancelFunc
		ctx, guard, stop = a.kit.Builder.Guard(ctx, a.install, guardEvery, nil)
		defer stop()
	}
	before := a.measureOld(ctx)
	if unbuilt {
		if err := a.build(ctx, guard); err != nil {
			return err
		}
	}
	a.result.Before = before()
	if err := errors.Join(context.Cause(ctx), a.reach(release.Starting)); err != nil {
		return fault.Ended("the build", err)
	}
	if !a.shadowOnly && a.host.singleton.standsBy() {
		a.result.State = netcache.Passed // the host that runs the bot is the judge of that
		return nil
	}
	if goLive, err := a.comparison.begin(ctx, state, guard); !goLive {
		return a.botFailed(err)
	}
	return a.botFailed(a.goLive(ctx, state, guard))
}

// goLive swaps the new release for the old one, and grades it.
func (a *attempt) goLive(ctx context.Context, state *build.StateCopy, guard *resource.Guard) error {
	a.host.errorWatch.remember(a.old.Head, a.install.Head, a.hint.Job.Accepted || a.backward)
	a.host.opts.Log.Info("restarting the bot", "head", a.install.Head.Short())
	a.swap.kit, a.swap.state = a.kit, state
	up, err := a.swap.start(ctx, func() (*runner.Bot, error) {
		_ = a.kit.Store.Folders(a.install).Make() // a release that was built earlier may have lost its TMPDIR
		bot, err := a.kit.Start(ctx, a.install, a.out)
		if err == nil {
			guard.Follow(bot.Process)
		}
		return bot, err
	})
	if err != nil {
		return err
	}
	return a.grade(ctx, a.swap.next, up, a.comparison.after(a.swap.next))
}

// botFailed completes the result if the new bot has ended, or has run out of time.
func (a *attempt) botFailed(err error) error {
	if _, late := errors.AsType[fault.Timeout](err); late && (a.swap.next != nil || a.comparison.ranCode()) {
		err = fault.Ended("the bot", err)
	}
	if fault.IsCode(err) && runner.Exited(err) && a.comparison != nil {
		summary := clip.Line(a.host.reason(err.Error()), netcache.MaxEvidenceText)
		a.result.Findings = []netcache.Finding{{Kind: netcache.FindingCrash, Summary: summary}}
	}
	if fault.IsCode(err) && a.result.After == nil {
		a.record(check.Meter{}.Vitals(a.kit.Checker.AllDown()))
	}
	return err
}

func (a *attempt) inherit(ctx context.Context) (state *build.StateCopy, err error) {
	h := a.host
	if err := resource.Room(h.store.Dir(), 0); err != nil || a.parent.Work == "" {
		return nil, err
	}
	return a.kit.Builder.Inherit(ctx, a.install, a.parent)
}

func (a *attempt) build(ctx context.Context, guard *resource.Guard) error {
	h := a.host
	if err := a.kit.Builder.CheckOut(ctx, a.install); err != nil {
		return err
	}
	if err := a.reach(release.Building); err != nil {
		return err
	}
	if a.install.Tried && !a.shadowOnly {
		h.status.setTrialSloth(a.install.Dir)
	}
	h.opts.Log.Info("building", "head", a.install.Head.Short())
	return a.kit.Builder.Build(ctx, &a.install, a.out, guard)
}

// measureOld grades the old release while the host is quiet. The function that it
// returns completes the vitals, with the CPU used since.
func (a *attempt) measureOld(ctx context.Context) func() *netcache.Vitals {
	h := a.host
	if h.runner == nil || a.hint.Job.Kind == netcache.JobRevert || h.singleton.standsBy() {
		return func() *netcache.Vitals { return nil }
	}
	checker := h.kit.Load().Checker
	round, meter := checker.AllDown(), check.Meter{}
	if bot := h.runner.Bot(); bot != nil {
		meter, round = check.StartMeter(bot.Process), checker.Of(bot.Instance).Grade(ctx, io.Discard)
	}
	return func() *netcache.Vitals { return meter.Vitals(round) }
}

// keep makes the new release the live one.
func (a *attempt) keep() {
	h := a.host
	if a.result.State == netcache.Degraded {
		a.result.Log = clip.Tail(a.log.Tail(), netcache.MaxLog)
	}
	watch := a.kit.Config.Upgrade.Watch
	if a.backward {
		watch = 0
	}
	h.store.Edit(func(r *release.Record) {
		left := r.Accepted().Head
		r.Advance(a.install, watch)
		r.Conclude(a.hint, a.result)
		if a.hint.Job.Kind == netcache.JobRevert {
			r.Refuse(left, "the network has gone back from it")
		}
	})
	h.store.RemoveHint()
	h.opts.Health.Clear("rollback")
	h.status.setTrouble(nil)
	if !a.install.Tried {
		h.status.setTrialSloth("")
	}
	h.kit.Store(a.kit)
	if a.swap.next == nil { // it was only built, on a standby
		old, _ := h.takeBot()
		old.Stop()
	}
	h.store.Passed(a.install)
	a.swap.keep()
}

// rollBack puts the old release back, before anything else that can wait.
func (a *attempt) rollBack(ctx context.Context) {
	h := a.host
	restarted := a.swap.undo(ctx)
	if a.hint.Step.CodeRan() {
		if a.result.State != netcache.Passed && !a.result.Unrun {
			a.result.Log = clip.Tail(a.log.Tail(), netcache.MaxLog)
		}
		h.status.setTrialSloth("")
	}
	if restarted {
		h.serve(a.swap.old, a.swap.wasUp && a.swap.old == nil)
		h.opts.Log.Warn("rolling back", "to", a.old.Head.Short(), "reason", a.result.Reason)
	}
	if a.result.HostFault { // the record needs the space that the attempt took
		a.drafted()
		_, _ = h.store.Prune() // the job's end prunes again, and warns
	}
	h.store.Edit(func(r *release.Record) { a.result = r.Conclude(a.hint, a.result) })
	h.store.RemoveHint()
	if restarted && a.swap.wasUp {
		h.runner.AwaitStart(untilStopped(ctx))
	}
}

// untilStopped returns a context that outlives a job's cancellation, but not the node.
func untilStopped(ctx context.Context) context.Context {
	if cause := context.Cause(ctx); errors.Is(cause, ErrCancelled) || errors.Is(cause, ErrPostponed) {
		return context.WithoutCancel(ctx)
	}
	return ctx
}
