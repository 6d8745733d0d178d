package runner

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/host/check"
	"github.com/bwaa-net/bwaa/internal/host/fault"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/internal/host/resource"
)

const (
	healthyEvery = 10 * time.Second
	sickEvery    = 2 * time.Second
	slowStart    = 5 * time.Second
	// A required service may be down for downPatience before the bot is restarted. Each restart that
	// does not help doubles that, since the cause may be one that no restart mends.
	downPatience    = 20 * time.Second
	maxDownPatience = 30 * time.Minute
	// After misfiresToRebuild starts in a row that never came up, the release is built again, once:
	// something may have been deleted from it.
	misfiresToRebuild = 3
)

// A run is one life of the bot's process.
type run struct {
	*Runner
	install release.Install
	checker *check.Checker
	stray   *fault.Host // held the bot's port when it started

	wellSince, downSince time.Time
	downRounds           int
}

// runOnce builds and starts the bot unless it is given, and watches it until it fails.
func (r *Runner) runOnce(ctx context.Context, bot *Bot) Failure {
	fresh := bot == nil
	if fresh {
		if err := r.prepare(ctx); err != nil {
			return Failure{Err: r.excuse(err)}
		}
	}
	in := r.Store.Record().Live
	this := &run{Runner: r, install: in}
	if fresh {
		this.stray = fault.OfHost(r.Checker.Stray(ctx, false))
		r.Log.Info("starting the bot", "head", in.Head.Short())
		var err error
		if bot, err = r.Start(ctx, in, r.Output); err != nil {
			return Failure{Err: r.excuse(err)}
		}
	}
	this.checker = r.Checker.Of(bot.Instance)
	r.setBot(bot)
	failure := Failure{Err: this.watch(ctx, bot, fresh), Lasted: bot.Age()}
	if ctx.Err() != nil {
		return failure // the bot is for Detach
	}
	if !bot.Running() {
		failure.Exited, failure.Clean = true, bot.Err() == nil
	}
	failure.Err = this.blame(failure) // before the stop, which may free what the host lacked
	r.show(State{}, failure.Err)
	if !fault.IsCode(failure.Err) {
		bot.Pause(ctx) // it may well be working
	}
	bot.Stop()
	if cameUp := r.setBot(nil); !cameUp && failure.Exited && fault.IsCode(failure.Err) {
		r.misfires++
	}
	return failure
}

func (r *Runner) excuse(err error) error { return resource.Excuse(r.Store.Dir(), err) }

// blame returns the error of a failure, or the host's fault if one would explain it.
func (r *run) blame(failure Failure) error {
	switch missing := r.Store.Folders(r.install).Missing(); {
	case r.stray != nil:
		return r.stray
	case missing != "":
		return fmt.Errorf("%s was deleted while the bot ran", missing)
	}
	return r.excuse(failure.Err)
}

// prepare makes the live release fit to start. One that is built, if not as it should be, is
// better than none.
func (r *Runner) prepare(ctx context.Context) error {
	err := r.rebuild(ctx)
	live := r.Store.Record().Live
	folders := r.Store.Folders(live)
	switch {
	case err == nil || ctx.Err() != nil:
		r.Health.Clear("rebuild")
	case live.Built == nil:
		return err
	case folders.Missing() == folders.Release:
		//nolint:errorlint // it was the host's doing
		return fmt.Errorf("the release's folder was deleted, and it cannot be built again: %v", err)
	default:
		r.Health.Warn("rebuild", "the bot runs from its earlier build, since it cannot be built again: %v", err)
	}
	_ = folders.Make() // on a full disk the bot may do without
	return context.Cause(ctx)
}

// rebuild builds the live release if it is unfit, or will not start.
func (r *Runner) rebuild(ctx context.Context) error {
	live := r.Store.Record().Live
	if folders := r.Store.Folders(live); live.Built != nil && folders.StateMissing() {
		r.Health.Warn("state", "the bot's state, %s, was deleted, so the bot has started with none", folders.State)
	}
	why := r.Builder.Unfit(live)
	misfiring := r.misfires >= misfiresToRebuild && !r.rebuilt
	if misfiring {
		why = cmp.Or(why, "it does not start")
	}
	if why == "" {
		return nil
	}
	err := r.Builder.Rebuild(ctx, why, r.Output)
	if misfiring && fault.OfHost(r.excuse(err)) == nil { // a build that the host cut short has proved nothing
		r.rebuilt = true
	}
	return err
}

