package trial

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/folder"
	"github.com/bwaa-net/bwaa/internal/git"
	"github.com/bwaa-net/bwaa/internal/logfile"
	"github.com/bwaa-net/bwaa/internal/supervisor"
	"github.com/bwaa-net/bwaa/netcache"
)

// keptLogs is how many pull requests' logs a host keeps.
const keptLogs = 20

// checkOut makes an install's folders afresh.
func (h *Host) checkOut(ctx context.Context, in install) error {
	err := folder.Remove(h.releasePath(in))
	for _, sub := range []string{stateDir, homeDir, tmpDir} {
		err = errors.Join(err, os.MkdirAll(h.workPath(in, sub), 0o700))
	}
	if err == nil {
		trusted := in.Head
		if in.PR != nil {
			trusted = in.Home
		}
		err = h.opts.Repo.Checkout(ctx, h.releasePath(in), in.Head, trusted)
	}
	if errors.Is(err, git.ErrNoLFS) {
		h.opts.Health.Warn("lfs", "%v", err)
		return nil
	}
	return err
}

// build runs bot.build in an install, and marks it built.
func (h *Host) build(ctx context.Context, in *install, out io.Writer, limits *guard) error {
	if command := h.cfg.Bot.Build; command != "" {
		p, err := h.start(h.spec(*in, command, out))
		if err != nil {
			return err
		}
		limits.follow(p)
		if err := p.Wait(ctx); err != nil {
			return blame("the build", err)
		}
	}
	in.Built = &h.cfg.Bot.Build
	return nil
}

// built reports whether an install can start as it is.
func (h *Host) built(in install) bool {
	_, err := os.Stat(h.releasePath(in))
	return err == nil && in.Built != nil && *in.Built == h.cfg.Bot.Build
}

func (h *Host) startBot(in install, out io.Writer) (*supervisor.Process, error) {
	spec := h.spec(in, h.cfg.Bot.Run, out)
	spec.Env = h.proxyEnviron(spec.Env)
	return h.start(spec)
}

// start runs a command with the secrets blanked from its output.
func (h *Host) start(spec supervisor.Spec) (*supervisor.Process, error) {
	spec.Output = h.opts.Redact.Writer(spec.Output)
	return h.group.Start(spec)
}

// prune deletes the releases and generations that the record no longer names, and
// the oldest logs.
func (h *Host) prune() {
	rec := h.record()
	releases, caches := []string{}, []string{rec.Aside}
	var heads []netcache.Head
	for _, in := range []*install{&rec.Live, rec.Home, rec.Previous} {
		if in != nil {
			releases, caches, heads = append(releases, in.Dir), append(caches, in.Cache), append(heads, in.Head)
		}
	}
	var err error
	if !slices.Contains(caches, rec.home().Work) { // the state has outlived the release that began it
		err = keepOnly(filepath.Join(h.dir, workDir, rec.home().Work), []string{stateDir})
	}
	err = errors.Join(err,
		keepOnly(filepath.Join(h.dir, releasesDir), releases),
		keepOnly(filepath.Join(h.dir, workDir), append(caches, rec.Live.Work, rec.home().Work)),
		h.pruneLogs(),
		h.opts.Repo.Keep(h.life, append(heads, rec.Clone)),
	)
	if h.life.Err() == nil {
		h.opts.Health.Set("prune", "cannot clear out old releases", err)
	}
}

func keepOnly(dir string, names []string) error {
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		if !slices.Contains(names, e.Name()) {
			err = errors.Join(err, folder.Remove(filepath.Join(dir, e.Name())))
		}
	}
	return err
}

func (h *Host) pruneLogs() error {
	entries, err := os.ReadDir(filepath.Join(h.dir, logsDir))
	var prs []int
	written := map[int]time.Time{}
	for _, e := range entries {
		var pr int
		_, _ = fmt.Sscanf(e.Name(), "pr-%d", &pr)
		if info, err := e.Info(); err == nil && e.Name() == filepath.Base(LogPath(h.dir, pr)) {
			prs, written[pr] = append(prs, pr), info.ModTime()
		}
	}
	slices.SortFunc(prs, func(a, b int) int { return written[b].Compare(written[a]) })
	for _, pr := range prs[min(keptLogs, len(prs)):] {
		err = errors.Join(err, logfile.Remove(LogPath(h.dir, pr)))
	}
	return err
}
