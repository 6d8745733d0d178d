package git

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/bwaa-net/bwaa/netcache"
)

// ErrConflict is wrapped by the error for commits that git cannot merge.
var ErrConflict = errors.New("git cannot merge")

const emptyTree = "4b825dc642cb6eb9a060e54bf8d69288fbee4904"

// Merge makes the three-way merge of theirs into ours, and returns its commit and
// tree. The commit depends on those two alone, so every host computes the same.
func (r *Repo) Merge(ctx context.Context, ours, theirs netcache.Head) (commit, tree netcache.Head, err error) {
	err = r.mending(ctx, func() error {
		commit, tree, err = r.merge(ctx, ours, theirs)
		return err
	})
	return commit, tree, err
}

func (r *Repo) merge(ctx context.Context, ours, theirs netcache.Head) (commit, tree netcache.Head, err error) {
	git := r.git()
	// Some versions of git would take merge drivers from HEAD, which differs by host.
	git.settings = []setting{{"attr.tree", emptyTree}}
	out, err := git.run(ctx, "merge-tree", "--write-tree", "--name-only",
		"--no-messages", "-z", string(ours), string(theirs))
	fields := strings.Split(strings.TrimRight(out, "\x00"), "\x00")
	tree = netcache.Head(fields[0])
	switch {
	case damaged(err):
		return "", "", err
	case exitCode(err) == 1 && tree.Valid():
		return "", "", fmt.Errorf("%w %s", ErrConflict, nameFiles(fields[1:]))
	case err != nil && strings.Contains(err.Error(), "unrelated histories"):
		if r.shallow() {
			return "", "", errors.New("the clone is too shallow to hold a common ancestor; run git fetch --unshallow")
		}
		return "", "", fmt.Errorf("%w unrelated histories", ErrConflict)
	case err != nil:
		if old := CanMerge(ctx); old != nil {
			err = old
		}
		return "", "", err
	}
	date, err := r.lastDate(ctx, ours, theirs)
	if err != nil {
		return "", "", err
	}
	stamp := fmt.Sprintf("bwaa <bwaa@bwaa.invalid> %d +0000", date)
	git.stdin = fmt.Sprintf("tree %s\nparent %s\nparent %s\nauthor %s\ncommitter %[4]s\n\nMerge %[3]s into %[2]s\n",
		tree, ours, theirs, stamp)
	out, err = git.run(ctx, "hash-object", "-t", "commit", "-w", "--stdin")
	return netcache.Head(out), tree, err
}

func nameFiles(files []string) string {
	const shown = 3
	if len(files) <= shown {
		return strings.Join(files, ", ")
	}
	return fmt.Sprintf("%s and %d more files", strings.Join(files[:shown], ", "), len(files)-shown)
}

// lastDate returns the later of two commits' dates. A forged one that is no number counts as 0.
func (r *Repo) lastDate(ctx context.Context, a, b netcache.Head) (date int64, err error) {
	out, err := r.git().run(ctx, "log", "--no-walk", "--format=%ct", string(a), string(b))
	for field := range strings.FieldsSeq(out) {
		if n, err := strconv.ParseInt(field, 10, 64); err == nil {
			date = max(date, n)
		}
	}
	return date, err
}
