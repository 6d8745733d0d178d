package host

import (
	"context"
	"errors"

	"github.com/bwaa-net/bwaa/internal/host/build"
	"github.com/bwaa-net/bwaa/internal/host/runner"
)

// A swap puts a new bot in the place of the live one, so that no request fails, and can undo that.
type swap struct {
	host  *Host
	kit   *runner.Kit
	state *build.StateCopy // nil if the new bot works on the live one's state

	next    *runner.Bot
	overlap bool        // the two run side by side
	taken   bool        // the old bot was taken from its runner
	wasUp   bool        // and had been working
	old     *runner.Bot // for as long as it is kept to go back to
}

// start starts the new bot, and has it serve if it comes up.
func (s *swap) start(ctx context.Context, launch func() (*runner.Bot, error)) (up bool, err error) {
	h := s.host
	status, _ := h.Status()
	s.overlap = h.runner != nil && status.Healthy && h.mayOverlap(s.kit)
	if s.overlap {
		up, err = s.startBeside(ctx, launch)
	} else {
		up, err = s.startInstead(ctx, launch, status.Healthy)
	}
	if !up {
		return false, err
	}
	s.next.Serve()
	if s.state.InUse() {
		if s.kit.Door != nil {
			h.opts.Log.Warn("users now reach unmerged code, on a copy of the bot's state; " +
				"what they write is set aside when the trial ends, unless this very change is merged")
		}
		h.retiring.Add(h.life, s.old) // it must not go on writing to a state that the copy may replace
		s.old = nil
	}
	return true, nil
}

// mayOverlap reports whether a bot that a kit starts may run beside the live one.
func (h *Host) mayOverlap(kit *runner.Kit) bool {
	if !kit.Config.Bot.Overlaps() || !h.config().Bot.Overlaps() {
		return false
	}
	path := h.store.Unshared(kit.Builder.Persist())
	if path != "" {
		h.opts.Log.Info("the old bot stops before the new one starts, and requests wait, "+
			"since two bots cannot safely share this path of bot.persist", "path", path)
	}
	return path == ""
}

// startInstead stops the old bot first. Requests wait from then until the new one is up.
func (s *swap) startInstead(ctx context.Context, launch func() (*runner.Bot, error), healthy bool) (bool, error) {
	s.takeOld()
	if healthy {
		s.old.Drain(ctx, runner.Everything)
	}
	s.old.Pause(ctx)
	if err := context.Cause(ctx); err != nil && s.old != nil {
		return false, err
	}
	s.old.Stop()
	s.old = nil
	if err := s.kit.Checker.Stray(ctx, true); err != nil {
		return false, err
	}
	if err := s.state.Refresh(ctx); err != nil {
		return false, err
	}
	return s.bringUp(ctx, launch)
}

// startBeside leaves the old bot serving until the new one is up.
func (s *swap) startBeside(ctx context.Context, launch func() (*runner.Bot, error)) (bool, error) {
	if up, err := s.bringUp(ctx, launch); !up {
		return false, err
	}
	s.takeOld()
	if !s.state.InUse() {
		return true, nil
	}
	// The copy must have every write that was acknowledged. Requests wait for that only now that the
	// code is known to start.
	s.old.Drain(ctx, runner.Requests)
	s.old.Pause(ctx)
	if !s.state.Stale(ctx) {
		return true, nil
	}
	s.next.Stop()
	if err := s.state.Refresh(ctx); err != nil {
		return false, err
	}
	return s.bringUp(ctx, launch)
}

func (s *swap) takeOld() {
	s.taken = s.host.runner != nil
	s.old, s.wasUp = s.host.takeBot()
}

// bringUp starts the new bot, and reports whether it has passed its checks within trial.start_timeout.
func (s *swap) bringUp(ctx context.Context, launch func() (*runner.Bot, error)) (up bool, err error) {
	if s.next, err = launch(); err != nil {
		return false, err
	}
	return s.kit.AwaitUp(ctx, s.next)
}

// keep makes the new bot the live one; a standby has none. The old one drains in the background.
func (s *swap) keep() {
	h := s.host
	h.serve(s.next, false)
	h.retiring.Add(h.life, s.old)
	h.runner.AwaitStart(h.life)
}

// undo ends the new bot. It reports whether the old release needs a runner again, which is to take
// over s.old if that is not nil.
func (s *swap) undo(ctx context.Context) (needsRunner bool) {
	h := s.host
	stopping := errors.Is(context.Cause(ctx), context.Canceled)
	if stopping || !s.wasUp || !s.old.Running() {
		s.old.Pause(h.life)
		s.old.Stop()
		s.old = nil
	} else {
		s.old.Serve()
	}
	if s.overlap && s.taken && !stopping && s.next.Running() {
		h.retiring.Add(h.life, s.next)
	} else {
		s.next.Pause(h.life)
		s.next.Stop()
	}
	return s.taken && !stopping
}
