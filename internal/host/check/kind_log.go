package check

import (
	"cmp"
	"context"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/launch"
)

const errNoBot = reason("found no running bot")

// probeLog passes if this copy of the bot has printed a line since it started.
func (c *Checker) probeLog(check *config.Check) error {
	if c.Instance.Trace.Process() == nil {
		return errNoBot
	}
	switch c.Instance.Trace.Look(check) {
	case launch.Silent:
		return reasonf("saw no line that matches %.80q: the bot has printed nothing", check.Log)
	case launch.Unseen:
		return reasonf("saw no line that matches %.80q", check.Log)
	case launch.Unexpected:
		return reasonf("saw a line that matches %.80q, but it does not match %.80q", check.Log, check.Expect)
	default:
		return nil
	}
}

// awaitLog gives a bot that has just started a log check's timeout to print its line. It is for the
// checks that a start does not wait for.
func (c *Checker) awaitLog(ctx context.Context, check *config.Check) {
	bot, limit := c.Instance.Trace.Process(), cmp.Or(check.Timeout, config.DefaultCheckTimeout)
	for check.Log != "" && bot != nil && bot.Age() < limit && c.probeLog(check) != nil {
		if !retry.Sleep(ctx, 20*time.Millisecond) {
			return
		}
	}
}
