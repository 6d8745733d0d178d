package pulls

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/base/markdown"
	"github.com/bwaa-net/bwaa/internal/forge/github"
	"github.com/bwaa-net/bwaa/internal/forge/vote"
	"github.com/bwaa-net/bwaa/netcache"
)

// mergeRetry is how long after GitHub has refused a merge it is asked again.
const mergeRetry = 10 * time.Minute

// settleVotes merges or closes one pull request whose vote is over. One is enough: a
// merge moves the tip, and the others must then be tried again.
func (p *poller) settleVotes(ctx context.Context) error {
	if p.cfg.Vote.Merge == nil {
		return nil
	}
	maps.DeleteFunc(p.nextTry, func(_ netcache.PullRef, at time.Time) bool { return time.Now().After(at) })
	for _, number := range slices.Sorted(maps.Keys(p.readings)) {
		if p.outcome(number) == vote.Open {
			continue
		}
		// A vote may have been deleted or edited since the comments were last read.
		if err := p.reread(ctx, p.readFrom[number]); err != nil {
			return err
		}
		if outcome := p.outcome(number); outcome != vote.Open {
			return p.settle(ctx, number, outcome)
		}
	}
	return nil
}

// outcome returns what is to be done with a pull request now.
func (p *poller) outcome(number int) (outcome vote.Outcome) {
	r := p.readings[number]
	outcome = vote.Open
	p.office.View(func(s *netcache.State) {
		if _, refused := p.nextTry[r.PullRef]; refused || r.thread.Merge == nil || !s.Current(r.PullRef) || s.Network.Paused {
			return
		}
		if r.thread.Unsure || len(r.commands) > 0 {
			return
		}
		outcome = vote.Decide(*p.cfg.Vote.Merge, *r.thread.Merge, time.Since(s.Pulls[number].Seen))
		ready := r.Admitted && mergeable(s, r.PullRef) && s.Settled() && obstacle(s, s.Pulls[number]) == ""
		if outcome == vote.Merge && !ready {
			outcome = vote.Open
		}
	})
	return outcome
}

// mergeable reports whether the trials allow a merge: the home class passed the commit, or
// skipped it and no class has found fault with it.
func mergeable(s *netcache.State, ref netcache.PullRef) bool {
	standing := s.Standing(ref)
	if standing == nil || standing.State != netcache.Skipped {
		return standing != nil && standing.State == netcache.Passed
	}
	for _, t := range s.Trials {
		if t.Ref() == ref && (t.State.Bad() || t.State == netcache.Degraded) {
			return false
		}
	}
	return true
}

func (p *poller) settle(ctx context.Context, number int, outcome vote.Outcome) error {
	r := p.readings[number]
	count := *r.thread.Merge
	if p.github.Budget.Delay(github.Urgent) > p.cfg.GitHub.Writes.Gap {
		return nil // polling goes on, and the count is checked again when there is room
	}
	// The ruling is committed first. A clerk that has lost its office cannot do that.
	if err := p.rule(number, fmt.Sprintf("The vote is to %s it, %d to %d.", outcome, count.Yes, count.No)); err != nil {
		return err
	}
	if err := p.github.Budget.Spend(ctx, github.Urgent); err != nil {
		return err
	}
	owner, name := p.github.Repo()
	var err error
	if outcome == vote.Merge {
		message := fmt.Sprintf("Merged by vote: %d for, %d against.", count.Yes, count.No)
		_, _, err = p.github.API.PullRequests.Merge(ctx, owner, name, number, message, &gh.PullRequestOptions{SHA: string(r.Head), MergeMethod: p.mergeMethod})
		err = github.Explain(err, "merging", "Contents: write")
	} else {
		_, _, err = p.github.API.PullRequests.Edit(ctx, owner, name, number, &gh.PullRequest{State: new("closed")})
		err = github.Explain(err, "closing", "Pull requests: write")
	}
	switch {
	case err == nil:
		p.health.Clear("merge")
		p.log.Info("the vote is over", "pr", number, "outcome", outcome, "for", count.Yes, "against", count.No)
		p.nextTry[r.PullRef] = time.Now().Add(time.Minute) // GitHub's lists may lag
		p.Nudge(number)
	case transient(err):
		return err
	case github.Status(err) == http.StatusConflict: // it was pushed to, which the next poll sees
	default:
		p.nextTry[r.PullRef] = time.Now().Add(mergeRetry)
		p.health.Warn("merge", "cannot %s PR %d: %v", outcome, number, err)
		return p.rule(number, fmt.Sprintf("The vote is to %s it, but GitHub refuses: %s.", outcome, markdown.Text(err.Error())))
	}
	return nil
}

func (p *poller) rule(number int, ruling string) error {
	r := p.readings[number]
	r.thread.Ruling = ruling
	p.readings[number] = r
	return p.office.Commit(threads.put(number, &r.thread))
}

// mergeMethodOf returns the first way of merging that the repository allows.
func mergeMethodOf(repo *gh.Repository) string {
	switch {
	case repo.AllowMergeCommit == nil || *repo.AllowMergeCommit:
		return "merge"
	case repo.GetAllowSquashMerge():
		return "squash"
	}
	return "rebase"
}
