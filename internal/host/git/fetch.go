package git

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

// fetchTimeout ends a transfer that hangs.
const fetchTimeout = 10 * time.Minute

func (r *Repo) network() command {
	git := r.git()
	origin := r.remote.Load()
	git.operator, git.settings, git.login = true, origin.settings, origin.login
	return git
}

// importCommit copies a commit from the clone.
func (r *Repo) importCommit(ctx context.Context, head netcache.Head) error {
	if exists(r.dir, keptRefs) || exists(r.dir, "packed-refs") { // a new repository need not be asked
		if _, err := resolve(ctx, r.git(), keptRefs+string(head)); err == nil {
			return nil
		}
	}
	refspec := []string{"+" + string(head) + ":" + keptRefs + string(head)}
	err := r.fetch(ctx, r.clone.GitDir, append(refspec, tagsInto(cloneTags)), "--update-shallow")
	if err != nil { // some tag may be broken
		err = r.fetch(ctx, r.clone.GitDir, refspec, "--update-shallow")
	}
	if err != nil {
		// A partial clone has only its HEAD whole. The history then comes from origin.
		err = r.fetch(ctx, r.clone.GitDir, refspec, "--depth=1")
	}
	return err
}

func (r *Repo) fetch(ctx context.Context, from string, refspecs []string, flags ...string) error {
	ctx, cancel := context.WithTimeoutCause(ctx, fetchTimeout, fmt.Errorf("no end after %v", fetchTimeout))
	defer cancel()
	return r.exclusive(ctx, func() error {
		fetch := []string{"fetch", "--quiet", "--no-tags", "--no-recurse-submodules"}
		args := slices.Concat(fetch, flags, []string{"--", from}, refspecs)
		git := r.network()
		if from == r.clone.GitDir {
			git.login = nil // a start must not wait for a token
		}
		_, err := git.run(ctx, args...)
		return err
	})
}

var errNoOrigin = errors.New("the clone has no remote named origin to fetch from")

func (r *Repo) fetchOrigin(ctx context.Context, refspec string) error {
	if r.remote.Load().url == "" {
		return errNoOrigin
	}
	// Merges and ancestry need the whole history. If it is not to be had, Merge says so.
	if r.shallow() {
		_ = r.unshallow(ctx)
	}
	return r.fetchWithTags(ctx, refspec)
}

const allBranches = "+refs/heads/*:refs/bwaa/history/*"

func (r *Repo) unshallow(ctx context.Context) error {
	if r.remote.Load().url == "" {
		return errNoOrigin
	}
	return r.fetch(ctx, r.remote.Load().url, []string{allBranches}, "--unshallow")
}

func (r *Repo) shallow() bool {
	_, err := os.Stat(filepath.Join(r.dir, "shallow"))
	return err == nil
}

// Fetch gets a pull request's commit, or with PR 0 a commit of the base branch.
func (r *Repo) Fetch(ctx context.Context, ref netcache.PullRef, branch string) error {
	source, local := "refs/heads/"+branch, "refs/bwaa/base"
	if ref.PR != 0 {
		source, local = fmt.Sprintf("refs/pull/%d/head", ref.PR), "refs/bwaa/pull"
	}
	refspec := "+" + source + ":" + local
	if ref.PR != 0 {
		r.repairs.pull.Store(&refspec)
	}
	return r.mending(ctx, func() error {
		// A commit that a ref leads to is whole; a bare object may be from a broken transfer.
		if have, _ := resolve(ctx, r.git(), local); have == ref.Head && !r.shallow() {
			return nil
		}
		if err := r.fetchOrigin(ctx, refspec); err != nil {
			return err
		}
		held, err := r.has(ctx, ref.Head)
		if err == nil && !held {
			err = fmt.Errorf("%s on origin does not hold %s", source, ref.Head.Short())
		}
		return err
	})
}

// Tip asks origin where a branch is, and fetches it if it has moved.
func (r *Repo) Tip(ctx context.Context, branch string) (netcache.Head, error) {
	if r.remote.Load().url == "" {
		return "", errNoOrigin
	}
	ask, cancel := context.WithTimeoutCause(ctx, time.Minute, errors.New("no answer in a minute"))
	defer cancel()
	var out string
	err := r.mending(ctx, func() (err error) {
		out, err = r.network().run(ask, "ls-remote", "--heads", "--", r.remote.Load().url, "refs/heads/"+branch)
		return err
	})
	if err != nil {
		return "", err
	}
	for line := range strings.Lines(out) {
		if tip, ref, _ := strings.Cut(strings.TrimSpace(line), "\t"); ref == "refs/heads/"+branch {
			return netcache.Head(tip), r.Fetch(ctx, netcache.PullRef{Head: netcache.Head(tip)}, branch)
		}
	}
	return "", fmt.Errorf("origin has no branch %q; if it was renamed, change or remove github.branch", branch)
}

// Find returns the commit that rev names on origin, in the clone or here, and
// makes sure that the repository has it.
func (r *Repo) Find(ctx context.Context, rev string) (netcache.Head, error) {
	const found = "refs/bwaa/asked"
	// Origin comes first: "main" means the branch as it is now, not the clone's old copy.
	fetch := func() error { return r.fetchOrigin(ctx, "+"+strings.TrimPrefix(rev, "origin/")+":"+found) }
	if rev != "HEAD" && !strings.ContainsAny(rev, ":*^~ ") && r.mending(ctx, fetch) == nil {
		return resolve(ctx, r.git(), found)
	}
	if head, err := r.clone.Resolve(ctx, rev); err == nil {
		return head, r.mending(ctx, func() error { return r.importCommit(ctx, head) })
	}
	return resolve(ctx, r.git(), rev)
}
