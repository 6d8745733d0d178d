package gitea

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/forge"
)

// maxComments is the number at which an issue counts as full. Gitea has no limit, but lists them all in one answer.
const maxComments = 2500

type issue struct {
	Number       int
	Title, State string
	User         user
	Locked       bool `json:"is_locked"`
	Comments     int
}

func (i issue) asIssue() forge.Issue {
	return forge.Issue{
		Number: i.Number, Title: i.Title, Closed: i.State == "closed", Writable: !i.Locked && i.Comments < maxComments,
	}
}

// An edit is the fields of an issue, a pull request or a comment that a request sets.
type edit struct {
	Title string `json:"title,omitempty"`
	Body  string `json:"body,omitempty"`
	State string `json:"state,omitempty"`
}

// Issue implements forge.Issues.
func (c *Client) Issue(ctx context.Context, number int) (forge.Issue, error) {
	var found issue
	err := c.get(ctx, fmt.Sprint("reading issue ", number), c.inRepo("/issues/%d", number), &found)
	return found.asIssue(), err
}

// IssuesBy implements forge.Issues.
func (c *Client) IssuesBy(ctx context.Context, login string) (list []forge.Issue, _ error) {
	path := c.inRepo("/issues?state=open&type=issues&created_by=%s", url.QueryEscape(login))
	for found, err := range pages[issue](ctx, c, "listing issues", path) {
		if err != nil {
			return nil, c.whyNoIssues(ctx, err)
		}
		if login != "" && strings.EqualFold(found.User.asUser().Login, login) {
			list = append(list, found.asIssue())
		}
	}
	slices.SortFunc(list, func(a, b forge.Issue) int { return a.Number - b.Number })
	return slices.Compact(list), nil
}

// whyNoIssues tells a repository whose issues are turned off from one that is not there.
func (c *Client) whyNoIssues(ctx context.Context, err error) error {
	if !errors.Is(err, forge.ErrNotFound) && !errors.Is(err, forge.ErrForbidden) {
		return err
	}
	if repo, repoErr := c.repository(ctx); repoErr == nil && !repo.HasIssues {
		return &forge.Refusal{Reason: forge.ErrGone, Text: "issues are turned off in " + c.cfg.Repo}
	}
	return err
}

// CreateIssue implements forge.Issues.
func (c *Client) CreateIssue(ctx context.Context, channel, title, body string) (int, error) {
	var made issue
	err := c.write(ctx, forge.Urgent, call{
		"opening an issue for " + channel, http.MethodPost, c.inRepo("/issues"), edit{Title: title, Body: body}, &made,
	})
	return made.Number, c.whyNoIssues(ctx, err)
}

// CloseIssue implements forge.Issues.
func (c *Client) CloseIssue(ctx context.Context, number int) error {
	return c.write(ctx, forge.Urgent,
		call{"closing an issue", http.MethodPatch, c.inRepo("/issues/%d", number), edit{State: "closed"}, nil})
}

// Comments implements forge.Site.
func (c *Client) Comments(ctx context.Context, number int, since time.Time) (all []forge.Comment, _ error) {
	path := c.inRepo("/issues/%d/comments", number)
	if !since.IsZero() {
		path += "?since=" + since.UTC().Format(time.RFC3339)
	}
	var list []struct {
		ID      int64
		User    user
		Body    string
		Created time.Time `json:"created_at"`
		Updated time.Time `json:"updated_at"`
	}
	if err := c.get(ctx, "reading comments", path, &list); err != nil {
		return nil, c.whyNoThread(ctx, number, err)
	}
	for _, one := range list {
		edited := one.Updated.After(one.Created)
		all = append(all, forge.Comment{ID: one.ID, Author: one.User.asUser(), Body: one.Body, Edited: edited})
	}
	slices.SortFunc(all, func(a, b forge.Comment) int { return cmp.Compare(a.ID, b.ID) })
	return all, nil
}

// whyNoThread looks closer at a refusal, since Gitea answers 500 for an issue that is not there, and says that
// one is locked only in the account's own language.
func (c *Client) whyNoThread(ctx context.Context, number int, err error) error {
	refusal, refused := errors.AsType[*forge.Refusal](err)
	if !refused || forge.Transient(err) {
		return err
	}
	switch found, issueErr := c.Issue(ctx, number); {
	case forge.Missing(issueErr):
		return issueErr
	case issueErr == nil && !found.Writable && errors.Is(err, forge.ErrForbidden):
		refusal.Reason = forge.ErrLocked
	}
	return err
}

// CommentOnIssue implements forge.Issues.
func (c *Client) CommentOnIssue(ctx context.Context, p forge.Priority, number int, body string) (int64, error) {
	var made struct{ ID int64 }
	doing, path := fmt.Sprint("commenting on number ", number), c.inRepo("/issues/%d/comments", number)
	err := c.write(ctx, p, call{doing, http.MethodPost, path, edit{Body: body}, &made})
	return made.ID, c.whyNoThread(ctx, number, err)
}

// EditComment implements forge.Site.
func (c *Client) EditComment(ctx context.Context, p forge.Priority, id int64, body string) error {
	return c.write(ctx, p,
		call{"editing a comment", http.MethodPatch, c.inRepo("/issues/comments/%d", id), edit{Body: body}, nil})
}
