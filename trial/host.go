// Package trial runs a bot on one host: it builds releases, tries new code, grades
// the result, and goes back to the last good release when anything fails.
package trial

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/git"
	"github.com/bwaa-net/bwaa/internal/health"
	"github.com/bwaa-net/bwaa/internal/logfile"
	"github.com/bwaa-net/bwaa/internal/redact"
	"github.com/bwaa-net/bwaa/internal/slothproxy"
	"github.com/bwaa-net/bwaa/internal/supervisor"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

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
	opts      Options
	cfg       *config.Config
	dir       string
	group     *supervisor.Group
	proxy     *slothproxy.Proxy // nil unless bot.sloth_proxy
	botLog    *logfile.File
	sandboxed bool
	canMerge  bool

	life  context.Context // ends with Close
	end   context.CancelFunc
	tasks sync.WaitGroup

	busy   chan struct{} // held for the length of a job
	runner *runner       // keeps the live release up; guarded by busy

	mu      sync.Mutex
	rec     record
	shown   record // rec as of the last job's end
	healthy bool
	slowFor string // the install for which the trial sloth holds, if any
	changed chan struct{}
}

// Status is what a host tells its node.
type Status struct {
	netcache.Release
	Healthy    bool
	Tests      bool // it accepts trials
	Strangers  bool // it may run a stranger's code
	TrialSloth time.Duration

	// Done is the last job that it finished, and Owed is its report on that job until
	// the clerk has taken it. A report without a job ID is on whichever job the node
	// was doing when it died.
	Done string
	Owed *netcache.Report
	// Refused says why the host will not go to certain commits unasked.
	Refused map[netcache.Head]string
}

// Open recovers from whatever the last run left, and starts the last good release in
// the background. The caller must have the data folder to itself.
func Open(ctx context.Context, opts Options) (*Host, error) {
	h, err := newHost(ctx, opts, string(opts.Config.DataDir))
	if err != nil {
		return nil, err
	}
	if err := h.recover(); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	if h.cfg.Trial.Enabled {
		err := git.CanMerge(ctx)
		opts.Health.Set("git", "this host takes no trials", err)
		h.canMerge = err == nil
	}
	h.serve(h.rec.Live, nil, false)
	h.settle()
	return h, nil
}

func newHost(ctx context.Context, opts Options, dir string) (*Host, error) {
	h := &Host{opts: opts, cfg: opts.Config, dir: dir, busy: make(chan struct{}, 1), changed: make(chan struct{})}
	var err error
	if h.sandboxed, err = useSandbox(h.cfg, opts.Health); err != nil {
		return nil, err
	}
	for _, name := range []string{releasesDir, workDir, logsDir, sharedDir} {
		if err := os.MkdirAll(filepath.Join(dir, name), 0o700); err != nil {
			return nil, err
		}
	}
	if h.group, err = supervisor.OpenGroup(ctx, filepath.Join(dir, "bot.lock"), h.cfg.Bot.StopTimeout+time.Second); err != nil {
		return nil, err
	}
	h.botLog = logfile.Append(LogPath(dir, -1))
	h.life, h.end = context.WithCancel(context.WithoutCancel(ctx))
	if h.cfg.Bot.SlothProxy {
		if h.proxy, err = slothproxy.Start(ctx, opts.Sloth); err != nil {
			return nil, errors.Join(fmt.Errorf("starting the sloth proxy: %w", err), h.Close())
		}
	}
	h.tasks.Go(h.keepSlothFile)
	return h, nil
}

// Close stops the bot. Any job must have returned.
func (h *Host) Close() error {
	h.end()
	h.tasks.Wait()
	var err error
	if h.proxy != nil {
		err = h.proxy.Close()
	}
	return errors.Join(err, h.botLog.Close(), h.group.Close())
}

// Status returns how the host stands, and a channel that closes when that may have changed.
func (h *Host) Status() (Status, <-chan struct{}) {
	h.mu.Lock()
	defer h.mu.Unlock()
	s := Status{
		Release:   h.shown.Live.Release,
		Healthy:   h.healthy,
		Tests:     h.canMerge,
		Strangers: h.sandboxed || h.cfg.Bot.Sandbox == config.SandboxOff,
		Done:      h.shown.Done,
		Owed:      h.shown.Owed,
		Refused:   maps.Collect(h.shown.refusals()),
	}
	if h.slowFor != "" {
		s.TrialSloth = h.cfg.Trial.Sloth
	}
	return s, h.changed
}

// Acknowledge drops a report that the clerk has taken.
func (h *Host) Acknowledge(report *netcache.Report) {
	h.edit(func(r *record) {
		if r.Owed == report {
			r.Owed, h.shown.Owed = nil, nil
		}
	})
}

// set changes what Status reports, under the lock.
func (h *Host) set(change func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	change()
	close(h.changed)
	h.changed = make(chan struct{})
}

// begin waits until the host is free and its bot has had the chance to start.
func (h *Host) begin(ctx context.Context) error {
	select {
	case h.busy <- struct{}{}:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	h.awaitBot(ctx)
	return nil
}

// finish tidies up after a job, shows its outcome, and frees the host.
func (h *Host) finish() {
	h.settle()
	h.prune()
	<-h.busy
}

// settle shows the record to the node, and to anyone who looks in the data folder.
func (h *Host) settle() {
	rec := h.record()
	link := filepath.Join(h.dir, "state")
	target := filepath.Join(workDir, rec.home().Work, stateDir)
	err := h.opts.Repo.SetHead(rec.Live.Head)
	if old, _ := os.Readlink(link); old != target {
		_ = os.Remove(link)
		err = errors.Join(err, os.Symlink(target, link))
	}
	h.opts.Health.Set("data-dir", "the data folder is not up to date", err)
	h.set(func() { h.shown = h.rec })
}
