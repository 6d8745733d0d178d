package git

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/bwaa-net/bwaa/internal/base/durable"
	"github.com/bwaa-net/bwaa/netcache"
)

// A Repo is a node's own bare repository. It is safe for concurrent use.
type Repo struct {
	dir     string
	clone   *Clone
	remote  atomic.Pointer[remote]
	busy    chan struct{} // held while refs or packs are written
	repairs repairs
}

// Open opens the repository in dir, creating it if need be, and makes sure that it
// has the clone's HEAD. No other process may be using it. After an error the Repo is
// still good for later tries, since a full disk is no reason not to run what is built.
func Open(ctx context.Context, dir string, clone *Clone, token Token) (*Repo, error) {
	r, err := create(dir, clone, token)
	if err == nil {
		err = r.removeLocks()
	}
	if err == nil {
		err = r.mending(ctx, func() error { return r.importCommit(ctx, clone.Head) })
	}
	return r, err
}

// Borrow makes a short-lived repository in dir that uses the clone's objects in place.
func Borrow(dir string, clone *Clone) (*Repo, error) {
	r, err := create(dir, clone, Token{})
	if err != nil {
		return nil, err
	}
	return r, borrow(dir, clone.GitDir)
}

// Git takes all history behind HEAD for present, so HEAD names nothing until SetHead.
const noHead = "ref: refs/heads/none"

func create(dir string, clone *Clone, token Token) (*Repo, error) {
	r := &Repo{dir: dir, clone: clone, busy: make(chan struct{}, 1)}
	r.SetToken(token)
	return r, layOut(dir, noHead, true)
}

// SetToken changes the token with which it fetches.
func (r *Repo) SetToken(token Token) { r.remote.Store(new(newRemote(r.clone, token))) }

// layOut writes an empty repository. Unlike git init it takes nothing from the
// host's templates or defaults, and finishes one that a crash left half made.
func layOut(gitDir, head string, bare bool) error {
	for _, dir := range []string{"objects/info", "objects/pack", "refs"} {
		if err := os.MkdirAll(filepath.Join(gitDir, dir), 0o700); err != nil {
			return err
		}
	}
	config := fmt.Sprintf("[core]\n\trepositoryformatversion = 0\n\tbare = %t\n\tlogAllRefUpdates = false\n", bare)
	return errors.Join(update(filepath.Join(gitDir, "config"), config),
		update(filepath.Join(gitDir, "HEAD"), head+"\n"))
}

