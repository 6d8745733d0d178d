// Package launch runs the commands of a release: its build, its bot and its checks, each with
// the bot's environment and in the sandbox.
package launch

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/internal/host/slothproxy"
	"github.com/bwaa-net/bwaa/internal/host/supervisor"
	"github.com/bwaa-net/bwaa/sloth"
)

// Options are the parts that a Launcher is made of.
type Options struct {
	Config *config.Config
	Store  *release.Store
	Clone  *git.Clone
	Repo   *git.Repo
	Sloth  *sloth.Delay
	Health *health.Board
	Redact *redact.Redactor
}

// A Launcher runs the commands of one data folder. It is safe for concurrent use.
type Launcher struct {
	Sloth     *SlothFile
	Sandboxed bool

	opts  Options
	group *supervisor.Group
	proxy *slothproxy.Proxy // nil unless bot.sloth_proxy
}

// Open returns once nothing is left of the commands that last ran in the data folder.
func Open(ctx context.Context, opts Options) (_ *Launcher, err error) {
	l := &Launcher{opts: opts, Sloth: newSlothFile(opts)}
	if l.Sandboxed, err = useSandbox(opts.Config, opts.Health); err != nil {
		return nil, err
	}
	lockFile := filepath.Join(opts.Store.Dir(), "bot.lock")
	if l.group, err = supervisor.OpenGroup(ctx, lockFile, opts.Config.Bot.StopTimeout+time.Second); err != nil {
		return nil, err
	}
	if opts.Config.Bot.SlothProxy {
		if l.proxy, err = slothproxy.Start(ctx, opts.Sloth); err != nil {
			return nil, errors.Join(fmt.Errorf("starting the sloth proxy: %w", err), l.Close())
		}
	}
	return l, nil
}

// With returns the launcher under another config. Only the first is closed.
func (l *Launcher) With(cfg *config.Config) *Launcher {
	other := *l
	other.opts.Config = cfg
	return &other
}

// An Instance is an install as one copy of the bot runs it.
type Instance struct {
	release.Install
	Port int // on which it is to listen, behind the door; otherwise 0
	// ShadowOf is set for a shadow, which no user reaches. Its folders are copies of that install's.
	ShadowOf *release.Install
	// Trace, if set, is filled by Bot. Each start needs a new one.
	Trace *Trace
}

// Close is for when every command has ended.
func (l *Launcher) Close() (err error) {
	if l.proxy != nil {
		err = l.proxy.Close()
	}
	return errors.Join(err, l.group.Close())
}

// Build starts bot.build.
func (l *Launcher) Build(in release.Install, out io.Writer) (*supervisor.Process, error) {
	return l.group.Start(l.spec(Instance{Install: in}, l.opts.Config.Bot.Build, out))
}

// Bot starts bot.run.
func (l *Launcher) Bot(in Instance, out io.Writer) (*supervisor.Process, error) {
	spec := l.spec(in, l.opts.Config.Bot.Run, out)
	spec.Env = l.throughProxy(spec.Env)
	if spec.Sandbox != nil {
		spec.Sandbox.Scratch = filepath.Join(l.opts.Store.Shared(), "replaced")
	}
	bot := l.opts.Config.Bot
	spec.StopSignal = unix.SignalNum("SIG" + strings.TrimPrefix(strings.ToUpper(bot.StopSignal), "SIG"))
	spec.StopMain = bot.StopMode == config.StopMain
	if in.Trace == nil {
		return l.group.Start(spec)
	}
	in.Trace.lookFor(bot.Services)
	spec.Output = tee{spec.Output, in.Trace.record}
	process, err := l.group.Start(spec)
	in.Trace.process.Store(process)
	return process, err
}

// Variables returns a function that looks a name up in an instance's environment.
func (l *Launcher) Variables(in Instance) func(name string) (string, bool) {
	env := l.environ(in)
	return func(name string) (string, bool) {
		for _, pair := range env {
			if value, ok := strings.CutPrefix(pair, name+"="); ok {
				return value, true
			}
		}
		return "", false
	}
}

// Check runs the command of a check. Watch, unless it is nil, gets its output with the secrets still in it.
func (l *Launcher) Check(ctx context.Context, in Instance, command string, out io.Writer, watch func([]byte)) error {
	spec := l.spec(in, command, out)
	if watch != nil {
		spec.Output = tee{spec.Output, watch}
	}
	spec.Grace = 0
	return l.group.Run(ctx, spec)
}

// Run runs a command on the bot's behalf. Args are its $1, $2 and so on, and env is added to the bot's.
func (l *Launcher) Run(
	ctx context.Context, in Instance, command string, args, env []string, out io.Writer,
) error {
	spec := l.spec(in, command, out)
	spec.Args, spec.Env, spec.Grace = args, l.throughProxy(append(spec.Env, env...)), 0
	return l.group.Run(ctx, spec)
}

// HeldUp returns for how long, in all, the sloth proxy has made the bot wait.
func (l *Launcher) HeldUp() time.Duration {
	if l.proxy == nil {
		return 0
	}
	return l.proxy.Waited()
}

// spec describes a command whose output goes to out, without the secrets.
func (l *Launcher) spec(in Instance, command string, out io.Writer) supervisor.Spec {
	spec := supervisor.Spec{
		Command: command,
		Dir:     filepath.Join(l.opts.Store.Folders(in.Install).Release, l.opts.Config.Bot.Dir),
		Env:     l.environ(in),
		Grace:   l.opts.Config.Bot.StopTimeout,
		Output:  l.opts.Redact.Writer(out),
	}
	if l.Sandboxed {
		spec.Sandbox = l.policy(in.Install)
		if in.ShadowOf != nil { // a build may have written down where it was
			built := l.opts.Store.Folders(*in.ShadowOf)
			spec.Sandbox.Read = append(spec.Sandbox.Read, built.Release, built.Home)
		}
		refused := &refusals{policy: spec.Sandbox, out: spec.Output}
		spec.Output, spec.Explain = tee{spec.Output, refused.watch}, refused.note
	}
	return spec
}
