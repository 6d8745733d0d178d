package trial

import (
	"context"
	"io"
)

// RunCommand runs a shell command in the live release, with the bot's environment and
// sandbox. Args are its $1, $2 and so on, and env is added to the bot's. What it prints
// goes to out, without the secrets.
func (h *Host) RunCommand(ctx context.Context, command string, args, env []string, out io.Writer) error {
	spec := h.spec(h.record().Live, command, h.opts.Redact.Writer(out))
	spec.Args, spec.Env, spec.Grace = args, h.proxyEnviron(append(spec.Env, env...)), 0
	return h.group.Run(ctx, spec)
}
