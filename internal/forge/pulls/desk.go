// Package pulls is the clerk's work on GitHub: it polls for pull requests, decides whose
// code may run, takes commands and votes from comments, and reports the verdicts.
//
// What must survive a change of clerk is in the network cache's opaque records. The rest
// is read from GitHub again.
package pulls

import (
	"context"
	"encoding/json"
	"log/slog"
	"strconv"
	"sync"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge/github"
	"github.com/bwaa-net/bwaa/netcache"
)

// An Office is the clerk's hold on the network.
type Office interface {
	View(func(*netcache.State)) <-chan struct{}
	Commit(netcache.Change) error
}

// A Repo is the clerk's own git repository.
type Repo interface {
	Tip(ctx context.Context, branch string) (netcache.Head, error)
	Tree(context.Context, netcache.Head) (netcache.Head, error)
	Behind(ctx context.Context, head, tip netcache.Head) (int, error)
}

// A Desk holds what the clerk's work needs.
type Desk struct {
	cfg    *config.Config
	github *github.Client
	repo   Repo
	log    *slog.Logger
	health *health.Board

	look   retry.Bell
	mu     sync.Mutex
	hinted map[int]bool
}

// New returns a Desk.
func New(cfg *config.Config, client *github.Client, repo Repo, log *slog.Logger, board *health.Board) *Desk {
	return &Desk{cfg: cfg, github: client, repo: repo, log: log, health: board, look: retry.NewBell(), hinted: map[int]bool{}}
}

// Run works until ctx ends.
func (d *Desk) Run(ctx context.Context, office Office) {
	places := &lineage{repo: d.repo}
	var loops sync.WaitGroup
	loops.Go(func() { newPoller(d, office, places).run(ctx) })
	loops.Go(func() { d.keepLineage(ctx, office, places) })
	loops.Go(func() { (&reporter{Desk: d, office: office}).run(ctx) })
	loops.Wait()
	for _, code := range []string{"github", "lineage", "report", "voters", "merge"} {
		d.health.Clear(code)
	}
}

// maxHints bounds the pull requests that wait for a closer look.
const maxHints = 1000

// Nudge has the desk poll now, and read the given pull request's comments if it is not 0.
func (d *Desk) Nudge(pr int) {
	d.mu.Lock()
	if pr > 0 && len(d.hinted) < maxHints {
		d.hinted[pr] = true
	}
	d.mu.Unlock()
	d.look.Ring()
}

func (d *Desk) takeHints() map[int]bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	hints := d.hinted
	d.hinted = map[int]bool{}
	return hints
}

// A shelf is one kind of record, of which there is one for each pull request.
type shelf[T any] string

func (f shelf[T]) get(s *netcache.State, pr int) (value T, found bool) {
	found = json.Unmarshal(s.Record("", string(f)+strconv.Itoa(pr)), &value) == nil
	return value, found
}

// put returns the change that stores a value, or with nil removes it.
func (f shelf[T]) put(pr int, value *T) netcache.Change {
	change := netcache.SetRecord{Name: string(f) + strconv.Itoa(pr)}
	if value != nil {
		change.Value, _ = json.Marshal(value) // plain data
	}
	return change
}

// numbers lists the pull requests that have such a record.
func (f shelf[T]) numbers(s *netcache.State) (list []int) {
	for _, r := range s.Records {
		if r.Owner == "" && len(r.Name) > len(f) && r.Name[:len(f)] == string(f) {
			if pr, err := strconv.Atoi(r.Name[len(f):]); err == nil {
				list = append(list, pr)
			}
		}
	}
	return list
}
