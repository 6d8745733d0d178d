package github

import (
	"context"
	"errors"
	"strings"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

func pullOf(pr *gh.PullRequest) forge.Pull {
	p := forge.Pull{
		Number:  pr.GetNumber(),
		Head:    netcache.Head(pr.GetHead().GetSHA()),
		Base:    pr.GetBase().GetRef(),
		Draft:   pr.GetDraft(),
		Title:   clip.Line(pr.GetTitle(), 256),
		Author:  userOf(pr.GetUser()),
		Updated: pr.GetUpdatedAt().UnixNano(),
	}
	switch {
	case pr.GetMerged() || pr.MergedAt != nil:
		p.State = forge.Merged
	case pr.GetState() == "closed":
		p.State = forge.Closed
	}
	if from := pr.GetHead().GetRepo(); from != nil { // nil once a fork is deleted
		into := pr.GetBase().GetRepo()
		sameRepo := from.GetID() == into.GetID() && from.GetFullName() == into.GetFullName()
		authorsFork := p.Author.Login != "" && userOf(from.GetOwner()) == p.Author
		p.OwnBranch = sameRepo || authorsFork
	}
	return p
}

// Pull implements forge.Pulls.
func (c *Client) Pull(ctx context.Context, number int) (forge.Pull, error) {
	owner, name := c.repoName()
	pr, _, err := c.api.PullRequests.Get(ctx, owner, name, number)
	switch err = explain(err, "reading a pull request", "Pull requests: read"); {
	case forge.Missing(err):
		return forge.Pull{Number: number, State: forge.Deleted}, nil
	case err != nil:
		return forge.Pull{}, err
	}
	return pullOf(pr), nil
}

// PullOfCommit implements forge.Pulls.
func (c *Client) PullOfCommit(ctx context.Context, head netcache.Head) (number int, _ error) {
	owner, name := c.repoName()
	for pr, err := range pages(func(page gh.ListOptions) ([]*gh.PullRequest, *gh.Response, error) {
		return c.api.PullRequests.ListPullRequestsWithCommit(ctx, owner, name, string(head), &page)
	}) {
		switch err = explain(err, "finding the pull request of a commit", "Pull requests: read"); {
		case errors.Is(err, forge.ErrInvalid): // the commit was forced off its branch
			return 0, nil
		case err != nil:
			return 0, err
		case pr.MergedAt != nil && (number == 0 || pr.GetMergeCommitSHA() == string(head)):
			number = pr.GetNumber()
		}
	}
	return number, nil
}

// CommentOnPull implements forge.Pulls.
func (c *Client) CommentOnPull(ctx context.Context, p forge.Priority, number int, body string) (id int64, err error) {
	err = c.write(ctx, p, "commenting on a pull request", "Pull requests: write", func(owner, name string) error {
		made, _, err := c.api.Issues.CreateComment(ctx, owner, name, number, &gh.IssueComment{Body: &body})
		id = made.GetID()
		return err
	})
	return id, err
}

// EditComment implements forge.Pulls.
func (c *Client) EditComment(ctx context.Context, p forge.Priority, id int64, body string) error {
	return c.write(ctx, p, "editing a comment", "Pull requests: write", func(owner, name string) error {
		_, _, err := c.api.Issues.EditComment(ctx, owner, name, id, &gh.IssueComment{Body: &body})
		return err
	})
}

// SetStatus implements forge.Pulls.
func (c *Client) SetStatus(ctx context.Context, p forge.Priority, at netcache.Head, key string, s forge.Status) error {
	status := &gh.RepoStatus{Context: &key, State: new(string(s.State)), Description: &s.Description}
	if s.URL != "" {
		status.TargetURL = &s.URL
	}
	err := c.write(ctx, p, "setting a commit status", "Commit statuses: write", func(owner, name string) error {
		_, _, err := c.api.Repositories.CreateStatus(ctx, owner, name, string(at), status)
		return err
	})
	if r, ok := errors.AsType[*forge.Refusal](err); ok && strings.Contains(r.Text, "maximum number of statuses") {
		r.Reason = forge.ErrLocked
	}
	return err
}

// ClosePull implements forge.Pulls.
func (c *Client) ClosePull(ctx context.Context, number int) error {
	return c.write(ctx, forge.Urgent, "closing", "Pull requests: write", func(owner, name string) error {
		_, _, err := c.api.PullRequests.Edit(ctx, owner, name, number, &gh.PullRequest{State: new("closed")})
		return err
	})
}
