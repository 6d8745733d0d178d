package trial

import (
	"context"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/internal/retry"
	"github.com/bwaa-net/bwaa/internal/supervisor"
)

const (
	healthEvery = 10 * time.Second
	sickEvery   = 2 * time.Second
	stableAfter = time.Minute // a bot that ran this long starts its back-off afresh
	maxRestart  = 5 * time.Minute
)

// A runner keeps one install running until it is stopped.
type runner struct {
	h    *Host
	in   install
	stop func() // returns once the bot has ended

	process   atomic.Pointer[supervisor.Process] // nil while the bot is not running
	tried     chan struct{}                      // closed once the first start has worked or failed
	markTried func()
	cameUp    atomic.Bool
	fallback  bool // the host came back to this install, which ran before
}

// serve makes in the running install, taking over its bot if that is already up.
// The caller holds h.busy, and has stopped the last runner.
func (h *Host) serve(in install, bot *supervisor.Process, fallback bool) {
	ctx, cancel := context.WithCancel(h.life)
	done := make(chan struct{})
	r := &runner{h: h, in: in, tried: make(chan struct{}), fallback: fallback, stop: func() { cancel(); <-done }}
	r.markTried = sync.OnceFunc(func() { close(r.tried) })
	h.runner = r
	h.tasks.Go(func() {
		defer close(done)
		defer r.markTried()
		r.run(ctx, bot)
	})
}

// stopBot ends the live bot, and reports whether it had been up.
func (h *Host) stopBot() (wasUp bool) {
	if r := h.runner; r != nil {
		wasUp = r.process.Load() != nil && r.cameUp.Load()
		r.stop()
		h.runner = nil
	}
	return wasUp
}

// awaitBot waits until the live bot's first start has worked or failed.
func (h *Host) awaitBot(ctx context.Context) {
	select {
	case <-h.runner.tried:
	case <-ctx.Done():
	}
}

func (r *runner) run(ctx context.Context, bot *supervisor.Process) {
	backoff := retry.Backoff{Min: 500 * time.Millisecond, Max: maxRestart}
	for ; ; bot = nil {
		began := time.Now()
		err := r.runOnce(ctx, bot)
		if ctx.Err() != nil {
			return
		}
		if time.Since(began) > stableAfter && r.cameUp.Load() {
			backoff = retry.Backoff{Min: 500 * time.Millisecond, Max: maxRestart}
		}
		if r.fallback && !r.cameUp.Load() {
			backoff.Min = time.Minute // it ran before, so the cause is outside it, and hurry will not help
		}
		r.report(err)
		if r.in.Parked() && !r.h.isAccepted(r.in) {
			r.h.tasks.Go(func() { r.h.abandon(r, err) })
			return
		}
		if !backoff.Wait(ctx) {
			return
		}
	}
}

// runOnce builds and starts the bot unless it is given, and watches it until it ends.
func (r *runner) runOnce(ctx context.Context, bot *supervisor.Process) (err error) {
	h := r.h
	r.cameUp.Store(bot != nil)
	if bot == nil {
		if bot, err = r.launch(ctx); err != nil {
			return err
		}
	}
	r.process.Store(bot)
	defer r.process.Store(nil)
	defer bot.Stop()
	ctx, cancel := whileRunning(ctx, bot)
	defer cancel()
	if r.in.PR != nil {
		var limits *guard
		ctx, limits, cancel = h.guard(ctx, r.in, sickEvery)
		defer cancel()
		limits.follow(bot)
	}
	var state round
	if !r.cameUp.Load() {
		state, err = h.awaitStart(ctx, r.in)
		if len(state.readings) == 0 { // with nothing to ask, a start is good if it lasts a moment
			retry.Sleep(ctx, 100*time.Millisecond)
		}
	}
	well := time.Now()
	for calm := well.Add(h.cfg.Trial.Soak); err == nil && ctx.Err() == nil; state = h.grade(ctx, r.in, pulse, io.Discard) {
		sick := state.down(h.cfg.Bot.Services)
		r.report(sick)
		pause := healthEvery
		if sick == nil {
			well = time.Now()
		}
		switch {
		case r.in.PR != nil && sick != nil && time.Since(well) > healthEvery+h.cfg.Trial.StartTimeout:
			return sick // unmerged code that stays down is not worth waiting for
		case sick != nil:
			pause, calm = sickEvery, time.Now().Add(h.cfg.Trial.Soak)
		case time.Now().Before(calm):
			pause = min(pause, time.Until(calm))
		default:
			h.endTrialSloth(r.in)
		}
		retry.Sleep(ctx, pause)
	}
	return context.Cause(ctx)
}

func (r *runner) launch(ctx context.Context) (*supervisor.Process, error) {
	h := r.h
	if !h.built(r.in) {
		h.opts.Log.Info("building the bot", "head", r.in.Head.Short())
		r.in.Built = nil
		h.markBuilt(r.in)
		err := h.timed(ctx, func(ctx context.Context) error {
			if err := h.checkOut(ctx, r.in); err != nil {
				return err
			}
			return h.build(ctx, &r.in, h.botLog, nil)
		})
		if err != nil {
			return nil, err
		}
		h.markBuilt(r.in)
	}
	h.opts.Log.Info("starting the bot", "head", r.in.Head.Short())
	return h.startBot(r.in, h.botLog)
}

func (h *Host) markBuilt(in install) {
	h.edit(func(rec *record) {
		if rec.Live.Dir == in.Dir {
			rec.Live.Built = in.Built
		}
	})
}

// report makes the bot's health known. A nil error means that it is well.
func (r *runner) report(err error) {
	defer r.markTried()
	h := r.h
	what := "the bot is not well"
	if err == nil {
		r.cameUp.Store(true)
		r.fallback = false
	} else if r.fallback {
		what = fmt.Sprintf("ROLLBACK FAILED: the last good release, %s, does not start either", r.in.Head.Short())
	}
	h.opts.Health.Set("bot", what, err)
	if status, _ := h.Status(); status.Healthy != (err == nil) {
		h.set(func() { h.healthy = err == nil })
	}
}

// endTrialSloth lowers the sloth, if it was raised for this install.
func (h *Host) endTrialSloth(in install) {
	h.mu.Lock()
	raised := h.slowFor == in.Dir
	h.mu.Unlock()
	if raised {
		h.setTrialSloth("")
	}
}

// isAccepted reports whether an install that began as a trial has become the bot's home.
func (h *Host) isAccepted(in install) bool {
	rec := h.record()
	return rec.home().Dir == in.Dir
}
