package github

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/forge"
)

// maxComments is the number of comments at which an issue refuses more.
const maxComments = 2500

// stampLag is by how much a comment's updated_at may trail its created_at, though nobody has edited it.
const stampLag = time.Second

func issueOf(issue *gh.Issue) forge.Issue {
	return forge.Issue{
		Number:   issue.GetNumber(),
		Title:    issue.GetTitle(),
		Closed:   issue.GetState() == "closed",
		Writable: !issue.GetLocked() && issue.GetComments() < maxComments,
	}
}

// Issue implements forge.Issues.
func (c *Client) Issue(ctx context.Context, number int) (forge.Issue, error) {
	owner, name := c.repoName()
	issue, _, err := c.api.Issues.Get(ctx, owner, name, number)
	return issueOf(issue), explain(err, fmt.Sprintf("reading issue %d", number), "Issues: read")
}

// IssuesBy implements forge.Issues.
func (c *Client) IssuesBy(ctx context.Context, login string) (list []forge.Issue, _ error) {
	owner, name := c.repoName()
	for issue, err := range pages(func(page gh.ListOptions) ([]*gh.Issue, *gh.Response, error) {
		opts := gh.IssueListByRepoOptions{State: "open", Creator: login, Direction: "asc", ListOptions: page}
		return c.api.Issues.ListByRepo(ctx, owner, name, &opts)
	}) {
		if err != nil {
			return nil, explain(err, "listing issues", "Issues: read")
		}
		if !issue.IsPullRequest() && login != "" && strings.EqualFold(issue.GetUser().GetLogin(), login) {
			list = append(list, issueOf(issue))
		}
	}
	slices.SortFunc(list, func(a, b forge.Issue) int { return a.Number - b.Number })
	return list, nil
}

// CreateIssue implements forge.Issues.
func (c *Client) CreateIssue(ctx context.Context, channel, title, body string) (number int, err error) {
	err = c.write(ctx, forge.Urgent, "opening an issue for "+channel, "Issues: write", func(owner, name string) error {
		issue, _, err := c.api.Issues.Create(ctx, owner, name, &gh.IssueRequest{Title: &title, Body: &body})
		number = issue.GetNumber()
		return err
	})
	return number, err
}

// CloseIssue implements forge.Issues.
func (c *Client) CloseIssue(ctx context.Context, number int) error {
	return c.write(ctx, forge.Urgent, "closing an issue", "Issues: write", func(owner, name string) error {
		_, _, err := c.api.Issues.Edit(ctx, owner, name, number, &gh.IssueRequest{State: new("closed")})
		return err
	})
}

// Comments implements forge.Site.
func (c *Client) Comments(ctx context.Context, number int, since time.Time) (all []forge.Comment, _ error) {
	owner, name := c.repoName()
	var opts gh.IssueListCommentsOptions
	if !since.IsZero() {
		opts.Since = &since
	}
	for comment, err := range pages(func(page gh.ListOptions) ([]*gh.IssueComment, *gh.Response, error) {
		opts.ListOptions = page
		return c.api.Issues.ListComments(ctx, owner, name, number, &opts)
	}) {
		if err != nil {
			return nil, explain(err, "reading comments", "Issues: read, and Pull requests: read")
		}
		all = append(all, forge.Comment{
			ID:     comment.GetID(),
			Author: userOf(comment.GetUser()),
			Body:   comment.GetBody(),
			Edited: comment.GetUpdatedAt().Sub(comment.GetCreatedAt().Time) > stampLag,
		})
	}
	return all, nil
}

// CommentOnIssue implements forge.Issues.
func (c *Client) CommentOnIssue(ctx context.Context, p forge.Priority, number int, body string) (id int64, err error) {
	err = c.write(ctx, p, fmt.Sprintf("posting to issue %d", number), "Issues: write", func(owner, name string) error {
		made, _, err := c.api.Issues.CreateComment(ctx, owner, name, number, &gh.IssueComment{Body: &body})
		id = made.GetID()
		return err
	})
	return id, err
}
