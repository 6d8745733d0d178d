package doctor

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/sandbox"
)

// shadows names what the copies that a trial starts would have in common with the live bot.
func (e *exam) shadows(context.Context) {
	e.part = "shadows"
	bot, trial := e.cfg.Bot, e.cfg.Trial
	only := trial.Mode == config.ModeShadow || bot.Singleton // as a standby
	switch {
	case !trial.Enabled || !only && (!bot.Overlaps() || trial.Soak == 0):
		return
	case (bot.Singleton || !bot.Overlaps()) && len(trial.Env) == 0:
		fix := "set trial.env to a staging token or database"
		if !bot.Singleton {
			fix += ", or trial.mode to live"
		}
		e.add(Warn, fix,
			"the bot may not run twice, so this host only builds a pull request, and does not run it")
		return
	}
	if only && e.clerk && (bot.Sandbox == config.SandboxOff || sandbox.Available() != nil) {
		e.add(Warn, "give this host the sandbox, or have a second host join",
			"a clerk without the sandbox tries no pull request itself")
	}
	if !only && bot.Serve != nil && len(trial.Env) > 0 {
		e.add(Warn, "set trial.mode to shadow",
			"a pull request that passes here goes on to serve the door's users with trial.env")
	}
	shared, risky := e.shared()
	switch list := strings.Join(shared, ", "); {
	case risky:
		e.add(Warn, "give them others in trial.env with trial.mode: shadow, or have the bot hold back when "+
			"BWAA_SHADOW is set",
			"a trial's copies of the bot have their own state, but share with the live one the network and %s", list)
	case len(shared) > 0:
		e.ok("a trial's copies of the bot have their own state, and share with the live one the network and %s", list)
	default:
		e.ok("a trial's copies of the bot have their own state, and share with the live one only the network")
	}
}

// shared lists the variables and paths that a shadow gets as the live bot does. Those come first through
// which it could act on something real, and risky says whether there are any.
func (e *exam) shared() (names []string, risky bool) {
	var plain []string
	secrets := e.cfg.Secrets()
	for _, name := range slices.Sorted(maps.Keys(e.cfg.Bot.Env)) {
		value := e.cfg.Bot.Env[name].Value()
		own, overridden := e.cfg.Trial.Env[name]
		switch {
		case overridden && own.Value() != value, name == "PORT" && e.cfg.Bot.Serve != nil:
		case value != "" && slices.Contains(secrets, value), strings.Contains(value, "://"):
			names = append(names, name)
		default:
			plain = append(plain, name)
		}
	}
	for _, path := range e.cfg.Bot.Writable {
		names = append(names, string(path))
	}
	return append(names, plain...), len(names) > 0
}
