package host

import (
	"maps"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/internal/config"
)

// triesLive reports whether code that does well in a trial goes on to serve this host's users.
func triesLive(cfg *config.Config) bool {
	return cfg.Trial.Mode == config.ModeLive && !cfg.Bot.Singleton
}

// stagesBehindDoor reports whether the door's users would meet trial.env. Merged code must not serve them
// with that, since it could not keep what it has acknowledged.
func stagesBehindDoor(cfg *config.Config) bool { return cfg.Bot.Serve != nil && len(cfg.Trial.Env) > 0 }

// mustEndTrial reports whether the host serves code that it has tried, and its config no longer allows that.
func (h *Host) mustEndTrial() bool {
	r, cfg := h.store.Record(), h.config()
	return r.Home != nil && r.Live.Tried && (!triesLive(cfg) || r.Live.PR == nil && stagesBehindDoor(cfg))
}

// warnOfStaging warns ahead of a trial, since what users have written to a staging database is lost to them.
// Unmerged code cannot be given bot.env instead: trial.env is there to keep those credentials from it.
func (h *Host) warnOfStaging() {
	cfg := h.config()
	if !cfg.Trial.Enabled || !triesLive(cfg) || !stagesBehindDoor(cfg) {
		h.opts.Health.Clear("trial-env")
		return
	}
	h.opts.Health.Warn("trial-env", "a pull request that passes its trial on this host serves the door's users "+
		"with trial.env (%.200s), so they would read and write what that names; set trial.mode to shadow",
		strings.Join(slices.Sorted(maps.Keys(cfg.Trial.Env)), ", "))
}
