package pulls

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

// The least time between two polls, however many webhooks arrive, is the longer of pollGap and of gapPerPull
// for each open pull request. A poll goes through them all, and each of the clerk's own comments sets one off.
const (
	pollGap    = 100 * time.Millisecond
	gapPerPull = time.Millisecond
)

// A poller brings what is on the forge into the network cache.
type poller struct {
	env
	hints   *hints
	lineage *lineage
	tracker *tracker
	merger  *merger

	list forge.PullList
	base netcache.Base
}

func newPoller(e env, hints *hints, lineage *lineage) *poller {
	tracker := newTracker(e)
	merger := &merger{env: e, tracker: tracker, hints: hints, holds: map[motion]*hold{}}
	return &poller{env: e, hints: hints, lineage: lineage, tracker: tracker, merger: merger, list: e.forge.OpenPulls()}
}

func (p *poller) run(ctx context.Context) {
	every := p.cfg.GitHub.Poll
	backoff := retry.Backoff{Min: min(every, time.Second), Max: max(every, min(30*every, 2*time.Minute))}
	for ctx.Err() == nil {
		began := time.Now()
		trouble, err := p.poll(ctx)
		if ctx.Err() != nil {
			return
		}
		p.health.Set("github", "cannot keep up with the pull requests on "+p.cfg.ForgeName(), cmp.Or(err, trouble))
		wait := every
		if err != nil {
			wait = backoff.Next()
		} else {
			backoff.Reset()
		}
		select {
		case <-time.After(wait):
		case <-p.hints.bell:
			gap := max(pollGap, min(gapPerPull*time.Duration(len(p.list.Open())), every))
			retry.Sleep(ctx, gap-time.Since(began))
		case <-ctx.Done():
		}
	}
}

// poll looks once. Trouble is a failure with one pull request, which held up no other.
func (p *poller) poll(ctx context.Context) (trouble, err error) {
	p.tracker.startPoll(p.hints.take())
	repo, err := p.forge.Repository(ctx)
	if err != nil {
		return nil, err
	}
	// Pull requests before the tip: one that is gone by a merge then has its merge seen too.
	if err := p.list.Refresh(ctx); err != nil {
		return nil, err
	}
	if err := p.readBase(ctx, cmp.Or(p.cfg.GitHub.Branch, repo.DefaultBranch)); err != nil {
		return nil, err
	}
	drops, err := p.drops(ctx)
	if err != nil {
		return nil, err
	}
	var pulls []forge.Pull
	var backlog netcache.Changes
	p.office.View(func(s *netcache.State) { pulls, backlog = withoutBacklog(s, p.eligible()) })
	if trouble, err = p.tracker.readAll(ctx, pulls); err != nil {
		return nil, err
	}
	if err := p.survey(ctx, pulls, append(drops, backlog...)); err != nil {
		return nil, err
	}
	if err := p.tracker.carryOutCommands(); err != nil {
		return nil, err
	}
	return trouble, p.merger.settleVotes(ctx)
}

func (p *poller) readBase(ctx context.Context, branch string) error {
	tip, err := p.repo.Tip(ctx, branch)
	if err != nil {
		return fmt.Errorf("finding the tip of %s: %w", branch, err)
	}
	base := netcache.Base{Branch: branch, Tip: tip, Tree: p.base.Tree}
	if tip != p.base.Tip {
		if base.Tree, err = p.repo.Tree(ctx, tip); err != nil {
			return fmt.Errorf("reading the tip's tree: %w", err)
		}
	}
	p.base = base
	return nil
}

// drops finds out what became of the cache's pull requests that this poll will not list.
func (p *poller) drops(ctx context.Context) (drops netcache.Changes, _ error) {
	var known map[int]*netcache.Pull
	p.office.View(func(s *netcache.State) { known = maps.Clone(s.Pulls) })
	for _, number := range slices.Sorted(maps.Keys(known)) {
		pr, listed := p.list.Open()[number]
		if !listed {
			var err error
			if pr, err = p.forge.Pull(ctx, number); err != nil {
				if forge.Transient(err) {
					return nil, err
				}
				continue // its code must not stay live for that; the survey says only that it is not open
			}
		}
		if fate := fateOf(pr, p.base.Branch); fate != "" {
			drop := netcache.Drop{PR: number, Fate: string(fate)}
			// A push just before the merge may have replaced the commit whose findings were accepted.
			if fate == wasMerged && pr.Head == known[number].Head {
				drop.MergedIn = p.base.Tip
			}
			drops = append(drops, drop)
		} else if !listed {
			p.list.Add(pr)
		}
	}
	return drops, nil
}

// eligible lists the pull requests that are the network's business, by number.
func (p *poller) eligible() (list []forge.Pull) {
	open := p.list.Open()
	for _, number := range slices.Sorted(maps.Keys(open)) {
		if pr := open[number]; number > 0 && fateOf(pr, p.base.Branch) == "" && pr.Head.Valid() {
			list = append(list, pr)
		}
	}
	return list
}

// survey commits what the poll has found, after the given changes.
func (p *poller) survey(ctx context.Context, pulls []forge.Pull, changes netcache.Changes) (err error) {
	found := netcache.Survey{Base: p.base}
	var heads []netcache.Head
	var records netcache.Changes
	p.office.View(func(s *netcache.State) {
		heads = s.Heads(time.Now())
		found.Pulls, records = p.tracker.findings(s, pulls)
	})
	if found.Lineage, err = p.lineage.place(ctx, heads, p.base.Tip); err != nil {
		return fmt.Errorf("placing the bots' commits: %w", err)
	}
	return p.office.Commit(slices.Concat(changes, records, netcache.Changes{found, netcache.Plan{}}))
}
