// Package build turns a commit into a release that can start: it copies what the release inherits,
// checks it out and runs bot.build.
package build

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/folder"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/lazy"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/fault"
	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/host/launch"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/internal/host/resource"
	"github.com/bwaa-net/bwaa/internal/host/supervisor"
)

// A Builder builds the releases of one store.
type Builder struct {
	Config   *config.Config
	Store    *release.Store
	Repo     *git.Repo
	Launcher *launch.Launcher
	Log      *slog.Logger
	Health   *health.Board
}

// Unfit says why an install must be built before it starts, or returns "" if it need not be.
func (b *Builder) Unfit(in release.Install) string {
	return b.Store.Unfit(in, b.Config.Bot.Build, b.Config.Bot.Dir)
}

// Persist returns what the config says is to outlive a release.
func (b *Builder) Persist() release.Persist {
	bot := b.Config.Bot
	return release.Persist{Dir: bot.Dir, Paths: bot.Persist, Clone: string(bot.Repo)}
}

// Timed runs a step within trial.timeout.
func (b *Builder) Timed(ctx context.Context, step func(context.Context) error) error {
	limit := b.Config.Trial.Timeout
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fault.Timeout(limit))
	defer cancel()
	return step(ctx)
}

// Guard holds an install to trial.max_memory and trial.max_disk, as resource.NewGuard does.
func (b *Builder) Guard(
	ctx context.Context, in release.Install, pause time.Duration, spare func(error),
) (context.Context, *resource.Guard, context.CancelFunc) {
	own, usual := b.Store.Folders(in), b.Store.Folders(b.Store.Record().Accepted())
	return resource.NewGuard(ctx, resource.Limits{
		Memory:    uint64(b.Config.Trial.MaxMemory),
		Disk:      uint64(b.Config.Trial.MaxDisk),
		Dir:       b.Store.Dir(),
		Writable:  own.All(),
		Inherited: []string{own.State, own.Home},
		Usual:     []string{usual.Release, usual.Home},
		Pause:     pause,
		Spare:     spare,
	})
}

// CheckOut makes an install's folders afresh.
func (b *Builder) CheckOut(ctx context.Context, in release.Install) error {
	folders := b.Store.Folders(in)
	if err := errors.Join(b.Store.Begin(in), folders.Make()); err != nil {
		return fmt.Errorf("making the release's folders: %w", err)
	}
	trusted := in.Head
	if in.PR != nil {
		trusted = in.Home
	}
	err := b.Repo.Checkout(ctx, folders.Release, in.Head, trusted)
	if errors.Is(err, git.ErrNoLFS) {
		b.Health.Warn("lfs", "%v", err)
		return nil
	}
	return err
}

// Build runs bot.build in an install that is checked out, and marks it built.
func (b *Builder) Build(ctx context.Context, in *release.Install, out io.Writer, guard *resource.Guard) error {
	home := b.Store.Folders(*in).Home
	inherited, _ := os.ReadDir(home)
	err := b.run(ctx, *in, out, guard)
	if fault.IsCode(err) && ctx.Err() == nil && len(inherited) > 0 {
		// A cache may be torn, or hold the paths of the release that filled it. Neither is the change's doing.
		fmt.Fprintln(out, "bwaa: the build failed with the last release's caches, so it runs once more without them")
		if err = errors.Join(folder.Remove(home), b.CheckOut(ctx, *in)); err == nil {
			err = b.run(ctx, *in, out, guard)
		}
	}
	if err == nil {
		b.Store.MarkBuilt(in, b.Config.Bot.Build, b.Config.Bot.Dir)
	}
	return err
}

func (b *Builder) run(ctx context.Context, in release.Install, out io.Writer, guard *resource.Guard) error {
	if b.Config.Bot.Build == "" {
		return nil
	}
	if err := b.Store.Lend(in, b.Persist()); err != nil {
		return err
	}
	var complaints complaints
	p, err := b.Launcher.Build(in, io.MultiWriter(out, &complaints))
	if err != nil {
		return fmt.Errorf("starting the build: %w", err)
	}
	guard.Follow(p)
	err = p.Wait(ctx)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return fault.Ended("the build", err)
	case complaints.last != "":
		return fmt.Errorf("the build %w, having met a limit of this host: %s", err, complaints.last)
	case supervisor.Killed(err):
		return resource.ExcuseKill(fault.Ended("the build", err))
	}
	return fault.Ended("the build", err)
}

// complaint is what programs print when the host has run out of something. A build tidies
// up as it fails, so afterwards the host itself may show nothing.
var complaint = lazy.Regexp(`(?i)no space left on device|disk quota exceeded|cannot fork|fork: retry`)

// complaints keeps the last complaint that is written to it.
type complaints struct{ last string }

func (c *complaints) Write(p []byte) (int, error) {
	if found := complaint().Find(p[max(0, len(p)-4096):]); found != nil {
		c.last = string(found)
	}
	return len(p), nil
}

// Rebuild builds the live release again. Unless that was never built, it does so in new
// folders, so that a build which fails leaves the old one to run.
func (b *Builder) Rebuild(ctx context.Context, why string, out io.Writer) error {
	old := b.Store.Record().Live
	in := old
	if old.Built != nil {
		if err := resource.Room(b.Store.Dir(), 0); err != nil {
			return err
		}
		fresh, done := b.Store.Draft(old.Release, old.Work)
		defer done()
		in.Dir, in.Cache = fresh.Dir, fresh.Cache
	}
	b.Log.Info("building the bot", "head", in.Head.Short(), "because", why)
	progress := startProgress(b.Log)
	err := b.Timed(ctx, func(ctx context.Context) error {
		if err := b.CheckOut(ctx, in); err != nil {
			return err
		}
		return b.Build(ctx, &in, io.MultiWriter(progress, out), nil)
	})
	progress.end(err)
	if err != nil {
		if in.Dir != old.Dir { // nothing else may come to prune them
			_ = errors.Join(b.Store.Discard(in.Dir), folder.Remove(filepath.Dir(b.Store.Folders(in).Home)))
		}
		return err
	}
	b.Store.Edit(func(r *release.Record) {
		if live := &r.Live; live.Dir == old.Dir {
			live.Dir, live.Cache, live.Built, live.BuiltIn = in.Dir, in.Cache, in.Built, in.BuiltIn
			live.BotDir = in.BotDir
		}
	})
	return nil
}
