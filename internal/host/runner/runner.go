// Package runner keeps the live release running: it builds it if need be, starts it, takes its
// pulse, and restarts it when it crashes or hangs.
package runner

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/host/fault"
	"github.com/bwaa-net/bwaa/internal/host/resource"
	"github.com/bwaa-net/bwaa/internal/host/supervisor"
)

const (
	firstRestart = 500 * time.Millisecond
	maxRestart   = 5 * time.Minute
	stableAfter  = time.Minute // a bot that is well for this long starts its back-off afresh
	crashLoop    = 3           // failures in a row
)

// Options are the parts that a Runner is made of.
type Options struct {
	*Kit
	Turn   *Turn
	Output io.Writer // for the bot's
	Log    *slog.Logger
	Health *health.Board

	// Changed is called after each change of State.
	Changed func(State)
	// Failed is called when the bot has failed by its own doing. The runner ends if it returns false.
	Failed func(Failure) (restart bool)
}

// A State is how the bot is doing.
type State struct {
	Healthy bool
	Calm    bool // it has been healthy for trial.soak
	Stable  bool // and for a minute
	Standby bool // it is built, and runs on another host
}

// A Failure is how one run of the bot ended.
type Failure struct {
	Err    error
	Exited bool // by itself; otherwise it stayed down or passed a limit, and was stopped
	Clean  bool // with status 0
	Lasted time.Duration
}

// A Runner keeps the store's live release running until it is stopped.
type Runner struct {
	Options
	cancel    context.CancelFunc
	done      chan struct{}
	tried     chan struct{} // closed once the first start has worked or failed
	markTried func()
	faultless context.Context // ends, with the cause, at the first sign of trouble
	endWell   context.CancelCauseFunc

	// These belong to the loop.
	fallback bool // the host has come back to this release, which ran before and has not yet again
	failures int  // since it was last stable
	hangs    int  // those of them in which it stayed down
	misfires int  // starts in a row that never came up
	rebuilt  bool // on account of those

	mu     sync.Mutex
	bot    *Bot // nil while the bot is not running
	cameUp bool // in this run
	state  State
}

// Start returns a Runner that takes over bot, which has passed its checks, or with nil starts one.
// Fallback says that the host is returning to a release that worked before.
func Start(ctx context.Context, opts Options, bot *Bot, fallback bool) *Runner {
	r := &Runner{Options: opts, done: make(chan struct{}), tried: make(chan struct{}), fallback: fallback}
	ctx, r.cancel = context.WithCancel(ctx)
	r.markTried = sync.OnceFunc(func() { close(r.tried) })
	r.faultless, r.endWell = context.WithCancelCause(ctx)
	r.Health.Clear("crash-loop")
	r.Health.Clear("rebuild")
	if r.bot = bot; bot != nil {
		bot.configure(opts.Config)
		bot.Serve()
	}
	go func() {
		defer close(r.done)
		defer r.markTried()
		r.loop(ctx, bot)
	}()
	return r
}

// Detach ends the runner, and hands over its bot if that runs. WasUp says whether it had passed its checks.
func (r *Runner) Detach() (bot *Bot, wasUp bool) {
	r.cancel()
	<-r.done
	return r.bot, r.bot != nil && r.cameUp
}

// Bot returns the running bot, or nil.
func (r *Runner) Bot() *Bot {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.bot
}

// AwaitStart waits until the bot's first start has worked or failed.
func (r *Runner) AwaitStart(ctx context.Context) {
	retry.Await(ctx, r.tried)
}

// Starting reports whether AwaitStart would wait.
func (r *Runner) Starting() bool {
	select {
	case <-r.tried:
		return false
	default:
		return true
	}
}

// Prove returns nil if the bot comes up at its first start, and is still well after the given time.
func (r *Runner) Prove(length time.Duration) error {
	r.AwaitStart(r.faultless)
	if !retry.Sleep(r.faultless, length) {
		return context.Cause(r.faultless)
	}
	bot := r.Bot()
	if bot == nil {
		return context.Cause(r.faultless)
	}
	return r.Checker.Of(bot.Instance).Pulse(r.faultless).Down()
}

