// Package setup writes a host's first config, from what its clone looks like or from an invite.
package setup

import (
	"context"
	"fmt"
	"path"
	"strings"

	"github.com/bwaa-net/bwaa/internal/config"
)

// Guess fills in the bot's settings from what the clone holds. Here is the folder of the repository in which the
// operator stands. Run stays empty if it cannot tell.
func (h *Host) Guess(ctx context.Context, here string) {
	root := project(h.Clone.Dir)
	h.guessDir(root, here)
	bot := root.sub(h.Dir)
	h.guessCommands(root, bot)
	code, tracked := bot.sources(), bot.tracked(ctx)
	h.guessEnvFile(root, code, tracked)
	h.guessData(root, code, tracked)
	h.guessChat(code)
	h.guessVariables(root, code)
	h.guessServe(bot, code)
	if h.Singleton || h.Serve != nil && h.Serve.Overlap {
		h.Trial.Mode = config.ModeShadow
	}
}

// because notes the reason for the value of a key.
func (h *Host) because(key, format string, args ...any) {
	h.Guesses = append(h.Guesses, "bot."+key+": "+fmt.Sprintf(format, args...))
}

// toRoot returns the way from the bot's folder to the repository's.
func (h *Host) toRoot() string {
	if h.Dir == "" {
		return "."
	}
	return path.Clean(strings.Repeat("../", strings.Count(h.Dir, "/")+1))
}

func (h *Host) guessCommands(root, bot project) {
	switch {
	case bot.has("go.mod") && (!bot.has("package.json") || bot.manifest().Scripts["start"] == ""):
		h.golang(bot)
	case bot.has("package.json"):
		h.node(root, bot)
	case bot.has("Cargo.toml"):
		h.rust(bot)
	case root.has("go.mod") && len(bot.mainPackages()) > 0:
		h.golang(bot)
	default:
		h.python(bot)
	}
}
