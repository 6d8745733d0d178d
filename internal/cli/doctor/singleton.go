package doctor

import (
	"context"
	"os/exec"
	"slices"
	"strings"
)

const stateVariable = "BWAA_STATE_DIR"

// singleton says what stays on this host when the bot moves to another.
func (e *exam) singleton(ctx context.Context) {
	if !e.cfg.Bot.Singleton {
		return
	}
	e.part = "singleton"
	left := slices.Clone(e.cfg.Bot.Persist)
	if e.usesState(ctx) {
		left = append(left, "what it keeps in "+stateVariable)
	}
	for _, path := range e.cfg.Bot.Writable {
		left = append(left, string(path))
	}
	if len(left) == 0 {
		e.ok("the bot runs on one host at a time, and bwaa knows of no data that a move would leave behind")
		return
	}
	e.add(Warn, "if the bot must have its data on every host, keep that in a database which they all reach",
		"data does not travel between hosts, so a move to another would leave behind %s", strings.Join(left, ", "))
}

// usesState reports whether the config or the code names the state folder.
func (e *exam) usesState(ctx context.Context) bool {
	bot := e.cfg.Bot
	named := bot.Run
	for _, value := range bot.Env {
		named += value.Value()
	}
	grep := exec.CommandContext(ctx, "git", "-C", string(bot.Repo), "grep", "-qIF", stateVariable, "HEAD", "--", ":/")
	return strings.Contains(named, stateVariable) || grep.Run() == nil
}
