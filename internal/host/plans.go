package host

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/host/fault"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/internal/host/resource"
	"github.com/bwaa-net/bwaa/netcache"
)

// planTrial merges a pull request into the live commit. The tip needs no merge.
func (a *attempt) planTrial(ctx context.Context, t Task) error {
	if a.old.Head != t.From {
		return fmt.Errorf("this host has left %s", t.From.Short())
	}
	if err := a.fetch(ctx, t.Ref, t.Branch); err != nil {
		return err
	}
	// The tip must not serve with trial.env. It stays a shadow, or if the bot may not run twice, gets bot.env.
	cfg := a.kit.Config
	stagedTip := t.Ref.PR == 0 && stagesBehindDoor(cfg)
	if t.Job.Kind == netcache.JobTrial {
		a.beTrial(t.Job.Shadow || !triesLive(cfg) || stagedTip && cfg.Bot.Overlaps(), t.Stranger)
	}
	if err := a.merge(ctx, t.Ref, t.Ref.PR != 0); err != nil {
		return err
	}
	a.install.Trial, a.install.Tried = t.Job.Trial, !stagedTip || a.shadowOnly
	if t.Job.Kind == netcache.JobAdopt {
		a.install.Tried, a.ownRules = false, true
		if a.install.Head != t.Job.To {
			return fault.Codef("this host's git merges it to %s, not %s", a.install.Head.Short(), t.Job.To.Short())
		}
		return nil
	}
	a.soak = max(a.soak, min(t.Soak, a.kit.Config.Trial.Timeout/2))
	if err := a.reach(release.Preparing); err != nil {
		return err
	}
	t.Announce(ctx, a.install.Head, a.install.Tree)
	return nil
}

func (a *attempt) beTrial(shadowOnly, stranger bool) {
	a.comparison, a.shadowOnly = &comparison{attempt: a, stranger: stranger}, shadowOnly
	a.result.Checked = &netcache.Checked{Summary: "only the merge and the build"}
}

// merge names the install for a trial of ref, which works on a copy of the live state.
func (a *attempt) merge(ctx context.Context, ref netcache.PullRef, unmerged bool) (err error) {
	repo, head := a.host.opts.Repo, ref.Head
	var tree netcache.Head
	if unmerged {
		head, tree, err = repo.Merge(ctx, a.old.Head, ref.Head)
	} else {
		tree, err = repo.Tree(ctx, head)
	}
	if err != nil {
		return err
	}
	carries := append(slices.Clone(a.old.Carries), ref)
	var work string
	if !unmerged && a.kit.Config.Bot.Serve != nil && !a.shadowOnly {
		work = a.old.Work // users reach it, and what merged code has acknowledged to them must stay
	}
	a.draft(netcache.Release{Head: head, Home: a.old.Home, Carries: carries}, tree, work)
	a.install.Tried, a.parent = true, a.old
	if unmerged {
		a.install.PR = &ref.PR
	}
	return nil
}

// planAccepted names the install for an accepted commit, which works on the bot's own state.
func (a *attempt) planAccepted(ctx context.Context, head netcache.Head) (err error) {
	h, r := a.host, a.host.store.Record()
	previous := r.Previous
	built := previous != nil && previous.Head == head && a.kit.Builder.Unfit(*previous) == ""
	var tree netcache.Head
	if built {
		tree = previous.Tree // going back must not depend on git
	}
	if tree == "" {
		if tree, err = h.opts.Repo.Tree(ctx, head); err != nil {
			return err
		}
	}
	if a.parent = r.Accepted(); a.old.Parked() && a.old.Tree == tree {
		a.parent = a.old // this very tree was merged, so what it did to its copy stands
	}
	a.draft(release.Accepted(head), tree, a.parent.Work)
	if in := &a.install; built {
		in.Dir, in.Cache, in.Built, in.BuiltIn = previous.Dir, previous.Cache, previous.Built, previous.BuiltIn
		in.BotDir = previous.BotDir
	}
	return nil
}

func (a *attempt) draft(code netcache.Release, tree netcache.Head, work string) {
	a.install, a.drafted = a.host.store.Draft(code, work)
	a.install.Tree, a.result.To, a.result.Tree = tree, code.Head, tree
}

// fetch keeps asking until ctx ends. Giving up sooner would let a short outage use up the
// attempts of every pull request in the queue.
func (a *attempt) fetch(ctx context.Context, ref netcache.PullRef, branch string) error {
	h := a.host
	defer h.opts.Health.Clear("fetch")
	for backoff := (retry.Backoff{Min: 500 * time.Millisecond, Max: 30 * time.Second}); ; {
		if err := resource.Room(h.store.Dir(), 0); err != nil {
			return err
		}
		err := h.opts.Repo.Fetch(ctx, ref, branch)
		if err == nil || ctx.Err() != nil {
			return errors.Join(context.Cause(ctx), err)
		}
		if trouble := resource.Exhausted(h.store.Dir()); trouble != nil { // another host may do better
			return trouble
		}
		h.opts.Health.Warn("fetch", "cannot fetch %s: %v", ref.Name(), err)
		if !backoff.Wait(ctx) {
			return errors.Join(context.Cause(ctx), err)
		}
	}
}
