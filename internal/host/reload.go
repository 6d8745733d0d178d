package host

import (
	"context"
	"fmt"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/door"
	"github.com/bwaa-net/bwaa/internal/host/runner"
	"github.com/bwaa-net/bwaa/netcache"
)

const (
	restartSoak = time.Second            // long enough to see that a bot with no checks has started
	startPoll   = 250 * time.Millisecond // how often a reload looks at a bot that is still starting
)

// startSettings are those that only a new copy of the bot can have.
var startSettings = []string{
	"bot.dir", "bot.build", "bot.run", "bot.env", "bot.env_file", "bot.persist", "bot.writable", "bot.hidden",
}

// Restart puts a new copy of the live release in the place of the running one.
func (h *Host) Restart(ctx context.Context) (netcache.Result, error) {
	if err := h.begin(ctx); err != nil {
		return netcache.Result{}, err
	}
	defer h.finish()
	return h.startAgain(ctx, h.kit.Load(), min(h.config().Trial.Soak, restartSoak)), nil
}

// Reload has the host work by another config, and reports whether that took a new copy of the bot.
// After an error the config and the bot are as they were. Cfg has a door only if the host has.
func (h *Host) Reload(ctx context.Context, cfg *config.Config) (restarted bool, err error) {
	var settings *door.Settings
	if cfg.Bot.Serve != nil {
		if settings, err = door.NewSettings(cfg); err != nil {
			return false, err
		}
	}
	if err := h.claim(ctx); err != nil {
		return false, err
	}
	defer h.finish()
	old := h.kit.Load()
	kit, changes := h.newKit(cfg, old.Launcher), old.Config.Changes(cfg)
	kit.Door = old.Door
	restarted = config.AnyUnder(changes, startSettings...) ||
		config.AnyUnder(changes, "trial.env") && h.live().Tried
	if err := h.awaitBotFor(ctx, kit, restarted); err != nil {
		return false, err
	}
	switch {
	case restarted:
		if result := h.startAgain(ctx, kit, cfg.Trial.Soak); !result.State.Good() {
			return false, fmt.Errorf("with the new config, %s", result.Reason)
		}
	case len(changes) > 0:
		if err := h.changeKit(ctx, kit); err != nil {
			return false, err
		}
	}
	if settings != nil {
		kit.Door.Configure(settings)
	}
	if h.mustEndTrial() {
		h.goHome(ctx, "")
		restarted = true
	}
	if !cfg.Bot.Singleton {
		h.SetActive(true)
	}
	h.offerTrials(ctx)
	return restarted, nil
}

// awaitBotFor waits for the bot's first start, unless the old config may be what holds that up. So the wait also
// ends once a bot runs that is to be replaced, or that passes the checks of the new kit.
func (h *Host) awaitBotFor(ctx context.Context, kit *runner.Kit, replace bool) error {
	for h.runner != nil && h.runner.Starting() {
		if bot := h.runner.Bot(); bot != nil && (replace || kit.Checker.Of(bot.Instance).Pulse(ctx).Down() == nil) {
			return nil
		}
		if !retry.Sleep(ctx, startPoll) {
			return context.Cause(ctx)
		}
	}
	return nil
}

// startAgain is an attempt at the live release, which is built anew if bot.build has changed.
func (h *Host) startAgain(ctx context.Context, kit *runner.Kit, soak time.Duration) netcache.Result {
	return h.attempt(ctx, netcache.Job{Kind: netcache.JobUpgrade}, h.botLog, func(_ context.Context, a *attempt) error {
		a.kit, a.soak, a.again = kit, soak, true
		a.install, a.parent, a.result.To = a.old, a.old, a.old.Head
		if kit.Builder.Unfit(a.old) != "" {
			fresh, done := h.store.Draft(a.old.Release, a.old.Work)
			a.install.Dir, a.install.Cache, a.install.Built, a.drafted = fresh.Dir, fresh.Cache, nil, done
		}
		return nil
	})
}

// changeKit keeps the running bot. It refuses checks that the bot fails although it passes the old
// ones, since the watch would blame the release for that.
func (h *Host) changeKit(ctx context.Context, kit *runner.Kit) error {
	if h.runner == nil {
		return context.Cause(ctx)
	}
	status, _ := h.Status()
	if bot := h.runner.Bot(); bot != nil && status.Healthy {
		if down := kit.Checker.Of(bot.Instance).Pulse(ctx).Down(); down != nil {
			return fmt.Errorf("with the new config, %w", down)
		}
	}
	bot, _ := h.takeBot()
	h.kit.Store(kit)
	h.serve(bot, false)
	h.runner.AwaitStart(ctx)
	return nil
}
