package check

import (
	"context"
	"io"
)

// probeRun passes if a shell command succeeds in the bot's sandbox.
func (c *Checker) probeRun(ctx context.Context, command string, out io.Writer) error {
	return c.Launcher.Check(ctx, c.Instance, command, out)
}
