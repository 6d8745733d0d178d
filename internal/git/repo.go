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

	"github.com/bwaa-net/bwaa/internal/durable"
	"github.com/bwaa-net/bwaa/netcache"
)

// A Repo is a node's own bare repository. It is safe for concurrent use.
type Repo struct {
	dir    string
	clone  *Clone
	remote remote
	busy   chan struct{} // held while refs or packs are written
}

// Open opens the repository in dir, creating it if need be, and makes sure that it
// has the clone's HEAD. No other process may be using it.
func Open(ctx context.Context, dir string, clone *Clone, token Token) (*Repo, error) {
	r, err := create(dir, clone, token)
	if err != nil {
		return nil, err
	}
	if err := r.removeLocks(); err != nil {
		return nil, err
	}
	return r, r.Import(ctx, clone.Head)
}

// Borrow makes a short-lived repository in dir that uses the clone's objects in place.
func Borrow(dir string, clone *Clone) (*Repo, error) {
	r, err := create(dir, clone, Token{})
	if err != nil {
		return nil, err
	}
	return r, borrow(dir, clone.GitDir)
}

func create(dir string, clone *Clone, token Token) (*Repo, error) {
	r := &Repo{dir: dir, clone: clone, remote: newRemote(clone, token), busy: make(chan struct{}, 1)}
	// Git takes all history behind HEAD for present, so HEAD names nothing until SetHead.
	return r, layOut(dir, "ref: refs/heads/none", true)
}

// layOut writes an empty repository. Unlike git init it takes nothing from the
// host's templates or defaults, and finishes one that a crash left half made.
func layOut(gitDir, head string, bare bool) error {
	for _, dir := range []string{"objects/info", "objects/pack", "refs"} {
		if err := os.MkdirAll(filepath.Join(gitDir, dir), 0o700); err != nil {
			return err
		}
	}
	config := fmt.Sprintf("[core]\n\trepositoryformatversion = 0\n\tbare = %t\n\tlogAllRefUpdates = false\n", bare)
	return errors.Join(
		os.WriteFile(filepath.Join(gitDir, "config"), []byte(config), 0o600),
		os.WriteFile(filepath.Join(gitDir, "HEAD"), []byte(head+"\n"), 0o600),
	)
}

// borrow lets the repository in gitDir read the objects of the one in from.
func borrow(gitDir, from string) error {
	if shallow, err := os.ReadFile(filepath.Join(from, "shallow")); err == nil {
		if err := os.WriteFile(filepath.Join(gitDir, "shallow"), shallow, 0o600); err != nil {
			return err
		}
	}
	return os.WriteFile(filepath.Join(gitDir, "objects", "info", "alternates"), []byte(filepath.Join(from, "objects")+"\n"), 0o600)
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

// Has reports whether the repository holds the commit.
func (r *Repo) Has(ctx context.Context, head netcache.Head) bool {
	_, err := r.Tree(ctx, head)
	return err == nil
}

// Tree returns a commit's tree.
func (r *Repo) Tree(ctx context.Context, head netcache.Head) (netcache.Head, error) {
	if !head.Valid() {
		return "", fmt.Errorf("%.50q is not a commit ID", head)
	}
	out, err := r.git().run(ctx, "rev-parse", "--verify", string(head)+"^{commit}^{tree}")
	return netcache.Head(out), err
}

// Behind counts the commits by which head trails tip. It returns netcache.Unrelated
// if head is no ancestor of tip.
func (r *Repo) Behind(ctx context.Context, head, tip netcache.Head) (int, error) {
	if head == tip {
		return 0, nil
	}
	if !r.Has(ctx, head) {
		return netcache.Unrelated, ctx.Err()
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
	return durable.WriteBytes(filepath.Join(r.dir, "HEAD"), []byte(head+"\n"))
}

// Keep protects these commits, the base branch and nothing else from git's garbage
// collection, which it then gives its chance.
func (r *Repo) Keep(ctx context.Context, heads []netcache.Head) error {
	return r.exclusive(ctx, func() error {
		out, err := r.git().run(ctx, "for-each-ref", "--format=%(refname)", keptRefs)
		if err != nil {
			return err
		}
		var script strings.Builder
		wanted := map[string]bool{}
		for _, head := range heads {
			if ref := keptRefs + string(head); !wanted[ref] {
				wanted[ref] = true
				fmt.Fprintf(&script, "update %s %s\n", ref, head)
			}
		}
		for ref := range strings.FieldsSeq(out) {
			if !wanted[ref] {
				fmt.Fprintf(&script, "delete %s\n", ref)
			}
		}
		update := r.git()
		update.stdin = script.String()
		if _, err := update.run(ctx, "update-ref", "--stdin"); err != nil {
			return err
		}
		gc := r.git()
		gc.settings = []setting{{"gc.auto", "512"}, {"gc.autoDetach", "false"}, {"gc.pruneExpire", "10.minutes.ago"}}
		_, err = gc.run(ctx, "gc", "--auto", "--quiet")
		return err
	})
}

const keptRefs = "refs/bwaa/keep/"
