// Package trial is a host as its node sees it: the jobs that it takes, how it stands, and the policy
// by which it accepts a commit. The work itself is done in internal/host.
package trial

import (
	"context"
	"io"
	"log/slog"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host"
	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

// ErrCancelled is the cause with which to cancel a job that is no longer wanted.
var ErrCancelled = host.ErrCancelled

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

// Status is what a host tells its node.
type Status struct {
	netcache.Release
	Condition  netcache.Condition
	Healthy    bool
	Tests      bool // it accepts trials
	Strangers  bool // it may run a stranger's code
	TrialSloth time.Duration

	// Done is the last job that it finished, and Owed is its report on that job until
	// the clerk has taken it. A report without a job ID is on whichever job the node
	// was doing when it died.
	Done string
	Owed *netcache.Report
	// Reported is that report once it is taken, for a clerk that has since forgotten it.
	Reported *netcache.Report
	// Late are its reports on releases that broke under watch, until the clerk has taken them.
	Late []*netcache.Report
	// Refused says why the host will not go to certain commits unasked.
	Refused map[netcache.Head]string
}

// A Task is a job with what a host needs to do it.
type Task struct {
	Job    netcache.Job
	Branch string // the base branch

	// For a trial or an adoption: the commit to merge, and the HEAD to merge it into.
	Ref  netcache.PullRef
	From netcache.Head
	// Soak lengthens a trial's soak, for code that has outlasted trial.soak before it broke.
	Soak time.Duration
	// Stranger marks code from someone without write permission, which gets no sampled requests by default.
	Stranger bool
	// Announce is called in a trial once the new HEAD is known, before any of its code runs.
	Announce func(ctx context.Context, to, tree netcache.Head)
}

// A Host runs one bot out of one data folder. It is safe for concurrent use, and
// does one job at a time.
type Host struct{ host *host.Host }

// Open recovers from whatever the last run left, and starts the last good release in
// the background. The caller must have the data folder to itself.
func Open(ctx context.Context, opts Options) (*Host, error) {
	h, err := host.Open(ctx, host.Options(opts))
	if err != nil {
		return nil, err
	}
	return &Host{h}, nil
}

// Close stops the bot. Any job must have returned.
func (h *Host) Close() error { return h.host.Close() }

// Status returns how the host stands, and a channel that closes when that may have changed.
func (h *Host) Status() (Status, <-chan struct{}) {
	status, changed := h.host.Status()
	return Status(status), changed
}

// Do carries out a job. Its report is on disk, and in Status, when Do returns. To
// cancel a job, end ctx with ErrCancelled; any other end means that the node is stopping.
func (h *Host) Do(ctx context.Context, t Task) netcache.Result { return h.host.Do(ctx, host.Task(t)) }

// Acknowledge drops a report that the clerk has taken.
func (h *Host) Acknowledge(report *netcache.Report) { h.host.Acknowledge(report) }

// Upgrade moves the host to any commit on the operator's word, rolling back if it
// fails. Target is where the waves would take the host, and now will not.
func (h *Host) Upgrade(ctx context.Context, rev string, target netcache.Head) (netcache.Result, error) {
	return h.host.Upgrade(ctx, rev, target)
}

// Rollback moves the host to the release before the live one.
func (h *Host) Rollback(ctx context.Context, target netcache.Head) (netcache.Result, error) {
	return h.host.Rollback(ctx, target)
}

// RunCommand runs a shell command in the live release, with the bot's environment and sandbox.
func (h *Host) RunCommand(ctx context.Context, command string, args, env []string, out io.Writer) error {
	return h.host.RunCommand(ctx, command, args, env, out)
}

// Once tries ref on top of the commit onto, both from the clone, with no node and no network.
func Once(ctx context.Context, opts Options, onto netcache.Head, ref netcache.PullRef) (*netcache.Trial, error) {
	return host.Once(ctx, host.Options(opts), onto, ref)
}

// LogPath returns the file in a data folder that has the output of the latest trial
// of a pull request, or with a negative number that of the bot.
func LogPath(dataDir string, pr int) string { return release.LogPath(dataDir, pr) }
