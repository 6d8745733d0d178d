package git

import (
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// The tags of origin and of the clone are kept apart, so that a fetch from one prunes none of the other's.
const (
	originTags = "refs/bwaa/tags/origin/"
	cloneTags  = "refs/bwaa/tags/clone/"
)

func tagsInto(prefix string) string { return "+refs/tags/*:" + prefix + "*" }

// fetchWithTags fetches from origin, whose tags come in the same transfer.
func (r *Repo) fetchWithTags(ctx context.Context, refspec string) error {
	var flags []string
	if strings.HasPrefix(refspec, "+refs/") { // git would take the ref of a short name for stale
		flags = []string{"--prune"}
	}
	url := r.remote.Load().url
	err := r.fetch(ctx, url, []string{refspec, tagsInto(originTags)}, flags...)
	if exit, _ := errors.AsType[*exitError](err); exit != nil && strings.Contains(exit.stderr, "tags/") {
		return r.fetch(ctx, url, []string{refspec}) // a tag that cannot be stored must not hold up the code
	}
	return err
}

// writeTags gives a new repository the tags, for git describe. Origin's win over the clone's.
func (r *Repo) writeTags(ctx context.Context, gitDir string) error {
	out, err := r.git().run(ctx, "for-each-ref", "--format=%(objectname) %(refname)", cloneTags, originTags)
	if err != nil || out == "" {
		return err
	}
	tags := map[string]string{}
	for line := range strings.SplitSeq(out, "\n") { // sorted, so the clone's come first
		id, ref, _ := strings.Cut(line, " ")
		tags[strings.TrimPrefix(strings.TrimPrefix(ref, cloneTags), originTags)] = id
	}
	var packed strings.Builder
	for _, name := range slices.Sorted(maps.Keys(tags)) {
		packed.WriteString(tags[name] + " refs/tags/" + name + "\n")
	}
	return os.WriteFile(filepath.Join(gitDir, "packed-refs"), []byte(packed.String()), 0o600)
}
