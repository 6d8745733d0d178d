package config

import (
	"path"
	"path/filepath"
	"slices"
	"strings"
)

var stopSignals = []string{"TERM", "INT", "HUP", "QUIT", "USR1", "USR2", "KILL"}

// validateProcess checks where the bot starts and how it is stopped.
func (c *Config) validateProcess() error {
	b := &c.Bot
	dir := path.Clean(strings.ReplaceAll(b.Dir, `\`, "/"))
	if !filepath.IsLocal(dir) || strings.HasPrefix(dir, "~") || len(dir) > 1024 ||
		slices.Contains(strings.Split(dir, "/"), ".git") {
		return c.Errorf("bot.dir",
			"takes a folder within the repository, such as apps/bot; the clone itself is bot.repo")
	}
	if b.Dir = dir; dir == "." {
		b.Dir = ""
	}
	signal := strings.TrimPrefix(strings.ToUpper(b.StopSignal), "SIG")
	if !slices.Contains(stopSignals, signal) {
		return c.Errorf("bot.stop_signal", "%.40q is not one of %s", b.StopSignal, strings.Join(stopSignals, ", "))
	}
	b.StopSignal = signal
	return c.choice("bot.stop_mode", &b.StopMode, StopTree, StopMain)
}