// watch takes the bot's pulse until it ends, or must be ended.
func (r *run) watch(ctx context.Context, bot *Bot, fresh bool) error {
	ctx, cancel := WhileRunning(ctx, bot)
	defer cancel()
	defer r.Health.Clear("deleted")
	if r.install.PR != nil {
		var guard *resource.Guard
		spare := func(trouble error) {
			r.Health.Set("reserve", "unmerged code keeps running, but its writes may soon fail", trouble)
		}
		defer spare(nil)
		ctx, guard, cancel = r.Builder.Guard(ctx, r.install, sickEvery, spare)
		defer cancel()
		guard.Follow(bot.Process)
	}
	var round check.Round
	if fresh {
		round = r.awaitUp(ctx, bot)
		if round.Empty() { // with nothing to ask, a start is good if it lasts a moment
			retry.Sleep(ctx, 100*time.Millisecond)
		}
		if ctx.Err() == nil {
			bot.Serve() // even if a check fails: there is no better release, and some of this one may work
		}
	}
	r.Health.Set("exposed", "clients can reach the bot without passing the front door", r.checker.Exposed())
	for began := time.Now(); ctx.Err() == nil; {
		pause, err := r.judge(round, began)
		if err == nil {
			err = r.replaceDeleted(ctx)
		}
		if err != nil {
			return err
		}
		retry.Sleep(ctx, pause)
		began, round = time.Now(), r.checker.Pulse(ctx)
	}
	return context.Cause(ctx)
}

// awaitUp waits for a bot's start. If that is slow it says why, since a check that is wrong looks just the same.
func (r *run) awaitUp(ctx context.Context, bot *Bot) check.Round {
	defer r.Health.Clear("starting")
	round, _ := r.checker.FollowStart(ctx, func(why error) {
		if bot.Age() > slowStart {
			r.Health.Set("starting", "the bot has started, but is not up yet", why)
		}
	})
	return round
}

// judge takes in a round that began at the given time. It returns the pause until the next,
// or the reason to end the bot.
func (r *run) judge(round check.Round, began time.Time) (time.Duration, error) {
	r.Health.Set("checks", "the bot's health is not known", round.Unchecked)
	if r.stray != nil && r.stray.Lasts() {
		r.show(State{}, r.stray)
		return sickEvery, nil
	}
	r.stray = nil
	switch down := round.Down(); {
	case round.Unchecked != nil:
		r.markTried()
		return sickEvery, nil //nolint:nilerr // a check that never ran is no reason to end the bot
	case down != nil:
		return sickEvery, r.down(down, began)
	}
	if r.downRounds = 0; r.wellSince.IsZero() {
		r.wellSince = time.Now()
	}
	well, soak := time.Since(r.wellSince), r.Config.Trial.Soak
	r.show(State{Healthy: true, Calm: well >= soak, Stable: well >= stableAfter}, nil)
	if well < soak {
		return min(healthyEvery, soak-well), nil
	}
	return healthyEvery, nil
}

// down returns an error once a required service has been down for too long.
func (r *run) down(symptom error, began time.Time) error {
	if r.downRounds++; r.downRounds == 1 {
		r.downSince, r.wellSince = began, time.Time{}
	}
	excused := r.excuse(symptom)
	r.show(State{}, excused)
	patience := min(min(downPatience, r.Config.Trial.StartTimeout)<<min(r.hangs, 20), maxDownPatience)
	if fault.OfHost(excused) != nil { // no restart would help, and the bot gets its full time afterwards
		r.downRounds = 0
	}
	if r.downRounds < 2 || time.Since(r.downSince) < patience {
		return nil
	}
	r.hangs++
	return fault.Codef("%v, and stayed down for %v", symptom, patience)
}

// replaceDeleted builds the release again if its folders were deleted under the running bot.
// It then returns an error, since only a new process gets to see the new ones.
func (r *run) replaceDeleted(ctx context.Context) error {
	missing := r.Store.Folders(r.install).Missing()
	if missing == "" {
		r.Health.Clear("deleted")
		return nil
	}
	const deleted = "%s was deleted under the running bot"
	r.Health.Warn("deleted", deleted+", which is restarted once that is made again", missing)
	err := r.rebuild(ctx)
	if err == nil {
		err = r.Store.Folders(r.Store.Record().Live).Make()
	}
	if err != nil { // the bot runs on, and the next round tries again
		r.Health.Warn("deleted", deleted+", and cannot be made again yet: %v", missing, err)
		return nil
	}
	return fmt.Errorf("%s was deleted while the bot ran", missing)
}