// update gives a file its content. If the disk is full, the file stays as it was.
func update(path, content string) error {
	if old, _ := os.ReadFile(path); string(old) == content {
		return nil
	}
	if err := os.WriteFile(path+".new", []byte(content), 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

// borrow lets the repository in gitDir read the objects of the one in from.
func borrow(gitDir, from string) error {
	if shallow, err := os.ReadFile(filepath.Join(from, "shallow")); err == nil {
		if err := os.WriteFile(filepath.Join(gitDir, "shallow"), shallow, 0o600); err != nil {
			return err
		}
	}
	alternates := filepath.Join(gitDir, "objects", "info", "alternates")
	return os.WriteFile(alternates, []byte(filepath.Join(from, "objects")+"\n"), 0o600)
}

// removeLocks deletes what a killed git left behind.
func (r *Repo) removeLocks() error {
	return filepath.WalkDir(r.dir, func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() && (strings.HasSuffix(path, ".lock") || d.Name() == "gc.pid") {
			return os.Remove(path) //nolint:gosec // only the node writes here
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
}

func (r *Repo) git() command { return command{dir: r.dir, env: []string{"GIT_DIR=" + r.dir}} }

// exclusive runs fn while nothing else writes to the repository.
func (r *Repo) exclusive(ctx context.Context, fn func() error) error {
	select {
	case r.busy <- struct{}{}:
		defer func() { <-r.busy }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	err := fn()
	if err != nil && strings.Contains(err.Error(), ".lock") && r.removeLocks() == nil {
		return fn() // the lock was stale, since nobody else is writing
	}
	return err
}

// Objects lists the folders that a release's own git needs to read.
func (r *Repo) Objects() []string {
	return []string{filepath.Join(r.dir, "objects"), filepath.Join(r.clone.GitDir, "objects")}
}

// has reports whether the repository holds the commit. An error means that git could not tell.
func (r *Repo) has(ctx context.Context, head netcache.Head) (bool, error) {
	_, err := r.git().run(ctx, "rev-parse", "--verify", "--quiet", string(head)+"^{commit}")
	if exit, _ := errors.AsType[*exitError](err); exit != nil && exit.code == 1 && !damaged(err) {
		return false, nil
	}
	return err == nil, err
}

// Tree returns a commit's tree.
func (r *Repo) Tree(ctx context.Context, head netcache.Head) (tree netcache.Head, err error) {
	if !head.Valid() {
		return "", fmt.Errorf("%.50q is not a commit ID", head)
	}
	err = r.mending(ctx, func() error {
		out, err := r.git().run(ctx, "rev-parse", "--verify", string(head)+"^{commit}^{tree}")
		tree = netcache.Head(out)
		return err
	})
	return tree, err
}

// Behind counts the commits by which head trails tip. It returns netcache.Unrelated
// only if head is certainly no ancestor of tip.
func (r *Repo) Behind(ctx context.Context, head, tip netcache.Head) (n int, err error) {
	if head == tip {
		return 0, nil
	}
	count := func() error {
		n, err = r.behind(ctx, head, tip)
		return err
	}
	if err = r.mending(ctx, count); err != nil || n != netcache.Unrelated || !r.shallow() {
		return n, err
	}
	if err := r.unshallow(ctx); err != nil {
		return 0, fmt.Errorf("fetching the history that a shallow clone lacks: %w", err)
	}
	err = r.mending(ctx, count)
	return n, err
}

func (r *Repo) behind(ctx context.Context, head, tip netcache.Head) (int, error) {
	held, err := r.has(ctx, head)
	if err != nil {
		return 0, err
	}
	if !held { // which proves something only if all of the tip's history is here
		_, err := r.git().run(ctx, "rev-list", "--count", string(tip))
		return netcache.Unrelated, err
	}
	out, err := r.git().run(ctx, "rev-list", "--left-right", "--count", string(head)+"..."+string(tip))
	if err != nil {
		return 0, err
	}
	ahead, behind, _ := strings.Cut(out, "\t")
	if ahead != "0" {
		return netcache.Unrelated, nil
	}
	return strconv.Atoi(behind)
}

// SetHead makes the live commit the repository's HEAD.
func (r *Repo) SetHead(head netcache.Head) error {
	r.repairs.live.Store(&head)
	return durable.WriteBytes(filepath.Join(r.dir, "HEAD"), []byte(head+"\n"))
}

// Keep protects these commits, the base branch and nothing else from git's garbage
// collection, which it then gives its chance.
func (r *Repo) Keep(ctx context.Context, heads []netcache.Head) error {
	return r.mending(ctx, func() error { return r.keep(ctx, heads) })
}

func (r *Repo) keep(ctx context.Context, heads []netcache.Head) error {
	return r.exclusive(ctx, func() error {
		out, err := r.git().run(ctx, "for-each-ref", "--format=%(refname)", keptRefs)
		if err != nil {
			return err
		}
		var script strings.Builder
		wanted := map[string]bool{}
		for _, head := range heads {
			ref := keptRefs + string(head)
			known := wanted[ref] || strings.Contains(out, ref)
			if wanted[ref] = true; known {
				continue
			}
			if held, _ := r.has(ctx, head); held { // a repair cannot bring back a trial's merge
				fmt.Fprintf(&script, "update %s %s\n", ref, head)
			}
		}
		for ref := range strings.FieldsSeq(out) {
			if !wanted[ref] {
				fmt.Fprintf(&script, "delete %s\n", ref)
			}
		}
		refs := r.git()
		refs.stdin = script.String()
		if _, err := refs.run(ctx, "update-ref", "--stdin"); err != nil {
			return err
		}
		gc := r.git()
		gc.settings = []setting{{"gc.auto", "512"}, {"gc.autoDetach", "false"}, {"gc.pruneExpire", "10.minutes.ago"}}
		_, err = gc.run(ctx, "gc", "--auto", "--quiet")
		return err
	})
}

const keptRefs = "refs/bwaa/keep/"
