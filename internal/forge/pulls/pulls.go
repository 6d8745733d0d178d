// Package pulls is the clerk's work on pull requests. One passes through these files in turn:
//
//	poll.go       lists the open ones, and commits what was found
//	backlog.go    leaves out those that were stale at the first start
//	tracker.go    picks those whose comments need reading
//	admission.go  decides whether the commit may run, and counts the votes
//	commands.go   obeys /bwaa commands
//	merge.go      merges or closes it when its vote is over
//	due.go        works out what the forge has yet to be told, in the words of comment.go and evidence.go
//	agenda.go     keeps that list from one write to the next
//	report.go     makes those writes in order, with publish.go
//
// What must survive a change of clerk is in the network cache's opaque records. The rest
// is read from the forge again.
package pulls

import (
	"context"
	"log/slog"
	"sync"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge"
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

// A Service does that work whenever its node is the clerk.
type Service struct {
	env
	hints *hints
}

// env is what every part is given. The parts keep their own data.
type env struct {
	cfg    *config.Config
	forge  forge.Pulls
	repo   Repo
	office Office // set for the length of a Run
	log    *slog.Logger
	health *health.Board
}

// New returns a Service.
func New(cfg *config.Config, site forge.Pulls, repo Repo, log *slog.Logger, board *health.Board) *Service {
	return &Service{
		env:   env{cfg: cfg, forge: site, repo: repo, log: log, health: board},
		hints: &hints{bell: retry.NewBell(), pulls: map[int]bool{}},
	}
}

// Run works until ctx ends.
func (s *Service) Run(ctx context.Context, office Office) {
	e := s.env
	e.office = office
	lineage := &lineage{env: e}
	var loops sync.WaitGroup
	loops.Go(func() { newPoller(e, s.hints, lineage).run(ctx) })
	loops.Go(func() { lineage.run(ctx) })
	loops.Go(func() { newReporter(e).run(ctx) })
	loops.Wait()
	for _, code := range []string{"github", "lineage", "report", "voters", "merge"} {
		s.health.Clear(code)
	}
}

// Nudge has the clerk poll now, and read the given pull request's comments if it is not 0.
func (s *Service) Nudge(pr int) { s.hints.add(pr) }

// maxHints bounds the pull requests that wait for a closer look.
const maxHints = 1000

// hints are the pull requests that are said to have changed since the last poll.
type hints struct {
	bell  retry.Bell
	mu    sync.Mutex
	pulls map[int]bool
}

func (h *hints) add(pr int) {
	h.mu.Lock()
	if pr > 0 && len(h.pulls) < maxHints {
		h.pulls[pr] = true
	}
	h.mu.Unlock()
	h.bell.Ring()
}

func (h *hints) take() map[int]bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	taken := h.pulls
	h.pulls = map[int]bool{}
	return taken
}
