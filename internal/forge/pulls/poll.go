package pulls

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/netcache"
)

// sweepSize is how many unchanged pull requests each poll reads again, in rotation.
// Edited and deleted comments and lost permissions show nowhere else.
const sweepSize = 2

// pollGap is the least time between two polls, however many webhooks arrive.
const pollGap = 100 * time.Millisecond

// A poller brings what is on GitHub into the network cache.
type poller struct {
	people
	office  Office
	lineage *lineage
	listing listing

	readings map[int]reading
	readFrom map[int]pull // each pull request as it was listed when it was read
	stale    map[int]bool // to be read at the next poll
	swept    int
	base     netcache.Base

	mergeMethod string
	nextTry     map[netcache.PullRef]time.Time // for a merge that GitHub refused
}

func newPoller(d *Desk, office Office, places *lineage) *poller {
	return &poller{
		people: people{Desk: d, gone: map[account]time.Time{}}, office: office, lineage: places, listing: listing{client: d.github},
		readings: map[int]reading{}, readFrom: map[int]pull{}, stale: map[int]bool{}, nextTry: map[netcache.PullRef]time.Time{},
	}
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
		p.health.Set("github", "polling GitHub", cmp.Or(err, trouble))
		wait := every
		if err != nil {
			wait = backoff.Next()
		} else {
			backoff.Reset()
		}
		select {
		case <-time.After(wait):
		case <-p.look:
			retry.Sleep(ctx, pollGap-time.Since(began))
		case <-ctx.Done():
		}
	}
}

// poll looks once. Trouble is a failure with one pull request, which held up no other.
func (p *poller) poll(ctx context.Context) (trouble, err error) {
	maps.Copy(p.stale, p.takeHints())
	p.writers = map[account]bool{}
	repo, err := p.github.Repository(ctx)
	if err != nil {
		return nil, err
	}
	p.mergeMethod = mergeMethodOf(repo)
	// Pull requests before the tip: one that is gone by a merge then has its merge seen too.
	if err := p.listing.refresh(ctx); err != nil {
		return nil, err
	}
	if err := p.readBase(ctx, cmp.Or(p.cfg.GitHub.Branch, repo.GetDefaultBranch())); err != nil {
		return nil, err
	}
	drops, err := p.drops(ctx)
	if err != nil {
		return nil, err
	}
	pulls := p.eligible()
	if trouble, err = p.readAll(ctx, pulls); err != nil {
		return nil, err
	}
	if err := p.survey(ctx, pulls, drops); err != nil {
		return nil, err
	}
	if err := p.carryOut(); err != nil {
		return nil, err
	}
	return trouble, p.settleVotes(ctx)
}

func (p *poller) readBase(ctx context.Context, branch string) error {
	tip, err := p.repo.Tip(ctx, branch)
	if err != nil {
		return err
	}
	base := netcache.Base{Branch: branch, Tip: tip, Tree: p.base.Tree}
	if tip != p.base.Tip {
		if base.Tree, err = p.repo.Tree(ctx, tip); err != nil {
			return err
		}
	}
	p.base = base
	return nil
}

// eligible lists the pull requests that are the network's business, by number.
func (p *poller) eligible() (list []pull) {
	for _, number := range slices.Sorted(maps.Keys(p.listing.open)) {
		if pr := p.listing.open[number]; number > 0 && pr.fate(p.base.Branch) == "" && pr.head.Valid() {
			list = append(list, pr)
		}
	}
	return list
}

// readAll reads the comments of the pull requests that have changed, and of a few others.
func (p *poller) readAll(ctx context.Context, pulls []pull) (trouble, err error) {
	start, _ := slices.BinarySearchFunc(pulls, p.swept+1, func(pr pull, n int) int { return pr.number - n })
	for i := range min(sweepSize, len(pulls)) {
		p.swept = pulls[(start+i)%len(pulls)].number
		p.stale[p.swept] = true
	}
	open := map[int]bool{}
	for _, pr := range pulls {
		open[pr.number] = true
		changed := p.readFrom[pr.number] != pr
		if !changed && !p.stale[pr.number] {
			continue
		}
		_, known := p.readings[pr.number]
		switch err := p.reread(ctx, pr); {
		case err == nil:
			// Times are in whole seconds, so a second comment may have left no trace.
			p.stale[pr.number] = changed && known
		case transient(err):
			return nil, err
		default:
			trouble = cmp.Or(trouble, fmt.Errorf("PR %d: %w", pr.number, err))
			p.readFrom[pr.number], p.stale[pr.number] = pr, false // the sweep comes back to it
		}
	}
	maps.DeleteFunc(p.readings, func(number int, _ reading) bool { return !open[number] })
	maps.DeleteFunc(p.readFrom, func(number int, _ pull) bool { return !open[number] })
	maps.DeleteFunc(p.stale, func(number int, stale bool) bool { return !stale || !open[number] })
	return trouble, nil
}

func (p *poller) reread(ctx context.Context, pr pull) error {
	last, known := p.readings[pr.number]
	if !known {
		p.office.View(func(s *netcache.State) { last.thread, _ = threads.get(s, pr.number) })
	}
	r, err := p.read(ctx, pr, last.thread)
	if err == nil {
		p.readings[pr.number], p.readFrom[pr.number] = r, pr
	}
	return err
}

// survey commits what the poll has found, after the given changes.
func (p *poller) survey(ctx context.Context, pulls []pull, changes netcache.Changes) error {
	found := netcache.Survey{Base: p.base}
	var heads []netcache.Head
	p.office.View(func(s *netcache.State) {
		heads = s.Heads(time.Now())
		for _, pr := range pulls {
			r, read := p.readings[pr.number]
			switch old := s.Pulls[pr.number]; {
			case read && r.Head == pr.head:
				found.Pulls = append(found.Pulls, r.Pull)
				changes = append(changes, threads.put(pr.number, &r.thread))
			case old != nil && old.Head == pr.head:
				found.Pulls = append(found.Pulls, *old)
			default: // it could not be read, so it waits
				found.Pulls = append(found.Pulls, netcache.Pull{PullRef: netcache.PullRef{PR: pr.number, Head: pr.head}, Title: pr.title, Author: pr.author.login, Stranger: true})
			}
		}
		for _, number := range threads.numbers(s) {
			if _, open := p.readFrom[number]; !open {
				changes = append(changes, threads.put(number, nil))
			}
		}
	})
	var err error
	if found.Lineage, err = p.lineage.place(ctx, heads, p.base.Tip); err != nil {
		return err
	}
	return p.office.Commit(append(changes, found, netcache.Plan{}))
}

// carryOut obeys the new commands. Each is marked as handled in the change that carries
// it out, so none is obeyed twice.
func (p *poller) carryOut() error {
	for _, number := range slices.Sorted(maps.Keys(p.readings)) {
		for r := p.readings[number]; len(r.commands) > 0; p.readings[number] = r {
			cmd := r.commands[0]
			next := r.thread.after(cmd, nil)
			changes := netcache.Changes{threads.put(number, &next)}
			if cmd.change != nil {
				changes = append(changes, cmd.change)
			}
			err := p.office.Commit(changes)
			if errors.Is(err, netcache.ErrRefused) {
				next = r.thread.after(cmd, err)
				err = p.office.Commit(threads.put(number, &next))
			}
			if err != nil {
				return err
			}
			p.log.Info("a command on GitHub", "pr", number, "command", cmd.verb, "by", cmd.by.login)
			r.thread, r.commands = next, r.commands[1:]
		}
	}
	return nil
}
