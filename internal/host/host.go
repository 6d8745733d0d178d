// Package host runs a bot on one machine: it builds releases, tries new code, grades the result, and
// goes back to the last good release when anything fails. Its parts are the packages below it.
package host

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/logfile"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/build"
	"github.com/bwaa-net/bwaa/internal/host/check"
	"github.com/bwaa-net/bwaa/internal/host/door"
	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/host/launch"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/internal/host/runner"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

// closingDrain bounds the wait for requests when the node itself stops.
const closingDrain = 5 * time.Second

// Options are the parts that a Host is made of.
type Options struct {
	Config *config.Config
	Clone  *git.Clone
	Repo   *git.Repo
	Sloth  *sloth.Delay
	Log    *slog.Logger
	Health *health.Board
	Redact *redact.Redactor
}

// A Host runs one bot out of one data folder. It is safe for concurrent use, and
// does one job at a time.
type Host struct {
	opts         Options
	store        *release.Store
	kit          atomic.Pointer[runner.Kit] // replaced by a reload
	retiring     runner.Retiring
	status       *statusBoard
	watcher      *watcher
	errorWatch   errorWatch
	singleton    singleton
	classSamples atomic.Pointer[SampleSource]
	botLog       *logfile.File

	life  context.Context // ends with Close
	end   context.CancelFunc
	tasks sync.WaitGroup

	busy   chan struct{}  // held for the length of a job
	runner *runner.Runner // keeps the live release up; guarded by busy
}

// Open recovers from whatever the last run left, and starts the last good release in
// the background. The caller must have the data folder to itself.
func Open(ctx context.Context, opts Options) (*Host, error) {
	h, err := newHost(ctx, opts, string(opts.Config.DataDir))
	if err != nil {
		return nil, err
	}
	if opts.Config.Bot.Serve != nil {
		if h.kit.Load().Door, err = door.Open(ctx, opts.Config, opts.Log, opts.Health); err != nil {
			return nil, errors.Join(err, h.Close())
		}
	}
	interrupted, err := h.store.Load(opts.Clone.Head)
	if err != nil {
		return nil, errors.Join(err, h.Close())
	}
	if interrupted != nil {
		opts.Log.Warn("back on the last good release", "head", h.live().Head.Short(), "reason", interrupted.Reason)
	}
	if h.store.AdoptClone(opts.Clone.Head, opts.Config.Upgrade.Watch) {
		opts.Log.Info("adopting the clone's new HEAD", "head", opts.Clone.Head.Short())
	}
	if h.mustEndTrial() {
		opts.Log.Info("leaving the trial HEAD, which the config no longer allows", "from", h.live().Head.Short())
		h.store.Edit(func(r *release.Record) { r.Arrive(*r.Home) })
	}
	h.singleton.open()
	h.offerTrials(ctx)
	h.serve(nil, false)
	h.settle()
	h.tasks.Go(h.upkeep)
	h.tasks.Go(h.watcher.run)
	if opts.Config.Bot.Serve != nil {
		h.tasks.Go(h.errorWatch.run)
	}
	return h, nil
}

func newHost(ctx context.Context, opts Options, dir string) (_ *Host, err error) {
	h := &Host{opts: opts, store: release.New(dir, opts.Health), busy: make(chan struct{}, 1)}
	launcher, err := launch.Open(ctx, launch.Options{
		Config: opts.Config, Store: h.store, Clone: opts.Clone, Repo: opts.Repo,
		Sloth: opts.Sloth, Health: opts.Health, Redact: opts.Redact,
	})
	if err != nil {
		return nil, err
	}
	h.kit.Store(h.newKit(opts.Config, launcher))
	h.status, h.watcher = newStatusBoard(h.kit.Load, &h.singleton, opts.Health), newWatcher(h)
	h.singleton.host, h.singleton.turn = h, runner.NewTurn(true, false, h.status.refresh)
	h.errorWatch.host = h
	h.botLog = logfile.Append(release.LogPath(dir, -1))
	h.life, h.end = context.WithCancel(context.WithoutCancel(ctx))
	return h, nil
}

func (h *Host) newKit(cfg *config.Config, launcher *launch.Launcher) *runner.Kit {
	launcher = launcher.With(cfg)
	return &runner.Kit{
		Config: cfg, Store: h.store, Launcher: launcher,
		Checker: check.Checker{Config: cfg, Launcher: launcher, Sloth: h.opts.Sloth},
		Builder: &build.Builder{
			Config: cfg, Store: h.store, Repo: h.opts.Repo, Launcher: launcher, Log: h.opts.Log, Health: h.opts.Health,
		},
	}
}

// config returns the config as of the last reload.
func (h *Host) config() *config.Config { return h.kit.Load().Config }

func (h *Host) offerTrials(ctx context.Context) {
	var err error
	enabled := h.config().Trial.Enabled
	if enabled {
		err = git.CanMerge(ctx)
	}
	h.opts.Health.Set("git", "this host takes no trials", err)
	h.status.setTests(enabled && err == nil)
	h.warnOfStaging()
}

