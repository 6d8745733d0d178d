package git

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
	"github.com/bwaa-net/bwaa/netcache"
)

// repairGap keeps an error that only looks like damage from causing one download after another.
const repairGap = 10 * time.Second

// repairs is what a Repo needs in order to fill itself again.
type repairs struct {
	live atomic.Pointer[netcache.Head]
	pull atomic.Pointer[string] // the refspec of the last pull request

	mu       sync.Mutex
	last     time.Time
	unfilled bool // it was emptied, and origin has not answered since
}

// symptoms are what git says of objects and refs that are empty, torn or missing.
var symptoms = lazy.Regexp(`(?i)is empty|corrupt|bad (object|tree|config|ref|pack)|broken (ref|link)|` +
	`(unable to|could not|failed to) (read|parse|unpack) (tree|object|commit|blob|sha1|[0-9a-f]{40})|` +
	`missing (blob|tree|commit|object)|invalid (object|sha1)|reference broken|does not point to a valid object|` +
	`did not send all necessary|unresolved deltas|packfile|index file|inflate|not a git repository:|` +
	`unexpected line in|not something we can merge|not a tree object|Invalid symmetric difference`)

// shortages are what git says when the host has run out of something. It may then name a symptom
// too, although the repository is whole and could not be fetched again.
var shortages = lazy.Regexp(`(?i)no space left|out of diskspace|quota exceeded|read-only file system|` +
	`(unable|failed) to write|too many open files|cannot allocate|out of memory|temporarily unavailable`)

// damaged reports whether git failed in a way that a damaged repository would explain.
func damaged(err error) bool {
	exit, _ := errors.AsType[*exitError](err)
	return exit != nil && symptoms().MatchString(exit.stderr) && !shortages().MatchString(exit.stderr) &&
		!strings.Contains(exit.stderr, "remote: ")
}

// mending runs an operation. If the repository turns out to be damaged or deleted, it fetches
// that again, and runs the operation once more.
func (r *Repo) mending(ctx context.Context, operation func() error) error {
	err := operation()
	if err == nil || ctx.Err() != nil {
		return err
	}
	whole := exists(r.dir, "HEAD") && exists(r.dir, "objects/pack") && exists(r.dir, "refs")
	repaired, repairErr := r.repair(ctx, damaged(err) || !whole)
	if repairErr != nil {
		//nolint:errorlint // only the second is current
		return fmt.Errorf("repairing the node's repository (%v): %w", err, repairErr)
	}
	if !repaired {
		return err
	}
	return operation()
}

// repair empties the repository if it is broken, and fills it if it is empty.
func (r *Repo) repair(ctx context.Context, broken bool) (repaired bool, err error) {
	state := &r.repairs
	waitedFrom := time.Now()
	state.mu.Lock()
	defer state.mu.Unlock()
	if state.last.After(waitedFrom) && !state.unfilled {
		return true, nil // another operation has just done it
	}
	if broken && !state.unfilled && time.Since(state.last) > repairGap && !exists(r.dir, "objects/info/alternates") {
		if err := r.exclusive(ctx, r.empty); err != nil {
			return false, err
		}
		state.unfilled = true
	}
	if !state.unfilled {
		return false, nil
	}
	err = r.fill(ctx)
	state.last, state.unfilled = time.Now(), err != nil
	return err == nil, err
}

// empty drops every object and ref, since git would go on believing that it has what is damaged.
// The folder of the objects itself stays: a running bot's sandbox knows it by its inode.
func (r *Repo) empty() (err error) {
	var doomed []string
	entries, _ := os.ReadDir(filepath.Join(r.dir, "objects"))
	for _, e := range entries {
		doomed = append(doomed, filepath.Join(r.dir, "objects", e.Name()))
	}
	for _, name := range []string{"refs", "packed-refs", "shallow", "FETCH_HEAD"} {
		doomed = append(doomed, filepath.Join(r.dir, name))
	}
	for _, path := range doomed {
		err = errors.Join(err, os.RemoveAll(path))
	}
	return errors.Join(err, layOut(r.dir, noHead, true))
}

func (r *Repo) fill(ctx context.Context) error {
	if err := layOut(r.dir, noHead, true); err != nil {
		return err
	}
	_ = r.importCommit(ctx, r.clone.Head) // origin may have it too
	if r.remote.Load().url == "" {
		return nil
	}
	if err := r.fetchOrigin(ctx, allBranches); err != nil {
		return err
	}
	if pull := r.repairs.pull.Load(); pull != nil {
		_ = r.fetchOrigin(ctx, *pull) // its trial may be long over
	}
	if live := r.repairs.live.Load(); live != nil {
		if held, _ := r.has(ctx, *live); held {
			return r.SetHead(*live)
		}
	}
	return nil
}
