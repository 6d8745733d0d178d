package check

import (
	"context"
	"io"

	"github.com/bwaa-net/bwaa/internal/config"
)

// probeRun passes if a shell command succeeds in the bot's sandbox, and prints what is expected.
func (c *Checker) probeRun(ctx context.Context, check *config.Check, out io.Writer) error {
	if check.Expect == "" {
		return c.Launcher.Check(ctx, c.Instance, check.Run, out, nil)
	}
	var printed head
	err := c.Launcher.Check(ctx, c.Instance, check.Run, out, func(p []byte) { _, _ = printed.Write(p) })
	if err == nil && !config.Compile(check.Expect).Match(printed) {
		return reasonf("printed nothing that matches %.80q", check.Expect)
	}
	return err
}
