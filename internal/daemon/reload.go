package daemon

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/config"
)

// fixedKeys are about what the process has opened for good, so they change only at its start.
var fixedKeys = []string{
	"listen", "advertise", "data_dir", "log.format", "log.file",
	"bot.repo", "bot.sandbox", "bot.sloth_proxy", "bot.serve", "bot.serve.listen",
}

// hostKeys are read only by the host and the log, so the node need not rejoin for them.
var hostKeys = []string{
	"bot", "log", "upgrade.watch", "trial.enabled", "trial.env", "trial.soak", "trial.start_timeout", "trial.sloth",
	"trial.max_memory", "trial.max_disk", "trial.mode", "trial.requests",
	"trial.rate", "trial.sample", "trial.tolerance",
}

func (d *daemon) reloadOn(ctx context.Context, hangUp <-chan os.Signal) {
	for {
		select {
		case <-hangUp:
			_, _ = d.reload(ctx) // it logs and warns
		case <-ctx.Done():
			return
		}
	}
}

// reload applies the config files as they are now. After an error nothing has changed.
func (d *daemon) reload(ctx context.Context) (control.Reloaded, error) {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	d.systemd.setReloading(true)
	defer d.systemd.setReloading(false)
	done, err := d.applyConfig(ctx)
	switch {
	case err != nil:
		err = fmt.Errorf("%w; nothing has changed", err)
	case len(done.NeedRestart) > 0:
		d.Health.Warn("restart", "the node must be restarted for a change to %s", strings.Join(done.NeedRestart, ", "))
	default:
		d.Health.Clear("restart")
	}
	if d.Health.Set("reload", "the config was not reloaded", err); err == nil {
		d.Log.Info("the config is reloaded", "changed", strings.Join(done.Applied, ", "))
	}
	if done.Rejoins {
		d.reconfigured.Ring()
	}
	return done, err
}

func (d *daemon) applyConfig(ctx context.Context) (done control.Reloaded, _ error) {
	old := d.current.Load()
	cfg, err := old.Reread()
	if err == nil {
		err = d.useOrigin(ctx, cfg)
	}
	if err != nil {
		return done, err
	}
	done.NeedRestart = keepFixed(cfg, old)
	done.Applied = append([]string{}, old.Changes(cfg)...)
	d.secrets.Add(cfg.Secrets()...)
	cfg.GitHub.OnToken(d.secrets.AddToken)
	if done.Restarted, err = d.host.Reload(ctx, cfg); err != nil {
		return control.Reloaded{}, err
	}
	_ = d.logLevel.UnmarshalText([]byte(cfg.Log.Level)) // the config has checked it
	d.Repo.SetToken(gitToken(cfg))
	d.current.Store(cfg)
	done.Rejoins = slices.ContainsFunc(done.Applied, func(key string) bool {
		return !config.AnyUnder([]string{key}, hostKeys...)
	})
	return done, nil
}

// keepFixed gives the fixed keys their old values, and returns those that differed.
func keepFixed(cfg, old *config.Config) []string {
	kept := []string{}
	for _, key := range old.Changes(cfg) {
		if slices.Contains(fixedKeys, key) {
			cfg.Keep(key, old)
			kept = append(kept, key)
		}
	}
	if cfg.Addr = old.Addr; slices.Contains(kept, "bot.serve") {
		cfg.Keep("bot", old) // its port and its checks were changed to suit the door's coming or going
	}
	return kept
}
