// Package github is go-github made fit to run for months: requests go one at a time,
// reads are conditional, writes keep within a budget, and rate limits are obeyed.
package github

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/config"
)

// maxPages bounds a listing, at 100 items a page.
const maxPages = 100

// A Client is one account's way to one repository. It is safe for concurrent use.
type Client struct {
	API    *gh.Client
	Budget *Budget

	repo atomic.Pointer[string] // OWNER/NAME, which follows a rename
}

// New returns a client that sends its requests through base.
func New(cfg config.GitHub, base http.RoundTripper, budget *Budget) (*Client, error) {
	api, err := url.Parse(cfg.APIURL)
	if err != nil {
		return nil, err
	}
	t := &transport{base: base, api: api, token: cfg.Token.Value(), budget: budget, turn: make(chan struct{}, 1), cache: newCache()}
	c := &Client{API: gh.NewClient(&http.Client{Transport: t}), Budget: budget}
	c.API.BaseURL, c.API.UserAgent = api, "bwaa"
	c.repo.Store(&cfg.Repo)
	return c, nil
}

// Repo returns the repository's owner and name.
func (c *Client) Repo() (owner, name string) {
	owner, name, _ = strings.Cut(*c.repo.Load(), "/")
	return owner, name
}

// Repository reads the repository, and takes up its new name if it has one.
func (c *Client) Repository(ctx context.Context) (*gh.Repository, error) {
	owner, name := c.Repo()
	repo, _, err := c.API.Repositories.Get(ctx, owner, name)
	if err != nil {
		return nil, Explain(err, "reading the repository "+owner+"/"+name, "Metadata: read")
	}
	if full := config.RepoOf(repo.GetFullName()); full != "" {
		c.repo.Store(&full)
	}
	return repo, nil
}

// Pages yields every item of a listing.
func Pages[T any](list func(gh.ListOptions) ([]T, *gh.Response, error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var none T
		page := gh.ListOptions{PerPage: 100}
		for range maxPages {
			items, resp, err := list(page)
			if err != nil {
				yield(none, err)
				return
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
			// A full page keeps its ETag when another starts behind it, and a 304 need not say so.
			switch {
			case resp.NextPage != 0:
				page.Page = resp.NextPage
			case len(items) == page.PerPage && resp.Header.Get(cachedHeader) != "":
				page.Page = max(page.Page, 1) + 1
			default:
				return
			}
		}
		yield(none, fmt.Errorf("the list has more than %d items", 100*maxPages))
	}
}

// Comments lists the comments of an issue or pull request, oldest first.
func (c *Client) Comments(ctx context.Context, number int, opts gh.IssueListCommentsOptions) ([]*gh.IssueComment, error) {
	owner, name := c.Repo()
	var all []*gh.IssueComment
	for comment, err := range Pages(func(page gh.ListOptions) ([]*gh.IssueComment, *gh.Response, error) {
		opts.ListOptions = page
		return c.API.Issues.ListComments(ctx, owner, name, number, &opts)
	}) {
		if err != nil {
			return nil, Explain(err, "reading comments", "Issues: read, and Pull requests: read")
		}
		all = append(all, comment)
	}
	return all, nil
}

// Edited reports whether a comment has changed since it was made. Any writer can edit
// anyone's comment, so only an unedited one is surely its author's words.
func Edited(c *gh.IssueComment) bool { return c.GetUpdatedAt().After(c.GetCreatedAt().Time) }

// An Error is GitHub's refusal of a request.
type Error struct {
	Status  int
	Message string // GitHub's own
	text    string
}

func (e *Error) Error() string { return e.text }

// Status returns the HTTP status with which GitHub refused, or 0 for any other error.
func Status(err error) int {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Status
	}
	return 0
}

// Explain rewords an error from go-github for an operator. Needs is the permission that
// the request takes.
func Explain(err error, doing, needs string) error {
	refused, ok := errors.AsType[*gh.ErrorResponse](err)
	if !ok {
		if u, ok := errors.AsType[*url.Error](err); ok {
			err = u.Err
		}
		if err == nil {
			return nil
		}
		return fmt.Errorf("%s: %w", doing, err)
	}
	e := &Error{Status: refused.Response.StatusCode, Message: clip.Line(refused.Message, 200)}
	for _, detail := range refused.Errors {
		e.Message += "; " + clip.Line(detail.Message, 200)
	}
	e.text = fmt.Sprintf("%s: GitHub answered %d, %s", doing, e.Status, cmp.Or(e.Message, http.StatusText(e.Status)))
	if accepted := refused.Response.Header.Get("X-Accepted-Github-Permissions"); accepted != "" {
		needs += " (" + clip.Line(accepted, 100) + ")"
	}
	switch {
	case e.Status == http.StatusUnauthorized:
		e.text += "; github.token is wrong or has expired"
	case e.Status == http.StatusNotFound:
		e.text += "; it does not exist, or github.token lacks " + needs + " or the classic scope repo"
	case e.Status == http.StatusForbidden && !Unwritable(e):
		e.text += "; github.token needs " + needs + ", or the classic scope repo"
	}
	return e
}

// Unwritable reports whether an error means that an issue takes no more comments: it is
// full, locked or gone.
func Unwritable(err error) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && (e.Status == http.StatusNotFound || e.Status == http.StatusGone ||
		e.Status == http.StatusForbidden && (strings.Contains(e.Message, "2500 comments") || strings.Contains(e.Message, "is locked")))
}
