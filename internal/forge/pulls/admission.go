package pulls

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/markdown"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/forge/vote"
	"github.com/bwaa-net/bwaa/netcache"
)

// admission decides whether a commit may run, from its author and its pull request's comments.
type admission struct {
	env
	people *permissions
}

// A reading is one look at a pull request and its comments.
type reading struct {
	netcache.Pull
	thread   thread
	requests []request // not yet carried out
}

// unadmitted returns the cache's row for a pull request that has been trusted with nothing yet.
func unadmitted(pr forge.Pull) netcache.Pull {
	ref := netcache.PullRef{PR: pr.Number, Head: pr.Head}
	return netcache.Pull{PullRef: ref, Title: pr.Title, Author: pr.Author.Login, Stranger: true}
}

// read decides whether a pull request's commit may run, counts its votes, and finds its new commands.
func (a admission) read(ctx context.Context, pr forge.Pull, last thread) (reading, error) {
	comments, err := a.forge.Comments(ctx, pr.Number, time.Time{})
	if err != nil {
		return reading{}, err
	}
	writer, err := a.people.writer(ctx, pr.Author)
	if err != nil {
		return reading{}, err
	}
	r := reading{Pull: unadmitted(pr), thread: last.on(pr.Head, comments)}
	r.Stranger = !writer || !pr.OwnBranch
	allow := a.cfg.Trial.Allow
	r.Admitted = allow == config.AllowAnyone || allow == config.AllowCollaborators && !r.Stranger
	r.thread.Unsure = false

	var ballots []vote.Ballot
	for _, c := range comments {
		if strings.HasPrefix(c.Body, reportMark) {
			continue // the clerk's own words, perhaps from a writer's account
		}
		lines := markdown.Prose(c.Body)
		if err := r.takeCommand(ctx, a.people, c, lines); err != nil {
			return reading{}, err
		}
		ballot, err := a.ballot(ctx, pr, c.Author, lines)
		if errors.Is(err, errVotersUnknown) {
			r.thread.Unsure = true // but its commands and its trial need not wait
		} else if err != nil {
			return reading{}, err
		}
		ballot.Stale = c.ID <= r.thread.Cutoff || c.Edited
		ballots = append(ballots, ballot)
	}
	a.count(&r, ballots, pr.Author)
	return r, nil
}

// on returns the thread for a commit. A new commit starts afresh, after the comments so far.
func (t thread) on(head netcache.Head, comments []forge.Comment) thread {
	if t.Head == head {
		return t
	}
	fresh := thread{Head: head, Handled: t.Handled}
	for _, c := range comments {
		fresh.Cutoff = max(fresh.Cutoff, c.ID)
	}
	return fresh
}

func (a admission) ballot(ctx context.Context, pr forge.Pull, who forge.User, lines []string) (vote.Ballot, error) {
	choice := vote.Read(strings.Join(lines, "\n"))
	voting := a.cfg.Vote.Merge != nil || a.cfg.Vote.Trial != nil
	if choice == vote.None || who.Login == "" || !voting {
		return vote.Ballot{}, nil
	}
	if who != pr.Author {
		if eligible, err := a.people.voter(ctx, who); !eligible {
			return vote.Ballot{}, err
		}
	}
	return vote.Ballot{Voter: who.ID, Choice: choice}, nil
}

// count puts the tallies in a reading, and admits its commit if the trial vote does.
func (a admission) count(r *reading, ballots []vote.Ballot, author forge.User) {
	t := &r.thread
	trial, merge := vote.Tally(ballots, author.ID)
	if t.Unsure {
		trial, merge = *cmp.Or(t.Trial, &vote.Count{}), *cmp.Or(t.Merge, &vote.Count{})
	}
	if t.Merge == nil || *t.Merge != merge {
		t.Ruling = "" // it was made on another count
	}
	t.Trial, t.Merge = nil, nil
	if rule := a.cfg.Vote.Trial; rule != nil && !r.Admitted {
		t.Trial = &trial
		r.Admitted = vote.Admits(*rule, trial)
	}
	if a.cfg.Vote.Merge != nil {
		t.Merge = &merge
	}
}
