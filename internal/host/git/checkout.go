package git

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
	"github.com/bwaa-net/bwaa/netcache"
)

// ErrNoLFS is returned with a checkout that is complete but for its LFS files.
var ErrNoLFS = errors.New("the repository uses Git LFS and git-lfs is not installed, so those files are only pointers")

// Checkout makes the new folder dir a work tree of head, with its tags, submodules and
// LFS files. This is the only time that git runs there: what runs next may change
// the folder's hooks and settings.
//
// Trusted is the accepted commit on which head builds. Code under trial must not
// choose where the operator's credentials are sent, so they go to submodules only
// while head lists the same ones as trusted does.
func (r *Repo) Checkout(ctx context.Context, dir string, head, trusted netcache.Head) error {
	return r.mending(ctx, func() error { return r.checkout(ctx, dir, head, trusted) })
}

func (r *Repo) checkout(ctx context.Context, dir string, head, trusted netcache.Head) error {
	gitDir := filepath.Join(dir, ".git")
	if err := errors.Join(layOut(gitDir, string(head), false), borrow(gitDir, r.dir)); err != nil {
		return err
	}
	if _, err := (command{dir: dir}).run(ctx, "read-tree", "--reset", "-u", string(head)); err != nil {
		return err
	}
	if err := r.writeTags(ctx, gitDir); err != nil {
		return err
	}
	if exists(dir, ".gitmodules") {
		if err := r.submodules(ctx, dir, head, trusted); err != nil {
			return fmt.Errorf("fetching submodules: %w", err)
		}
	}
	grep := []string{"grep", "--quiet", "filter=lfs", string(head), "--", ".gitattributes", "*/.gitattributes"}
	if _, err := r.git().run(ctx, grep...); exitCode(err) == 1 {
		return nil // it has no LFS files
	} else if err != nil {
		return err
	}
	if _, err := exec.LookPath("git-lfs"); err != nil {
		return ErrNoLFS
	}
	lfs := r.within(ctx, dir, ".lfsconfig", head, trusted)
	// git-lfs installs hooks wherever hooks are said to be, and pulls only where it is the filter.
	lfs.settings = append(lfs.settings, setting{"core.hooksPath", filepath.Join(gitDir, "hooks")},
		setting{"filter.lfs.process", "git-lfs filter-process"}, setting{"filter.lfs.clean", "git-lfs clean -- %f"})
	if _, err := lfs.run(ctx, "lfs", "pull", "origin"); err != nil {
		return fmt.Errorf("fetching LFS files: %w", err)
	}
	return nil
}

func (r *Repo) submodules(ctx context.Context, dir string, head, trusted netcache.Head) error {
	git := r.within(ctx, dir, ".gitmodules", head, trusted)
	update := []string{"submodule", "update", "--quiet", "--init"}
	changes, err := r.git().run(ctx, "diff-tree", "-r", string(trusted), string(head))
	if err != nil {
		return err
	}
	// A submodule that has moved brings a .gitmodules of its own, which nobody has accepted.
	if movedSubmodule().MatchString(changes) {
		if _, err := git.run(ctx, update...); err != nil {
			return err
		}
		git = r.anonymous(dir)
	}
	_, err = git.run(ctx, append(update, "--recursive")...)
	return err
}

var movedSubmodule = lazy.Regexp(`(?m)^:\d+ 160000 `)

// anonymous returns a command that can fetch only what is public.
func (r *Repo) anonymous(dir string) command {
	origin := []setting{{"remote.origin.url", r.remote.Load().url}}
	return command{dir: dir, settings: origin, env: []string{"GIT_ALLOW_PROTOCOL=https"}}
}

// within returns the command that fetches what the given file of a new work tree lists.
func (r *Repo) within(ctx context.Context, dir, file string, head, trusted netcache.Head) command {
	git := r.anonymous(dir)
	if _, err := r.git().run(ctx, "diff-tree", "--quiet", string(trusted), string(head), "--", file); err != nil {
		return git
	}
	git.operator, git.env, git.settings = true, nil, slices.Concat(git.settings, r.remote.Load().settings)
	git.login = r.remote.Load().login
	if filepath.IsAbs(strings.TrimPrefix(r.remote.Load().url, "file://")) {
		git.settings = append(git.settings, setting{"protocol.file.allow", "always"})
	}
	return git
}

func exists(dir, name string) bool {
	_, err := os.Lstat(filepath.Join(dir, name))
	return err == nil
}