// Close stops the bot, once its requests have had a short while to finish. Any job must have returned.
func (h *Host) Close() (err error) {
	kit := h.kit.Load()
	if kit.Door != nil {
		ctx, cancel := context.WithTimeout(h.life, min(kit.Config.Bot.Serve.Drain, closingDrain))
		defer cancel()
		err = kit.Door.Close(ctx)
	}
	h.end()
	h.tasks.Wait()
	bot, _ := h.takeBot()
	bot.Stop()
	h.retiring.Wait()
	return errors.Join(err, kit.Launcher.Close(), h.botLog.Close())
}

// Traffic returns how the door stands, or nil if there is none.
func (h *Host) Traffic() *api.Door {
	if front := h.kit.Load().Door; front != nil {
		return front.Status()
	}
	return nil
}

// Status returns how the host stands, and a channel that closes when that may have changed.
func (h *Host) Status() (Status, <-chan struct{}) { return h.status.get() }

// Acknowledge drops a report that the clerk has taken.
func (h *Host) Acknowledge(report *netcache.Report) {
	h.store.Edit(func(r *release.Record) { r.Acknowledge(report) })
	h.status.refresh()
}

// RunCommand runs a shell command in the live release, with the bot's environment and
// sandbox. Args are its $1, $2 and so on, and env is added to the bot's. What it prints
// goes to out, without the secrets.
func (h *Host) RunCommand(ctx context.Context, command string, args, env []string, out io.Writer) error {
	kit, in := h.kit.Load(), launch.Instance{Install: h.live()}
	if kit.Door != nil {
		in.Port = kit.Door.Port()
	}
	return kit.Launcher.Run(ctx, in, command, args, env, out)
}

func (h *Host) live() release.Install { return h.store.Record().Live }

// serve keeps the live release running, and takes over its bot if that is already up.
// The caller holds h.busy, and has ended the last runner.
func (h *Host) serve(bot *runner.Bot, fallback bool) {
	h.runner = runner.Start(h.life, runner.Options{
		Kit: h.kit.Load(), Turn: h.singleton.turn, Output: h.botLog, Log: h.opts.Log, Health: h.opts.Health,
		Changed: h.botChanged, Failed: h.watcher.botFailed,
	}, bot, fallback)
}

// liveBot returns the running bot, or nil. The caller holds h.busy.
func (h *Host) liveBot() *runner.Bot {
	if h.runner == nil {
		return nil
	}
	return h.runner.Bot()
}

// takeBot ends the runner, and returns its bot if that runs, and whether it had been up.
func (h *Host) takeBot() (bot *runner.Bot, wasUp bool) {
	if h.runner != nil {
		bot, wasUp = h.runner.Detach()
		h.runner = nil
	}
	return bot, wasUp
}

// returnTo starts a release that has run before, which edit makes the live one. Where the bot may run
// twice, the one that it replaces serves until then.
func (h *Host) returnTo(ctx context.Context, edit func(*release.Record), fallback bool) {
	old, _ := h.takeBot()
	overlap := h.mayOverlap(h.kit.Load())
	if !overlap {
		if h.store.Record().Broken == nil {
			old.Drain(ctx, runner.Everything)
		}
		old.Pause(ctx)
		old.Stop()
	}
	h.status.setTrialSloth("")
	h.store.Edit(edit)
	h.serve(nil, fallback)
	if overlap {
		h.runner.AwaitStart(ctx)
		h.retiring.Add(h.life, old)
	}
}

func (h *Host) botChanged(state runner.State) {
	if state.Calm {
		h.status.endTrialSloth(h.live())
	}
	if state.Stable {
		h.opts.Health.Clear("rollback")
	}
	h.singleton.noteData()
	h.status.setBot(state)
}

// begin waits until the host is free and its bot has had the chance to start.
func (h *Host) begin(ctx context.Context) error {
	if err := h.claim(ctx); err != nil {
		return err
	}
	h.awaitBot(ctx)
	return nil
}

// claim waits until the host is free, and takes h.busy.
func (h *Host) claim(ctx context.Context) error {
	if len(h.busy) > 0 {
		h.opts.Log.Info("waiting for the host to finish its job")
	}
	select {
	case h.busy <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// awaitBot waits until the live bot's first start has worked or failed.
func (h *Host) awaitBot(ctx context.Context) {
	if h.runner != nil { // there is none once a stopping node has cut a job short
		h.runner.AwaitStart(ctx)
	}
}

// finish tidies up after a job, shows its outcome, and frees the host.
func (h *Host) finish() {
	h.settle()
	h.prune()
	<-h.busy
}

// settle shows the record to the node, and to anyone who looks in the data folder.
func (h *Host) settle() {
	h.store.Mend()
	_ = h.opts.Repo.SetHead(h.live().Head) // a disk that refuses this has its own warning
	h.singleton.noteData()
	h.status.showRecord()
}

func (h *Host) prune() {
	heads, err := h.store.Prune()
	err = errors.Join(err, h.opts.Repo.Keep(h.life, heads))
	if h.life.Err() == nil {
		h.opts.Health.Set("prune", "cannot clear out old releases", err)
	}
}
