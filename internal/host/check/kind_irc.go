package check

import (
	"context"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/check/ircprobe"
)

// probeIRC passes if this copy of the bot answers in a channel.
func (c *Checker) probeIRC(ctx context.Context, check *config.Check) error {
	bot := c.Instance.Trace.Process()
	if bot == nil {
		return errNoBot
	}
	server, tls := check.IRC.Address()
	question := ircprobe.Question{Say: check.IRC.Say, Expect: check.Expect}
	err := ircprobe.Ask(ctx, bot, ircprobe.Place{Server: server, TLS: tls, Channel: check.IRC.Channel}, question)
	if err == nil || neverRan(err) {
		return err
	}
	return reason(err.Error())
}
