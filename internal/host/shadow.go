package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/bwaa-net/bwaa/internal/base/logfile"
	"github.com/bwaa-net/bwaa/internal/host/build"
	"github.com/bwaa-net/bwaa/internal/host/check"
	"github.com/bwaa-net/bwaa/internal/host/evidence/replay"
	"github.com/bwaa-net/bwaa/internal/host/evidence/sample"
	"github.com/bwaa-net/bwaa/internal/host/launch"
	"github.com/bwaa-net/bwaa/internal/host/resource"
	"github.com/bwaa-net/bwaa/internal/host/runner"
	"github.com/bwaa-net/bwaa/netcache"
)

// errNoBaseline says that the live release does not come up as a shadow, which is no fault of the change.
var errNoBaseline = errors.New("the code that runs now does not start as a shadow")

// A shadow is a bot that no user reaches, and whose writes are thrown away.
type shadow struct {
	launch.Instance
	done func() // nil unless it is a copy
	out  io.WriteCloser

	bot *runner.Bot
	up  bool
	err error // why it ended while it started
}

// inShadow gives the verdict on a shadow of the candidate, beside a fresh one of the live release. If the
// bot may not run twice, the one is watched after the other. Guard is that of the install.
func (c *comparison) inShadow(ctx context.Context, state *build.StateCopy, guard *resource.Guard) error {
	samples := c.host.samplesFor(ctx, c.old.Head, c.stranger)
	c.blanker = sample.NewBlanker(samples)
	// Output that is too fast for a log must hold up both alike, or the candidate would seem slower.
	baseline, candidate := &shadow{out: c.blanker.Writer(logfile.Discard())}, &shadow{out: c.blanker.Writer(c.log)}
	defer c.end(baseline)
	defer c.end(candidate)
	if err := c.makeShadows(ctx, baseline, candidate, state); err != nil {
		return err
	}
	if c.kit.Config.Bot.Serve == nil {
		port := check.ShadowPort(c.kit.Config)
		baseline.Port, candidate.Port = port, port
	}
	c.host.opts.Log.Info("starting the shadows", "baseline", c.old.Head.Short(), "candidate", c.install.Head.Short())
	if candidate.Dir != c.install.Dir {
		var stop context.CancelFunc
		ctx, guard, stop = c.kit.Builder.Guard(ctx, candidate.Install, guardEvery, nil)
		defer stop()
	}
	requests := func() []replay.Request {
		return slices.Concat(ownRequests(ctx, c.kit.Checker.Of(candidate.Instance)), sampledRequests(samples))
	}

	sideBySide := c.kit.Config.Bot.Overlaps()
	var starting sync.WaitGroup
	starting.Go(func() { baseline.start(ctx, c.kit, nil) })
	if !sideBySide {
		if starting.Wait(); baseline.up {
			c.gradeBaseline(ctx, baseline.bot)
			c.open(requests())
			c.watchBefore(ctx, baseline.bot, true)
		}
		baseline.bot.Stop()
	}
	c.shadowed = true
	candidate.start(ctx, c.kit, guard)
	starting.Wait()

	observe := c.after(candidate.bot)
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case !baseline.up && (!candidate.up || !c.shadowOnly):
		return c.withoutBaseline(baseline)
	case candidate.err != nil:
		return candidate.err
	case baseline.up && sideBySide:
		c.gradeBaseline(ctx, baseline.bot)
		c.open(requests())
		observe = func(ctx context.Context) []netcache.Finding {
			c.session.Compare(ctx, baseline.bot.Subject(), candidate.bot.Subject())
			return c.finish()
		}
	}
	return c.grade(ctx, candidate.bot, candidate.up, observe)
}

func (c *comparison) withoutBaseline(baseline *shadow) error {
	c.shadowed, c.blanker = false, nil
	why := cmp.Or(baseline.err, errors.New("it does not pass its checks"))
	return fmt.Errorf("%w: %v", errNoBaseline, why) //nolint:errorlint // it is not the change's doing
}

func (c *comparison) gradeBaseline(ctx context.Context, bot *runner.Bot) {
	c.baseline = c.kit.Checker.Of(bot.Instance).Grade(ctx, io.Discard)
}

// makeShadows gives both the same state, though the live bot goes on writing to its own.
func (c *comparison) makeShadows(ctx context.Context, baseline, candidate *shadow, state *build.StateCopy) (err error) {
	// The candidate's own copy has what its build did to it, and is the better one unless it is stale.
	current := state != nil && !state.Stale(ctx)
	if err := c.makeCandidate(ctx, candidate, state, current); err != nil {
		return err
	}
	source := candidate.Install
	if current {
		source = c.old
	}
	if c.kit.Builder.Unfit(c.old) != "" {
		baseline.err = errors.New("it is not built")
		return nil
	}
	baseline.Instance, baseline.done, err = c.kit.Builder.Shadow(ctx, c.old, source)
	return err
}

// makeCandidate copies the install only if that may yet go live.
func (c *comparison) makeCandidate(ctx context.Context, s *shadow, state *build.StateCopy, current bool) (err error) {
	switch builder := c.kit.Builder; {
	case c.shadowOnly && state != nil:
		if !current {
			err = state.Refresh(ctx)
		}
		if err == nil {
			s.Instance, err = builder.AsShadow(c.install, c.old)
		}
	case current:
		s.Instance, s.done, err = builder.Shadow(ctx, c.install, c.install)
	default:
		s.Instance, s.done, err = builder.Shadow(ctx, c.install, c.old)
	}
	return err
}

func (s *shadow) start(ctx context.Context, kit *runner.Kit, guard *resource.Guard) {
	if s.err != nil {
		return
	}
	if s.bot, s.err = kit.StartInstance(ctx, s.Instance, s.out); s.err == nil {
		guard.Follow(s.bot.Process)
		s.up, s.err = kit.AwaitUp(ctx, s.bot)
	}
}

func (c *comparison) end(s *shadow) {
	s.bot.Stop()
	_ = s.out.Close()
	if s.done == nil {
		return
	}
	if !c.shadowOnly { // going live may need the space; otherwise the prune does it, once the verdict is out
		c.kit.Builder.RemoveShadow(s.Install)
	}
	s.done()
}
