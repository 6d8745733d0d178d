package daemon

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/logging"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/host/resource"
)

const (
	// upkeepEvery is how often a node looks at what nothing tells it of.
	upkeepEvery = time.Second
	// logCalmAfter is how long no line must be dropped for the warning to end.
	logCalmAfter = 5 * time.Second
)

// startUpkeep looks after the node's own files, its log and its config until stop is called.
func (d *daemon) startUpkeep(ctx context.Context, hangUp <-chan os.Signal) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var tasks sync.WaitGroup
	tasks.Go(func() { d.watchLog(ctx) })
	tasks.Go(func() { d.reloadOn(ctx, hangUp) })
	tasks.Go(func() { d.retryRepo(ctx) })
	tasks.Go(func() {
		for live := true; live; { // the last round is for a key that was deleted just before the stop
			live = retry.Sleep(ctx, upkeepEvery)
			d.Health.Set("disk", "there is no room in data_dir", resource.DiskFull(string(d.Config.DataDir)))
			d.Health.Set("node-files", "cannot replace a deleted file in data_dir", d.restoreFiles())
		}
	})
	return func() {
		cancel()
		tasks.Wait()
	}
}

// restoreFiles writes again what has been deleted, so that the commands and the next start find it.
func (d *daemon) restoreFiles() error {
	if err := os.MkdirAll(string(d.Config.DataDir), 0o700); err != nil {
		return err
	}
	err := d.lock.hold()
	if d.missing(control.KeyFile) {
		err = errors.Join(err, d.identity.Save(d.path(control.KeyFile)))
	}
	return err
}

func (d *daemon) missing(name string) bool {
	_, err := os.Lstat(d.path(name))
	return errors.Is(err, fs.ErrNotExist)
}

func (d *daemon) showRepo() {
	d.Health.Set("repo", "cannot set up the node's own copy of the git repository", d.repoErr)
}

// retryRepo finishes opening the repository, if that failed at the start.
func (d *daemon) retryRepo(ctx context.Context) {
	for backoff := (retry.Backoff{Min: upkeepEvery, Max: 10 * time.Second}); d.repoErr != nil && backoff.Wait(ctx); {
		if _, d.repoErr = d.Repo.Find(ctx, "HEAD"); ctx.Err() == nil {
			d.showRepo()
		}
	}
}

// watchLog warns while lines of the log are being dropped.
func (d *daemon) watchLog(ctx context.Context) {
	var known int
	var lastDrop time.Time
	for retry.Sleep(ctx, upkeepEvery) {
		if dropped := logging.Dropped(d.Log); dropped > known {
			// A new count is logged too, so the warning lasts until a line gets through.
			known, lastDrop = dropped, time.Now()
			d.Health.Warn("log", "the node's log is not being read or written, so %d lines were dropped", dropped)
		} else if time.Since(lastDrop) > logCalmAfter {
			d.Health.Clear("log")
		}
	}
}