func (r *Runner) loop(ctx context.Context, bot *Bot) {
	for ; bot != nil || r.standBy(ctx); bot = nil {
		if !r.takeTurn(ctx, bot) {
			return
		}
	}
}

// takeTurn keeps the bot running for as long as it is this host's turn. It reports whether that has ended.
func (r *Runner) takeTurn(life context.Context, bot *Bot) (over bool) {
	ctx, cancel := r.Turn.while(life)
	defer cancel()
	r.keepRunning(ctx, bot)
	if over = ctx.Err() != nil && life.Err() == nil; over {
		r.yield(life)
	}
	return over
}

func (r *Runner) keepRunning(ctx context.Context, bot *Bot) {
	for ; ; bot = nil {
		failure := r.runOnce(ctx, bot)
		if ctx.Err() != nil {
			return
		}
		r.show(State{}, failure.Err)
		if r.failures++; r.failures >= crashLoop {
			r.Health.Set("crash-loop", "the bot is in a crash loop, and is restarted ever more slowly", failure.Err)
		}
		if fault.IsCode(failure.Err) && !r.Failed(failure) {
			return
		}
		if !r.pause(ctx, failure) {
			return
		}
	}
}

// pause waits before the next start, and reports whether ctx is still live.
func (r *Runner) pause(ctx context.Context, failure Failure) bool {
	delay := min(firstRestart<<min(r.failures-1, 10), maxRestart)
	trouble := fault.OfHost(failure.Err)
	switch {
	case trouble == nil && r.fallback:
		delay = max(delay, time.Minute) // it ran before, so the cause is outside it, and hurry will not help
	case !failure.Exited && failure.Lasted > 0:
		return ctx.Err() == nil // it has had its back-off while it ran
	}
	if trouble == nil {
		return retry.Sleep(ctx, delay)
	}
	// The wait ends early once the host's trouble does.
	for end := time.Now().Add(delay); retry.Sleep(ctx, firstRestart); {
		if time.Now().After(end) || !trouble.Lasts() {
			return true
		}
	}
	return false
}

// show makes the bot's health known. A nil error means that it is well.
func (r *Runner) show(state State, err error) {
	defer r.markTried()
	what := "the bot is not well"
	switch {
	case err == nil:
		r.fallback, r.misfires, r.rebuilt = false, 0, false
	case r.fallback && fault.OfHost(err) == nil:
		head := r.Store.Record().Live.Head.Short()
		what = fmt.Sprintf("ROLLBACK FAILED: the last good release, %s, does not start either", head)
	}
	if err != nil {
		r.endWell(err)
	}
	if state.Stable {
		r.failures, r.hangs = 0, 0
		r.Health.Clear("crash-loop")
	}
	r.Health.Set("bot", what, err)
	r.setState(state, err != nil)
}

func (r *Runner) setState(state State, unwell bool) {
	r.mu.Lock()
	changed := state != r.state || unwell
	r.state, r.cameUp = state, r.cameUp || !unwell
	r.mu.Unlock()
	if changed {
		r.Changed(state)
	}
}

func (r *Runner) setBot(bot *Bot) (cameUp bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	cameUp, r.bot, r.cameUp = r.cameUp, bot, false
	return cameUp
}

// WhileRunning returns a context that also ends with the bot, and says why.
func WhileRunning(ctx context.Context, bot *Bot) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		select {
		case <-bot.Done():
			err := fault.Ended("the bot", bot.Err())
			if supervisor.Killed(bot.Err()) {
				err = resource.ExcuseKill(err)
			}
			cancel(exited{err})
		case <-ctx.Done():
		}
	}()
	return ctx, func() { cancel(nil) }
}

type exited struct{ error }

func (e exited) Unwrap() error { return e.error }

// Exited reports whether an error is that of a bot which has ended by itself.
func Exited(err error) bool {
	_, is := errors.AsType[exited](err)
	return is
}
