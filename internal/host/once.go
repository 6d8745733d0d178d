package host

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/folder"
	"github.com/bwaa-net/bwaa/internal/base/logfile"
	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/netcache"
)

// Once tries ref on top of the commit onto, both from the clone, with no node and no
// network. It works in a temporary folder, and leaves nothing behind. Options.Repo is
// not used. A ref with no Head is a pull request, which it fetches from origin.
func Once(ctx context.Context, opts Options, onto netcache.Head, ref netcache.PullRef) (_ *netcache.Trial, err error) {
	dir, err := os.MkdirTemp("", "bwaa-try-")
	if err != nil {
		return nil, fmt.Errorf("making a folder for the trial: %w", err)
	}
	defer func() { err = errors.Join(err, folder.Remove(dir)) }()
	if opts.Repo, err = git.Borrow(filepath.Join(dir, "repo"), opts.Clone); err != nil {
		return nil, fmt.Errorf("borrowing the clone's objects: %w", err)
	}
	if ref.Head == "" {
		opts.Repo.SetToken(git.Token{APIURL: opts.Config.GitHub.APIURL, Current: opts.Config.GitHub.CurrentToken})
		if ref.Head, err = opts.Repo.FetchPull(ctx, ref.PR); err != nil {
			return nil, err
		}
	}
	h, err := newHost(ctx, opts, dir)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, h.Close()) }()
	h.startBaseline(ctx, onto)
	now := time.Now().UTC()
	t := &netcache.Trial{ID: "local", PR: ref.PR, PRHead: ref.Head, From: onto, Attempt: 1, Created: now, Started: now}
	log := logfile.Create(release.LogPath(dir, ref.PR))
	defer log.Close()
	t.Result = h.attempt(ctx, netcache.Job{Kind: netcache.JobTrial}, log, func(ctx context.Context, a *attempt) error {
		a.beTrial(opts.Config.Bot.Overlaps() && h.runner != nil, false)
		return a.merge(ctx, ref, true)
	})
	t.Finished = time.Now().UTC()
	return t, nil
}

// startBaseline builds and runs the commit that a lone trial is compared with, on a state that has
// only the clone's data. If that does not come up, or there is no soak, the trial does without.
func (h *Host) startBaseline(ctx context.Context, onto netcache.Head) {
	if h.config().Trial.Soak == 0 {
		h.store.Edit(func(r *release.Record) { r.Live.Release = release.Accepted(onto) })
		return
	}
	baseline, done := h.store.Draft(release.Accepted(onto), "")
	defer done()
	baseline.Tried = true
	h.store.Edit(func(r *release.Record) { r.Live = baseline })
	h.serve(nil, false)
	h.runner.AwaitStart(ctx)
	if status, _ := h.Status(); !status.Healthy {
		bot, _ := h.takeBot()
		bot.Stop()
	}
}
